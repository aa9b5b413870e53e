"""Words that traces use for their columns, and for a value that is not there."""

import re
from typing import Literal

import numpy as np

from lbsim.config.units import SHORT_NAME
from lbsim.traces.raw_table import Column, Mask, fold

Meaning = Literal["start", "end", "time", "duration", "work", "estimate", "count", "label", ""]
# These help to find a header.
_FAMILIAR = set(
    """arrival arrivaltime arrived submit submittime timestamp ts starttime start time datetime date
    created createdat t size servicetime service runtime duration elapsed latency requesttime
    responsetime work generatedtokens outputtokens outputlength responsetokens bytes length estimate
    estimated predicted requestedtime timelimit walltime end endtime finish finished completed class
    key""".split()  # noqa: SIM905
)
# The first that a name's words match is its meaning. It may word a hint; it never picks a column.
_MEANINGS: dict[Meaning, str] = {
    "estimate": r"estimated?|predicted|requested time|time ?limit|walltime",
    "work": r"(generated|output|response|completion) ?(tokens|length)|work|cycles|flops",
    "duration": r"duration\w*|elapsed|latency|took|taken|rt|runtime|delay|cost|service|"
    r"(resp(onse)?|req(uest)?|service|run|exec(ution)?|processing|total|wall|cpu|query) ?time",
    "start": r"arriv\w+|submit\w*|submission|start\w*|begin|began|created|received at|enqueued",
    "end": r"end(ed|time)?|finish\w*|complet\w+|stop(ped)?",
    "time": r"time ?(stamp)?|ts|date ?(time)?|t|when",
    "count": r"bytes?|size|length|len|tokens",
    "label": r"id|pid|status|code|port|level|version|class|key",
}
_BLANKS = {"", "-", "--", "?", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n"}
_SLURM_BLANKS = {"unknown", "unlimited", "partition_limit", "invalid"}
_UNIT_SUFFIX = re.compile(r"(.+?)[\W_]+(?:in_)?([^\W_]+)\W*")


def is_blank(cell: str) -> bool:
    """Tell whether a cell says that it has no value."""
    word = cell.strip().lower()
    return word in _BLANKS or word in _SLURM_BLANKS


def stem_and_unit(name: str) -> tuple[str, str | None]:
    """Split `Service time (ms)` into `servicetime` and `ms`."""
    name = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:200]))
    suffix = _UNIT_SUFFIX.fullmatch(name)
    stem, unit = suffix.groups() if suffix and suffix[2] in SHORT_NAME else (name, "")
    return re.sub(r"[\W_]", "", stem), SHORT_NAME.get(unit)


def words_of(name: str) -> list[str]:
    """Split `http.responseTime` into `http`, `response` and `time`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold())


def meaning_of(name: str) -> Meaning:
    """Tell what a column's name suggests that it holds."""
    words = " ".join(words_of(name))
    matching = (key for key, text in _MEANINGS.items() if re.search(rf"\b(?:{text})\b", words))
    return next(matching, "duration" if stem_and_unit(name)[1] else "")


def count_filled(column: Column, rows: Mask) -> int:
    """Count the cells of some rows that hold more than a dash."""
    empty = [np.fromiter(map({"", "-"}.__contains__, cells), bool) for cells in column.labels()]
    return int(np.count_nonzero(~np.concatenate(empty) & rows))


def is_familiar(name: str) -> bool:
    """Tell whether a cell is a usual name for a column."""
    return stem_and_unit(name)[0] in _FAMILIAR
