"""The content of a trace file, unzipped and decoded, a bounded block at a time."""

import bz2
import gzip
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from lbsim.config.errors import ConfigError
from lbsim.config.text import decoded, mend_stray_bytes, opened

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MOST_ROWS = 50_000_000
LONGEST_ROW = 16 << 20
BLOCK = 1 << 18
_ALWAYS_UNZIPPED = 64 << 20
_HIGHEST_RATIO = 200
_MAGIC_BYTES = 262
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
}
_REFUSED = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "it is a workbook or a zip; save it as CSV, or unpack it",
    rb"(?s).{257}ustar": 'it is a tar archive; unpack it, and name its files as in "logs/*.log"',
    rb"(?s)\0\0\0\0[\5-\x20]3\.\d\d\.": "it is the binary simulation.log of a newer Gatling, "
    "which is not read; convert its requests to CSV, or use the log of the server under test",
}


@dataclass
class Allowance:
    """The bytes read so far from the files of one trace, which share one limit."""

    packed: int = 0
    unpacked: int = 0


def check_rows(count: int) -> None:
    """Refuse a trace that is too long to hold."""
    if count > MOST_ROWS:
        raise ConfigError(f"it has over {MOST_ROWS:,} rows; cut it into shorter files")


@contextmanager
def content_of(path: Path, encoding: str | None, allowance: Allowance) -> Iterator["Content"]:
    """Open a file that may be compressed, whatever its name."""
    with opened(path) as file:
        magic, size = file.read(_MAGIC_BYTES), file.seek(0, 2)
        file.seek(0)
        name = next(
            (name for name, (mark, _) in _COMPRESSIONS.items() if re.match(mark, magic)), ""
        )
        try:
            content = Content(
                file, _COMPRESSIONS[name][1](file) if name else file, encoding, allowance
            )
            yield content
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
            if not name or getattr(error, "errno", None):
                raise
            raise ConfigError(f"its {name} data is damaged or cut short; copy it again") from None
        allowance.packed += size
        allowance.unpacked += content.bytes_read


class Content:
    """An open trace file, and the stream of what it holds once unzipped."""

    def __init__(
        self, file: IO[bytes], stream: IO[bytes], encoding: str | None, allowance: Allowance
    ) -> None:
        self._file = file
        self._stream = stream
        self._encoding = encoding
        self.warnings: list[str] = []
        self._allowance = allowance
        self.bytes_read = 0
        magic = stream.read(_MAGIC_BYTES)
        stream.seek(0)
        self.is_parquet = magic.startswith(b"PAR1")
        for mark, refusal in _REFUSED.items():
            if re.match(mark, magic):
                raise ConfigError(refusal)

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
        self.bytes_read = self._stream.tell()
        packed = self._allowance.packed + self._file.tell()
        if self._allowance.unpacked + self.bytes_read > max(
            _ALWAYS_UNZIPPED, _HIGHEST_RATIO * packed
        ):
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
