"""Split the free part of a text log, a pattern's group `extra`, into columns.

A field with a label, such as `rt=0.120`, is named by it. The others are `extra1`, `extra2`, ...,
and a format may name one by its shape, as NGINX's request time has three decimals.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from lbsim.traces.formats.catalog import is_built_in
from lbsim.traces.formats.format import Format
from lbsim.traces.formats.patterns import Pattern
from lbsim.traces.raw_table import Column, derived_column, fold

_MOST_FIELDS = 100
# The times of one request are read from a clock that moves in steps of a few ms.
_SLACK = 0.005
_AFTER_LABEL = r'(?:=|:(?: |(?=["-]|\d++\.\d))|(?<=_time|_addr| msec) (?=[-\d]))'
_UNIT = r" [mnu\N{MICRO SIGN}]s\b"
_BARE = rf'[^\s",|]++(?:{_UNIT})?'
# NGINX lists the values of several tries with ", " and " : ".
_VALUE = rf'"[^"\n]*+"|\[[^\]\n]{{0,200}}+\]|{_BARE}(?:(?:, | : )(?=[-\d]|unix:){_BARE})*+'
_LABEL = r"[A-Za-z_@][\w.-]{0,60}+"
_FIELD = re.compile(rf"(?:({_LABEL}){_AFTER_LABEL}({_VALUE})?|({_VALUE}))")
_QUOTED_LABEL = re.compile(r'(?<!\S)"([A-Za-z_][\w.-]{0,60}+=[^\s"]*+)"')


@dataclass
class ExtraFields:
    """The columns found, and what is known of those that were named by their shape."""

    columns: list[Column] = field(default_factory=list)
    units: dict[Column, str] = field(default_factory=dict)
    notes: dict[Column, str] = field(default_factory=dict)


def split_extra(extra: Column, known: Format, taken: set[str]) -> ExtraFields:
    """Find the fields in a sample of the lines; `taken` has the folded names already in use."""
    chunks = extra.chunks()
    sample = next(chunks).split("\n")[:300]
    sample += [chunk.partition("\n")[0] for chunk in islice(chunks, 20_000)]
    seen = (label for cell in sample for label, _, _ in _fields(cell) if label)
    labels = [label for label in dict.fromkeys(seen) if fold(label) not in taken][:_MOST_FIELDS]
    rows = list(map(_unlabelled, sample))
    places = range(min(max(map(len, rows)), _MOST_FIELDS))
    numbered = [derived_column(extra, f"extra{k + 1}", partial(_at_place, k)) for k in places]
    found = ExtraFields()
    for name, text in known.unlabelled.items():
        spellings = [fold(spelling) for spelling in (name, *known.aliases.get(name, ()))]
        label = next((label for label in labels if fold(label) in spellings), "")
        shape = Pattern(f"^(?:{text})$", is_built_in(known))
        bare = [
            row for row, cell in zip(rows, sample, strict=True) if not label or label not in cell
        ]
        fits = [[k for k, match in enumerate(shape.search(row)) if match] for row in bare]
        if fold(name) in taken or 10 * sum(map(bool, fits)) <= len(fits):
            continue
        alike = [numbered[k] for k in sorted({k for row in fits for k in row}) if k in places]
        if name in known.units:
            found.units |= dict.fromkeys(alike, known.units[name])
        several = [[row[k] for k in ks] for row, ks in zip(bare, fits, strict=True) if len(ks) > 1]
        if several and not _first_is_largest(several):
            continue
        column = derived_column(
            extra, name, partial(_by_shape, _first_of_shape(text, known), label)
        )
        found.columns.append(column)
        labels = [other for other in labels if fold(other) != fold(name)]
        if several:
            found.notes[column] = (
                "its lines have several time fields with no label "
                f"({', '.join(other.name for other in alike)}); the first, which is the "
                f"largest, was taken for {name}. Set size to confirm it or to choose another"
            )
    found.columns += [derived_column(extra, label, partial(_labelled, label)) for label in labels]
    found.columns += numbered
    return found


def labelled_fields(line: str) -> dict[str, str]:
    """Return the fields of a line that have a label."""
    return {label: value.strip('"') for label, value, _ in _fields(line) if label}


def _fields(cell: str) -> list[tuple[str, str, str]]:
    return _FIELD.findall(_QUOTED_LABEL.sub(r"\1", cell) if "=" in cell else cell)


def _unlabelled(cell: str) -> list[str]:
    return [value.strip('"[]') for _, _, value in _fields(cell) if value]


def _at_place(place: int, cells: Sequence[str]) -> list[str]:
    return [row[place] if place < len(row) else "" for row in map(_unlabelled, cells)]


def _labelled(label: str, cells: Sequence[str]) -> list[str]:
    # The label comes before the look behind it, so that `re` can scan for it as plain text.
    name = re.escape(label)
    pattern = re.compile(rf'{name}(?<![^\s,|"]{name}){_AFTER_LABEL}({_VALUE}|).*+')
    values = pattern.findall("\n".join(cells))
    if len(values) < len(cells):
        values = [found[1] if found else "" for found in map(pattern.search, cells)]
    return "\n".join(values).replace('"', "").split("\n")


def _first_of_shape(shape: str, known: Format) -> Pattern:
    # The first two choices are short cuts for the usual fields.
    field = rf'(?>"[^"\n]*+"|[\d.]++(?= [\d"])|{_LABEL}{_AFTER_LABEL}(?:{_VALUE})?|{_VALUE})'
    value = rf'["\[]?(?P<value>{shape})(?![^\s",|\]]|{_UNIT})'
    return Pattern(rf"^[ \t,|]*+(?:{field}[ \t,|]*+)*?{value}", is_built_in(known))


def _by_shape(shape: Pattern, label: str, cells: Sequence[str]) -> list[str]:
    """Take the labelled value where a line has one, and else its first field of the shape."""
    values = shape.values(cells, "value")
    if not label:
        return values
    return [own or other for own, other in zip(_labelled(label, cells), values, strict=True)]


def _first_is_largest(rows: list[list[str]]) -> bool:
    """Tell whether the first field can be the whole time, of which the others are parts."""
    try:
        numbers = [list(map(float, row)) for row in rows]
    except ValueError:
        return False
    return sum(row[0] < max(row) - _SLACK for row in numbers) <= 0.02 * len(rows)
