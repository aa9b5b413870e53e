"""Read JSON Lines, and JSON documents up to a size."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from lbsim.config.errors import ConfigError
from lbsim.traces.formats.format import PLAIN, Format
from lbsim.traces.formats.recognition import recognise
from lbsim.traces.raw_table import Table, TableBuilder
from lbsim.traces.read.json_records import longest_list, rows_at
from lbsim.traces.read.named_rows import gather, numbered_lines

_LARGEST_DOCUMENT = 32 << 20
_SAMPLED_ROWS = 50
_START = re.compile(r"(?:\s|//.*\n|#.*\n|```.*\n)*+(?=((?:\[\s*+){1,2})?\{)")
_BETWEEN = re.compile(r"(?:[\s,\[\]]|```.*)*+")
_OBJECT_LINE = re.compile(r"^\{.*\},?[ \t]*$", re.MULTILINE)
_OPENS = re.compile(r".*[\[{][ \t]*$", re.MULTILINE)
_LAST_COMMA = re.compile(r",\s*+\}$")
# Numbers stay text, so that they keep every digit and are read as a CSV file's are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
Record = tuple[int, dict[str, Any]]


def count_object_lines(head: str) -> int:
    """Count the lines that each hold one object."""
    return len(_OBJECT_LINE.findall(head.lstrip()))


def is_document(head: str) -> bool:
    """Tell whether a file is an array, or objects that take several lines each."""
    start = _START.match(head)
    return bool(
        start and (start[1] or _OPENS.match(head, start.end()) or not count_object_lines(head))
    )


def read_json(
    head: str, rest: Iterable[str], formats: Sequence[Format]
) -> tuple[Table, Format | None]:
    """Gather the objects' fields; also return the format, if it is one whose rows are nested."""
    builder = TableBuilder()
    blocks, start = chain([head], rest), _START.match(head)
    if start and is_document(head):
        records = _from_document(blocks, start.end())
    else:
        records = _from_lines(blocks, builder)
    first: list[Record] = []
    head_lines = head.count("\n")
    for record in records:
        first.append(record)
        if len(first) == _SAMPLED_ROWS or record[0] > head_lines:
            break
    known = next((known for known in formats if _holds_rows_of(first, known)), None)
    paths = known.records if known else [_path_of_rows(first)]
    rows = _rows(chain(first, records), paths, known or PLAIN)
    return gather(rows, builder, "jsonl"), known


def _rows(
    records: Iterable[Record], paths: Sequence[str], known: Format
) -> Iterator[tuple[int, dict[str, str]]]:
    for line, record in records:
        for path in paths:
            has_rows = False
            for row in rows_at(record, path, known):
                has_rows = True
                yield line, row
            if has_rows:
                break


def _holds_rows_of(records: list[Record], known: Format) -> bool:
    if not known.records:
        return False
    rows = islice(_rows(records, known.records, known), _SAMPLED_ROWS)
    sample = gather(rows, TableBuilder(), "jsonl")
    return bool(sample.rows) and (
        not known.signatures or recognise(sample, [known]).format is known
    )


def _path_of_rows(records: list[Record]) -> str:
    """Look inside a lone object, such as {"results": [...]}, that is not a job itself."""
    if len(records) != 1 or "arrival" in records[0][1]:
        return ""
    length, path = longest_list(records[0][1])
    return path if length > 1 else ""


def _from_lines(blocks: Iterable[str], builder: TableBuilder) -> Iterator[Record]:
    for line, text in numbered_lines(blocks):
        text = text.rstrip(" \t,")
        record = _decode(text) or _decode(_LAST_COMMA.sub("}", text))
        if isinstance(record, dict):
            yield line, record
        else:
            builder.skip("with no valid JSON object", line)


def _decode(text: str) -> Any:
    try:
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def _from_document(blocks: Iterable[str], place: int) -> Iterator[Record]:
    text = ""
    for block in blocks:
        text += block
        if len(text) > _LARGEST_DOCUMENT:
            raise ConfigError("it is one JSON document of over 32 MB; write one object a line")
    line, counted = 1, 0
    while (gap := _BETWEEN.match(text, place)) and gap.end() < len(text):
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        try:
            record, place = _DECODER.raw_decode(text, gap.end())
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ConfigError(f"line {line} does not start a valid JSON object; fix or remove it")
        yield line, record
