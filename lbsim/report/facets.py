"""Decides which swept setting gives the colours, and which the panels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import pandas as pd

from lbsim.config.dotted_keys import with_tier_keys
from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.sweep import CASE
from lbsim.results.compare.matching import Matcher, setting_of
from lbsim.results.compare.scenarios import POLICY_SETTINGS, policy_axes, rival_axes
from lbsim.results.results import Results

_USUAL_X = ("load", "arrival_rate", "users", "servers")


class Options(TypedDict, total=False):
    """The keywords that every plot takes."""

    hue: str
    """The setting that gives the colours."""
    col: str
    """The setting that gives the columns of panels."""
    row: str
    """The setting that gives the rows of panels."""
    where: Mapping[str, Any]
    """Keeps the points with these values; a list keeps any of its values."""
    title: str
    share_y: bool
    """Whether all panels have one vertical scale."""


@dataclass(frozen=True)
class Layout:
    """Every varied setting has one role, so that no two points are ever drawn as one."""

    hue: str | None
    cols: tuple[str, ...]
    rows: tuple[str, ...]


def levels(table: pd.DataFrame, name: str) -> list[Any]:
    """Return a column's values, once each, in the order of the config."""
    return table[name].drop_duplicates().tolist()


def varied(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Return the columns that have more than one value."""
    return [name for name in names if table[name].nunique(dropna=False) > 1]


def by_tier(table: pd.DataFrame, axes: Sequence[str]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return a table and what tells its series apart: the axes, and `tier` if it has one."""
    if "tier" not in table:
        return table, tuple(axes)
    return table.assign(tier=table["tier"].fillna("")), (*axes, "tier")


def is_numeric(table: pd.DataFrame, name: str) -> bool:
    """Tell whether a setting can be a scale. Seeds are numbers, but have no order."""
    return name != "seed" and table[name].dtype.kind in "iuf"


def policy_axis(names: Collection[str]) -> str | None:
    """Return the setting that most likely tells the rival policies apart."""
    return min(
        policy_axes(names),
        key=lambda name: (POLICY_SETTINGS.index(setting_of(name)), len(name)),
        default=None,
    )


def rivals(results: Results) -> list[str]:
    """Return the settings whose values compete. Beside policies, cases are what they meet."""
    names = rival_axes(varied(results.summary, results.axes))
    return [name for name in names if name != CASE] or names


def default_x(table: pd.DataFrame, names: Sequence[str]) -> str:
    """Return the setting to plot a metric against: a number if there is one, else the policy."""
    names = varied(table, names)
    numeric = [name for name in names if is_numeric(table, name)]
    if not numeric:
        return policy_axis(names) or (names[-1] if names else "dispatch")
    policy = policy_axis(names)
    return max(numeric, key=lambda name: (name != policy, table[name].nunique(), name in _USUAL_X))


def default_hue(table: pd.DataFrame, names: Sequence[str]) -> str | None:
    """Return the policy, or else a setting with names, or else the one with the fewest values."""
    return policy_axis(names) or min(
        names, key=lambda name: (is_numeric(table, name), table[name].nunique()), default=None
    )


def check_setting(role: str, name: object, names: Collection[str]) -> None:
    """Refuse a role for anything but a swept setting."""
    if not isinstance(name, str) or name not in names:
        with within(role):
            raise unknown("swept setting", name, names)


def select(
    results: Results, table: pd.DataFrame, names: Sequence[str], options: Options
) -> pd.DataFrame:
    """Check the options, and return the rows that their `where` keeps."""
    for key in options.keys() - Options.__optional_keys__:
        raise unknown("option", key, Options.__optional_keys__)
    where = options.get("where") or {}
    if not isinstance(where, Mapping):
        raise ConfigError(f'where must be a dict, as in {{"load": 0.9}}; got {brief(where)}')
    for name, wanted in where.items():
        check_setting("where", name, names)
        values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        present = levels(table, name)
        values = [
            value if value in present else _level(results, name, value, present) for value in values
        ]
        for value in (value for value in values or [[]] if value not in present):
            raise ConfigError(
                f"where: there is nothing to draw at {name} = {brief(value)}; "
                f"choose from {', '.join(map(brief, present[:20]))}"
            )
        table = table[table[name].isin(values)]
    return table


def _level(results: Results, name: str, wanted: Any, present: Sequence[Any]) -> Any:
    """Return the level that is spelt in another way, such as 0.2 for "200ms"."""
    matcher = Matcher()
    spellings = [(level, level) for level in present]
    if name in results.axes:
        # A plug-in that is not loaded is matched as text, with or without its swept defaults.
        canonical = (with_tier_keys(settings).get(name) for settings in results.settings)
        pairs = dict.fromkeys(zip(results.summary[name], map(str, canonical), strict=False))
        spellings += [pair for pair in pairs if pair[0] in present]
    return next((level for level, text in spellings if matcher.same(name, text, wanted)), wanted)


def choose_layout(
    table: pd.DataFrame, names: Sequence[str], options: Options, taken: Sequence[str] = ()
) -> Layout:
    """Give a role to each varied setting that is not `taken` by the plot's own axes."""
    hue, col, row = options.get("hue"), options.get("col"), options.get("row")
    for role, name in (("hue", hue), ("col", col), ("row", row)):
        if name is not None:
            check_setting(role, name, names)
    free = [name for name in varied(table, names) if name not in (hue, col, row, *taken)]
    if hue is None and (hue := default_hue(table, free)):
        free.remove(hue)
    return Layout(hue, *split_panels(table, free, col, row))


def split_panels(
    table: pd.DataFrame, free: Sequence[str], col: str | None, row: str | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the settings of the columns and of the rows. The longest runs across."""
    free = sorted(free, key=lambda name: -table[name].nunique())
    cols = [col] if col else free[:1]
    rows = [*([row] if row else []), *(name for name in free if name not in cols)]
    return tuple(cols), tuple(rows)


def table_of(results: Results, name: str, mend: str = "") -> pd.DataFrame:
    """Return a table that has rows, or say how to get them."""
    if not isinstance(results, Results):
        raise ConfigError("a plot takes the Results of simulate, sweep or load")
    table: pd.DataFrame = getattr(results, name)
    if table.empty:
        raise ConfigError(f"the table `{name}` is empty; {mend or 'see the notes in summary'}")
    return table
