"""How often each tier is called, from the graph alone.

If a try at tier i makes P[i][j] calls to tier j on average, and a call to j has k[j] pieces, the
pieces v for each request solve v = k (e + P'v), where e picks the first tier. The calls end, with a
finite mean, just if the spectral radius of k P' is below 1.
"""

from collections.abc import Sequence

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.engine.tiers.plan import TierPlan
from lbsim.jit import Floats

MAX_VISITS = 100_000
"""The mean number of pieces, at all tiers, for one request."""


def calls_between(plans: Sequence[TierPlan]) -> Floats:
    """Return the mean calls that a try at each tier makes to each tier."""
    calls = np.zeros((len(plans), len(plans)))
    for caller, plan in enumerate(plans):
        for callee in (callee for step in plan.steps for callee in step):
            calls[caller, callee.tier] += callee.chance
    return calls


def visits(plans: Sequence[TierPlan], pieces: Sequence[float]) -> Floats:
    """Return each tier's pieces for a request, if a call to each has so many and nothing fails."""
    growth = np.asarray(pieces)[:, None] * calls_between(plans).T
    entering = np.eye(len(plans))[0] * pieces[0]
    return np.asarray(np.linalg.solve(np.eye(len(plans)) - growth, entering), np.float64)


def reach(plans: Sequence[TierPlan]) -> np.typing.NDArray[np.bool_]:
    """Return which tiers each tier can lead to, by one call or more, whatever the chances."""
    leads = np.zeros((len(plans), len(plans)), np.bool_)
    for caller, plan in enumerate(plans):
        leads[caller, [callee.tier for step in plan.steps for callee in step]] = True
    for between in range(len(plans)):
        leads |= np.outer(leads[:, between], leads[between])
    return leads


def check_graph(names: Sequence[str], plans: Sequence[TierPlan]) -> None:
    """Refuse tiers that are never called, calls that never end, and absurd numbers of visits."""
    leads = reach(plans)
    for name, is_called in list(zip(names, leads[0], strict=True))[1:]:
        if not is_called:
            raise ConfigError(
                f"tiers.{name} is never reached from {names[0]}, the first tier, where requests "
                "enter; add it to a tier's calls, or remove it"
            )
    fanouts = [float(plan.fanout) for plan in plans]
    growth = np.array(fanouts)[:, None] * calls_between(plans).T
    for tier in np.flatnonzero(leads.diagonal()):
        ring = np.flatnonzero(leads[tier] & leads[:, tier])
        if abs(np.linalg.eigvals(growth[np.ix_(ring, ring)])).max() > 1 - 1e-9:
            members = ", ".join(names[each] for each in ring.tolist())
            raise ConfigError(
                f"tiers: the calls of {members} lead back to themselves at least once on average, "
                "so a request would never end; lower the chance of the call that leads back"
            )
    each_tier = visits(plans, fanouts)
    if not each_tier.sum() <= MAX_VISITS:
        raise ConfigError(
            f"tiers: a request would make {each_tier.sum():,.0f} visits, most of them to "
            f"{names[int(each_tier.argmax())]}, over the limit of {MAX_VISITS:,}; lower fanout, or "
            "the chances of calls"
        )
