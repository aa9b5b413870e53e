"""Leave rows out, counting them by reason."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from lbsim.config.errors import ConfigError, brief, within
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.formats.catalog import is_built_in
from lbsim.traces.formats.format import SkipRule
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.jobs.time_columns import Quantities, Quantity
from lbsim.traces.raw_table import Column, Mask, MissingColumnError, Skip

_NUMBERED = re.compile(r"-\d++$")


class RowFilter:
    """The rows of a table that are still jobs. A row is counted under its first fault."""

    def __init__(self, log: LogTable, quantities: Quantities) -> None:
        self._table = log.table
        self._format = log.format
        self._quantities = quantities
        self._unreadable = 0
        self.kept = np.ones(log.table.rows, bool)
        self.skips = list(log.table.skips)
        self.left_out: dict[str, int] = {}
        self.notes: list[str] = []

    def keep_jobs(self, where: str | None) -> None:
        """Keep the rows that the format takes for jobs, and that the user's condition chooses."""
        self._apply([rule for rule in self._format.skip if not rule.unless_all])
        self._keep_where(where)
        # These come after the condition, so that it can ask for just the rows that they would skip.
        for rule in self._format.skip:
            if rule.unless_all:
                self._apply([rule])

    def _keep_where(self, where: str | None) -> None:
        """Keep the rows that the user's condition chooses."""
        if where is None or not where.strip():
            return
        with within("where"):
            chosen, unreadable = self._quantities.holds(Expression(where, self._table))
            for column, cells in unreadable.items():
                self._drop(cells & ~chosen, f"with an unreadable {brief(column.name)}", column)
            before = int(self.kept.sum())
            self.kept &= chosen
            if before and not self.kept.any():
                raise ConfigError(f"no row has {brief(where)}; loosen the condition")
        self.left_out["where"] = before - int(self.kept.sum())

    def keep_known(self, role: str, quantity: Quantity) -> None:
        """Keep the rows that have a value for a role."""
        for column, cells in quantity.unreadable.items():
            self._unreadable += self._drop(cells, f"with an unreadable {role}", column)
        self._drop(~np.isfinite(quantity.numbers.values), f"with no {role}")

    def keep_sized(self, size: Quantity, keeps_zero: bool) -> None:
        """Keep the rows with a usable size, and refuse a file of which little is left."""
        self.keep_known("size", size)
        if keeps_zero:
            self._drop(size.numbers.values < 0, "with a negative size")
        else:
            self._drop(size.numbers.values <= 0, "with a size of 0 or less")
        kept = int(self.kept.sum())
        if not kept or self._unreadable > 2 * kept + 2:
            advice = (
                self._format.advice
                or "check that the right columns are chosen, and how their values are written"
            )
            amount = f"only {kept:,} of its rows are" if kept else "none of its rows is"
            raise ConfigError(f"{amount} usable: {'; '.join(map(str, self.skips))}; {advice}")

    def _apply(self, rules: list[SkipRule]) -> None:
        by_reason: dict[str, Mask] = {}
        for rule in rules:
            if (faulty := self._faulty(rule)) is not None:
                by_reason[rule.reason] = faulty | by_reason.get(rule.reason, False)
            elif rule.otherwise:
                self.notes.append(rule.otherwise)
        for reason, faulty in by_reason.items():
            self._drop(faulty, reason)

    def _faulty(self, rule: SkipRule) -> Mask | None:
        """Mark the rows under the first of a rule's conditions that applies."""
        for text in rule.when:
            if condition := self._condition(text, is_only=len(rule.when) == 1):
                faulty = self._quantities.holds(condition)[0]
                if not rule.unless_all or (self.kept & ~faulty).any():
                    return faulty
                if (self.left_out.get("where") and not faulty.all()) and text == rule.when[0]:
                    self.notes.append(
                        f"where keeps only rows {rule.reason}, which are otherwise skipped"
                    )
        column = self._table.named(rule.numbered_parts) if rule.numbered_parts else None
        return self._numbered_parts(column) if column else None

    def _condition(self, text: str, is_only: bool) -> Expression | None:
        """Parse a format's condition; None if the file lacks one of its columns."""
        try:
            with within(f"format {self._format.name}"):
                return Expression(text, self._table)
        except MissingColumnError:
            # In a user's own format, that is more likely a slip.
            if is_only and not is_built_in(self._format):
                raise
            return None

    def _numbered_parts(self, column: Column) -> Mask:
        """Mark `Home-0`, `Home-1` and so on, where `Home` is a job and `Home-0` is there."""
        names: set[str] = set()
        start = 0
        for cells in column.labels():
            names.update(compress(cells, self.kept[start : (start := start + len(cells))].tolist()))
        stems = {name: _NUMBERED.sub("", name) for name in names}
        parts = {
            name for name, stem in stems.items() if stem != name and {stem, f"{stem}-0"} <= names
        }
        return column.test(parts.__contains__)

    def _drop(self, faulty: Mask, reason: str, column: Column | None = None) -> int:
        faulty = faulty & self.kept
        if count := int(faulty.sum()):
            row = int(faulty.argmax())
            first = self._table.quote(column, row) if column else self._table.place(row)
            if self.skips and self.skips[-1].reason == reason and not column:
                self.skips[-1] = replace(self.skips[-1], count=self.skips[-1].count + count)
            else:
                self.skips.append(Skip(reason, count, first))
            self.kept &= ~faulty
        return count
