"""Finds whether a system has a second, overloaded regime, and which replications fell into it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lbsim.jit import Floats
from lbsim.measure.course import stretches
from lbsim.measure.overload_trial import State, Trial, TrialPlan, run_trial
from lbsim.model.amplification import Amplification, amplification
from lbsim.model.episode import after_incidents
from lbsim.model.failures import abandons
from lbsim.model.tier_amplification import tier_amplification
from lbsim.model.tier_flows import tries_a_request
from lbsim.model.time_scales import episode_end, job_rate
from lbsim.stats.backlogs import backlog_trends, late_backlogs
from lbsim.stats.intervals import merged
from lbsim.stats.pooled import Pooled
from lbsim.stats.recovery import Flags
from lbsim.stats.tier_pools import Network
from lbsim.stats.verdict import Verdict

_MOST_TRIAL_JOBS = 4_000_000
"""Unless the point's own run is longer."""
_MOST_TRIALS, _JOBS_FOR_ALL_TRIALS = 7, 300_000
_CLEARLY_MORE_FAILURES = 0.1
_CUT = " The backlog filled memory_limit, so the run was stopped there."


@dataclass(frozen=True)
class _Boundary:
    """What tells the two regimes apart."""

    failures: float
    backlog: float


class Regimes:
    """The regimes of one point. Its first round shows how busy the servers are."""

    def __init__(self, pooled: Pooled, is_unstable: bool) -> None:
        self._system: Amplification | None = None
        is_possible = abandons(pooled.model) and not is_unstable
        if is_possible and isinstance(pooled, Network):
            busiest, hits = np.array([(_busiest(t), _hit_rate(t)) for t in pooled.pools]).T
            self._system = tier_amplification(after_incidents(pooled.model), busiest, hits)
        elif is_possible:
            self._system = amplification(
                after_incidents(pooled.model), _busiest(pooled), _hit_rate(pooled)
            )
        most = _MOST_TRIAL_JOBS / tries_a_request(pooled.model)
        self._affordable = max(most, pooled.length.total * len(pooled.outcomes))

    def collapsed(self, pooled: Pooled) -> Flags:
        """Return which replications fell into the overload: for an episode, those that stayed."""
        system = self._system
        congested = np.zeros(len(pooled.outcomes), bool)
        if system and pooled.is_steady:
            congested = np.array([_is_congested(system, state) for state in _averages(pooled)])
        if not (system and self._boundary):
            return congested
        last, trends = late_backlogs(pooled)[1], backlog_trends(pooled)
        is_deep = (last > self._boundary.backlog) & (trends > 0)
        is_cut = np.array([outcome.out_of_memory for outcome in pooled.outcomes])
        if pooled.is_steady:
            served, failed = (merged(pooled.sums[name], 8) for name in ("served", "dropped"))
            worst = np.nan_to_num(failed / (served + failed)).max(axis=1)
            return np.asarray(congested | is_deep | is_cut | (worst > self._boundary.failures))
        since = np.array([o.present[-1, 0] for o in pooled.outcomes]) - episode_end(pooled.model)
        is_failing = (_late_failures(pooled) > self._boundary.failures) & (trends >= 0)
        return np.asarray(is_cut | (is_deep | is_failing) & (since > 2 * system.build_up))

    def verdict(self, pooled: Pooled, collapsed: Flags, other: Verdict) -> Verdict:
        """Add the second regime, if there is one, to the verdict that the run has otherwise."""
        system = self._system
        if system and collapsed.any():
            return Verdict(
                "collapsed",
                f"{collapsed.sum()} of {len(collapsed)} replications "
                f"{'fell into' if pooled.is_steady else 'ended in'} an overload that "
                f"{system.cause()} keep going{system.where()}{_arithmetic(system)}. "
                f"{system.mend()}"
                + _CUT
                * any(outcome.out_of_memory for outcome in pooled.outcomes),
            )
        if not (system and self._boundary) or other.status not in ("ok", "imprecise"):
            return other
        note = (
            f"{system.cause().capitalize()} "
            f"{'would' if self._trials else 'may'} keep an overload going{system.where()} "
            f"once it began{_arithmetic(system)}. {system.mend()} {other.note}"
        )
        return Verdict("metastable", note.strip())

    @cached_property
    def _trials(self) -> list[Trial]:
        """Trials until most agree; none if they would cost too much."""
        assert self._system
        plan = TrialPlan(self._system)
        if plan.jobs > self._affordable or 8 * plan.depth > self._system.model.most_jobs_present:
            return []
        cost = int(plan.jobs * tries_a_request(self._system.model))
        majority = (min(_JOBS_FOR_ALL_TRIALS // cost, _MOST_TRIALS) + 1) // 2 or 1
        trials: list[Trial] = []
        while majority not in (stuck := sum(bool(t.stuck) for t in trials), len(trials) - stuck):
            calm, after = run_trial(plan, len(trials))
            # One that fell before it was pushed has no good state to come back to.
            trials.append(Trial(calm, calm if _is_congested(self._system, calm) else after))
        return trials

    @cached_property
    def _boundary(self) -> _Boundary | None:
        """None if the system has one regime, and that is not the overload."""
        assert self._system
        system, trials = self._system, self._trials
        depth, most_fail = TrialPlan(system).depth, (1 + system.unavoidable) / 2
        if not trials:
            return _Boundary(most_fail, depth) if system.lasts_by_formula() else None
        stuck = [trial.stuck for trial in trials if trial.stuck]
        if 2 * len(stuck) < len(trials):
            return None
        calm = min((trial.calm for trial in trials), key=lambda state: state.failures)
        worst = max(state.failures for state in stuck)
        if _is_congested(system, calm):
            return _Boundary(most_fail, depth)
        is_telling = worst > calm.failures + _CLEARLY_MORE_FAILURES
        return _Boundary((worst + calm.failures) / 2 if is_telling else np.inf, depth)


def _is_congested(system: Amplification, state: State) -> bool:
    """Tell whether busy servers fail most requests, and do under half the good that they could."""
    model, possible = system.model, 1 - system.unavoidable
    is_wasteful = state.goodput < job_rate(model) * possible / 2
    is_deep = state.backlog > 2 * system.pool.all_cores
    return 1 - state.failures < possible / 2 and is_wasteful and is_deep


def _averages(pooled: Pooled) -> list[State]:
    """Return how each replication ran on the whole."""
    served, failed = (pooled.sums[name].sum(axis=1) for name in ("served", "dropped"))
    backlogs = [outcome.present[:, 1].mean() for outcome in pooled.outcomes]
    rows = zip(failed / (served + failed), backlogs, served / pooled.spans, strict=True)
    return [State(*row, tries=np.nan) for row in rows]


def _busiest(pooled: Pooled) -> float:
    """Return the busiest server's utilization if keys decide it, which the settings cannot tell."""
    model = pooled.model
    times = [o.occupancy.by_server for o in pooled.outcomes if o.occupancy.by_server is not None]
    if not (times and "key" in model.uses):
        return 0.0
    busy = np.array([busy.max() for _, busy in times]) / pooled.spans / model.cores_per_queue
    return float(np.nan_to_num(busy).min())


def _hit_rate(pooled: Pooled) -> float:
    hits, lookups = np.sum(
        [outcome.occupancy.hits or (0, 0) for outcome in pooled.outcomes], axis=0
    )
    return float(hits / max(lookups, 1))


def _late_failures(pooled: Pooled) -> Floats:
    """Return each replication's share of failures in the last quarter of the time to recover."""
    if not pooled.model.settings.is_episode:
        served, failed = (merged(pooled.sums[name], 4)[:, -1] for name in ("served", "dropped"))
        return np.asarray(failed / (served + failed))
    windows, shares = stretches(pooled.model, pooled.length), []
    for outcome in pooled.outcomes:
        course: Any = outcome.course
        reached = min(int((outcome.present[-1, 0] - windows.start) / windows.width), windows.count)
        late = course[max(reached - max((reached - windows.first_after) // 4, 1), 0) : reached]
        shares.append(late["failed"].sum() / (late["served"] + late["failed"]).sum())
    return np.array(shares)


def _arithmetic(system: Amplification) -> str:
    """Give the load in the overload, where the settings alone account for it."""
    tries = system.tries()
    if (offered := system.offered(tries)) < 1:
        return ""
    if system.model.workload.users:
        return f": users who give up and send again offer a load of {offered:.3g}"
    return f": a load of {system.load:.3g} with {tries:.3g} tries per request becomes {offered:.3g}"
