"""Find the rows inside a JSON object, and flatten each into named cells."""

from collections.abc import Iterator
from typing import Any

from lbsim.traces.formats.format import PLAIN, Format

_DEEPEST = 8
_LONGEST_NAME = 200


def flat(record: dict[str, Any], known: Format = PLAIN) -> dict[str, str]:
    """Name nested fields with dots. Lists are left out, but for a format's keyed lists."""
    cells: dict[str, str] = {}
    _flatten(record, "", 0, known, cells)
    return cells


def rows_at(record: dict[str, Any], path: str, known: Format) -> Iterator[dict[str, str]]:
    """Yield the objects under a dotted path, through any lists, with what they inherit."""
    return _walk(record, path.split(".") if path else [], known, {}, {})


def longest_list(record: dict[str, Any], depth: int = 3) -> tuple[int, str]:
    """Return the length and the path of the longest list of objects near the top."""
    found = [(0, "")]
    for name, value in record.items():
        if isinstance(value, list) and value and isinstance(value[0], dict) and "." not in name:
            found.append((len(value), name))
        elif isinstance(value, dict) and depth > 1 and "." not in name:
            length, path = longest_list(value, depth - 1)
            found.append((length, f"{name}.{path}"))
    return max(found, key=lambda pair: pair[0])


def _walk(
    record: dict[str, Any],
    path: list[str],
    known: Format,
    inherited: dict[str, str],
    lookups: dict[str, dict[str, dict[str, str]]],
) -> Iterator[dict[str, str]]:
    if not path:
        row = flat(record, known)
        for name, entries in lookups.items():
            row |= entries.get(row.get(name, ""), {})
        yield row | inherited
        return
    if known.inherited:
        beside = {name: value for name, value in record.items() if name != path[0]}
        inherited = inherited | _handed_down(beside, known)
    for name, table in known.lookups.items():
        if isinstance(record.get(table), dict):
            entries = {key: _handed_down({table: v}, known) for key, v in record[table].items()}
            lookups = lookups | {name: entries}
    inner = record.get(path[0])
    for item in inner if isinstance(inner, list) else [inner]:
        if isinstance(item, dict):
            yield from _walk(item, path[1:], known, inherited, lookups)


def _handed_down(record: dict[str, Any], known: Format) -> dict[str, str]:
    # They are cut short, since each is copied into every row below it.
    cells = flat(record, known)
    return {name: cells[name][:_LONGEST_NAME] for name in known.inherited if name in cells}


def _flatten(
    record: dict[str, Any], prefix: str, depth: int, known: Format, cells: dict[str, str]
) -> None:
    for name, value in record.items():
        if isinstance(value, str):
            cells[prefix + name] = value
        elif isinstance(value, bool):
            cells[prefix + name] = str(value).lower()
        elif depth < _DEEPEST:
            if isinstance(value, list) and name in known.keyed_lists:
                value = _keyed(value, *known.keyed_lists[name])
            if isinstance(value, dict):
                _flatten(value, f"{prefix}{name[:_LONGEST_NAME]}.", depth + 1, known, cells)


def _keyed(items: list[Any], key: str, value: str) -> dict[str, Any]:
    """Turn [{key: k, value: v}] into {k: v}; a v of one field, {"intValue": 1}, is that field."""
    found = {}
    for item in items:
        if isinstance(item, dict) and isinstance(item.get(key), str):
            inner = item.get(value)
            is_boxed = isinstance(inner, dict) and len(inner) == 1
            found[item[key]] = next(iter(item[value].values())) if is_boxed else inner
    return found
