"""The table `tiers`, and the other tables that have rows for each tier."""

import math
from typing import Any

import numpy as np

from lbsim.model.failures import has_outcomes
from lbsim.stats import breakdowns
from lbsim.stats.breakdowns import Columns
from lbsim.stats.doubts import slowest_of
from lbsim.stats.intervals import Mean
from lbsim.stats.precision import WIDEST_TRUSTED
from lbsim.stats.tier_pools import Network, TierPooled
from lbsim.stats.tiers.metrics import tier_metrics
from lbsim.stats.tiers.paths import SLOWEST, mean_paths, tail_paths
from lbsim.stats.transient import is_drifting
from lbsim.stats.verdict import Verdict
from lbsim.theory.predict import Prediction

_RATES = ("utilization", "thread_use", "goodput", "hit_rate")
_MEANS = ("mean_response", "mean_wait", "mean_jobs", "mean_threads")
_FEWEST_SLOW = 10


def tables(network: Network, verdict: Verdict, prediction: Prediction | None) -> dict[str, Columns]:
    """Return `tiers`, and the tables that take the place of a single pool's."""
    formulas = prediction.tiers if prediction and prediction.tiers else ({},) * len(network.pools)
    rows, tails = [], []
    parts = zip(network.pools, mean_paths(network), tail_paths(network), formulas, strict=True)
    for tier, path, tail, theory in parts:
        metrics = tier_metrics(network, tier, path | tail)
        own = _verdict(network, tier, verdict, metrics["mean_response"])
        row: dict[str, Any] = {
            "tier": tier.place.tier.name,
            "tier_servers": tier.model.settings.servers,
        }
        row["tier_load"] = tier.model.load or math.nan
        for name, mean in metrics.items():
            holds = not mean.withheld and _holds(network, name, own.status, verdict.status)
            row |= {name: mean.value, f"{name}_ci": mean.half_width if holds else math.nan}
            row[f"{name}_theory"] = theory.get(name, math.nan)
        kind = prediction.kind if prediction and theory else ""
        rows.append(row | {"status": own.status, "note": own.note, "theory_kind": kind})
        tails.append(_tails(tier, own.status))
    with_tries, first = has_outcomes(network.model), network.model.tiers[0]
    has_one_size = (
        first.plan.fanout == 1 and first.model.workload.sizes is network.model.workload.sizes
    )
    return {
        "tiers": {
            name: np.array([row[name] for row in rows], object if isinstance(value, str) else None)
            for name, value in rows[0].items()
        },
        "by_server": _stacked(
            network, [breakdowns.by_server(t, with_tries) for t in network.pools]
        ),
        "tails": _stacked(network, tails),
        **({} if has_one_size else {"by_size": {}}),
    }


def _verdict(network: Network, tier: TierPooled, whole: Verdict, response: Mean) -> Verdict:
    """Return a tier's status. One that waits for no tier at fault can be sound."""
    if note := whole.tiers.get(tier.number):
        is_overload = whole.status != "infinite-mean" and not note.startswith("Deadlock")
        return Verdict(whole.status, "Overloaded. " * is_overload + note)
    awaited = [t.place.tier.name for t in network.awaited_by(tier) if t.number in whole.tiers]
    if awaited:
        return Verdict(whole.status, f"It waits for {' and '.join(awaited)}.")
    if any(outcome.deadlock for outcome in network.outcomes):
        return Verdict("imprecise", "A deadlock cut the run short.")
    if network.model.workload.replays:
        return Verdict("ok" if whole.tiers else whole.status)
    if whole.status != "ok" and not whole.tiers:
        return Verdict(whole.status)
    if not tier.sums["served"].any():
        return Verdict("imprecise", "This tier answered none of the measured calls.")
    if whole.tiers:
        is_cut = any(outcome.out_of_memory for outcome in network.outcomes)
        if is_cut or is_drifting(tier) or 6 * slowest_of(tier).jobs > network.length.total:
            return Verdict(
                "imprecise",
                "The run was too short to measure this tier. Fix the other tiers first.",
            )
    is_vague = response.half_width > WIDEST_TRUSTED * response.value
    if is_vague or (math.isnan(response.half_width) and tier.response.half_width > 0):
        mend = (
            "Lower precision, or raise jobs if that is set."
            if network.is_steady
            else "Raise replications."
        )
        mend = "Fix the other tiers first." if whole.tiers else mend
        return Verdict(
            "imprecise",
            f"This tier's mean response is not known to within {WIDEST_TRUSTED:.0%}. {mend}",
        )
    is_throttled = whole.status == "unstable"
    return Verdict(
        note="This tier gets only the calls that the overloaded tiers let through." * is_throttled
    )


def _holds(network: Network, name: str, own: str, whole: str) -> bool:
    """Tell whether an interval is of an average that tends to a finite value."""
    is_of_requests = name.startswith(("path_", "tail_"))
    if name.startswith("tail_") and SLOWEST * network.sums["served"].sum() < _FEWEST_SLOW:
        return False
    if (whole == "collapsed" and network.is_steady) or any(o.deadlock for o in network.outcomes):
        return False
    if whole == "unstable" and (is_of_requests or name in ("visits", "tries")):
        return False
    if whole == "infinite-mean" and (is_of_requests or (own == whole and name in _MEANS)):
        return False
    return own != "unstable" or name in _RATES


def _tails(tier: TierPooled, status: str) -> Columns:
    """Return nothing for a tier with threads, as the lengths kept leave out the wait for those."""
    if tier.place.tier.plan.threads:
        return {}
    columns = breakdowns.tails(tier)
    blank = columns["length"] * np.nan
    if status in ("unstable", "collapsed"):
        columns["fraction_ci"] = blank
    return columns | {"fraction_theory": blank, "theory_kind": np.full(len(blank), "", object)}


def _stacked(network: Network, parts: list[Columns]) -> Columns:
    """Join the tiers' rows. A fan-out alone has no `tier` column."""
    sizes = [len(next(iter(part.values()), ())) for part in parts]
    if not (network.model.settings.tiers and any(sizes)):
        return parts[0]
    names = np.array([tier.name for tier in network.model.tiers], object)
    return {"tier": names.repeat(sizes)} | {
        name: np.concatenate(
            [part.get(name, np.full(n, np.nan)) for part, n in zip(parts, sizes, strict=True) if n]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }
