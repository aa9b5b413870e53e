"""The metrics that tend to no finite value at a stable point, however long it runs."""

from lbsim.model.failures import hoarding_servers
from lbsim.model.heavy_tails import has_infinite_queue, slowdown_diverges
from lbsim.stats.pooled import Pooled

UNSTEADY, INFINITE = "there is no steady state", "its true value is infinite"
LOST_BEHIND = "a drop at a later tier counts as a failure of the caller, so see failure_rate"


def no_limit(pooled: Pooled, name: str) -> str:
    """Return why the settings leave a metric with no true value to estimate, or ""."""
    model = pooled.model
    if name == "loss_rate" and any(tier.loses_jobs for tier in model.tier_models[1:]):
        return LOST_BEHIND
    if name == "mean_jobs" and pooled.is_steady and any(map(hoarding_servers, model.tier_models)):
        return UNSTEADY
    if name == "mean_jobs" and model.has_requests and has_infinite_queue(model):
        return INFINITE
    return INFINITE if name == "mean_slowdown" and slowdown_diverges(model) else ""
