"""Where a trace comes from: a file, a glob of files, or a DataFrame."""

import glob
import hashlib
import os
import re
import sys
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from lbsim.config.errors import ConfigError, brief

_MOST_FILES = 10_000
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$")


@dataclass(frozen=True)
class Source:
    """A file or a DataFrame, under the label that results show."""

    label: str
    file: Path | None = None
    frame: Any = field(default=None, compare=False, repr=False)
    base: Path = field(default=Path(), compare=False, repr=False)
    """The folder that the trace's paths are relative to."""

    @classmethod
    def of(cls, value: object, base: Path) -> "Source":
        """Check a user's path, relative to `base`, or DataFrame."""
        if isinstance(value, Source):
            return value
        if isinstance(value, str | os.PathLike) and str(value).strip():
            return cls(
                str(value), (base / os.path.expanduser(value)).absolute(), base=base.absolute()
            )
        # Whoever holds a DataFrame has imported pandas already.
        if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
            return cls(
                f"DataFrame({len(value)} rows, {_content_hash(value)})",
                frame=value,
                base=base.absolute(),
            )
        hint = "; to try several, list them under [sweep]" if isinstance(value, list) else ""
        raise ConfigError(f"expected a file's path or a DataFrame; got {brief(value)}{hint}")

    def files(self) -> list[Path]:
        """Return the file, or those that its wildcards match, by name; none for a DataFrame."""
        if self.file is None:
            return []
        if not glob.has_magic(self.label) or "\0" in self.label or os.path.exists(self.file):
            return [self.file]
        names = glob.iglob(os.path.expanduser(self.label), root_dir=self.base, recursive=True)
        matches = filter(Path.is_file, (self.base / name for name in names))
        files = sorted(islice(matches, _MOST_FILES + 1), key=_in_order_of_rotation)
        if not files:
            raise ConfigError("no file matches it; check the path")
        if len(files) > _MOST_FILES:
            raise ConfigError(f"it matches over {_MOST_FILES:,} files; narrow the path")
        seen: dict[str, Path] = {}
        for file in files:
            if (
                other := seen.setdefault(_COMPRESSED.sub("", os.path.realpath(file)), file)
            ) != file:
                raise ConfigError(
                    f"{other.name} and {file.name} would give the same jobs twice; "
                    "remove one, or narrow the path"
                )
        return files


def _in_order_of_rotation(file: Path) -> tuple[int, str]:
    """Put access.log.2.gz before access.log.1, and that before access.log, as ties keep order."""
    age = re.search(r"\.(\d{1,4})$", _COMPRESSED.sub("", file.name))
    return -int(age[1]) if age else 1, str(file)


def _content_hash(frame: Any) -> str:
    from pandas.util import hash_pandas_object

    content = hashlib.sha256(repr([*frame.index.names, *frame.dtypes.items()]).encode())
    for values in (frame.index, *(column for _, column in frame.items())):
        # Cells that hold lists or tables have no hash of their own.
        plain = values.map(repr) if values.dtype == object else values
        content.update(hash_pandas_object(plain, index=False).to_numpy().tobytes())
    return content.hexdigest()[:12]
