"""Decide which columns give the arrival, size, estimate, class and key."""

import json
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lbsim.config.errors import ConfigError, within
from lbsim.traces.cells.column_words import USUAL_NAMES, stem_and_unit
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.formats.known import FORMATS, Format
from lbsim.traces.raw_table import Column, Table, printable
from lbsim.traces.spec import TraceSpec

_LISTED = 40


def format_of(table: Table) -> Format:
    """Return what is known of a table's format."""
    return FORMATS.get(table.format, Format())


def map_roles(table: Table, spec: TraceSpec, needed: tuple[str, ...]) -> dict[str, Expression]:
    """Take each role from the spec, else from a column of its name, else from the format."""
    given = spec.table()
    roles: dict[str, Expression] = {}
    for role in ("arrival", "size", "estimate", "class", "key", "server"):
        # A format's estimates are of its own sizes, not of a size made from other columns.
        applies = role != "estimate" or is_usual(table, roles.get("size"), "size")
        with within(role):
            if role in given:
                found = Expression(given[role], table) if given[role].strip() else None
            elif table.find(role):
                found = Expression(role, table)
            else:
                usual = _usual(table, role) if applies else []
                filled = (one for one in usual if any(next(one.columns[0].labels())))
                found = next(filled, usual[0] if usual and role != "server" else None)
        if found:
            roles[role] = found
    if missing := [role for role in needed if role not in roles]:
        raise ConfigError(_ask_for_mapping(table, missing))
    return roles


def is_usual(table: Table, expression: Expression | None, role: str) -> bool:
    """Tell whether an expression is one that the table's format gives this role."""
    return bool(expression and expression.is_sum) and any(
        expression and usual.columns == expression.columns for usual in _usual(table, role)
    )


def _usual(table: Table, role: str) -> list[Expression]:
    found = []
    for text in format_of(table).roles.get(role, ()):
        with suppress(ConfigError):
            found.append(Expression(text, table))
    return found


def _ask_for_mapping(table: Table, missing: list[str]) -> str:
    shown = [
        f"{printable(column.name[:60])} ({printable(column.cell(0)[:30])})"
        for column in table.columns[:_LISTED]
    ]
    more = ", ..." if len(table.columns) > _LISTED else ""
    suggested = _suggest(table, missing)
    keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in suggested.items())
    return (
        f"no column is named {' or '.join(missing)}. Its columns, with their first values, are "
        f"{', '.join(shown)}{more}. Say which to use, perhaps {keys}"
    )


def _suggest(table: Table, missing: list[str]) -> dict[str, str]:
    """Guess by the columns' names, or else by their first values."""
    named = {role: _best_named(table, names) for role, names in USUAL_NAMES.items()}
    arrival = named["arrival"] or _first_that(table, _rises)
    size = named["size"] or _first_that(table, _varies)
    suggested = {}
    for role, column in (("arrival", arrival), ("size", size)):
        if role in missing:
            suggested[role] = column.name if column else "..."
            if column and (unit := stem_and_unit(column.name)[1]):
                suggested[f"{role}_unit"] = unit
    if "size" in missing and not named["size"] and named["end"] and arrival:
        start = _best_named(table, ("start", "starttime")) or arrival
        suggested.pop("size_unit", None)
        suggested["size"] = f"{_in_formula(named['end'])} - {_in_formula(start)}"
    if named["estimate"] and "arrival" in missing and not table.find("estimate"):
        suggested["estimate"] = named["estimate"].name
    return suggested


def _in_formula(column: Column) -> str:
    return column.name if column.name.isidentifier() else f"`{column.name}`"


def _best_named(table: Table, names: tuple[str, ...]) -> Column | None:
    by_stem = {stem_and_unit(c.name.rpartition(".")[2])[0]: c for c in reversed(table.columns)}
    return next((by_stem[name] for name in names if name in by_stem), None)


def _first_that(table: Table, holds: Callable[[list[str]], bool]) -> Column | None:
    heads = ((column, next(column.labels())[:200]) for column in table.columns[:_LISTED])
    return next((column for column, cells in heads if holds(cells)), None)


def _steps(cells: list[str]) -> set[float]:
    try:
        return set(np.diff(np.array(cells, np.float64)).tolist())
    except ValueError:
        return set()


def _rises(cells: list[str]) -> bool:
    is_date = bool(re.match(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}[T :]", cells[0]))
    return is_date or (len(_steps(cells)) > 1 and min(_steps(cells)) >= 0)


def _varies(cells: list[str]) -> bool:
    return min(_steps(cells), default=0) < 0
