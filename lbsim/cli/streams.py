"""Standard streams that outlive a full disk or a closed pipe, so that a command can finish."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Outlet(io.RawIOBase):
    """Passes bytes on until that fails. It then keeps the error, and discards the rest."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.error: OSError | None = None

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._raw is not None and bool(self._raw.isatty())

    def fileno(self) -> int:
        return super().fileno() if self._raw is None else int(self._raw.fileno())

    def write(self, data: Any) -> int:
        if self._raw is None and len(data):
            self.error = OSError(errno.EBADF, "it is closed")
        if self.error is None and len(data):
            try:
                if (written := self._raw.write(data)) is not None:
                    return int(written)
                self.error = OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
            except OSError as error:
                self.error = error
        return len(data)


@contextmanager
def guarded(name: str) -> Iterator[Outlet]:
    """Send `stdout` or `stderr` through an Outlet, unless the caller has redirected it."""
    stream = getattr(sys, name)
    if stream is not getattr(sys, f"__{name}__"):
        yield Outlet(None)
        return
    outlet = Outlet(stream and getattr(stream.buffer, "raw", stream.buffer))
    text = io.TextIOWrapper(
        io.BufferedWriter(outlet),
        encoding=getattr(stream, "encoding", "utf-8"),
        errors=getattr(stream, "errors", "replace"),
        line_buffering=True,
    )
    if stream:
        stream.flush()
    setattr(sys, name, text)
    try:
        yield outlet
    finally:
        text.flush()
        setattr(sys, name, stream)
