"""A point, resolved: its settings with every spec turned into what it names."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lbsim.config.names import TIER_SETTINGS
from lbsim.config.own_metrics import OwnMetric
from lbsim.config.pluggable import is_built_in
from lbsim.config.settings import Settings, as_pattern
from lbsim.config.tables import Lru, View
from lbsim.config.tiers import TierTable
from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.policy import Policy, System
from lbsim.engine.requests.rules import RequestRules
from lbsim.engine.servers.discipline import Discipline
from lbsim.engine.setup import Incident
from lbsim.engine.tiers.plan import TierPlan
from lbsim.jit import Floats, Ints
from lbsim.model.incidents import resolve_incidents, spelt_incidents
from lbsim.model.job_metrics import JobMetric
from lbsim.model.request_rules import spelt_rules
from lbsim.workload.chunks import chunks
from lbsim.workload.workload import Workload

_SAMPLE_CHUNKS = 12
_REPLICATIONS_OF_AN_EPISODE = 32
"""If all of so many recover, the share that do is known to be 89% at least."""
_BYTES_A_JOB = 256
"""A job's slot, and its copy while the pool grows."""
_BYTES_A_REQUEST = 1024
"""The slots and records of a request and of a try, their timers, and copies while they grow."""
_BYTES_OF_CALLS, _BYTES_A_TIER = 512, 16
"""What tiers add to that."""
_WHOLE_STATE_HOOKS = ("reply", "idle")


@dataclass(frozen=True)
class Tier:
    """One tier of a point."""

    name: str
    model: "Model"
    """The tier as if it stood alone, with the rate that reaches it when nothing fails."""
    plan: TierPlan
    visits: float
    """The pieces that it must answer for each request: a quorum for each call."""
    table: TierTable

    def spelt(self, keys: Iterable[str]) -> dict[str, Any]:
        """Return its entry of `tiers` with these settings, in canonical spelling."""
        resolved = self.model.resolved
        if self.model.workload.draws_own_sizes:
            resolved = {**resolved, "sizes": str(self.model.workload.sizes)}
        table = {key: resolved[key] for key in keys if key in resolved}
        calls = {"calls": self.table.spelt_calls()} if self.table.steps else {}
        return {"name": self.name, **table, **calls}


@dataclass(frozen=True)
class Model:
    """All that one point's results depend on."""

    settings: Settings
    workload: Workload
    dispatch: Dispatch
    discipline: Discipline
    view: View
    uses: frozenset[str]
    """The parts of the engine that the policies call on, by name."""
    code_digests: tuple[str, ...]
    """Digests of the code of `policies`."""
    requests: RequestRules = field(default_factory=RequestRules)
    cache: Lru | None = None
    tiers: tuple[Tier, ...] = ()
    """With a fan-out, threads or `tiers`. The servers and policies above are then the first's."""
    metrics: tuple[JobMetric, ...] = ()

    @property
    def own_metrics(self) -> dict[str, OwnMetric]:
        """The user's own metrics, by name."""
        return {metric.name: metric.traits for metric in self.metrics}

    @property
    def policies(self) -> dict[str, Policy]:
        """The policies of all kinds, by their settings."""
        if self.settings.tiers:
            return {
                f"tiers.{tier.name}.{setting}": policy
                for tier in self.tiers
                for setting, policy in tier.model.policies.items()
            }
        rules = self.requests
        found = (self.dispatch, self.discipline, rules.backoff, rules.retry_budget, rules.health)
        return {policy._setting: policy for policy in found if isinstance(policy, Policy)}

    @property
    def tier_models(self) -> tuple["Model", ...]:
        """Each pool of servers: the tiers, or else the model itself."""
        return tuple(tier.model for tier in self.tiers) or (self,)

    @property
    def has_requests(self) -> bool:
        """Whether a request can be anything but one job, so that the request loop is needed."""
        return self.requests.are_needed or self.crashes

    @cached_property
    def incidents(self) -> tuple[Incident, ...]:
        """The slowdowns and the outages. They follow from `settings` alone."""
        return resolve_incidents(self.settings)

    @property
    def has_incidents(self) -> bool:
        """Whether any tier has a slowdown or an outage."""
        return any(tier.incidents for tier in self.tier_models)

    @property
    def crashes(self) -> bool:
        """Whether an outage may take its jobs from a server."""
        return any(incident.loses_jobs for incident in self.incidents)

    @property
    def serves_unbroken(self) -> bool:
        """Whether each job is one slice: it keeps a core, at a steady speed, until it leaves."""
        only_books = self.uses.isdisjoint(("start", "start_slice", "share"))
        is_known = is_built_in(type(self.discipline)) and self.discipline.runs_to_completion()
        return (only_books or is_known) and not self.incidents

    @property
    def logs_slices(self) -> bool:
        """Whether the engine must record slices, as starts and finishes do not give them."""
        return self.settings.record_jobs and not (self.serves_unbroken or self.tiers)

    @property
    def sheds(self) -> bool:
        """Whether the discipline turns jobs away, so that it may be stable at any load."""
        return "shed" in self.uses

    @property
    def loses_jobs(self) -> bool:
        """Whether a server may turn jobs away as its queue grows."""
        return self.sheds or self.settings.capacity is not None

    @property
    def speeds(self) -> Floats:
        """Each server's speed."""
        pattern = self.settings.speeds
        if len(pattern) == 1:
            return np.full(self.settings.servers, pattern[0])
        return np.tile(pattern, -(-self.settings.servers // len(pattern)))[: self.settings.servers]

    @property
    def cores(self) -> Ints:
        """Each server's cores."""
        return _filled(self.settings.cores, self.settings.servers)

    @property
    def has_unequal_cores(self) -> bool:
        """Whether the queues differ in their cores."""
        return isinstance(self.settings.cores, tuple) and self.queues > 1

    @property
    def all_cores(self) -> int:
        return _total(self.settings.cores, self.settings.servers)

    @property
    def queue_cores(self) -> Ints:
        """Each queue's cores."""
        return self.cores if self.queues > 1 else np.array([self.all_cores])

    @property
    def queues(self) -> int:
        """The number of separate queues: one if the cores are pooled."""
        return 1 if self.dispatch.pools else self.settings.servers

    @property
    def cores_per_queue(self) -> int:
        """The most cores that a queue has."""
        return max(as_pattern(self.settings.cores)) if self.queues > 1 else self.all_cores

    @property
    def has_hosts(self) -> bool:
        """Whether the jobs of a central queue each stay on one server, which is then known."""
        return self.dispatch.pools and self.discipline.runs_to_completion()

    @property
    def queue_capacity(self) -> int | None:
        """The most jobs that any queue holds."""
        capacity = self.settings.capacity
        if capacity is None:
            return None
        return (
            max(as_pattern(capacity))
            if self.queues > 1
            else _total(capacity, self.settings.servers)
        )

    @property
    def unequal_capacities(self) -> Ints | None:
        """Each queue's capacity, if they differ."""
        capacity = self.settings.capacity
        return (
            _filled(capacity, self.queues)
            if isinstance(capacity, tuple) and self.queues > 1
            else None
        )

    @property
    def useful_cache(self) -> Lru | None:
        """The cache, with room for no more keys than there are."""
        keys = self.workload.key_count if self.cache else 0
        return self.cache and self.cache.model_copy(
            update={"size": min(self.cache.size, max(keys, 1))}
        )

    @property
    def most_jobs_present(self) -> int:
        """The number of jobs that `memory_limit` holds."""
        each = _BYTES_A_JOB
        if self.has_requests:
            each = _BYTES_A_REQUEST + 8 * self.requests.servers_to_avoid(self.queues)
            each += sum(
                _BYTES_A_TIER + 8 * tier.model.requests.servers_to_avoid(tier.model.queues)
                for tier in self.tiers
            )
            each += _BYTES_OF_CALLS * bool(self.tiers)
        return int(self.settings.memory_limit * 2**30) // each

    @property
    def replications(self) -> int:
        usual = _REPLICATIONS_OF_AN_EPISODE if self.settings.is_episode else 8
        return self.settings.replications or (usual if self.workload.is_random else 1)

    @cached_property
    def load(self) -> float | None:
        """The offered load; None in a closed system."""
        if self.settings.load is not None or self.workload.rate is None:
            return self.settings.load
        if self.tiers:
            return max(tier.model.load or 0.0 for tier in self.tiers)
        return self.workload.rate * self.workload.sizes.mean / total_speed(self.settings)

    @cached_property
    def lazy(self) -> bool:
        """Whether a server may lag until it is looked at, as nothing needs the whole state."""
        return not (
            self.has_requests
            or self.view.is_local
            or self.view.refresh_period
            or self.settings.users
            or self.uses & {"shortest", "total", "score"}
            or any(map(self.dispatch.defines, _WHOLE_STATE_HOOKS))
        )

    def system(self, rng: Callable[[], np.random.Generator] | None = None) -> System:
        """Return what the policies are told."""
        estimates = self.workload.estimates
        return System(
            servers=self.settings.servers,
            cores=self.cores_per_queue,
            server_cores=self.cores,
            speeds=self.speeds,
            sizes=self.workload.sizes,
            exact_estimates=estimates is not None and estimates.exact,
            estimate_sample=self._estimate_sample,
            class_weights=tuple(kind.weight for kind in self.workload.classes),
            class_sizes=tuple(kind.sizes for kind in self.workload.classes),
            load=self.load,
            has_keys=self.workload.has_keys,
            key_count=self.workload.key_count,
            restricted=self.requests.restricts_servers,
            max_conns=self.requests.max_conns,
            health=self.requests.health,
            view=self.view.name,
            dispatchers=self.settings.dispatchers,
            rng=rng or (lambda: np.random.default_rng(0)),
        )

    def _estimate_sample(self) -> tuple[Floats, Floats]:
        drawn = zip(
            range(_SAMPLE_CHUNKS), chunks(self.workload, np.random.default_rng), strict=False
        )
        sizes, estimates = np.hstack([np.stack([c.sizes, c.estimates]) for _, c in drawn])
        return sizes, estimates

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """The settings as plain data in canonical spelling; those left out are absent."""
        settings, workload = self.settings, self.workload
        table = {key: value for key, value in settings if value is not None}
        table.update(
            speeds=list(settings.speeds) if len(settings.speeds) > 1 else settings.speeds[0],
            **spelt_incidents(self.incidents),
            surges=[surge.model_dump(exclude_defaults=True) for surge in settings.surges],
            **{
                key: list(table[key])
                for key in ("cores", "capacity")
                if isinstance(table.get(key), tuple)
            },
            cache=self.cache and str(self.cache),
            dispatch=str(self.dispatch),
            discipline=str(self.discipline),
            view=str(self.view),
            replications=self.replications,
            plugins=[str(path) for path in settings.plugins],
            percentiles=list(settings.percentiles),
            metrics={metric.name: metric.spelling for metric in self.metrics} or None,
            classes=self._class_tables(),
            estimates=workload.estimates and str(workload.estimates),
            keys=workload.keys and str(workload.keys),
            dispatcher_shares=list(settings.dispatcher_shares or ()),
            **spelt_rules(settings, self.requests),
        )
        if workload.trace:
            table["trace"] = workload.trace.spec.table()
        else:
            table["sizes"] = None if settings.classes else str(workload.sizes)
            table["arrivals"] = None if settings.users else str(workload.arrivals)
            table["think"] = settings.users and (str(workload.think) if workload.think else 0)
        if settings.tiers:
            table.update(self._tier_tables())
        return {
            key: table[key] for key in Settings.model_fields if table.get(key) not in (None, [])
        }

    def _tier_tables(self) -> dict[str, Any]:
        """Return `tiers`, and at the top level the settings that some tier takes from there."""
        table: dict[str, Any] = {}
        for key in (*TIER_SETTINGS, "classes"):
            own = "sizes" if key == "classes" else key
            heirs = [tier for tier in self.tiers if own not in tier.table.settings]
            if heirs or key != "classes":
                table[key] = heirs[0].model.resolved.get(key) if heirs else None
        table["tiers"] = [
            {"name": tier.name, **dict.fromkeys(tier.table.settings, "none")}
            | tier.spelt(tier.table.settings)
            for tier in self.tiers
        ]
        return table

    def _class_tables(self) -> list[dict[str, Any]]:
        if self.workload.trace:
            return [table.model_dump(exclude_defaults=True) for table in self.settings.classes]
        return [
            {**vars(kind), "sizes": str(kind.sizes)}
            for kind in self.workload.classes[: len(self.settings.classes)]
        ]


def total_speed(settings: Settings) -> float:
    """Return the work that all cores together do in a unit of time."""
    if isinstance(settings.cores, tuple):
        speeds = np.resize(settings.speeds, settings.servers)
        return float(speeds @ _filled(settings.cores, settings.servers))
    rounds, rest = divmod(settings.servers, len(settings.speeds))
    return settings.cores * (rounds * sum(settings.speeds) + sum(settings.speeds[:rest]))


def _filled(value: int | tuple[int, ...], servers: int) -> Ints:
    pattern = as_pattern(value)
    return np.tile(pattern, -(-servers // len(pattern)))[:servers]


def _total(value: int | tuple[int, ...], servers: int) -> int:
    pattern = as_pattern(value)
    rounds, rest = divmod(servers, len(pattern))
    return rounds * sum(pattern) + sum(pattern[:rest])
