"""Recognise how a trace is written by its content, and hand it to the reader of that syntax."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from lbsim.config.errors import ConfigError, within
from lbsim.traces.cells.column_words import is_familiar
from lbsim.traces.formats.catalog import built_in_formats, chosen_format, is_built_in
from lbsim.traces.formats.format import Format
from lbsim.traces.formats.patterns import Pattern
from lbsim.traces.formats.recognition import Log, as_format, has_columns_of, recognise
from lbsim.traces.raw_table import Table, printable
from lbsim.traces.read.csv_rows import long_fields, read_delimited
from lbsim.traces.read.csv_sniffing import Layout, find_layout
from lbsim.traces.read.dataframes import read_frame, read_parquet
from lbsim.traces.read.decompress import Allowance, content_of
from lbsim.traces.read.fixed_width import is_fixed_width, read_fixed_width
from lbsim.traces.read.json_lines import count_object_lines, is_document, read_json
from lbsim.traces.read.labelled_lines import labelled_syntax, read_labelled
from lbsim.traces.read.line_prefixes import Prefix, prefixes_of
from lbsim.traces.read.several_files import JoinedTables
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


class EmptyFileError(ConfigError):
    """A file holds nothing, as the newest of a rotated log may."""


def read_table(spec: TraceSpec) -> Log:
    """Read a trace's rows, and find their format."""
    chosen = chosen_format(spec.format, spec.path.base)
    formats = [chosen] if chosen else list(built_in_formats().values()) * (spec.format == "auto")
    files = spec.path.files()
    if not files:
        table, known, formats = read_frame(spec.path.frame), None, []
    elif len(files) == 1:
        table, known = _read_file(files[0], spec, formats, Allowance())
    else:
        table, known = _read_files(files, spec, formats)
    known = chosen or known
    _refuse_idle_keys(table, spec, known)
    if not table.rows:
        skips = "".join(f"; {skip}" for skip in table.skips)
        if known and known.markers and [skip.reason for skip in table.skips] == [known.unmatched]:
            raise ConfigError(f"it is a log of {known.tool} with no durations; {known.advice}")
        mend = "; check the format, separator or pattern" if skips else ""
        raise ConfigError(f"it has no rows{skips}{mend}")
    return as_format(table, known) if known else recognise(table, [] if spec.pattern else formats)


def _refuse_idle_keys(table: Table, spec: TraceSpec, known: Format | None) -> None:
    idle = [] if table.separator else ["columns", "separator", "quotes"]
    idle += ["pattern", "encoding"] if table.lines is None else []
    for key in idle:
        if key in spec.table():
            name = known.name if known else table.format
            raise ConfigError(f"{key} does not apply to a {name} trace; leave it out")


def _read_files(files: list[Path], spec: TraceSpec, formats: Sequence[Format]) -> Rows:
    joined, allowance = JoinedTables(), Allowance()
    kinds: dict[str, tuple[str, Format | None]] = {}
    for file in files:
        name = printable(file.name)
        try:
            with within(name):
                table, known = _read_file(file, spec, formats, allowance)
        except EmptyFileError:
            continue
        joined.add(table, name)
        if table.rows:
            kind = known.name if known else recognise(table, formats).table.format
            kinds.setdefault(kind, (name, known))
        if len(kinds) > 1:
            both = " and ".join(f"{name} is {kind}" for kind, (name, _) in kinds.items())
            raise ConfigError(f"{both}; narrow the path to the files of one log")
    return joined.table(), next((known for _, known in kinds.values()), None)


def _read_file(
    file: Path, spec: TraceSpec, formats: Sequence[Format], allowance: Allowance
) -> Rows:
    with content_of(file, spec.encoding, allowance) as content:
        if content.is_parquet or spec.format == "parquet":
            rows: Rows = read_parquet(content.binary_blocks()), None
        else:
            blocks = content.blocks()
            if not (head := next(blocks, "")).strip():
                raise EmptyFileError("it is empty")
            rows = _choose_reader(head, file, spec, formats)(head, blocks)
        rows[0].warnings += content.warnings
    return rows


def _choose_reader(head: str, file: Path, spec: TraceSpec, formats: Sequence[Format]) -> Reader:
    if (pattern := spec.pattern) is not None:
        return lambda head, rest: (read_log(chain([head], rest), Pattern(pattern)), None)
    if spec.format == "jsonl":
        return lambda head, rest: read_json(head, rest, [])
    if spec.format != "csv":
        if is_xml(head):
            return _xml_reader(head, formats)
        if is_document(head) or count_object_lines(head.lstrip().partition("\n")[0]):
            return _prefixed_reader(head, formats) or _line_reader(head, formats, is_json=True)  # type: ignore[return-value]
        splits_fields = spec.separator or spec.columns or not spec.quotes or spec.names_positions()
        if not splits_fields and not _has_header(head):
            reader = _prefixed_reader(head, formats) or _line_reader(head, formats)
            if reader := reader or _marked_reader(head, formats, spec.format != "auto"):
                return reader
        if not splits_fields and is_w3c(head):
            return lambda head, rest: (read_w3c(chain([head], rest)), None)
        if not splits_fields and is_fixed_width(_lines(head)):
            return lambda head, rest: (read_fixed_width(chain([head], rest)), None)
    return lambda head, rest: _read_delimited(head, rest, file, spec, formats)


def _lines(head: str) -> list[str]:
    lines = head.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    return [line[:_SAMPLED_CHARACTERS] for line in lines if line.strip()]


def _has_header(head: str) -> bool:
    """Tell a table, whose cells may quote a log's lines, from a log."""
    rows = (re.split(r"[,;|\t]", line) for line in _lines(head)[:30] if "{" not in line)
    return any(sum(is_familiar(cell.strip('" ')) for cell in cells) > 1 for cells in rows)


def _xml_reader(head: str, formats: Sequence[Format]) -> Reader:
    known = next((known for known in formats if has_elements(head, known)), None)
    if known is None:
        raise ConfigError("it is XML or HTML, but holds no samples of JMeter; save it as CSV")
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


def _line_reader(head: str, formats: Sequence[Format], is_json: bool = False) -> Reader | None:
    """Find the reader of a log with one job a line, among which may be other messages."""
    lines = _lines(head)
    objects = count_object_lines("\n".join(head.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]))
    texts = [] if is_document(head) else [line for line in lines if not line.startswith("{")]
    count, pattern, known = _best_pattern(texts, formats)
    if pattern and known and 4 * count > objects:
        return lambda head, rest: (read_log(chain([head], rest), pattern, known.unmatched), known)
    if objects or is_json:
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


def _read_delimited(
    head: str, rest: Iterator[str], file: Path, spec: TraceSpec, formats: Sequence[Format]
) -> Rows:
    blocks: Iterator[str] = chain([head], rest)
    with long_fields():
        if known := next((k for k in formats if _has_comments_of(head, file, spec, k)), None):
            layout = Layout(known.separator or " ", spec.columns or known.fields, 0, known.quotes)
            blocks = (_without_comments(block, known) for block in blocks)
            return read_delimited(blocks, layout, "csv"), known
        layout = find_layout(head, spec.separator, spec.quotes)
        if spec.columns and len(spec.columns) > len(layout.names) and layout.header_line:
            raise ConfigError(
                f"columns has {len(spec.columns)} names, but the file has {len(layout.names)} "
                "fields; mend it, or set separator"
            )
        headless = (k for k in formats if not k.comment and _is_row_of(_lines(head)[:1], k))
        known = None if spec.columns else next(headless, None)
        names = spec.columns or (known.fields[: len(layout.names)] if known else ())
        layout = replace(layout, names=names + layout.names[len(names) :])
        for other in formats:
            is_its = len(formats) == 1 or has_columns_of(layout.names, other)
            if is_its and other.separator == layout.separator and not other.quotes:
                layout = replace(layout, quotes=False)
        return read_delimited(blocks, layout, "csv"), known


def _has_comments_of(head: str, file: Path, spec: TraceSpec, known: Format) -> bool:
    """Recognise a format with no header by its rows, and by its comments or the file's name."""
    if not known.comment or spec.format != "auto":
        return bool(known.comment)
    is_named = f".{known.name}" in file.name.lower() or head.lstrip().startswith(known.comment)
    rows = _lines(_without_comments(head, known))[:100] if is_named and not spec.separator else []
    return _is_row_of(rows, known)


def _is_row_of(lines: list[str], known: Format) -> bool:
    return bool(known.row and Pattern(f"^(?:{known.row})", is_built_in(known)).count(lines))


def _without_comments(block: str, known: Format) -> str:
    return re.sub(rf"(?m)^[ \t]*{re.escape(known.comment)}.*", "", block)
