"""Specs: `name`, `name(key=value, ...)` or a table with a `name`. Parsed, never evaluated."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from lbsim.config.errors import ConfigError, brief
from lbsim.config.units import Dimension, in_seconds, looks_like_quantity

_TOKEN = re.compile(r"""\s*("(?:[^"\\]|\\.)*"|'[^']*'|[()\[\],=]|[^()\[\],="']+)""")
_WORD = re.compile(r"[a-z][a-z0-9-]*")
_PUNCTUATION = frozenset("()[],=")
_DEEPEST = 8


@dataclass(frozen=True)
class Spec:
    """A name and its parameters, not yet checked against what the name stands for."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        inside = ", ".join(f"{key}={spell(value)}" for key, value in self.parameters.items())
        return f"{self.name}({inside})" if inside else self.name


def normal_name(text: str) -> str:
    """Fold case, spaces and underscores: `Power_of d` is `power-of-d`."""
    return re.sub(r"[\s_-]+", "-", text.strip().lower())


def normal_key(text: object) -> str:
    """Fold a key the same way, to a Python identifier: `Switch-Cost` is `switch_cost`."""
    return normal_name(str(text)).replace("-", "_")


def normal_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """Fold the keys of a table, refusing two spellings of one key."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if normal_key(key) in folded:
            raise ConfigError(f"{normal_key(key)} is given twice; keep one")
        folded[normal_key(key)] = value
    return folded


def parse_spec(value: object) -> Spec:
    """Read a spec from its text or its table."""
    if isinstance(value, Spec):
        return value
    if isinstance(value, Mapping):
        parameters = normal_keys(value)
        name = parameters.pop("name", None)
        if not isinstance(name, str):
            raise ConfigError(f'the table {brief(dict(value))} needs a name = "..."')
        named = parse_spec(name)
        return Spec(named.name, {**named.parameters, **parameters})
    if isinstance(value, str):
        parsed = _Parser(value).whole()
        if isinstance(parsed, Spec):
            return parsed
        if isinstance(parsed, str):
            return Spec(normal_name(parsed))
    hint = "; to try several, list them under [sweep]" if isinstance(value, list) else ""
    raise ConfigError(
        f'{brief(value)} is not a name with parameters; write "name" or "name(key=value)"{hint}'
    )


def distribution_spec(value: object) -> Spec:
    """Read the spec of a distribution. A bare time is the mean of an exponential."""
    if looks_like_quantity(value):
        in_seconds(value, Dimension.TIME)
    elif isinstance(value, bool) or not isinstance(value, Real):
        return parse_spec(value)
    return Spec("exponential", {"mean": value})


def spell(value: object) -> str:
    """Write a parameter's value so that `parse_spec` reads it back."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spell, value))}]"
    if isinstance(value, str) and not (_WORD.fullmatch(value) and _atom(value) == value):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def _atom(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


class _Parser:
    """value = atom | quoted text | [value, ...] | name(key=value, ...)"""

    def __init__(self, text: str) -> None:
        self.text = text
        if _TOKEN.sub("", text).strip():
            raise self.error("a quote is not closed")
        self.tokens = [token.strip() for token in reversed(_TOKEN.findall(text)) if token.strip()]

    def error(self, problem: str) -> ConfigError:
        return ConfigError(f"cannot read {brief(self.text)}: {problem}; write name(key=value, ...)")

    def take(self, token: str) -> bool:
        found = self.tokens[-1:] == [token]
        if found:
            self.tokens.pop()
        return found

    def word(self) -> str:
        if not self.tokens or self.tokens[-1] in _PUNCTUATION:
            raise self.error("a name or a value is missing")
        return str(self.tokens.pop())

    def more(self, closer: str, first: bool) -> bool:
        if self.take(closer):
            return False
        if not first and not self.take(","):
            raise self.error(f"expected ',' or '{closer}'")
        return not self.take(closer)

    def whole(self) -> Any:
        value = self.value(0)
        if self.tokens:
            raise self.error(f"did not expect {self.tokens[-1]!r}")
        return value

    def value(self, depth: int) -> Any:
        if depth > _DEEPEST:
            raise self.error("it is nested too deeply")
        if self.take("["):
            items: list[Any] = []
            while self.more("]", first=not items):
                items.append(self.value(depth + 1))
            return items
        word = self.word()
        if word[0] in "\"'":
            return self.unquote(word)
        if not self.take("("):
            return _atom(word)
        parameters: dict[str, Any] = {}
        while self.more(")", first=not parameters):
            key = normal_key(self.word())
            if not self.take("="):
                raise self.error(f"{key!r} needs a parameter's name and '='")
            if key in parameters:
                raise self.error(f"{key} is given twice")
            parameters[key] = self.value(depth + 1)
        return Spec(normal_name(word), parameters)

    def unquote(self, word: str) -> str:
        if word[0] == "'":
            return word[1:-1]
        try:
            return str(json.loads(word))
        except ValueError:
            raise self.error("put text with backslashes in single quotes") from None
