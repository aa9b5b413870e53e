"""Find format files: those that come with lbsim, and a user's own."""

import os
import tomllib
from functools import cache
from pathlib import Path

from lbsim.config.errors import ConfigError, within
from lbsim.config.text import read_text
from lbsim.traces.formats.format import Format

PLAIN_SYNTAXES = ("csv", "jsonl", "parquet")
_FOLDER = Path(__file__).parent


def format_names() -> list[str]:
    """Return the names of the built-in formats, without reading them."""
    return sorted(path.stem for path in (_FOLDER / "builtin").glob("*.toml"))


@cache
def built_in_formats() -> dict[str, Format]:
    """Return the built-in formats by name."""
    return {name: _read(_FOLDER / "builtin" / f"{name}.toml", name) for name in format_names()}


@cache
def prefixes() -> list[str]:
    """Return the patterns of what collectors put before each line."""
    return list(tomllib.loads(read_text(_FOLDER / "prefixes.toml")).values())


def is_built_in(known: Format) -> bool:
    """Tell whether a format comes with lbsim, so that its patterns need no time limit."""
    return built_in_formats().get(known.name) is known


def is_format_file(name: str) -> bool:
    """Tell whether the key `format` holds a path, not a name."""
    return name.lower().endswith(".toml")


def chosen_format(name: str, base: Path) -> Format | None:
    """Return the format that the key `format` names; None for `auto` or a plain syntax."""
    if not is_format_file(name):
        return built_in_formats().get(name)
    with within(f"format {name}"):
        return _read(base / os.path.expanduser(name), Path(name).stem)


def _read(path: Path, name: str) -> Format:
    try:
        keys = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"it is not TOML: {error}") from None
    return Format.from_table({"name": name, "tool": name, **keys})
