"""Refuses a model that has no meaning, or that is past a limit."""

from lbsim.config.errors import ConfigError, within
from lbsim.config.settings import MAX_RECORDED_JOBS
from lbsim.config.written_units import has_units, question_of_units
from lbsim.model.caching import check_cache
from lbsim.model.episode import check_until
from lbsim.model.memory import check_memory
from lbsim.model.model import Model
from lbsim.model.policy_inspection import Findings
from lbsim.model.registry import describe_failure
from lbsim.model.request_checks import check_requests
from lbsim.model.tier_flows import check_tries, tries_a_request
from lbsim.model.tiers import within_tier

_MOST_EVENTS_A_JOB = 1e4


def check_pool(model: Model, of_dispatch: Findings, of_discipline: Findings) -> None:
    """Raise ConfigError for the first fault of one pool of servers: a whole point, or a tier."""
    _check_pooling(model)
    _check_run(model)
    if not model.requests.is_tier:
        _check_incidents(model, model.workload.rate)
    _check_policies(model)
    _check_withdrawals(model, of_discipline)
    _check_unequal_cores(model, of_dispatch, of_discipline)
    check_requests(model)


def check_whole(model: Model) -> None:
    """Do the same for a point whose tiers have each been checked."""
    check_tries(model)
    _check_run(model)
    for tier in model.tiers:
        # A tier that is seldom called may have many incidents for each call, at little cost.
        rate = model.workload.rate and model.workload.rate * max(tier.visits, 1.0)
        with within_tier(tier.table):
            _check_incidents(tier.model, rate)


def _check_run(model: Model) -> None:
    for check in (_check_length, check_until, _check_scale, check_cache, check_memory):
        check(model)


def _check_policies(model: Model) -> None:
    system = model.system()
    for setting, policy in model.policies.items():
        with within(f"{setting} = {policy}"):
            try:
                policy.check(system)
            except ValueError as error:
                raise ConfigError(str(error)) from None
            except Exception as error:
                file = policy.check.__code__.co_filename
                raise ConfigError(f"check, {describe_failure(error, file)}") from error


def _check_withdrawals(model: Model, of_discipline: Findings) -> None:
    if of_discipline.loses_track and (model.requests.cancels or model.crashes):
        setting = (
            "outages" if model.crashes else "patience" if model.requests.patience else "cancel"
        )
        raise ConfigError(
            f"discipline = {model.discipline} and {setting} cannot be combined: the discipline "
            "keeps state of its own, which could become wrong when a job is removed. Add a method "
            "withdraw(self, server, job, in_service) that updates the state, and calls "
            "self.depart(server, job) if in_service"
        )


def _check_unequal_cores(model: Model, of_dispatch: Findings, of_discipline: Findings) -> None:
    for setting, findings, mend in (
        ("dispatch", of_dispatch, "servers.cores_of(i) in its hooks"),
        ("discipline", of_discipline, "server.cores in its hooks"),
    ):
        if model.has_unequal_cores and findings.takes_cores_as_equal:
            raise ConfigError(
                f"{setting} = {model.policies[setting]} and a list of cores cannot be combined: it "
                f"reads one number of cores for all servers. Use {mend}, and system.server_cores "
                "in setup"
            )


def _check_pooling(model: Model) -> None:
    settings = model.settings
    if not model.dispatch.pools:
        return
    clashes = {
        "dispatchers": settings.dispatchers > 1,
        "view": model.view.name != "fresh",
        "slowdowns": bool(settings.slowdowns),
        "outages": bool(settings.outages),
        "health": settings.health is not None,
        "max_conns": settings.max_conns is not None,
        "subset": settings.subset is not None,
    }
    for setting in (setting for setting, clash in clashes.items() if clash):
        raise ConfigError(
            f"dispatch = {model.dispatch} and {setting} cannot be combined: all cores serve one "
            f"shared queue, so there is no balancer and no separate server; remove {setting}"
        )
    if model.cache and settings.servers > 1 and not model.has_hosts:
        raise ConfigError(
            f"dispatch = {model.dispatch} with a cache needs a discipline that never preempts, so "
            f"that a job has one server, not discipline = {model.discipline}; use fcfs"
        )
    if len(set(settings.speeds)) > 1 and not model.discipline.runs_to_completion():
        raise ConfigError(
            f"dispatch = {model.dispatch} with mixed speeds needs a discipline that never "
            f"preempts, not discipline = {model.discipline}; use fcfs, or equal speeds"
        )


def _check_length(model: Model) -> None:
    settings, trace = model.settings, model.workload.trace
    jobs = settings.jobs or 0
    if trace and model.workload.replays:
        rows = len(trace.jobs.size)
        if (settings.warmup or 0) + (settings.jobs or 1) > rows:
            raise ConfigError(
                f"warmup and jobs ask for more than the {rows:,} jobs of the trace; "
                "lower them, or set resample = true in trace"
            )
        if settings.precision is not None:
            raise ConfigError(
                "trace and precision cannot both be set: a replay always has the length of the "
                "trace; remove precision, or set resample = true in trace"
            )
        jobs = jobs or rows
    if settings.record_jobs and jobs * model.replications > MAX_RECORDED_JOBS:
        raise ConfigError(
            f"record_jobs keeps at most {MAX_RECORDED_JOBS:,} rows, but jobs x replications is "
            f"{jobs * model.replications:,}; lower one"
        )
    tries = jobs * model.replications * tries_a_request(model) if settings.record_jobs else 0
    if tries > MAX_RECORDED_JOBS:
        raise ConfigError(
            f"record_jobs keeps at most {MAX_RECORDED_JOBS:,} rows, but these requests would make "
            f"{tries:,.0f} tries; lower jobs or replications"
        )


def _check_scale(model: Model) -> None:
    settings, workload = model.settings, model.workload
    if settings.arrival_rate is not None and not 1e-6 <= (model.load or 0) <= 1000:
        with_units = has_units([settings.sizes, *(table.sizes for table in settings.classes)])
        raise ConfigError(
            f"arrival_rate = {settings.arrival_rate:g} gives a load of {model.load:.3g}, "
            "which is outside the supported range of 1e-06 to 1000. "
            + question_of_units(
                settings.arrival_rate, workload.sizes.mean, model.load or 0, with_units
            )
        )
    if (settings.users or 0) >= model.most_jobs_present:
        raise ConfigError(
            "the jobs of this many users do not fit in memory_limit; raise memory_limit"
        )
    service = workload.sizes.mean / max(settings.speeds)
    think = workload.think.mean if workload.think else 0.0
    if (settings.users or 0) > _least_capacity(model) and think < service * 1e-4:
        raise ConfigError(
            "capacity is below users while think is 0 or close to it, so a dropped job would be "
            "sent again without end; raise capacity or think"
        )


def _check_incidents(pool: Model, rate: float | None) -> None:
    """`rate` is that of the jobs among which the work of simulating the incidents is shared."""
    workload = pool.workload
    service = workload.sizes.mean / max(pool.settings.speeds)
    think = workload.think.mean if workload.think else 0.0
    gap = pool.settings.servers / rate if rate else service + think
    for incident in pool.incidents:
        if 0 < incident.cycle * _MOST_EVENTS_A_JOB < gap:
            raise ConfigError(
                f"{'outages' if incident.mode else 'slowdowns'} would happen over 10,000 times "
                "for each job that arrives; raise every or duration"
            )


def _least_capacity(model: Model) -> int:
    unequal = model.unequal_capacities
    return (model.queue_capacity or 10**18) if unequal is None else int(unequal.min())
