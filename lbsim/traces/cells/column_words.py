"""Words that traces use for their columns, and for a value that is not there."""

import re

from lbsim.traces.cells.durations import SHORT_NAME
from lbsim.traces.raw_table import fold

# Best first. These help to find a header and to suggest a mapping; they never choose a column.
USUAL_NAMES = {
    role: tuple(names.split())
    for role, names in {
        "arrival": "arrival arrivaltime arrived submit submittime timestamp ts starttime start "
        "time datetime date created createdat t",
        "size": "size servicetime service runtime duration elapsed latency requesttime "
        "responsetime work generatedtokens outputtokens outputlength responsetokens bytes length",
        "estimate": "estimate estimated predicted requestedtime timelimit walltime",
        "end": "end endtime finish finished completed",
    }.items()
}
_FAMILIAR = {"class", "key"}.union(*USUAL_NAMES.values())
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


def is_familiar(name: str) -> bool:
    """Tell whether a cell is a usual name for a column."""
    return stem_and_unit(name)[0] in _FAMILIAR
