"""What a tier's place in the graph does to it: who limits its calls, and how often they fail.

A tier's callers act on it as rules of its own would: their timeout is a timeout, and their
capacity is a capacity. So each tier is restated as one pool with those rules, and all that is known
of one pool then holds for it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from lbsim.jit import Floats
from lbsim.model.call_graph import calls_between, reach
from lbsim.model.failures import can_fail
from lbsim.model.model import Model, Tier

_MOST_SWEEPS = 2000
_VAST = 10**9


@dataclass(frozen=True)
class Place:
    """One tier among the others."""

    tier: Tier
    alone: Model
    """The tier with the rules that its place implies. Failed calls count in its `error_rate`."""
    is_given_up: bool
    """Whether a caller may stop waiting for a call to it, or for the rest of a call that fails."""
    is_outrun: bool
    """Whether a copy with sizes of its own, here or at a caller, can get round a slow try."""
    try_failures: tuple[float, float]
    """The least and the greatest share of its tries that fail, whatever the load."""
    call_failures: tuple[float, float]

    @property
    def has_spares(self) -> bool:
        return self.tier.plan.quorum < self.tier.plan.fanout


def places(model: Model) -> list[Place]:
    """Return each tier's place."""
    tiers = model.tiers
    plans, rules = [tier.plan for tier in tiers], [tier.model.requests for tier in tiers]
    callers = [np.flatnonzero(column).tolist() for column in calls_between(plans).T]
    (least_try, least_call), (most_try, most_call) = _failures(tiers, False), _failures(tiers, True)
    own_limits = [min(r.timeout or math.inf, r.try_timeout or math.inf) for r in rules]
    stops = [r.cancel == "always" for r in rules]
    repeats = [
        r.times_out or r.hedges or p.quorum < p.fanout for r, p in zip(rules, plans, strict=True)
    ]

    def inherited(of_caller: Callable[[int, float], float], of_user: float) -> Floats:
        """Give each tier the most that any of its callers passes on."""
        return settled(
            len(tiers),
            lambda i, known: max(
                [of_caller(c, known[c]) for c in callers[i]] + [of_user] * (i == 0), default=0.0
            ),
        )

    awaited = inherited(lambda c, limit: min(limit, own_limits[c]), math.inf)
    kept = inherited(lambda c, limit: min(limit, own_limits[c]) if stops[c] else math.inf, math.inf)
    has_spare_copy = [p.quorum < p.fanout or r.hedges for r, p in zip(rules, plans, strict=True)]
    outrun = inherited(lambda c, above: max(above, has_spare_copy[c]), 0.0)
    beside_failures = {
        callee.tier
        for plan in plans
        for step in plan.steps
        if len(step) > 1 and any(most_call[other.tier] for other in step)
        for callee in step
    }
    cut_short = [
        i in beside_failures or (p.fanout > 1 and most_try[i] > 0) for i, p in enumerate(plans)
    ]
    given_up = np.maximum(
        cut_short,
        inherited(
            lambda c, above: (
                tiers[c].model.crashes or (stops[c] and (above or cut_short[c] or repeats[c]))
            ),
            0.0,
        ),
    )
    # Tries that nobody waits for, and that are not stopped, escape any limit on their callers.
    leaks = [(repeats[i] or bool(given_up[i])) and not stops[i] for i in range(len(tiers))]
    is_closed = bool(model.settings.users)
    unlimited = inherited(
        lambda c, above: (above or leaks[c]) and not tiers[c].model.settings.capacity, not is_closed
    )

    found = []
    for i, tier in enumerate(tiers):
        own, settings = replace(rules[i], error_rate=least_try[i]), tier.model.settings
        own = replace(own, may_be_aborted=bool(given_up[i] or (is_closed and unlimited[i])))
        if 0 < kept[i] < math.inf:
            own = replace(own, timeout=min(own.timeout or math.inf, kept[i]))
        elif 0 < awaited[i] < math.inf and not own.times_out:
            own = replace(own, timeout=awaited[i], cancel="never")
        if is_closed and leaks[i]:
            own = replace(own, may_be_aborted=True)
        if not (is_closed or unlimited[i] or leaks[i] or settings.capacity):
            settings = settings.model_copy(update={"capacity": _VAST})
        alone = replace(tier.model, requests=own, settings=settings)
        is_outrun = bool(outrun[i]) or tier.plan.quorum < tier.plan.fanout
        failures = (least_try[i], most_try[i]), (least_call[i], most_call[i])
        found.append(Place(tier, alone, bool(given_up[i]), is_outrun, *failures))
    return found


def with_copies(place: Place) -> Model:
    """Return a tier for questions of huge jobs, where a spare copy is a hedge with no delay."""
    if not place.is_outrun:
        return place.alone
    rules = replace(place.alone.requests, hedge_delay=0.0, hedge_share=None, fresh_sizes=True)
    return replace(place.alone, requests=rules)


def at_or_below(model: Model) -> np.typing.NDArray[np.bool_]:
    """Return, for each tier, which tiers its tries may wait for, itself included."""
    return reach([tier.plan for tier in model.tiers]) | np.eye(len(model.tiers), dtype=bool)


def limited_rings(model: Model) -> list[int]:
    """Return the tiers that limit their tries, and that a try of their own may wait for."""
    if not model.tiers:
        return []
    is_called_back = reach([tier.plan for tier in model.tiers]).diagonal()
    return [
        number
        for number, tier in enumerate(model.tiers)
        if is_called_back[number] and (tier.plan.threads or tier.model.requests.max_conns)
    ]


def settled(count: int, value: Callable[[int, Floats], float]) -> Floats:
    """Return the least solution of x[i] = value(i, x), which must grow with x."""
    known = np.zeros(count)
    for _ in range(_MOST_SWEEPS):
        before = known.copy()
        for i in range(count):
            known[i] = value(i, known)
        if ((known == before) | (known <= before * (1 + 1e-12))).all():
            break
    return known


def _failures(tiers: Sequence[Tier], at_worst: bool) -> tuple[list[float], list[float]]:
    """Return the share of each tier's tries that fail, and of its calls: by errors, or at worst."""
    by_load = [
        at_worst and can_fail(replace(t.model, requests=replace(t.model.requests, error_rate=0.0)))
        for t in tiers
    ]

    def of_try(i: int, calls: Floats) -> float:
        callees = (callee for step in tiers[i].plan.steps for callee in step)
        answered = math.prod(1 - callee.chance * calls[callee.tier] for callee in callees)
        return 1.0 if by_load[i] else 1 - (1 - tiers[i].model.requests.error_rate) * answered

    def of_call(i: int, calls: Floats) -> float:
        rules, plan = tiers[i].model.requests, tiers[i].plan
        tries = (1 if rules.retry_budget else 1 + rules.retries) if at_worst else rules.most_tries
        return float(bdtrc(plan.fanout - plan.quorum, plan.fanout, of_try(i, calls) ** tries))

    calls = settled(len(tiers), of_call)
    return [float(of_try(i, calls)) for i in range(len(tiers))], calls.tolist()
