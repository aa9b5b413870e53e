"""Finished points, packed and kept by key in an SQLite file so that a sweep can resume.

Each result carries a checksum, so damage costs only the time to run the point again.
"""

import hashlib
import sqlite3
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from lbsim.config.errors import ConfigError
from lbsim.results.folder import FORMAT_VERSION
from lbsim.results.folder_lock import OWN_FOLDER, writing_in

_PIECE_BYTES = 2**26
"""Recorded jobs can pass SQLite's limit of a gigabyte a value, so results are cut in pieces."""
_CHECKSUM_BYTES = 32
_COMMIT_EVERY = 0.1
"""Seconds. Quick points share a commit, as each waits for the disk."""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_WRITE_VERSION = slice(18, 19)
"""Where the file's header has it. Above 2, SQLite takes the file for one it must not write."""
_SCHEMA = """CREATE TABLE IF NOT EXISTS results (
    key TEXT, piece INTEGER, content BLOB, PRIMARY KEY (key, piece)
)"""


class Store:
    """The store of a folder that the caller has locked."""

    def __init__(self, folder: Path, on_notice: Callable[[str], None]) -> None:
        self._folder, self._on_notice = folder, on_notice
        self._waiting: dict[str, bytes] = {}
        self._committed = 0.0

    def read(self, keys: Collection[str]) -> dict[str, bytes]:
        """Return the results under these keys. If any is missing, prove that it can be added."""
        found: dict[str, bytes] = {}
        with writing_in(self._folder):
            try:
                with _opened(self._folder) as connection:
                    connection.execute(_SCHEMA)
                    for key, content in _contents(connection, keys):
                        found[key] = content
                    if len(found) < len(keys):
                        connection.execute("INSERT INTO results VALUES (NULL, NULL, NULL)")
                        connection.rollback()
            except sqlite3.Error as error:
                self._start_anew(error)
                self._waiting.update(found)
        return found

    def add(self, key: str, result: bytes) -> None:
        """Keep a result, from the next commit on."""
        self._waiting[key] = result

    def commit_if_due(self) -> None:
        """Commit, unless that was done a moment ago."""
        if time.monotonic() - self._committed >= _COMMIT_EVERY:
            self.commit()

    def commit(self) -> None:
        """Put the added results on the disk, all or none."""
        if not self._waiting:
            return
        with writing_in(self._folder):
            try:
                self._write()
            except sqlite3.Error as error:
                self._start_anew(error)
                self._write()
        self._waiting.clear()
        self._committed = time.monotonic()

    def _write(self) -> None:
        with _opened(self._folder) as connection:
            connection.execute(_SCHEMA)
            for key, content in self._waiting.items():
                whole = memoryview(_checksum(key, content) + content)
                starts = enumerate(range(0, len(whole), _PIECE_BYTES))
                connection.execute("DELETE FROM results WHERE key = ?", [key])
                connection.executemany(
                    "INSERT INTO results VALUES (?, ?, ?)",
                    ((key, piece, whole[start : start + _PIECE_BYTES]) for piece, start in starts),
                )

    def _start_anew(self, error: sqlite3.Error) -> None:
        """Set a damaged file aside. Any other fault is the disk's, and is raised again."""
        path = _path(self._folder)
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code == sqlite3.SQLITE_READONLY:
            with path.open("rb") as file:
                is_sound = file.read(_WRITE_VERSION.stop)[_WRITE_VERSION] <= b"\2"
            if is_sound:
                raise ConfigError(
                    f"{path} is read-only for you, so no point can be added; get permission to "
                    "write to it, or use a copy of the folder, which keeps the saved points"
                ) from error
        elif code not in (*_DAMAGE, sqlite3.SQLITE_CONSTRAINT):
            raise error
        aside = path.replace(path.with_suffix(".damaged"))
        Path(f"{path}-journal").unlink(missing_ok=True)
        self._on_notice(
            f"The store of finished points was damaged ({error}) and has been renamed to {aside}. "
            "The points that were lost will run again."
        )


def stored_keys(folder: Path, keys: Iterable[str]) -> set[str]:
    """Return those keys that have a sound result. It needs no writer, and creates nothing."""
    found = set()
    with suppress(sqlite3.Error, OSError):
        if _path(folder).is_file():
            with _opened(folder) as connection:
                for key, _ in _contents(connection, keys):
                    found.add(key)
    return found


def _path(folder: Path) -> Path:
    return folder / OWN_FOLDER / f"store-v{FORMAT_VERSION}.sqlite"


@contextmanager
def _opened(folder: Path) -> Iterator[sqlite3.Connection]:
    """Yield a connection whose changes are one transaction."""
    try:
        with closing(sqlite3.connect(_path(folder))) as connection, connection:
            yield connection
    except UnicodeDecodeError:  # SQLite's message quotes the damaged schema.
        raise sqlite3.DatabaseError("malformed database schema") from None


def _contents(connection: sqlite3.Connection, keys: Iterable[str]) -> Iterator[tuple[str, bytes]]:
    query = "SELECT CAST(content AS BLOB) FROM results WHERE key = ? ORDER BY piece"
    for key in keys:
        whole = b"".join(piece or b"" for (piece,) in connection.execute(query, [key]))
        content = whole[_CHECKSUM_BYTES:]
        if whole[:_CHECKSUM_BYTES] == _checksum(key, content):
            yield key, content


def _checksum(key: str, content: bytes) -> bytes:
    checksum = hashlib.sha256(key.encode())
    checksum.update(content)
    return checksum.digest()
