"""The content of a trace file, unzipped and decoded, a bounded block at a time."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from lbsim.config.errors import ConfigError
from lbsim.config.text import decoded, mend_stray_bytes, opened

MOST_ROWS = 50_000_000
LONGEST_ROW = 16 << 20
BLOCK = 1 << 18
_ALWAYS_UNZIPPED = 64 << 20
_HIGHEST_RATIO = 200
_OTHER_ARCHIVES = (b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\xd0\xcf\x11\xe0")


def check_rows(count: int) -> None:
    """Refuse a trace that is too long to hold."""
    if count > MOST_ROWS:
        raise ConfigError(f"it has over {MOST_ROWS:,} rows; cut it into shorter files")


@contextmanager
def content_of(path: Path, encoding: str | None) -> Iterator["Content"]:
    """Open a file that may be gzipped, whatever its name."""
    with opened(path) as file:
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(_OTHER_ARCHIVES):
            raise ConfigError("it is a workbook or an archive; save it as CSV, plain or gzipped")
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=file)) if magic[:2] == b"\x1f\x8b" else file
        try:
            yield Content(file, stream, encoding)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise ConfigError("its gzip data is damaged or cut short; copy it again") from None


class Content:
    """An open trace file, and the stream of what it holds once unzipped."""

    def __init__(self, file: IO[bytes], stream: IO[bytes], encoding: str | None) -> None:
        self._file = file
        self._stream = stream
        self._encoding = encoding
        self.warnings: list[str] = []
        self.is_parquet = stream.read(4) == b"PAR1"
        stream.seek(0)

    def binary_blocks(self) -> Iterator[bytes]:
        """Yield the bytes."""
        while block := self._stream.read(BLOCK):
            self._check_size()
            yield block

    def blocks(self) -> Iterator[str]:
        """Yield the text in whole lines, each ending in a line feed."""
        lines = 0
        with decoded(self._stream, self._encoding) as text:
            while block := text.read(BLOCK):
                rest = text.readline(LONGEST_ROW)
                if len(rest) == LONGEST_ROW:
                    line = lines + block.count("\n") + 1
                    raise ConfigError(f"line {line} is over 16 MB; write one job a line")
                self._check_size()
                block = self._mended((block + rest).removesuffix("\n") + "\n", lines)
                lines += block.count("\n")
                check_rows(lines)
                yield block

    def _check_size(self) -> None:
        if self._stream.tell() > max(_ALWAYS_UNZIPPED, _HIGHEST_RATIO * self._file.tell()):
            raise ConfigError(
                f"it unzips to over {_HIGHEST_RATIO} times its size; if that is right, unzip it"
            )

    def _mended(self, block: str, lines_before: int) -> str:
        mended = mend_stray_bytes(block)
        if mended is not block and not self.warnings:
            pairs = enumerate(zip(block.split("\n"), mended.split("\n"), strict=True), 1)
            line = lines_before + next(number for number, (old, new) in pairs if old != new)
            self.warnings.append(
                f"line {line} is not UTF-8 and was read as Windows-1252; "
                'if names look wrong, set encoding (such as "cp1251")'
            )
        # Files joined end to end keep their byte-order marks; fixed-width exports pad with NULs.
        return mended.replace("\N{BYTE ORDER MARK}", "").replace("\0", "")
