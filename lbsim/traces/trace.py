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
