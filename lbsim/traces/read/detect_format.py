"""Read the file or files of a trace as one table, and find its format."""

from collections.abc import Sequence
from pathlib import Path

from lbsim.config.errors import ConfigError, within
from lbsim.traces.formats.catalog import built_in_formats, chosen_format
from lbsim.traces.formats.format import Format
from lbsim.traces.formats.recognition import LogTable, as_format, recognise
from lbsim.traces.raw_table import Table, printable
from lbsim.traces.read.choose_reader import Rows, choose_reader
from lbsim.traces.read.dataframes import read_frame, read_parquet
from lbsim.traces.read.decompress import Allowance, content_of
from lbsim.traces.read.several_files import JoinedTables
from lbsim.traces.spec import TraceSpec


class EmptyFileError(ConfigError):
    """A file holds nothing, as the newest of a rotated log may."""


def read_table(spec: TraceSpec) -> LogTable:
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
        skips = "".join(f"; {skip}" for skip in (*table.skips, *table.warnings))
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
            rows = choose_reader(head, file, spec, formats)(head, blocks)
        rows[0].warnings += content.warnings
    return rows
