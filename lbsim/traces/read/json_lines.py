"""Read JSON Lines, and small JSON arrays of objects."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from lbsim.config.errors import ConfigError
from lbsim.traces.raw_table import MOST_COLUMNS, Table, TableBuilder

_LARGEST_DOCUMENT = 32 << 20
_CELLS_A_BATCH = 1 << 19
_DEEPEST = 8
_START = re.compile(r"(?:\s|//.*\n|#.*\n|```.*\n)*+(?=(\[\s*)?\{)")
_BETWEEN = re.compile(r"(?:[\s,\[\]]|```.*)*+")
_OBJECT_LINE = re.compile(r"^\{.*\},?[ \t]*$", re.MULTILINE)
_LAST_COMMA = re.compile(r",\s*+\}$")
# Numbers stay text, so that they keep every digit and are read as a CSV file's are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def looks_like_json(head: str) -> bool:
    """Tell whether a file starts with objects, perhaps after a line that was cut."""
    return bool(_START.match(head) or _OBJECT_LINE.match(head, head.find("\n") + 1))


def read_json(head: str, rest: Iterable[str]) -> Table:
    """Gather the objects' fields; a nested one is named with dots."""
    builder = TableBuilder()
    blocks, start = chain([head], rest), _START.match(head)
    if start and (start[1] or not _OBJECT_LINE.search(head.lstrip())):
        records = _from_document(blocks, start.end())
    else:
        records = _from_lines(blocks, builder)
    known: dict[str, None] = {}
    rows: list[dict[str, str]] = []
    lines: list[int] = []
    characters = 0
    for line, record in chain(records, [(0, None)]):
        if record is not None:
            row = dict(_fields(record, "", 0))
            if not row.keys() <= known.keys():
                known.update(dict.fromkeys(list(row)[: MOST_COLUMNS + 1]))
            if len(known) > MOST_COLUMNS:
                raise ConfigError(f"by line {line} it has over {MOST_COLUMNS:,} fields; keep fewer")
            rows.append(row)
            lines.append(line)
            characters += sum(map(len, row.values()))
        if known and (record is None or len(rows) * len(known) + characters > _CELLS_A_BATCH):
            builder.add([[row.get(name, "") for row in rows] for name in known], lines)
            rows, lines, characters = [], [], 0
    builder.names = list(known)
    return builder.table("jsonl")


def _fields(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, str):
            yield prefix + name, value
        elif isinstance(value, bool):
            yield prefix + name, str(value).lower()
        elif isinstance(value, dict) and depth < _DEEPEST:
            yield from _fields(value, f"{prefix}{name[:200]}.", depth + 1)


def _from_lines(blocks: Iterable[str], builder: TableBuilder) -> Iterator[tuple[int, Any]]:
    lines = chain.from_iterable(block[:-1].split("\n") for block in blocks)
    for line, text in enumerate(lines, 1):
        if not text.strip():
            continue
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


def _from_document(blocks: Iterable[str], place: int) -> Iterator[tuple[int, Any]]:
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
            raise ConfigError(f"line {line} does not start a valid JSON object; mend or remove it")
        yield line, record
