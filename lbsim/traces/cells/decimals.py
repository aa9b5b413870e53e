"""Decimal points and commas, and the marks between thousands."""

import re

from lbsim.config.errors import ConfigError
from lbsim.traces.cells.column_words import is_blank
from lbsim.traces.raw_table import Column, Table

_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER = {".": ",", ",": "."}
_SUFFIX = r"(?:[eE][-+]?\d+)? ?[^\W\d]*"


def _digits(mark: str) -> str:
    thousands = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_GAPS}]\d{{3}})+"
    return rf"(?:[\d:-]*:)?(?:{thousands}|\d+|(?=[{mark}]\d))(?:[{mark}]\d*)?"


def _cell(mark: str) -> str:
    return rf"[ \t]*[-+]?{_digits(mark)}{_SUFFIX}[ \t]*$"


_FITS = {mark: re.compile(_cell(mark)) for mark in _OTHER}
_PROVES = {
    mark: re.compile(rf"^(?={_cell(mark)})(?!{_cell(other)})", re.MULTILINE)
    for mark, other in _OTHER.items()
}
_EITHER_WAY = {
    mark: re.compile(rf"^[ \t]*[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}} ?[^\W\d]*[ \t]*$", re.MULTILINE)
    for mark in _OTHER
}
_GROUPED_SHAPES = (
    re.compile(r"^[ \t]*[1-9]\d\d[ \t]*$", re.MULTILINE),
    re.compile(r"^[ \t]*[1-9]\d{0,2}\.\d\d0[ \t]*$", re.MULTILINE),
)
_TO_ASCII = {0xFEE0 + code: code for code in range(33, 127)} | {ord("\N{MINUS SIGN}"): ord("-")}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _GAPS) for mark, other in _OTHER.items()}


def plain_number(cell: str, mark: str) -> str:
    """Rewrite a cell with a decimal point and no thousands marks; "?" if it does not fit."""
    cell = cell.strip().translate(_TO_ASCII)
    if _FITS[mark].match(cell):
        return cell.translate(_TO_PLAIN[mark])
    return "?" if mark == "," and "." in cell else cell


def decimal_mark(table: Table, column: Column) -> str:
    """Find a column's decimal mark from the cells that can be read only one way."""
    commas_nearby = table.separator not in (None, ",") and _others_prove_commas(table, column)
    has_commas = any("," in chunk for chunk in column.chunks())
    if not (commas_nearby or has_commas or _may_group_with_points(column)):
        return "."
    proofs = {mark: _first(column, _PROVES[mark]) for mark in _OTHER}
    proven = {mark: row for mark, row in proofs.items() if row is not None}
    if len(proven) == 1:
        return next(iter(proven))
    if proven:
        problem = " and ".join(table.quote(column, row) for row in proven.values())
        problem += " have different decimal marks"
    elif (
        row := _first(column, _EITHER_WAY["," if has_commas and not commas_nearby else "."])
    ) is not None:
        problem = f"{table.quote(column, row)} may have a decimal mark or a thousands mark"
    else:
        return "," if commas_nearby else "."
    raise ConfigError(f'{problem}; set decimal = "." or ","')


def _may_group_with_points(column: Column) -> bool:
    """Tell whether it has cells like both 250 and 1.750. A writer of decimals would not."""
    has_points = any("." in chunk for chunk in column.chunks())
    if not has_points or _first(column, _PROVES["."]) is not None:
        return False
    return all(_first(column, shape) is not None for shape in _GROUPED_SHAPES)


def _others_prove_commas(table: Table, column: Column) -> bool:
    heads = (next(other.chunks()) for other in table.columns if other is not column)
    return any(
        "," in head
        and _PROVES[","].search(head)
        and all(_FITS[","].match(cell) or is_blank(cell) for cell in head.split("\n"))
        for head in heads
    )


def _first(column: Column, pattern: re.Pattern[str]) -> int | None:
    row = 0
    for chunk in column.chunks():
        if found := pattern.search(chunk):
            return row + chunk.count("\n", 0, found.start())
        row += chunk.count("\n") + 1
    return None
