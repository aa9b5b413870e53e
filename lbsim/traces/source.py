"""Where a trace comes from: a file or a DataFrame."""

import hashlib
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lbsim.config.errors import ConfigError, brief


@dataclass(frozen=True)
class Source:
    """A file or a DataFrame, under the label that results show."""

    label: str
    file: Path | None = None
    frame: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, value: object, base: Path) -> "Source":
        """Check a user's path, relative to `base`, or DataFrame."""
        if isinstance(value, Source):
            return value
        if isinstance(value, str | os.PathLike) and str(value).strip():
            return cls(str(value), (base / os.path.expanduser(value)).absolute())
        # Whoever holds a DataFrame has imported pandas already.
        if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
            return cls(f"DataFrame({len(value)} rows, {_content_hash(value)})", frame=value)
        hint = "; to try several, list them under [sweep]" if isinstance(value, list) else ""
        raise ConfigError(f"expected a file's path or a DataFrame; got {brief(value)}{hint}")


def _content_hash(frame: Any) -> str:
    from pandas.util import hash_pandas_object

    content = hashlib.sha256(repr([*frame.index.names, *frame.dtypes.items()]).encode())
    for values in (frame.index, *(column for _, column in frame.items())):
        # Cells that hold lists or tables have no hash of their own.
        plain = values.map(repr) if values.dtype == object else values
        content.update(hash_pandas_object(plain, index=False).to_numpy().tobytes())
    return content.hexdigest()[:12]
