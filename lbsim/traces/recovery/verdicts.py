"""What to tell the user of a log and a model of its servers: refusals and warnings."""

from collections.abc import Iterator

from lbsim.config.errors import ConfigError
from lbsim.traces.recovery.fit import Fit
from lbsim.traces.recovery.log import Log
from lbsim.traces.recovery.served import Served

_NOTABLE_OVERTAKING = 0.002
_SLIGHT_QUEUEING, _NOTABLE_QUEUEING = 0.01, 0.05
"""Shares of the logged time: if it is known to be waiting, and if it only may be."""
_SERVER_FIELDS = {"nginx": "upstream=$upstream_addr"}
_FINE_TIME_FIELDS = {"nginx": "msec=$msec"}


def check_model(log: Log, served: Served, whole: Fit) -> list[str]:
    """Refuse a model that the log speaks against, and return the doubts about any other.

    `whole` counts the overtaking in all of the log, of which a long one has only a part fitted.
    """
    if log.is_too_coarse(whole.mean_work):
        raise ConfigError(
            f"the log's times are rounded to {log.time(log.clock.resolution)}, which is more than "
            "a job's work, so they do not show which jobs waited for which. Log finer "
            f"times{_field(log, _FINE_TIME_FIELDS)}; or leave served out, and use a log taken at "
            "low load"
        )
    if whole.is_refuted:
        raise ConfigError(
            f"{whole.served} does not fit the log: {_overtaking(whole)}, which first come, first "
            f"served does not allow. {_better_model(log)}"
        )
    fit = log.fitter.fit(served)
    if served.check and log.fitter.is_ruled_out(fit):
        raise ConfigError(
            f"{fit.served} does not fit the log: {_dependence(fit)}. {_better_model(log)}. "
            "If you know that the model is right, add check=false to it"
        )
    return [*_doubts(log, fit, whole), *_rounding(log, whole.mean_work)]


def _doubts(log: Log, fit: Fit, whole: Fit) -> Iterator[str]:
    fitter = log.fitter
    if whole.overtaking > _NOTABLE_OVERTAKING:
        yield (
            f"under {fit.served}, {_overtaking(whole)}. That is few enough to be clients that gave "
            "up, or delays in the network, but it may mean that the servers have more cores"
        )
    if fit is fitter.proven and not fit.fits:
        cause = "heavy requests in bursts" if fit.dependence.rises else "time in the network"
        yield (
            f"jobs end in the order that {fit.served} gives, but {_dependence(fit)}. The "
            f"durations may reflect {cause}, so the recovered work may be wrong"
        )
    elif not fit.fits or fitter.is_ruled_out(fit):
        yield (
            f"{fit.served} fits the log badly, so the recovered work may be wrong: "
            f"{_dependence(fit)}. {_better_model(log)}"
        )
    elif fit.served.cores >= fitter.most_present:
        yield (
            f"the log cannot confirm {fit.served}: no server ever holds more than "
            f"{_jobs(fitter.most_present)}, so durations are taken as work. Check the number of "
            "cores, which decides what a worse balancer or a higher load would do"
        )
        yield from counted_twice(log)
    elif not fitter.can_tell:
        yield f"too few jobs overlap at a server for the log to confirm {fit.served}"
    elif rivals := fitter.rivals(fit):
        yield (
            f"the log cannot confirm {fit.served}, as {_range(log, rivals)} too. Check how the "
            "servers work, since the prediction depends on it; a longer or busier log may settle "
            "it"
        )


def _rounding(log: Log, mean_work: float) -> Iterator[str]:
    if log.tick > mean_work / 3 or log.size_tick > mean_work / 10:
        yield (
            f"the log's times are whole multiples of {log.time(log.clock.resolution)}, and the "
            f"mean work is only {log.time(mean_work)}; if they were rounded, predictions can be "
            "off by 10% or more"
        )


def counted_twice(log: Log) -> list[str]:
    """Return the warning for a replay that takes durations as work, if they hold queueing."""
    if log.rises and log.likeliest and _queueing(log, log.likeliest) < _SLIGHT_QUEUEING:
        return []
    if log.rises:
        # Bursts of heavy requests make durations rise too, and only a model that fits tells which.
        return [
            f"this replay {'probably ' * (not log.likeliest)}counts queueing twice, so its times "
            "and its ranking may be wrong: the logged durations rise with the jobs in flight, so "
            f"they include waiting, but they are replayed as work. {_advice(log)}"
        ]
    if least := log.trace.server is not None and _hidden_queueing(log):
        return [
            "this replay may count queueing twice: if the durations are response times, up to "
            f"{_queueing(log, least):.0%} of them may be waiting, as {least.served} fits the log "
            "too. Set served to describe how the servers work"
        ]
    if log.rises is None and log.trace.size_is_response and log.is_long:
        return [
            "this replay may count queueing twice: the logged durations are taken as work, and "
            f"the log cannot show how much of them is waiting. {_advice(log)}"
        ]
    return []


def _hidden_queueing(log: Log) -> Fit | None:
    """Return a model that fits as well as no queueing does, yet gives notably less work."""
    if not log.fitter.can_tell:
        return None
    plain = log.fitter.unqueued
    least = min([plain, *log.fitter.rivals(plain)], key=lambda fit: fit.mean_work)
    return least if _queueing(log, least) >= _NOTABLE_QUEUEING else None


def _queueing(log: Log, fit: Fit) -> float:
    return 1 - fit.mean_work / log.fitter.unqueued.mean_work


def _better_model(log: Log) -> str:
    if log.trace.server is not None:
        return _advice(log)
    best = log.fitter.best
    is_sound = log.fitter.can_tell and (best.fits or best is log.fitter.proven)
    return (
        "The log names no servers, so all jobs are taken as those of one; if there were several, "
        f"log each job's server{_field(log, _SERVER_FIELDS)} and set server"
    ) + f'. If there was one, served = "{best.served}" fits best' * is_sound


def _advice(log: Log) -> str:
    if log.trace.server is None:
        is_coarse = log.is_too_coarse(float(log.stays.duration.mean()))
        finer = f" and finer times{_field(log, _FINE_TIME_FIELDS)}" * is_coarse
        return (
            f"To recover the work, log each job's server{_field(log, _SERVER_FIELDS)}{finer}, and "
            "set server and served; or use a log taken at low load. If one server took every "
            "job, served is enough"
        )
    if log.likeliest and log.fitter.can_tell:
        return f'Set served = "{log.likeliest.served}", which fits the log best'
    if not log.fitter.can_tell:
        return (
            'Give served more cores, or use served = "ps" with the number of cores that the '
            "servers have"
        )
    if log.is_too_coarse(log.fitter.best.mean_work):
        return (
            f"To recover the work, log finer times{_field(log, _FINE_TIME_FIELDS)} and set served; "
            "or use a log taken at low load"
        )
    if log.fitter.best.fits:
        return (
            "The log does not show how the servers work; describe them with served, as in "
            '"fcfs(cores=1)" or "ps(cores=4)"'
        )
    return (
        f"Neither fcfs nor ps fits well on any number of cores ({log.fitter.best.served} is "
        "nearest). That happens when much of each duration is spent in the network or at a shared "
        "database. Use a log taken at low load, which has little queueing to remove"
    )


def _field(log: Log, fields: dict[str, str]) -> str:
    field = fields.get(log.trace.format_name)
    return f" (add {field} to log_format)" if field else ""


def _overtaking(fit: Fit) -> str:
    return f"{fit.overtakers:,} of the {_jobs(fit.queued)} that would queue end before their turn"


def _dependence(fit: Fit) -> str:
    verb = "rises" if fit.dependence.rises else "falls"
    return (
        f"under that model, a job's work {verb} with the jobs in flight, by "
        f"{fit.dependence.size**0.5:.0%}"
    )


def _range(log: Log, fits: list[Fit]) -> str:
    """Say which models fit, and what they make of the work."""
    parts = []
    for name in dict.fromkeys(fit.served.name for fit in fits):
        cores = [fit.served.cores for fit in fits if fit.served.name == name]
        low, high = min(cores), max(cores)
        more = " or more" if high >= log.fitter.most_present else f" to {high}" * (high > low)
        parts.append(f"{name} on {low}{more} core{'s' * (high > 1 or bool(more))}")
    works = sorted(fit.mean_work for fit in fits)
    work = " to ".join(dict.fromkeys(map(log.time, (works[0], works[-1]))))
    return f"{' or '.join(parts)}, with a mean work of {work}, fits it"


def _jobs(count: int) -> str:
    return f"{count:,} job{'s' * (count != 1)}"
