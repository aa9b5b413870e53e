"""`lbsim trace`: show how a file is read and what its workload is like."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lbsim.cli.trace_options import keys_from, trace_options

if TYPE_CHECKING:
    from lbsim.traces import Prepared, Trace

_LISTED_CLASSES = 8
_LONGEST_LIST = 69


@click.command("trace")
@click.argument("file")
@trace_options
@click.option(
    "--picture",
    type=Path,
    metavar="PNG",
    help="The file for the picture of the trace.  [default: NAME-trace.png]",
)
@click.option("--no-picture", is_flag=True, help="Do not draw the picture.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
def trace(file: str, picture: Path | None, no_picture: bool, as_json: bool, **keys: Any) -> None:
    """Describe a trace, draw it, and print a config that replays it."""
    from lbsim.report.text_table import print_definitions
    from lbsim.traces import TraceSpec, prepare_trace
    from lbsim.traces.load import read_trace
    from lbsim.traces.profile import profile
    from lbsim.traces.raw_table import printable

    spec = TraceSpec.parse({"path": file, **keys_from(keys)}, Path())
    reading, prepared = read_trace(spec), prepare_trace(spec)
    jobs = prepared.trace
    facts = {
        "path": file,
        "format": reading.format,
        "mapping": reading.mapping,
        "rows": reading.rows,
        "jobs": len(jobs),
        "skipped": [asdict(skip) for skip in reading.skips],
        "left_out": reading.left_out,
        **profile(jobs),
        "in_seconds": jobs.in_seconds,
        "size_is_response": jobs.size_is_response,
        "servers": len(jobs.server_names) or None,
        "servers_in_use": len(prepared.speeds) or None,
        "served": prepared.served and str(prepared.served),
        "durations_rise": prepared.rises,
        "suggested_served": prepared.suggested and str(prepared.suggested),
        "spread": prepared.spread_width,
        "assumptions": list(prepared.assumptions),
        "digest": jobs.digest,
        "warnings": list(jobs.warnings),
        "picture": None if no_picture else _draw(jobs, printable(Path(file).name), file, picture),
        "config": _config(spec.table(), prepared),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    print_definitions(((label, printable(text)) for label, text in _lines(facts)), margin=12)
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
    from lbsim.traces.profile import time_text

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
        doubt = "" if facts["in_seconds"] else ", if sizes are seconds"
        yield "work", f"keeps {arrivals['offered_cores']:,.4g} cores busy{doubt}"
    sizes = {name: time_text(value, facts["in_seconds"]) for name, value in facts["sizes"].items()}
    spelt = "mean {mean}, CV {cv}; min {min}, p50 {p50}, p90 {p90}, p99 {p99}, p99.9 {p999}, "
    spelt += "max {max}"
    yield "size", spelt.format(**sizes | {"cv": f"{facts['sizes']['cv']:.3g}"})
    if estimates := facts["estimates"]:
        errors = "like lognormal(sigma={sigma:.3g}, bias={bias:.3g}); {too_low_share:.1%} too low"
        yield "estimates", errors.format(**estimates)
    if classes := sorted(facts["classes"].items(), key=lambda pair: -pair[1]):
        shares = [f"{name} {jobs / facts['jobs']:.1%}" for name, jobs in classes[:_LISTED_CLASSES]]
        more = len(classes) - len(shares)
        yield "classes", ", ".join(shares) + (f" and {more} more" if more else "")
    if facts["keys"]:
        yield "keys", f"{facts['keys']:,} distinct"
    if named := facts["servers"]:
        in_use = facts["servers_in_use"]
        yield "servers", f"{named:,}" + f", about {in_use:,} in use at a time" * (in_use != named)
    elif facts["size_is_response"]:
        yield "servers", "none are named; if a column holds them, set server"
    if facts["durations_rise"] is None and facts["size_is_response"] and not facts["served"]:
        yield "queueing", "the log cannot show whether durations rise with the jobs in flight"
    if facts["durations_rise"] is not None:
        verb = "rise" if facts["durations_rise"] else "hardly rise"
        model = facts["suggested_served"]
        mend = (
            f'; served = "{model}" recovers the work' if model and facts["durations_rise"] else ""
        )
        yield "queueing", f"durations {verb} with the jobs in flight{mend}"
    yield from (("assumes", text) for text in facts["assumptions"][not facts["served"] :])
    yield from (("warning", warning) for warning in facts["warnings"])
    if facts["picture"]:
        yield "picture", facts["picture"]


def _config(keys: dict[str, Any], prepared: "Prepared") -> str:
    """Write a config: for the logged servers if there are several, or else for ten."""
    settings: dict[str, Any] = {"servers": 10, **({"load": 0.8} if prepared.trace.span else {})}
    dispatch = ["random", "round-robin", "power-of-d(d=2)", "jsq"]
    if len(prepared.speeds) > 1:
        from lbsim.decide.log_config import config_for_log

        config = config_for_log(keys)
        settings, dispatch = config.fixed, config.axes["dispatch"]
        keys = settings.pop("trace")
        del settings["replications"]
    lines = [
        "# Save this in the current folder, and run it with: lbsim sweep CONFIG",
        *(f"{key} = {_toml(value)}" for key, value in settings.items()),
        "replications = 8  # the same jobs, with other random choices",
        "\n[trace]",
        *(f"{key} = {_toml(value)}" for key, value in keys.items()),
        "\n[sweep]",
        f"dispatch = {_toml_list(dispatch)}\n",
    ]
    return "\n".join(lines)


def _toml_list(values: list[str]) -> str:
    if len(line := _toml(values)) <= _LONGEST_LIST:
        return line
    return "\n".join(["[", *(f"    {_toml(value)}," for value in values), "]"])


def _toml(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)
