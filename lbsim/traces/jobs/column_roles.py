"""Decide which columns give the arrival, size, estimate, class, key and server."""

from contextlib import suppress

import numpy as np

from lbsim.config.errors import ConfigError, brief, within
from lbsim.traces.cells.column_words import count_filled
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.formats.catalog import is_built_in
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.jobs.mapping_hints import ask_for_mapping
from lbsim.traces.jobs.time_columns import Quantities, Quantity, tick_of
from lbsim.traces.raw_table import Mask, MissingColumnError
from lbsim.traces.spec import TraceSpec

# A column that has a value in this share of the rows that the fullest has is full enough.
_FULL_ENOUGH = 0.9
_OTHER_ROLES = ("arrival", "estimate", "class", "key", "server")


class Roles:
    """Takes each role from the spec, else from the format, else from a column of its name."""

    def __init__(self, log: LogTable, spec: TraceSpec, quantities: Quantities, kept: Mask) -> None:
        self._log = log
        self._given = spec.table()
        self._quantities = quantities
        self._kept = kept
        # A table with a column named arrival was made for lbsim, so its names mean what they say.
        self._names_win = log.table.named("arrival") is not None
        self.notes: list[str] = []

    def find(self, needed: tuple[str, ...]) -> dict[str, Expression]:
        """Map the roles; ask for those that are needed and cannot be found."""
        found: dict[str, Expression] = {}
        for role in ("size", *(_OTHER_ROLES if "arrival" in needed else ())):
            # A format's estimates are of its own sizes, not of a size made from other columns.
            applies = role != "estimate" or self.is_usual(found.get("size"), "size")
            if one := self._one(role, applies):
                found[role] = one
            if role == "size" and self.is_usual(found.get("size"), "size"):
                # Other messages in a log have a time too, and must not sway the choice of column.
                sizes = self._quantities.of("size", found["size"]).numbers.values
                self._kept = self._kept & np.isfinite(sizes)
        if missing := [role for role in needed if role not in found]:
            raise ConfigError(ask_for_mapping(self._log, missing, self._given))
        return {role: found[role] for role in dict.fromkeys([*needed, *found])}

    def is_usual(self, expression: Expression | None, role: str) -> bool:
        """Tell whether an expression is one that the format gives this role."""
        return _is_among(expression, self._expressions(self._log.format.columns_for(role)))

    def marks_end(self, arrival: Expression) -> bool:
        """Tell whether the format says that a time is the job's end."""
        return _is_among(arrival, self._expressions(self._log.format.ends))

    def usual(self, role: str) -> Expression | None:
        """Choose among the format's columns for a role: the first that the jobs' rows fill."""
        texts = self._log.format.columns_for(role)
        options = self._expressions(texts)
        if not options and not is_built_in(self._log.format) and role in ("arrival", "size"):
            with within(f"format {self._log.format.name}"):
                # The user's format names a column that is not there; this says which.
                options = [Expression(text, self._log.table) for text in texts]
        if len(options) < 2 or role == "estimate":
            return next(iter(options), None)
        if role in ("server", "pool"):
            counts = [count_filled(option.columns[0], self._kept) for option in options]
            full = (
                o for o, n in zip(options, counts, strict=True) if n >= _FULL_ENOUGH * max(counts)
            )
            return next(full)
        measured: list[tuple[Expression, int, bool]] = []
        for option in options:
            count, is_best = self._measure(role, option)
            if is_best and count >= _FULL_ENOUGH * self._kept.sum():
                return option
            measured.append((option, count, is_best))
        most = max(count for _, count, _ in measured)
        enough = [(option, is_best) for option, n, is_best in measured if n >= _FULL_ENOUGH * most]
        return next((option for option, is_best in enough if is_best), enough[0][0])

    def _one(self, role: str, applies: bool) -> Expression | None:
        table = self._log.table
        if role in self._given:
            with within(role):
                return Expression(self._given[role], table) if self._given[role].strip() else None
        is_the_formats = bool(self._log.format.columns_for(role)) or role == "server"
        is_the_formats &= self._log.format.response_times and not self._names_win
        with within(role):
            if not is_the_formats and table.find(role):
                return Expression(role, table)
        usual = self.usual(role) if applies else None
        if usual and role == "size":
            self._ask_for_unit(usual)
        if usual and usual.is_column and (note := self._log.notes.get(usual.columns[0])):
            self.notes.append(note)
        return usual

    def _ask_for_unit(self, size: Expression) -> None:
        found = self._quantities.of("size", size)
        if self._log.format.response_times and found.is_bare:
            raise ConfigError(
                f"the log does not say what unit {brief(size.text)} is in; set size_unit (s, ms, "
                "us or ns)"
            )

    def _measure(self, role: str, option: Expression) -> tuple[int, bool]:
        """Count the jobs' rows that have a value, and tell whether no other column can be finer."""
        try:
            found: Quantity = self._quantities.of(role, option)
        except ConfigError:
            # If no other column serves, this one is chosen, and reading it gives the error.
            return 0, False
        count = int(np.count_nonzero(np.isfinite(found.numbers.values) & self._kept))
        if role == "arrival":
            return count * found.is_clock, tick_of(option, found) < 1
        return count * (found.kinds != {"date"} or not option.is_column), True

    def _expressions(self, texts: tuple[str, ...]) -> list[Expression]:
        found = []
        for text in texts:
            with suppress(MissingColumnError):
                found.append(Expression(text, self._log.table))
        return found


def _is_among(expression: Expression | None, options: list[Expression]) -> bool:
    if expression is None or not expression.is_sum:
        return False
    return any(set(option.columns) == set(expression.columns) for option in options)
