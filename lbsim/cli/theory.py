"""`lbsim theory`: the formulas for a model in Kendall's notation."""

import json
import math
from typing import TYPE_CHECKING, Any

import click

from lbsim.config.errors import ConfigError, brief, within

if TYPE_CHECKING:
    from lbsim.results.results import Results
    from lbsim.theory.scenario import Prediction, Scenario

_SIMULATED = (
    "mean_response",
    "mean_wait",
    "p50_response",
    "p90_response",
    "p95_response",
    "p99_response",
    "p999_response",
    "p99_wait",
    "mean_jobs",
    "utilization",
    "throughput",
    "loss_rate",
    "wait_probability",
    "slo_miss_rate",
)
_OUTCOMES = ("goodput", "failure_rate", "tries", "wasted_work", "slo_attainment")
_OF_REQUESTS = ("timeout", "patience", "cancel", "error_rate", "retries", "backoff", "try_sizes")


@click.command()
@click.argument("model")
@click.option(
    "--arrival-rate",
    metavar="RATE",
    help="The arrival rate, such as 30/s. In a closed system (with K), the rate of one thinking "
    "user.",
)
@click.option(
    "--load",
    metavar="NUMBER",
    help="The load (arrival rate x mean size / m), instead of --arrival-rate.",
)
@click.option(
    "--think",
    metavar="TIME",
    help="In a closed system (with K), the mean think time, or 0 for a batch system.",
)
@click.option(
    "--service-rate",
    metavar="RATE",
    help="The service rate of one server, in jobs per unit of time.  [default: 1]",
)
@click.option(
    "--arrivals", metavar="SPEC", help="The distribution of interarrival times, if A is G or H2."
)
@click.option(
    "--sizes",
    metavar="SPEC",
    help="The distribution of service times, or their mean, such as 20ms.",
)
@click.option(
    "--estimates",
    metavar="SPEC",
    default="exact",
    help="The error in the job sizes that SJF, PSJF and SRPT see.",
)
@click.option(
    "--slo",
    metavar="TIME",
    help="A response-time target. The share of jobs that miss it is printed too.",
)
@click.option("--timeout", metavar="TIME", help="The time after which a request fails.")
@click.option("--patience", metavar="SPEC", help="How long a job waits to start before it leaves.")
@click.option(
    "--cancel",
    metavar="WHICH",
    help="When a server discards a job that has timed out: never, queued (only if it has not "
    "started) or always.",
)
@click.option("--error-rate", metavar="NUMBER", help="The chance that a try fails after service.")
@click.option("--retries", metavar="COUNT", help="How many times a failed request is retried.")
@click.option("--backoff", metavar="SPEC", help="The wait before a retry.")
@click.option(
    "--try-sizes",
    metavar="WHICH",
    help="Whether a retry has the same size as the first try (same) or a newly drawn one (fresh).",
)
@click.option(
    "--states",
    metavar="FIRST-LAST",
    help="The numbers of jobs n for which to print Pn, as in 0-30.  [default: the likely ones]",
)
@click.option(
    "--simulate",
    is_flag=True,
    help="Also simulate the queue, and print the results beside the formulas.",
)
@click.option("--jobs", type=int, help="With --simulate: measured jobs per replication.")
@click.option("--seed", type=int, help="With --simulate: the seed.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help='Print JSON instead of a table. Infinity is written as "inf".',
)
def theory(
    model: str,
    states: str | None,
    simulate: bool,
    jobs: int | None,
    seed: int | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Solve a queue in Kendall's notation, such as "M/M/5/10".

    \b
    MODEL is A/S/m/B/K/D; what follows m may be left out.
      A, S  gaps and sizes: M, D, E3 (Erlang), H2 or G
      m     servers that share the queue
      B     most jobs present, or inf
      K     users of a closed system, or inf
      D     FCFS, LCFS, LCFS-PR, SIRO, PS, LAS, SJF, PSJF or SRPT
    """
    from lbsim.cli import theory_counts
    from lbsim.cli.theory_table import print_answer
    from lbsim.config.values import parse_value
    from lbsim.config.written_units import has_units
    from lbsim.results.units import Units
    from lbsim.theory.arguments import check_stable
    from lbsim.theory.kendall import Given, parse_notation, scenario_of, settings_of
    from lbsim.theory.predict import predict

    notation, wanted = parse_notation(model), theory_counts.read_states(states)
    rules = {name: parse_value(given[name]) for name in _OF_REQUESTS if given[name] is not None}
    numbers = {name: value for name, value in given.items() if name not in _OF_REQUESTS}
    scenario = scenario_of(notation, Given(**_in_seconds(numbers)))
    for text in _warnings(scenario, given):
        click.echo(f"Warning: {text}", err=True)
    if scenario.capacity is None and not (simulate or rules):
        check_stable(scenario.load)
    settings = settings_of(scenario) | rules
    prediction = _with_requests(settings) if rules else predict(scenario)
    answer: dict[str, Any] = {
        "model": " ".join(model.split()),
        "settings": settings,
        "theory_kind": prediction.kind,
        "source": prediction.source,
        **prediction.metrics,
        **theory_counts.of_theory(scenario, prediction, has_requests=bool(rules)),
    }
    if not prediction.kind:
        answer["note"] = prediction.reason + ("" if simulate else "; add --simulate to measure it")
    results = _simulate(settings, jobs=jobs, seed=seed) if simulate else None
    wanted = wanted or theory_counts.likely_states(notation, prediction, results)
    if rows := theory_counts.states_of_theory(prediction, wanted):
        answer["states"] = rows
    if results:
        answer["simulated"] = _measured(results, _SIMULATED + _OUTCOMES * bool(rules))
        answer["simulated"] |= theory_counts.of_simulation(results, scenario.cores, wanted)
    if notation.servers is None:
        for part in (answer, answer.get("simulated", {})):
            for name in ("utilization", "utilization_ci", "loss_rate", "loss_rate_ci"):
                part.pop(name, None)
    if as_json:
        click.echo(json.dumps(_without_infinity(answer), indent=2, allow_nan=False))
    else:
        print_answer(answer, Units(has_units(given)))


def _with_requests(settings: dict[str, Any]) -> "Prediction":
    """Read the settings as a simulation does, so that both refuse and mean the same."""
    from lbsim.model.formulas import prediction_for
    from lbsim.model.resolve import Resolver
    from lbsim.theory.one_queue import no_formula
    from lbsim.theory.scenario import Prediction

    return prediction_for(Resolver().model(settings)) or Prediction(reason=str(no_formula()))


def _in_seconds(given: dict[str, Any]) -> dict[str, Any]:
    """Read the options that are numbers, with or without units."""
    from lbsim.config.units import Dimension, in_seconds, looks_like_quantity
    from lbsim.config.values import parse_value
    from lbsim.workload.distributions.points import read_size

    time, rate = (Dimension.TIME,), (Dimension.RATE,)
    kinds = {"arrival_rate": rate, "service_rate": rate, "think": time, "slo": time, "load": ()}
    values = dict(given)
    for name in (name for name in kinds if given[name] is not None):
        with within(f"--{name.replace('_', '-')}"):
            try:
                values[name] = float(in_seconds(given[name], *kinds[name]))
            except ConfigError:
                raise
            except ValueError:
                raise ConfigError(f"{brief(given[name])} is not a number") from None
    with within("--sizes"):
        sizes = given["sizes"] and parse_value(given["sizes"])
        if isinstance(sizes, int | float) or looks_like_quantity(sizes):
            if given["service_rate"] is not None:
                raise ConfigError("a mean size and --service-rate say the same thing; keep one")
            values |= {"sizes": None, "service_rate": 1 / read_size("mean", sizes)}
    return values


def _warnings(scenario: "Scenario", given: dict[str, Any]) -> list[str]:
    from lbsim.config.written_units import SUSPECT_LOAD, has_units, question_of_units

    sizes, rate = scenario.sizes, scenario.arrival_rate
    texts = list(sizes.warnings)
    with_units = has_units([given["sizes"], given["service_rate"]])
    is_open = (
        rate and given["arrival_rate"] and not (with_units and has_units(given["arrival_rate"]))
    )
    if rate and is_open and scenario.load >= SUSPECT_LOAD:
        question = question_of_units(rate, sizes.mean, scenario.load, with_units)
        texts.append(f"The load is {scenario.load:.3g}. {question}")
    return texts


def _simulate(settings: dict[str, Any], **options: int | None) -> "Results":
    import lbsim

    chosen: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    return lbsim.simulate(**settings, **chosen)


def _measured(results: "Results", names: tuple[str, ...]) -> dict[str, Any]:
    from lbsim.results.metrics import withheld

    row = results.summary.iloc[0].to_dict()
    columns = [column for name in names for column in (name, f"{name}_ci") if column in row]
    measured = {column: float(row[column]) for column in columns}
    known = {column: value for column, value in measured.items() if not math.isnan(value)}
    gaps = {f"{name}_ci": None for name in withheld(row) if name in known}
    remarks = {
        key: str(row[key]) for key in ("note", "withheld", "theory_contradicted") if row[key]
    }
    return {"status": str(row["status"]), **known, **gaps, **remarks}


def _without_infinity(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_infinity(item) for key, item in value.items()}
    return "inf" if value == math.inf else value
