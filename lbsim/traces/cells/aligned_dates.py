"""Read a chunk of dates at once, as a matrix of characters, where all are written alike."""

import re

import numpy as np
from numpy.typing import NDArray

from lbsim.traces.cells.exact_numbers import Ticks

_CLOCK = (
    r"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)(?:\.(?P<fraction>\d{1,9}))?"
    r"(?P<zone>Z| UTC| ?(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d))?\]?"
)
_LAYOUTS = [
    re.compile(rf"\[?(?P<day>\d\d)/(?P<name>[A-Z][a-z][a-z])/(?P<year>\d{{4}}):{_CLOCK}"),
    re.compile(rf"\[?(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d)[T ]{_CLOCK}"),
]
_NAMES = np.frombuffer(b"JanFebMarAprMayJunJulAugSepOctNovDec", "S3")
_ORDER = np.argsort(_NAMES)
_LIMITS = {"year": (1678, 2261), "month": (1, 12), "day": (1, 31), "hour": (0, 23)} | {
    "minute": (0, 59),
    "second": (0, 59),
    "zone_hour": (0, 23),
    "zone_minute": (0, 59),
}


def aligned_dates(chunk: str) -> tuple[Ticks, bool] | None:
    """Return nanoseconds since 1970 and whether they had a zone; None if any cell is unlike."""
    first = chunk.partition("\n")[0]
    layout = next(filter(None, (layout.fullmatch(first) for layout in _LAYOUTS)), None)
    if not layout or (len(chunk) + 1) % (len(first) + 1) or not chunk.isascii():
        return None
    cells = np.frombuffer(f"{chunk}\n".encode(), np.uint8).reshape(-1, len(first) + 1)
    spans = {name: slice(*layout.span(name)) for name, text in layout.groupdict().items() if text}
    has_zone = spans.pop("zone", None) is not None
    is_fixed = np.ones(cells.shape[1], bool)
    for name, span in spans.items():
        is_fixed[span] = name == "sign"
    if (cells[:, is_fixed] != cells[0, is_fixed]).any():
        return None
    spans.pop("sign", None)
    parts = {"month": _months(cells[:, spans.pop("name")])} if "name" in spans else {}
    parts |= {name: _number(cells[:, span]) for name, span in spans.items()}
    for name, values in parts.items():
        least, most = _LIMITS.get(name, (0, 10**9))
        if values.min() < least or values.max() > most:
            return None
    months = ((parts["year"] - 1970) * 12 + parts["month"] - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (parts["day"] - 1)
    if (days.astype("datetime64[M]") != months).any():
        return None
    minutes = (days.astype(np.int64) * 24 + parts["hour"]) * 60 + parts["minute"]
    if layout["sign"]:
        minutes -= int(f"{layout['sign']}1") * (parts["zone_hour"] * 60 + parts["zone_minute"])
    ticks: Ticks = (minutes * 60 + parts["second"]) * 10**9
    if layout["fraction"]:
        ticks += parts["fraction"] * 10 ** (9 - len(layout["fraction"]))
    return ticks, has_zone


def _number(characters: NDArray[np.uint8]) -> Ticks:
    """Read each row's digits; -1 for a row with another character."""
    digits = characters - np.uint8(ord("0"))
    values = digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1]
    return np.where(digits.max() > 9, -1, values)


def _months(characters: NDArray[np.uint8]) -> Ticks:
    """Number each row's month from 1; -1 for a row that names none."""
    names = np.ascontiguousarray(characters).view("S3")[:, 0]
    places = _ORDER[np.searchsorted(_NAMES, names, sorter=_ORDER) % 12]
    return np.where(_NAMES[places] == names, places + 1, -1)
