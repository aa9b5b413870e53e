"""The jobs of a trace, ready to replay."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Trace:
    """Jobs in order of arrival, the first at time 0. Points share the arrays: never edit them."""

    arrival: NDArray[np.float64]
    size: NDArray[np.float64]
    estimate: NDArray[np.float64] | None
    job_class: NDArray[np.int32] | None
    class_names: tuple[str, ...]
    key: NDArray[np.int64] | None
    digest: str
    warnings: tuple[str, ...]
    server: NDArray[np.int32] | None = None
    """Which of `server_names` took each job, numbered as they first appear; -1 for none."""
    server_names: tuple[str, ...] = ()
    tick: float = 0.0
    """The resolution of the time stamps; 0 if they are exact or it is unknown."""
    size_tick: float = 0.0
    """The resolution of the sizes, likewise."""
    stamp_is_end: bool = False
    stamp_is_clock: bool = False
    """Whether the stamps are dates or times since 1970, not plain numbers."""
    in_seconds: bool = False
    """Whether the sizes are known to be seconds."""
    size_is_response: bool = False
    """Whether the sizes are logged response times, and so hold queueing."""
    format_name: str = ""

    def __len__(self) -> int:
        return len(self.arrival)

    @property
    def span(self) -> float:
        """Return the time from the first arrival to the last."""
        return float(self.arrival[-1])


def content_digest(*arrays: NDArray[np.generic] | None, names: tuple[str, ...] = ()) -> str:
    """Hash the content of some arrays, any of which may be absent."""
    content = hashlib.sha256(ascii(names).encode())
    for array in arrays:
        content.update(b"none" if array is None else f"{array.dtype}{array.shape}".encode())
        if array is not None:
            content.update(np.ascontiguousarray(array).data)
    return content.hexdigest()[:32]
