"""Turn the columns of a role into times, in seconds where the unit is known."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lbsim.config.errors import ConfigError, brief, within
from lbsim.traces.cache import COLUMNS
from lbsim.traces.cells.durations import SECONDS
from lbsim.traces.cells.exact_numbers import Numbers
from lbsim.traces.cells.expressions import Expression, Reader
from lbsim.traces.cells.parse import Notation, Parsed, parse_column
from lbsim.traces.jobs.column_roles import format_of
from lbsim.traces.raw_table import Column, Mask, Table, fold
from lbsim.traces.spec import TraceSpec

T = TypeVar("T")
# Seconds since 1970, from 1989 to 2103.
_EPOCH_RANGE = 6e8, 4.2e9
# YYYYMMDD followed by HHMM, HHMMSS or milliseconds too, from 1990 to 2099.
_PACKED_DATES = [(1990 * 10.0**digits, 2100 * 10.0**digits) for digits in (8, 10, 13)]


@dataclass(frozen=True)
class Quantity:
    """A role's values, the unit that plain numbers were taken in, and the cells that gave none."""

    numbers: Numbers
    unit: str | None
    kinds: frozenset[str]
    unreadable: dict[Column, Mask]
    is_epoch: bool = False


class Quantities:
    """Reads the columns of one table in the notation of one spec."""

    def __init__(self, table: Table, version: Hashable, spec: TraceSpec) -> None:
        self._table = table
        self._version = version
        self._spec = spec

    def of(self, role: str, expression: Expression, usual_unit: str | None = None) -> Quantity:
        """Compute a role. Its unit is the spec's, the format's, `usual_unit` or an epoch's."""
        key = "arrival_unit" if role == "arrival" else "size_unit"
        unit: str | None = getattr(self._spec, key)
        with within(role):
            numbers, parsed = self._compute(expression, Expression.numbers, unit, key)
            plain = [column for column, (kind, _) in parsed.items() if kind == "number"]
            unit = (
                (unit or self._format_unit(expression, plain, key) or usual_unit) if plain else None
            )
            if len(plain) < len(parsed) and unit not in (None, "s"):
                raise ConfigError(
                    f"{brief(expression.text)} mixes times with plain numbers in {unit}; bring "
                    f'those to seconds in the formula (such as "end - wait / 1000") '
                    f'and set {key} = "s"'
                )
        is_open = role == "arrival" and unit is None and len(plain) == len(parsed)
        if is_open and any(_all_within(numbers, *edges) for edges in _PACKED_DATES):
            raise ConfigError(
                "arrival: its numbers look like dates with no separators; "
                'set time_format (such as "%Y%m%d%H%M%S") if they are, or else arrival_unit'
            )
        epoch = _epoch_unit(numbers) if is_open else None
        return Quantity(
            numbers.times(SECONDS[unit or epoch or "s"]),
            unit or epoch,
            frozenset(kind for kind, _ in parsed.values()),
            {column: unreadable for column, (_, unreadable) in parsed.items()},
            epoch is not None,
        )

    def of_column(self, column: Column) -> Numbers:
        """Read one column as it stands."""
        return self._parse(column, None, "size_unit").numbers

    def holds(self, condition: Expression) -> tuple[Mask, dict[Column, Mask]]:
        """Test each row; also return the cells that were compared but are not numbers."""
        mask, parsed = self._compute(condition, Expression.mask, self._spec.size_unit, "size_unit")
        return mask, {column: unreadable for column, (_, unreadable) in parsed.items()}

    def _compute(
        self,
        expression: Expression,
        walk: Callable[[Expression, Reader], T],
        unit: str | None,
        key: str,
    ) -> tuple[T, dict[Column, tuple[str, Mask]]]:
        seen: dict[Column, tuple[str, Mask]] = {}

        def read(column: Column) -> Numbers:
            parsed = self._parse(column, unit, key)
            if parsed.kind == "number" and column in expression.beside_times:
                raise ConfigError(
                    f"{brief(column.name)} holds plain numbers, so use a number in its own unit "
                    "with it, not a time in quotes"
                )
            seen[column] = parsed.kind, parsed.unreadable
            return parsed.numbers

        return walk(expression, read), seen

    def _parse(self, column: Column, unit: str | None, key: str) -> Parsed:
        spec, table = self._spec, self._table
        unit = format_of(table).units.get(fold(column.name)) or unit
        notation = Notation(spec.decimal, spec.day_first, spec.time_format, unit, key)
        place = self._version, table.columns.index(column), notation
        return COLUMNS.get(place, lambda: parse_column(table, column, notation))

    def _format_unit(self, expression: Expression, plain: list[Column], key: str) -> str | None:
        units = {format_of(self._table).units.get(fold(column.name)) for column in plain}
        if len(units) == 1 and expression.is_sum:
            return units.pop()
        if converted := units - {None, "s"}:
            raise ConfigError(
                f"{brief(expression.text)} computes with values in {converted.pop()}; "
                f"set {key} to the unit of its result"
            )
        return None


def _epoch_unit(numbers: Numbers) -> str | None:
    """Name the unit in which the values are dates of our time, if there is one."""
    for unit in ("s", "ms", "us", "ns"):
        if _all_within(numbers, *(edge / float(SECONDS[unit]) for edge in _EPOCH_RANGE)):
            return unit
    return None


def _all_within(numbers: Numbers, low: float, high: float) -> bool:
    """Tell whether the values are in a range, but for a few strays and zeros for `unknown`."""
    values = numbers.values
    inside = np.count_nonzero((values > low) & (values < high))
    # A clock that starts at 0 may pass through the range too.
    is_nearly_all = inside > 0.99 * np.count_nonzero(values > 0)
    return bool(is_nearly_all and inside > 0.5 * np.count_nonzero(~np.isnan(values)))
