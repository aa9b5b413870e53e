"""The metrics of one tier, with allowances for what the run cannot have seen."""

from dataclasses import replace

import numpy as np

from lbsim.jit import Floats
from lbsim.measure.tally import RESPONSE
from lbsim.stats.intervals import Mean, batch_mean
from lbsim.stats.percentiles import Histograms, percentiles
from lbsim.stats.rare_events import bounded, cluster_size
from lbsim.stats.tier_pools import Network, TierPooled
from lbsim.stats.tiers.paths import SLOWEST

_USUAL_PERCENTILES = ("p50_response", "p95_response", "p99_response")


def tier_metrics(network: Network, tier: TierPooled, paths: dict[str, Mean]) -> dict[str, Mean]:
    """Return them in the order of the table's columns. `paths` are its parts of the response."""
    sums, spans, model = tier.sums, tier.spans, tier.model
    calls, servers = tier.ended + sums["outrun"], model.settings.servers
    requests = network.ended + network.unfinished[:, None] / calls.shape[1]
    windows = (outcome.occupancy for outcome in tier.outcomes)
    rows = [(w.busy_time, w.job_time, w.completed, *(w.hits or (0, 0))) for w in windows]
    busy_time, job_time, answered, hits, lookups = np.array(rows, np.float64).T
    seen = Histograms.of(tier.outcomes, slice(None), RESPONSE)

    def each(events: Floats, counts: Floats) -> Mean:
        return _unless_scarce(batch_mean(events, counts, tier.batches, None))

    def time(name: str, counted: str) -> Mean:
        return _unless_scarce(network.adjusted(sums[name], sums[counted], tier.batches))

    def in_time(events: Floats, counts: Floats, share: float = 0.0) -> Mean:
        mean = _unless_scarce(network.over_time(events, counts))
        return mean.widened((share + network.unseen.gaps * (not model.settings.users)) * mean.value)

    def share(events: Floats, counts: Floats, can_happen: bool) -> Mean:
        """A share near 1 is skewed as its complement is, and one seldom seen gets a bound."""
        is_most = 2 * events.sum() > counts.sum()
        rarer = batch_mean(
            np.maximum(counts - events, 0) if is_most else events, counts, tier.batches, None
        )
        is_random = network.is_random and not model.workload.replays
        if can_happen and is_random and calls.any() and not rarer.half_width <= rarer.value:
            rarer = bounded(rarer, calls.sum(), cluster_size(network.model, seen.below))
        rarer = rarer.widened(stuck * can_happen)
        return replace(rarer, value=1 - rarer.value) if is_most else rarer

    below = [other for other in network.awaited_by(tier) if other.visits]
    each_call = network.counts().sum() / np.float64(calls.sum())
    of_call = each_call * sum(other.visits * network.unseen_wait(other) for other in below)
    stuck = each_call * sum(other.visits * other.unseen.stuck for other in below)
    of_try = network.unseen_wait(tier)
    of_stay = of_try * sums["tries"].sum() / sums["stay"].sum() + tier.unseen.of_queue
    of_hold = of_call / np.float64(tier.response.value) if of_call else 0.0
    reported = network.model.settings.percentiles_with(_USUAL_PERCENTILES)
    wanted = [percentile for percentile in reported if percentile.measure == "response"]
    place, ranked = tier.place, percentiles(wanted, seen, network.is_random, np.nan_to_num(stuck))
    can_fail = place.try_failures[1] > 0
    can_waste = can_fail or place.is_given_up or place.has_spares or model.requests.hedges
    return {
        "visits": each(calls, requests),
        "tries": each(sums["tries"], requests),
        "tries_per_call": each(sums["tries"], calls),
        "utilization": in_time(busy_time, spans * model.all_cores, tier.unseen.work),
        "mean_jobs": in_time(job_time, spans * servers, of_stay),
        "mean_threads": in_time(tier.thread_times, spans * servers, of_hold),
        "thread_use": in_time(tier.thread_times, spans * tier.threads, of_hold),
        "mean_response": time("response", "served").widened(of_call),
        **ranked,
        "mean_wait": time("answers_wait", "answers").widened(of_try),
        "failure_rate": share(sums["dropped"], tier.ended, can_fail),
        "goodput": in_time(answered, spans),
        "wasted_work": share(sums["wasted"], sums["work"], can_waste),
        "hit_rate": _unless_scarce(network.over_time(hits, lookups)),
    } | {name: _of_path(name, mean, tier, of_try) for name, mean in paths.items()}


def _of_path(name: str, mean: Mean, tier: TierPooled, of_try: float) -> Mean:
    """All that huge jobs would add falls on the slowest requests."""
    of_service = tier.unseen.work * np.nan_to_num(
        tier.sums["work"].sum() / tier.sums["tries"].sum()
    )
    which, _, part = name.partition("_")
    error = {"service": of_service, "wait": max(of_try - of_service, 0.0)}.get(part, 0.0)
    return _unless_scarce(mean).widened(tier.visits * error / (SLOWEST if which == "tail" else 1))


def _unless_scarce(mean: Mean) -> Mean:
    return replace(mean, half_width=np.nan) if mean.half_width > mean.value else mean
