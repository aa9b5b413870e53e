"""Settings' values as text: read from a flag, and written so that they can be pasted back."""

import json
import tomllib
from collections.abc import Mapping
from inspect import isroutine, unwrap
from typing import Any

from lbsim.config.errors import ConfigError, brief
from lbsim.config.spec import Spec, spell
from lbsim.config.supplied import described
from lbsim.config.units import quantity

TEXT_KEYS = ("name", "path", "plugins", "trace")
"""Keys whose values are never quantities, though they may read like one."""


def parse_value(text: str) -> Any:
    """Read a flag's value as TOML; what is not TOML, such as `jsq`, is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("[", "{")):
            raise ConfigError(
                f'cannot read {brief(text)}; write it as in TOML, with text in quotes: ["a", "b"]'
            ) from None
    try:
        return float(text)
    except ValueError:
        return text


def in_plain_numbers(value: Any) -> Any:
    """Turn every time and rate within a value into its number of seconds, or a second."""
    if isinstance(value, Spec):
        return Spec(value.name, in_plain_numbers(value.parameters))
    if isinstance(value, Mapping):
        return {k: item if k in TEXT_KEYS else in_plain_numbers(item) for k, item in value.items()}
    if isinstance(value, list | tuple):
        return [in_plain_numbers(item) for item in value]
    return found.value if (found := quantity(value)) else value


def inline_toml(value: Any) -> str:
    """Write a value as one line of TOML. What TOML has no form for is written as its name."""
    if type(value).__module__ == "numpy":
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = (toml_pair(key, item) for key, item in value.items() if item is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline_toml, value))}]"
    if isinstance(value, int | float):
        return spell(value)
    if hasattr(value, "shape"):
        value = f"<{type(value).__name__}>"
    elif isinstance(value, type):
        value = getattr(value, "name", value.__name__)
    elif isroutine(inner := unwrap(getattr(value, "func", value))):
        value = f"<function {inner.__name__.strip('<>')}>"
    text = json.dumps("none" if value is None else str(value), ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")


def toml_pair(key: str, value: Any) -> str:
    """Write `key = value`."""
    is_bare = key.isascii() and key.isidentifier()
    return f"{key if is_bare else inline_toml(key)} = {inline_toml(described(key, value))}"
