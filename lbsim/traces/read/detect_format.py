"""Recognise a trace's format by its content, and hand it to that format's reader."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from lbsim.config.errors import ConfigError
from lbsim.traces.formats.known import FORMATS, SWF_FIELDS, XDMOD_FIELDS
from lbsim.traces.raw_table import Table, fold
from lbsim.traces.read.csv_rows import long_fields, read_delimited
from lbsim.traces.read.csv_sniffing import Layout, find_layout
from lbsim.traces.read.dataframes import read_frame, read_parquet
from lbsim.traces.read.decompress import content_of
from lbsim.traces.read.json_lines import looks_like_json, read_json
from lbsim.traces.read.regex_logs import read_log
from lbsim.traces.spec import TraceSpec

_SWF_ROW = re.compile(r"\s*(?:-?[\d.]+\s+){17}-?[\d.]+\s*")
_SWF_COMMENT = re.compile(r"^[ \t]*;.*", re.MULTILINE)
_XDMOD_ROW = re.compile(r"(?:[^|]*\|){10}\d{4}-\d\d-\d\dT(?:[^|]*\|){4}[\d:-]+\|\d+:\d+\|")


def read_table(spec: TraceSpec) -> Table:
    """Read a trace's rows, whatever their columns are to mean."""
    if spec.path.file is None:
        table = read_frame(spec.path.frame)
    else:
        with content_of(spec.path.file, spec.encoding) as content:
            if content.is_parquet or spec.format == "parquet":
                table = read_parquet(content.binary_blocks())
            else:
                table = _read_text(content.blocks(), spec)
            table.warnings += content.warnings
    _refuse_idle_keys(table, spec)
    if spec.format in FORMATS:
        table.format = spec.format
    if not table.rows:
        skips = "".join(f"; {skip}" for skip in table.skips)
        mend = "; check the format, separator or pattern" if skips else ""
        raise ConfigError(f"it has no rows{skips}{mend}")
    return table


def _refuse_idle_keys(table: Table, spec: TraceSpec) -> None:
    idle = [] if table.separator else ["columns", "separator", "quotes"]
    idle += ["pattern", "encoding"] if table.lines is None else []
    for key in idle:
        if key in spec.table():
            raise ConfigError(f"{key} does not apply to a {table.format} trace; leave it out")


def _read_text(rest: Iterator[str], spec: TraceSpec) -> Table:
    head = next(rest, "")
    if not head.strip():
        raise ConfigError("it is empty")
    blocks = chain([head], rest)
    if spec.pattern is not None:
        return read_log(blocks, spec.pattern, "log")
    name = _recognise(head, spec) if spec.format == "auto" else spec.format
    if name == "jsonl":
        return read_json(head, rest)
    if name in FORMATS and FORMATS[name].pattern:
        return read_log(blocks, FORMATS[name].pattern, name)
    with long_fields():
        if name == "swf":
            layout = Layout(" ", spec.columns or SWF_FIELDS, quotes=False)
            return read_delimited((_SWF_COMMENT.sub("", block) for block in blocks), layout, name)
        return _read_csv(head, blocks, spec)


def _recognise(head: str, spec: TraceSpec) -> str:
    if head.lstrip().startswith(("<?xml", "<!DOCTYPE", "<html")):
        raise ConfigError("it is XML or HTML; save it as CSV (in JMeter: output_format=csv)")
    if looks_like_json(head):
        return "jsonl"
    if spec.separator:
        return "csv"
    rows = [line[:4000] for line in _SWF_COMMENT.sub("", head).split("\n") if line.strip()][:100]
    is_named_swf = ".swf" in str(spec).lower() or head.lstrip().startswith(";")
    if is_named_swf and any(map(_SWF_ROW.fullmatch, rows)):
        return "swf"
    for name, known in FORMATS.items():
        if known.pattern and 4 * sum(bool(re.search(known.pattern, r)) for r in rows) > len(rows):
            return name
    return "csv"


def _read_csv(head: str, blocks: Iterable[str], spec: TraceSpec) -> Table:
    layout = find_layout(head, spec.separator, spec.quotes)
    if spec.columns:
        if len(spec.columns) > len(layout.names) and layout.header_line:
            raise ConfigError(
                f"columns has {len(spec.columns)} names, but the file has {len(layout.names)} "
                "fields; mend it, or set separator"
            )
        layout = replace(layout, names=spec.columns + layout.names[len(spec.columns) :])
    elif len(layout.names) - len(XDMOD_FIELDS) in (0, 1) and _XDMOD_ROW.match(head):
        layout = replace(layout, names=XDMOD_FIELDS)
    name = _by_header(set(map(fold, layout.names))) if spec.format == "auto" else spec.format
    if name == "sacct" and layout.separator == "|":
        # sacct never quotes, and a job's name may start with a quote.
        layout = replace(layout, quotes=False)
    return read_delimited(blocks, layout, name)


def _by_header(names: set[str]) -> str:
    if {"timestamp", "elapsed"} <= names and names & {"responsecode", "threadname", "allthreads"}:
        return "jmeter"
    slurm_names = {"jobid", "jobidraw", "elapsed", "elapsedraw", "timelimit", "timelimitraw"}
    return "sacct" if "submit" in names and names & slurm_names else "csv"
