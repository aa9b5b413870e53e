"""`lbsim trace`: show how a file is read and what its workload is like."""

import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from lbsim.traces import Trace

_TEXT_KEYS = {
    "arrival": "Column or formula for the arrival time.",
    "size": 'Column or formula for the size, such as "end - start".',
    "estimate": "Column or formula for the estimated size.",
    "class": "Column for the class.",
    "key": "Column for the request key.",
    "where": 'Keep the rows that meet a condition, such as "status == 200".',
    "window": "Keep START..END, such as 1h..2h, or a length from the first arrival.",
    "arrival-unit": "Unit of plain numbers in the arrival: ns, us, ms, s, min, h or d.",
    "size-unit": "Unit of plain numbers in the size and the estimate.",
    "stamp": "Whether the time is the job's start or its end.",
    "format": "csv, jsonl, parquet, swf, sacct, jmeter, envoy, haproxy or nginx.",
    "columns": "Names for the fields of a file with no header, with commas between.",
    "pattern": "Regular expression with named groups, for a text log.",
    "separator": "One character, tab or space.",
    "decimal": "The decimal mark: . or ,",
    "time-format": "strptime format for unusual dates.",
    "encoding": "Encoding of a file that is not Unicode, such as cp1251.",
}
_LISTED_CLASSES = 8


def _text_options(command: Callable[..., None]) -> Callable[..., None]:
    for key, meaning in reversed(_TEXT_KEYS.items()):
        command = click.option(f"--{key}", help=meaning)(command)
    return command


@click.command("trace")
@click.argument("file")
@_text_options
@click.option("--day-first/--no-day-first", default=None, help="Read 01/02/2024 as 1 February.")
@click.option("--quotes/--no-quotes", default=True, help="Whether quotes enclose fields.")
@click.option(
    "--picture", type=Path, metavar="PNG", help="Where to draw. [default: NAME-trace.png]"
)
@click.option("--no-picture", is_flag=True, help="Draw nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def trace(file: str, picture: Path | None, no_picture: bool, as_json: bool, **keys: Any) -> None:
    """Describe a trace, draw it, and print a config that replays it."""
    from lbsim.traces import TraceSpec
    from lbsim.traces.load import read_trace
    from lbsim.traces.profile import profile
    from lbsim.traces.raw_table import printable

    given = {key: value for key, value in keys.items() if value is not None}
    spec = TraceSpec.parse({"path": file, **given}, Path())
    reading = read_trace(spec)
    jobs = reading.trace
    facts = {
        "path": file,
        "format": reading.format,
        "mapping": reading.mapping,
        "rows": reading.rows,
        "jobs": len(jobs),
        "skipped": [asdict(skip) for skip in reading.skips],
        "left_out": reading.left_out,
        **profile(jobs),
        "digest": jobs.digest,
        "warnings": list(jobs.warnings),
        "picture": None if no_picture else _draw(jobs, printable(Path(file).name), file, picture),
        "config": _config(spec.table(), has_span=jobs.span > 0),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for label, text in _lines(facts):
        click.echo(printable(f"{label:<11}{text}"))
    click.echo(f"\n{facts['config']}", nl=False)


def _draw(jobs: "Trace", title: str, file: str, chosen: Path | None) -> str | None:
    from lbsim.config.errors import ConfigError, within
    from lbsim.report.plots.trace import draw_trace, is_replaceable, save_picture

    stem = Path(file.removesuffix(".gz")).stem[:60]
    names = (Path(f"{stem}-trace{f'-{n}' if n > 1 else ''}.png") for n in count(1))
    try:
        path = chosen or next(filter(is_replaceable, names))
        # The font may lack a letter of the title; that is no fault of the trace.
        with within(path), warnings.catch_warnings(action="ignore"):
            save_picture(draw_trace(jobs, title), path)
    except OSError as error:
        problem = f"cannot write {chosen or 'the picture'}: {error.strerror}; change --picture"
        if chosen:
            raise ConfigError(problem) from None
        click.echo(problem, err=True)
        return None
    return str(path)


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "file", f"{facts['path']} ({facts['format']})"
    yield "mapping", ", ".join(f"{key} = {_toml(text)}" for key, text in facts["mapping"].items())
    rows = {"read": facts["rows"], "kept": facts["jobs"]}
    rows["skipped"] = sum(skip["count"] for skip in facts["skipped"])
    rows |= {f"left out by {key}": number for key, number in facts["left_out"].items()}
    yield "rows", ", ".join(f"{number:,} {fate}" for fate, number in rows.items())
    yield "span", f"{facts['span']:,.6g} s"
    if arrivals := facts["arrivals"]:
        rates = "mean {mean_rate:.4g} a second, peak {peak_rate:.4g} (over {interval:,.4g} s)"
        yield "rate", rates.format(**arrivals)
        dispersion = arrivals["dispersion"]
        counts = "" if dispersion is None else f", variance/mean of counts {dispersion:,.2f}"
        bursts = f"CV of gaps {arrivals['gap_cv']:.2f}{counts} (Poisson: 1)"
        yield "burstiness", f"{bursts}; {arrivals['tied_share']:.0%} of arrivals tie"
        yield "work", f"keeps {arrivals['offered_cores']:,.4g} cores busy, if sizes are seconds"
    sizes = "mean {mean:.4g}, CV {cv:.3g}; min {min:.4g}, p50 {p50:.4g}, p90 {p90:.4g}, "
    yield (
        "size",
        (sizes + "p99 {p99:.4g}, p99.9 {p999:.4g}, max {max:.4g}").format(**facts["sizes"]),
    )
    if estimates := facts["estimates"]:
        errors = "like lognormal(sigma={sigma:.3g}, bias={bias:.3g}); {too_low_share:.1%} too low"
        yield "estimates", errors.format(**estimates)
    if classes := sorted(facts["classes"].items(), key=lambda pair: -pair[1]):
        shares = [f"{name} {jobs / facts['jobs']:.1%}" for name, jobs in classes[:_LISTED_CLASSES]]
        more = len(classes) - len(shares)
        yield "classes", ", ".join(shares) + (f" and {more} more" if more else "")
    if facts["keys"]:
        yield "keys", f"{facts['keys']:,} distinct"
    yield from (("warning", warning) for warning in facts["warnings"])
    if facts["picture"]:
        yield "picture", facts["picture"]


def _config(keys: dict[str, Any], has_span: bool) -> str:
    lines = [
        "# Save this in the current folder, and run it with: lbsim sweep CONFIG",
        "servers = 10",
        "replications = 8  # the same jobs, with other random choices",
        *(["load = 0.8"] if has_span else []),
        "\n[trace]",
        *(f"{key} = {_toml(value)}" for key, value in keys.items()),
        "\n[sweep]",
        'dispatch = ["random", "round-robin", "power-of-d(d=2)", "jsq"]\n',
    ]
    return "\n".join(lines)


def _toml(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
