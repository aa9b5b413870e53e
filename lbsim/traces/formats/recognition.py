"""Tell a table's format by its columns, and give the columns the format's names and units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

from lbsim.traces.cells.column_words import is_blank
from lbsim.traces.formats.catalog import is_built_in
from lbsim.traces.formats.extra_fields import split_extra
from lbsim.traces.formats.format import PLAIN, Format, Signature
from lbsim.traces.formats.patterns import Pattern
from lbsim.traces.raw_table import Column, Table, derived_column, fold

_SAMPLED_CELLS = 200


@dataclass(frozen=True, eq=False)
class LogTable:
    """A table, and what its format says of its columns."""

    table: Table
    format: Format = PLAIN
    units: dict[Column, str] = field(default_factory=dict)
    notes: dict[Column, str] = field(default_factory=dict)
    """What to warn of if a column is used though the user did not choose it."""
    if_mistaken: "LogTable | None" = None
    """The plain table, where the columns only suggest the format."""


def recognise(table: Table, formats: Iterable[Format]) -> LogTable:
    """Give a table the format whose signature it has; the longest signature wins."""
    views = [(known, _with_aliases(table, known)) for known in formats]
    for is_weak in (False, True):
        fitting = [
            (len(signature), known)
            for known, view in views
            for signature in (known.weak_signatures if is_weak else known.signatures)
            if _has(view, signature, known)
        ]
        if fitting:
            log = as_format(table, max(fitting, key=lambda pair: pair[0])[1])
            return replace(log, if_mistaken=LogTable(table)) if is_weak else log
    return LogTable(table)


def has_columns_of(names: Iterable[str], known: Format) -> bool:
    """Tell whether a header has the columns of one of a format's signatures."""
    present = set(map(fold, names))
    return any(
        all(not present.isdisjoint(map(fold, either.split("|"))) for either in signature)
        for signature in known.signatures
    )


def as_format(table: Table, known: Format) -> LogTable:
    """Add the columns that a format finds inside others, its other names, and its units."""
    table = replace(table, format=known.name, columns=list(table.columns))
    units: dict[Column, str] = {}
    notes: dict[Column, str] = {}
    if known.patterns and (extra := table.named("extra")):
        table.columns.remove(extra)
        found = split_extra(extra, known, {fold(column.name) for column in table.columns})
        table.columns += found.columns
        units, notes = found.units, found.notes
    table = _with_aliases(table, known)
    for extract in known.extract:
        if column := table.named(extract.column):
            pattern = Pattern.of_format(extract.pattern, is_built_in(known))
            table.columns += [
                derived_column(column, name, partial(_group, pattern, name))
                for name in pattern.names
                if not table.named(name)
            ]
    for given, found_by_column in ((known.units, units), (known.notes, notes)):
        found_by_column |= {c: text for name, text in given.items() if (c := table.named(name))}
    return LogTable(table, known, units, notes)


def _group(pattern: Pattern, name: str, cells: Sequence[str]) -> list[str]:
    distinct = list(dict.fromkeys(cells))
    values = dict(zip(distinct, pattern.values(distinct, name), strict=True))
    return list(map(values.__getitem__, cells))


def _with_aliases(table: Table, known: Format) -> Table:
    aliases = {}
    for name, spellings in known.aliases.items():
        columns = (_spelt(table, spelling) for spelling in (name, *spellings))
        if column := next(filter(None, columns), None):
            aliases[fold(name)] = column
    return replace(table, aliases=aliases)


def _spelt(table: Table, spelling: str) -> Column | None:
    """Find a column by name; `*.name` is that name inside any JSON object."""
    if not spelling.startswith("*."):
        return table.named(spelling)
    return next((c for c in table.columns if fold(c.name).endswith(fold(spelling[1:]))), None)


def _has(table: Table, signature: Signature, known: Format) -> bool:
    options = [list(filter(None, map(table.named, either.split("|")))) for either in signature]
    return all(options) and all(
        not text or any(_mostly(column, text, known) for column in columns)
        for columns, text in zip(options, signature.values(), strict=True)
    )


def _mostly(column: Column, text: str, known: Format) -> bool:
    filled = (cell for cells in column.labels() for cell in cells if not is_blank(cell))
    sample = list(islice(filled, _SAMPLED_CELLS))
    return 2 * Pattern(f"^(?:{text})$", is_built_in(known)).count(sample) > len(sample)
