"""The entries of `tiers`: a name, the calls that its tries make, and settings of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from lbsim.config.checked import Checked
from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.names import SETTINGS, TIER_SETTINGS
from lbsim.config.spec import normal_key, normal_keys
from lbsim.config.values import parse_value

MAX_TIERS = 64
MAX_CALLS = 256
"""In the `calls` of one tier."""

_HOW_TO_CALL = 'write calls = ["a", ["b", { to = "c", chance = 0.3 }]]'


class Call(Checked):
    """One entry of a tier's `calls`."""

    to: str
    chance: Annotated[float, Field(ge=0, le=1)] = 1.0


@dataclass(frozen=True)
class TierTable:
    """One entry of `tiers`. Its settings are not yet checked."""

    name: str
    steps: tuple[tuple[Call, ...], ...]
    """The steps come in turn; the calls of one go at once."""
    settings: dict[str, Any]

    def spelt_calls(self) -> list[Any]:
        """Return `calls` as plain data."""
        steps = [[c.to if c.chance == 1 else c.model_dump() for c in step] for step in self.steps]
        return [step[0] if len(step) == 1 else step for step in steps]


def listed_tiers(value: object) -> list[Any]:
    """Return the entries of `tiers` as they were written."""
    value = parse_value(value) if isinstance(value, str) else value
    return list(value) if isinstance(value, list | tuple) else [value]


def read_tiers(value: object) -> tuple[TierTable, ...]:
    """Check the names, keys and calls of all tiers."""
    entries = listed_tiers(value)
    if not 0 < len(entries) <= MAX_TIERS:
        raise ConfigError(f"tiers lists {len(entries):,} tiers; give from 1 to {MAX_TIERS}")
    names: dict[str, str] = {}
    for place, entry in enumerate(entries):
        with within(f"tiers: entry {place + 1}"):
            name = _name(entry)
            if normal_key(name) in names:
                raise ConfigError(f"another tier is named {name!r} too; rename one")
            names[normal_key(name)] = name
    return tuple(_table(normal_keys(entry), names) for entry in entries)


def _name(entry: object) -> str:
    name = normal_keys(entry).get("name") if isinstance(entry, Mapping) else None
    if not isinstance(name, str):
        raise ConfigError('each tier must be a table with a name = "..."')
    if not 0 < len(name.strip()) <= 60 or "." in name or not name.isprintable():
        raise ConfigError(f"name = {brief(name)}: give 1 to 60 printable characters, with no dot")
    return name


def _table(entry: dict[str, Any], names: dict[str, str]) -> TierTable:
    name = entry.pop("name")
    with within(f"tiers.{name}"):
        calls = entry.pop("calls", None)
        if calls is None or (calls == "none" and "none" not in names):
            calls = ()
        for key in entry:
            check_tier_key(key)
        with within("calls"):
            listed = calls if isinstance(calls, list | tuple) else [calls]
            steps = tuple(_step(step, names) for step in listed)
            if sum(map(len, steps)) > MAX_CALLS:
                raise ConfigError(
                    f"it lists over {MAX_CALLS} calls; use fanout for many calls to one tier"
                )
        return TierTable(name, steps, entry)


def check_tier_key(key: str) -> None:
    """Refuse a key that no tier takes."""
    if key in SETTINGS and key not in TIER_SETTINGS:
        raise ConfigError(f"{key} is a setting of the whole run; move it to the top level")
    if key == "name":
        raise ConfigError("a tier's name cannot be varied; change it in tiers")
    if key not in (*TIER_SETTINGS, "calls"):
        raise unknown("setting of a tier", key, ["name", "calls", *TIER_SETTINGS])


def _step(step: object, names: dict[str, str]) -> tuple[Call, ...]:
    calls = []
    for each in step if isinstance(step, list | tuple) and step else [step]:
        if not isinstance(each, str | Mapping):
            raise ConfigError(f"{brief(each)} is not a call; {_HOW_TO_CALL}")
        call = Call.from_table({"to": each} if isinstance(each, str) else each)
        if normal_key(call.to) not in names:
            raise unknown("tier", call.to, names.values())
        calls.append(call.model_copy(update={"to": names[normal_key(call.to)]}))
    return tuple(calls)
