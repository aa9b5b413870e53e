"""What a run of a trace takes for granted, in sentences for the terminal and the report."""

from collections.abc import Iterable, Iterator

from lbsim.model.model import Model
from lbsim.workload.workload import ScaledTrace


def shared_assumptions(models: Iterable[Model]) -> tuple[str, ...]:
    """Return the assumptions that hold at every point."""
    shared: list[str] | None = None
    for model in models:
        own = list(_assumptions(model, model.workload.trace)) if model.workload.trace else []
        shared = own if shared is None else [text for text in shared if text in own]
        if not shared:
            break
    return tuple(shared or ())


def _assumptions(model: Model, trace: ScaledTrace) -> Iterator[str]:
    settings = model.settings
    yield from model.workload.assumptions
    yield _servers(model, trace)
    if len(set(settings.speeds)) > 1:
        yield (
            "Weighted balancers use the servers' speeds as weights, unless you give them other "
            "weights."
        )
    if settings.load is not None:
        scaled = "Sizes are" if trace.spec.scale == "sizes" else "The rate of arrivals is"
        factor = trace.size_factor / trace.time_factor
        yield f"{scaled} multiplied by {factor:.3g}, for a load of {settings.load:g}."
    elif trace.span:
        yield f"Jobs arrive as fast as in the trace, which gives a load of {model.load:.3g}."
    if settings.dispatchers == 1 and model.view.name == "fresh":
        yield (
            "There is one balancer, and it sees all the jobs at every server. To model several "
            "proxies or workers that each count only their own jobs, set dispatchers and view = "
            '"local".'
        )
    if model.workload.replays and model.replications > 1:
        yield (
            f"Every replication replays the same {len(trace.jobs):,} jobs, so the intervals do "
            "not show how another day's traffic would differ."
        )


def _servers(model: Model, trace: ScaledTrace) -> str:
    settings, named = model.settings, len(trace.jobs.server_names)
    fewest, most = int(model.cores.min()), int(model.cores.max())
    kind = "equal" if len(set(settings.speeds)) == 1 and fewest == most else "unequal"
    servers = f"{settings.servers:,} {kind} servers" if settings.servers > 1 else "1 server"
    cores = f"{fewest:,} to " * (fewest < most) + f"{most:,} core{'s' * (most > 1)}"
    run = f"The jobs run on {servers} of {cores} under {model.discipline}"
    if not named:
        return f"{run}. The trace names no servers, so check that against your own."
    if named == trace.logged_servers:
        return f"{run}; the log names {named:,}."
    return f"{run}; the log names {named:,}, with about {trace.logged_servers:,} in use at a time."
