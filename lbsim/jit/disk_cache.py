"""Keeps compiled kernels on disk, a file each.

A file is written whole and then renamed, and starts with its checksum. So processes that compile
at once cannot mix their work, and a damaged file is compiled again, never run.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    """Return `$LBSIM_CACHE_DIR`, or else `lbsim` in the user's cache folder."""
    if chosen := os.environ.get("LBSIM_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or os.path.expanduser("~/.cache")) / "lbsim"


def read(key: str) -> bytes | None:
    """Return what is kept under `key`, unless it is absent or damaged."""
    try:
        content = (cache_folder() / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    payload = content[_CHECKSUM_BYTES:]
    return payload if content[:_CHECKSUM_BYTES] == _checksum(key, payload) else None


def write(key: str, payload: bytes) -> None:
    """Keep `payload`, if the folder allows it: without a cache, runs only start more slowly."""
    folder = cache_folder()
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=folder, suffix=".part")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, payload) + payload)
            os.replace(draft, folder / f"{key}.kernel")
        finally:
            Path(draft).unlink(missing_ok=True)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()
