"""Recognise how a file is written by its first lines, and choose the reader of that syntax."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, takewhile
from pathlib import Path

from lbsim.config.errors import ConfigError
from lbsim.traces.cells.column_words import is_familiar
from lbsim.traces.formats.catalog import is_built_in
from lbsim.traces.formats.format import Format
from lbsim.traces.formats.patterns import Pattern
from lbsim.traces.raw_table import Table
from lbsim.traces.read.delimited_formats import read_with_layout
from lbsim.traces.read.fixed_width import is_fixed_width, read_fixed_width
from lbsim.traces.read.json_lines import count_object_lines, is_document, read_json
from lbsim.traces.read.labelled_lines import labelled_syntax, read_labelled
from lbsim.traces.read.line_prefixes import Prefix, prefixes_of
from lbsim.traces.read.text_logs import read_log
from lbsim.traces.read.w3c_logs import is_w3c, read_w3c
from lbsim.traces.read.xml_elements import has_elements, is_xml, read_xml
from lbsim.traces.spec import TraceSpec

Rows = tuple[Table, Format | None]
"""A table, and its format if the way in which it is written tells that."""
Reader = Callable[[str, Iterator[str]], Rows]
"""Reads a file, given its first block and the others."""

_MOST_PREFIXES = 3
_SAMPLED_LINES = 1000
_SAMPLED_CHARACTERS = 4000


def choose_reader(head: str, file: Path, spec: TraceSpec, formats: Sequence[Format]) -> Reader:
    """Return the reader of a file that starts with `head`, and may be in one of `formats`."""
    if (pattern := spec.pattern) is not None:
        return lambda head, rest: (read_log(chain([head], rest), Pattern(pattern)), None)
    if spec.format == "jsonl":
        return lambda head, rest: read_json(head, rest, [])
    if spec.format != "csv" and is_xml(head):
        return _xml_reader(head, formats)
    if spec.format != "csv" and is_document(head):
        return lambda head, rest: read_json(head, rest, formats)
    is_json = count_object_lines(head.lstrip().partition("\n")[0])
    is_split = spec.separator or spec.columns or not spec.quotes or spec.names_positions()
    if spec.format != "csv" and (is_json or not is_split):
        is_log = is_json or not _has_header(head)
        if is_log and (reader := _prefixed_reader(head, formats) or _line_reader(head, formats)):
            return reader
        if is_log and (reader := _marked_reader(head, formats, spec.format != "auto")):
            return reader
        if is_w3c(head):
            return lambda head, rest: (read_w3c(chain([head], rest)), None)
        if is_fixed_width(_lines(head)):
            return lambda head, rest: (read_fixed_width(chain([head], rest)), None)
    return lambda head, rest: read_with_layout(head, rest, file, spec, formats)


def _lines(head: str) -> list[str]:
    lines = head.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    return [line[:_SAMPLED_CHARACTERS] for line in lines if line.strip()]


def _has_header(head: str) -> bool:
    """Tell a table, whose cells may quote a log's lines, from a log."""
    above = takewhile(lambda line: not re.search(r"\d:\d\d:\d\d|\{", line), _lines(head)[:30])
    rows = (re.split(r"[,;|\t]", line) for line in above if not line.startswith("\t"))
    return any(sum(is_familiar(cell.strip('" ')) for cell in cells) > 1 for cells in rows)


def _xml_reader(head: str, formats: Sequence[Format]) -> Reader:
    known = next((known for known in formats if has_elements(head, known)), None)
    if known is None:
        raise ConfigError("it is XML or HTML, but holds no JMeter samples; save it as CSV")
    return lambda head, rest: (read_xml(chain([head], rest), known), known)


def _prefixed_reader(head: str, formats: Sequence[Format], depth: int = 1) -> Reader | None:
    """Find a prefix under which the lines are those of a log."""
    for text in prefixes_of(head.split("\n", _SAMPLED_LINES)[:-1]):
        stripped = Prefix(text).strip(head)
        inner = _prefixed_reader(stripped, formats, depth + 1) if depth < _MOST_PREFIXES else None
        if inner := inner or _line_reader(stripped, formats):
            return _without_prefix(text, inner)
    return None


def _without_prefix(text: str, inner: Reader) -> Reader:
    def read(head: str, rest: Iterator[str]) -> Rows:
        prefix = Prefix(text)
        table, known = inner(prefix.strip(head), map(prefix.strip, rest))
        if table.lines is not None:
            table.columns += [c for c in prefix.columns(table.lines) if not table.named(c.name)]
        return table, known

    return read


def _line_reader(head: str, formats: Sequence[Format]) -> Reader | None:
    """Find the reader of a log with one job a line, among which may be other messages."""
    lines = _lines(head)
    objects = count_object_lines("\n".join(head.split("\n")[:_SAMPLED_LINES]))
    texts = [line for line in lines if not line.startswith("{")]
    count, pattern, known = _best_pattern(texts, formats)
    if pattern and known and 4 * count > objects:
        return lambda head, rest: (read_log(chain([head], rest), pattern, known.unmatched), known)
    if objects:
        return lambda head, rest: read_json(head, rest, formats)
    if syntax := labelled_syntax(lines):
        return lambda head, rest: (read_labelled(chain([head], rest), syntax), None)
    return None


def _best_pattern(
    lines: list[str], formats: Sequence[Format]
) -> tuple[int, Pattern | None, Format | None]:
    """Choose, of the patterns that match about as many lines as any, the one that knows most."""
    found = []
    for known in formats:
        patterns = [Pattern.of_format(text, is_built_in(known)) for text in known.patterns]
        counts = [pattern.count(lines) for pattern in patterns]
        # A format lists its patterns best first.
        fitting = (pair for pair in zip(counts, patterns, strict=True) if 4 * pair[0] > max(counts))
        if best := next(fitting, None):
            found.append((*best, known))
    most = max((count for count, _, _ in found), default=0)
    close = [choice for choice in found if choice[0] >= 0.75 * most]
    return max(close, key=lambda choice: len(choice[1].names)) if close else (0, None, None)


def _marked_reader(head: str, formats: Sequence[Format], is_chosen: bool) -> Reader | None:
    """Find a log whose first lines hold no job, but tell the tool that wrote it."""
    for known in formats:
        markers = (Pattern.of_format(text, is_built_in(known)) for text in known.markers)
        is_only_text = is_chosen and known.patterns and not (known.signatures or known.fields)
        if known.patterns and (is_only_text or any(m.count(_lines(head)) for m in markers)):
            pattern = Pattern.of_format(known.patterns[0], is_built_in(known))
            unmatched = known.unmatched
            return lambda head, rest: (read_log(chain([head], rest), pattern, unmatched), known)
    return None
