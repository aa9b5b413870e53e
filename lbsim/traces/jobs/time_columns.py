"""Turn the columns of a role into times, in seconds where the unit is known."""

import math
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.units import SECONDS
from lbsim.traces.cache import COLUMNS
from lbsim.traces.cells.exact_numbers import Numbers
from lbsim.traces.cells.expressions import Expression, Reader
from lbsim.traces.cells.parse import Notation, Parsed, parse_column
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.raw_table import Column, Mask
from lbsim.traces.spec import TraceSpec

T = TypeVar("T")
# Seconds since 1970, from 1989 to 2103.
_EPOCH_RANGE = 6e8, 4.2e9
# Days since 1900, from 1995 to 2050.
SERIAL_DATES = 34700, 54790
_DECIMALS = re.compile(r"(?:^\d++|:\d\d)[.,](\d++)(?![.\d])")
# So many zeros at the ends of distinct stamps are no chance, nor a file written by hand.
_ZEROS_OF_PROOF = 30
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

    is_dated: bool = False
    """Whether its numbers are times since 1970, whatever gave their unit."""

    @property
    def is_bare(self) -> bool:
        """Tell whether it is plain numbers in no known unit."""
        return self.unit is None and self.kinds == {"number"}

    @property
    def is_clock(self) -> bool:
        """Tell whether it is dates, or times since 1970."""
        return "date" in self.kinds or self.is_dated


class Quantities:
    """Reads the columns of one table in the notation of one spec."""

    def __init__(self, log: LogTable, version: Hashable, spec: TraceSpec) -> None:
        self._table = log.table
        self._units = log.units
        self._computed: dict[tuple[str, str, str | None], Quantity] = {}
        self.notes: dict[str, None] = {}
        self._version = version
        self._spec = spec

    def of(self, role: str, expression: Expression, usual_unit: str | None = None) -> Quantity:
        """Compute a role. Its unit is the spec's, the format's, `usual_unit` or an epoch's."""
        place = role, expression.text, usual_unit
        if place not in self._computed:
            self._computed[place] = self._of(role, expression, usual_unit)
        return self._computed[place]

    def forget(self) -> None:
        """Free the roles computed so far."""
        self._computed.clear()

    def _of(self, role: str, expression: Expression, usual_unit: str | None) -> Quantity:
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
        if is_open and any(all_within(numbers, *edges) for edges in _PACKED_DATES):
            raise ConfigError(
                "arrival: its numbers look like dates with no separators; "
                'set time_format (such as "%Y%m%d%H%M%S") if they are, or else arrival_unit'
            )
        # Times since 1970 show their unit, though a format may expect another.
        may_be_epoch = (
            role == "arrival" and not self._spec.arrival_unit and len(plain) == len(parsed)
        )
        epoch = _epoch_unit(numbers) if may_be_epoch else None
        unit = None if epoch and epoch != unit else unit
        seconds = numbers.times(SECONDS[unit or epoch or "s"])
        return Quantity(
            seconds,
            unit or epoch,
            frozenset(kind for kind, _ in parsed.values()),
            {column: unreadable for column, (_, unreadable) in parsed.items()},
            epoch is not None and unit is None,
            role == "arrival" and bool(plain) and all_within(seconds, *_EPOCH_RANGE),
        )

    def as_logged(self, expression: Expression) -> Numbers:
        """Compute one of the format's own durations, in its unit whatever the spec's is."""
        numbers, parsed = self._compute(expression, Expression.numbers, None, "size_unit")
        plain = [column for column, (kind, _) in parsed.items() if kind == "number"]
        unit = self._format_unit(expression, plain, "size_unit") if plain else None
        return numbers.times(SECONDS[unit or "s"])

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
        unit = self._units.get(column) or unit
        notation = Notation(spec.decimal, spec.day_first, spec.time_format, unit, key)
        place = self._version, table.columns.index(column), column.name, notation
        return COLUMNS.get(place, lambda: parse_column(table, column, notation))

    def _format_unit(self, expression: Expression, plain: list[Column], key: str) -> str | None:
        units = {self._units.get(column) for column in plain}
        if len(units) == 1 and expression.is_sum:
            return units.pop()
        if converted := units - {None, "s"}:
            problem = f"{brief(expression.text)} computes with values in {converted.pop()}"
            mend = f"set {key} to the unit of its result"
            # Whoever maps every column by hand may not know that the format is recognised.
            if not (self._spec.arrival and self._spec.size):
                raise ConfigError(f"{problem}; {mend}")
            self.notes[f"{problem}, and was read as seconds; {mend}"] = None
        return None


def tick_of(expression: Expression, stamps: Quantity) -> float:
    """Measure the resolution of time stamps. A few round ones keep that of their written digits."""
    measured = stamps.numbers.resolution()
    cells = (cell for column in expression.columns for cell in next(column.labels())[:50])
    decimals = max(len(found[1]) if (found := _DECIMALS.search(cell)) else 0 for cell in cells)
    written = float(SECONDS[stamps.unit or "s"] / 10 ** min(decimals, 9))
    if not expression.is_sum or measured <= written:
        return measured
    values = stamps.numbers.values
    distinct = len(np.unique(values[:: len(values) // 10_000 + 1]))
    zeros = distinct * min(math.log10(measured / written), 3)
    return measured if zeros > _ZEROS_OF_PROOF else written


def looks_like_epoch(number: float) -> bool:
    """Tell whether a number is a date of our time, in any usual unit since 1970."""
    return any(_EPOCH_RANGE[0] < number / 1000**power < _EPOCH_RANGE[1] for power in range(4))


def _epoch_unit(numbers: Numbers) -> str | None:
    """Name the unit in which the values are dates of our time, if there is one."""
    for unit in ("s", "ms", "us", "ns"):
        if all_within(numbers, *(edge / float(SECONDS[unit]) for edge in _EPOCH_RANGE)):
            return unit
    return None


def all_within(numbers: Numbers, low: float, high: float) -> bool:
    """Tell whether the values are in a range, but for a few strays and zeros for `unknown`."""
    values = numbers.values
    inside = np.count_nonzero((values > low) & (values < high))
    # A clock that starts at 0 may pass through the range too.
    is_nearly_all = inside > 0.99 * np.count_nonzero(values > 0)
    return bool(is_nearly_all and inside > 0.5 * np.count_nonzero(~np.isnan(values)))
