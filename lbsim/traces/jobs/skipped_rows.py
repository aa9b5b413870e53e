"""Leave rows out, counting them by reason."""

import numpy as np

from lbsim.config.errors import ConfigError, brief, within
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.jobs.column_roles import format_of
from lbsim.traces.jobs.time_columns import Quantities, Quantity
from lbsim.traces.raw_table import Column, Mask, Skip, Table


class RowFilter:
    """The rows of a table that are still jobs. A row is counted under its first fault."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._unreadable = 0
        self.kept = np.ones(table.rows, bool)
        self.skips = list(table.skips)
        self.left_out: dict[str, int] = {}
        by_reason: dict[str, Mask] = {}
        for rule in format_of(table).not_jobs:
            if column := table.find(rule.column):
                by_reason[rule.reason] = column.test(rule.holds) | by_reason.get(rule.reason, False)
        for reason, faulty in by_reason.items():
            self._drop(faulty, reason)

    def keep_where(self, where: str | None, quantities: Quantities) -> None:
        """Keep the rows that the user's condition chooses."""
        if where is None or not where.strip():
            return
        with within("where"):
            chosen, unreadable = quantities.holds(Expression(where, self._table))
            for column, cells in unreadable.items():
                self._drop(cells & ~chosen, f"with an unreadable {brief(column.name)}", column)
            before = int(self.kept.sum())
            self.kept &= chosen
            if before and not self.kept.any():
                raise ConfigError(f"no row has {brief(where)}; loosen it")
        self.left_out["where"] = before - int(self.kept.sum())

    def keep_known(self, role: str, quantity: Quantity) -> None:
        """Keep the rows that have a value for a role."""
        for column, cells in quantity.unreadable.items():
            self._unreadable += self._drop(cells, f"with an unreadable {role}", column)
        self._drop(~np.isfinite(quantity.numbers.values), f"with no {role}")

    def keep_sized(self, size: Quantity) -> None:
        """Keep the rows with a positive size, and refuse a file of which little is left."""
        self.keep_known("size", size)
        self._drop(size.numbers.values <= 0, "with a size of 0 or less")
        kept = int(self.kept.sum())
        if not kept or self._unreadable > 2 * kept + 2:
            advice = format_of(self._table).advice or "check the columns chosen and their notation"
            amount = f"only {kept:,} of its rows are" if kept else "none of its rows is"
            raise ConfigError(f"{amount} usable: {'; '.join(map(str, self.skips))}; {advice}")

    def _drop(self, faulty: Mask, reason: str, column: Column | None = None) -> int:
        faulty = faulty & self.kept
        if count := int(faulty.sum()):
            row = int(faulty.argmax())
            first = self._table.quote(column, row) if column else self._table.place(row)
            self.skips.append(Skip(reason, count, first))
            self.kept &= ~faulty
        return count
