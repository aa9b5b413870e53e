"""What a run must know, and how well, before it may end.

`precision` is a half-width over a scale. Without an objective it is that of the mean response and
of the share of requests that succeed, each over its value. With one it is that of the objective,
and the other two need only be known well enough for their intervals to hold.

An objective's scale is its value, with a floor where that can be zero, as no run of finite length
knows zero to 1%. A share p has the scale max(min(p, 1 - p), 0.001). A wait w has the scale
max(w, r / 100), where r is the mean response. A metric of the user's, whose values may cancel, has
at least a tenth of their mean absolute value.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lbsim.config.percentiles import percentile_of
from lbsim.config.settings import DEFAULT_PRECISION
from lbsim.model.model import Model
from lbsim.stats.intervals import Mean
from lbsim.stats.limits import no_limit
from lbsim.stats.own_metrics import FOR_GOOD
from lbsim.stats.percentiles import gap_beside
from lbsim.stats.pooled import Pooled

WIDEST_TRUSTED = 0.1
"""Beyond this relative half-width, means of queues are too skewed for an interval to hold."""
FINEST_PERCENTILE = 0.005
"""Half a bin of the histograms, with the allowance for stopping, rounded up."""

_SHARES = (
    *("wait_probability", "loss_rate", "slo_miss_rate", "failure_rate", "slo_attainment"),
    *("hit_rate", "affinity", "wasted_work"),
)
_DEFAULT_OF_SHARES = 0.05
"""A share of 1% is known to 5% at about the length at which the 99th percentile is known to 1%."""
_RARE_SHARE = 0.001
_SLIGHT_WAIT = 0.01
_CANCELLED = 0.1
_WITHHELD_EXCESS = 2.0
_FOR_STOPPING = 1.1
_STAND_INS = {"goodput": "throughput", "slo_attainment": "slo_miss_rate"}
"""The columns that give an objective at a point where no request can fail."""


@dataclass(frozen=True)
class Width:
    """How well one quantity is known, as a half-width over its scale, and how well it must be."""

    reached: float
    wanted: float
    text: str
    """What to say if that is not well enough."""
    mend: str = ""
    """What the user can do, if a longer run will not help."""
    is_of_objective: bool = False
    """Whether it is an objective's, so that another `precision` would accept it."""

    @property
    def excess(self) -> float:
        return self.reached / self.wanted

    @property
    def is_too_wide(self) -> bool:
        return self.reached > self.wanted


def wanted_precision(model: Model) -> float:
    """Return the relative half-width that the objective of an `ok` result must have."""
    name = model.settings.objective or ""
    wanted = plain_precision(model, _DEFAULT_OF_SHARES if name in _SHARES else DEFAULT_PRECISION)
    return max(wanted, FINEST_PERCENTILE) if percentile_of(name) else wanted


def plain_precision(model: Model, usual: float = DEFAULT_PRECISION) -> float:
    """Return `precision` as it would be without an objective."""
    return min(model.settings.precision or (1.0 if _is_fixed(model) else usual), WIDEST_TRUSTED)


def precision_of_mean(model: Model) -> float:
    """Return the relative half-width that the mean response of an `ok` result must have."""
    return WIDEST_TRUSTED if has_other_objective(model) else wanted_precision(model)


def has_other_objective(model: Model) -> bool:
    """Tell whether the run is for another metric than the mean response."""
    return model.settings.objective not in (None, "mean_response")


def relative_width(pooled: Pooled) -> tuple[float, str]:
    """Return the relative half-width that `precision` is held to, and what it is of."""
    if mean := _objective(pooled):
        return _over_scale(pooled, mean), str(pooled.model.settings.objective)
    return width_of_mean(pooled)


def width_of_mean(pooled: Pooled) -> tuple[float, str]:
    """Return the relative half-width of the mean response, or of the successes if that is more."""
    width = pooled.response.half_width / pooled.response.value
    if pooled.model.has_requests and (failures := pooled.request_metrics.get("failure_rate")):
        of_successes = failures.half_width / np.float64(1 - failures.value)
        if of_successes > np.nan_to_num(width):
            return float(of_successes), "share of requests that succeed"
    return width, "mean response"


def widest(pooled: Pooled) -> Width:
    """Return the width that is furthest from what is wanted of it."""
    (reached, what), wanted = width_of_mean(pooled), plain_precision(pooled.model)
    known = f"The {what} is known to {reached:.1%}"
    if (objective := _objective(pooled)) is None:
        return Width(reached, wanted, f"{known}, not {wanted:.1%}.")
    text = f"{known}, and intervals are trusted only when that is {WIDEST_TRUSTED:.0%} or less."
    of_mean, own = Width(reached, WIDEST_TRUSTED, text), _width_of_objective(pooled, objective)
    return of_mean if of_mean.excess > max(own.excess * (not own.mend), 1) else own


def allowing_for_stopping(pooled: Pooled, name: str, mean: Mean) -> Mean:
    """Widen the objective's interval, as a run tends to stop when that is narrow by chance.

    The mean response needs none of this, as its width rests on many batches, and is steadier.
    """
    model, objective = pooled.model, pooled.model.settings.objective
    if not (has_other_objective(model) and pooled.is_steady) or _is_fixed(model):
        return mean
    column = objective if objective in pooled.metrics else _STAND_INS.get(str(objective))
    is_widened = name in (objective, column) and pooled.job_class is None
    return replace(mean, half_width=_FOR_STOPPING * mean.half_width) if is_widened else mean


def objective_note(pooled: Pooled) -> str:
    """Say in what way the objective of an `ok` result is not known to `precision` of its value."""
    model, name = pooled.model, pooled.model.settings.objective
    if not (name and has_other_objective(model) and _is_held(model)):
        return ""
    instead = "" if _is_fixed(model) else " The run's length was chosen for the mean response."
    if reason := _never_known(pooled, name):
        return f"The objective, {name}, has no interval: {reason}.{instead}"
    mean, wanted = _objective(pooled), _wanted(pooled)
    if mean is None or mean.half_width <= wanted * _size(pooled, name, mean) or name == "recovered":
        return ""
    if _is_share(pooled, name):
        side = f"under {_RARE_SHARE:.1%}" if mean.value < 0.5 else f"over {1 - _RARE_SHARE:.1%}"
        within = f"{100 * wanted * _RARE_SHARE:.3g} percentage points"
    elif name in pooled.own_values:
        side, within = "near zero", f"{wanted * _floor(pooled, name):.2g}"
    else:
        side = f"under {_SLIGHT_WAIT:.0%} of the mean response"
        within = f"{100 * wanted * _SLIGHT_WAIT:.3g}% of that"
    return f"The objective, {name}, is {side}, so it was only measured to within {within}."


def _is_fixed(model: Model) -> bool:
    return model.settings.jobs is not None or model.settings.is_episode


def _is_held(model: Model) -> bool:
    """Tell whether the objective must reach a precision. In a run of fixed length it need not."""
    return model.settings.precision is not None or not _is_fixed(model)


def _objective(pooled: Pooled) -> Mean | None:
    """Return the objective's estimate; None if the mean response is to be held in its place.

    That is so where a longer run would tell no more of it: the point lacks it, or it is infinite,
    or it is the same in every run, as a failure rate is where nothing can fail.
    """
    name = pooled.model.settings.objective
    if not (name and has_other_objective(pooled.model)) or _never_known(pooled, name):
        return None
    mean = pooled.metrics.get(name) or _without_failures(pooled, name)
    if mean is None or math.isnan(mean.value):
        return None
    if mean.withheld and name.startswith("recover"):
        return None  # The episode's own note says why.
    varies = mean.half_width > 0 or (mean.withheld and mean.value)
    return allowing_for_stopping(pooled, name, mean) if varies else None


def _without_failures(pooled: Pooled, name: str) -> Mean | None:
    """Return a metric of requests at a point where none can fail."""
    mean = pooled.metrics.get(_STAND_INS.get(name, ""))
    return replace(mean, value=1 - mean.value) if mean and name == "slo_attainment" else mean


def _never_known(pooled: Pooled, name: str) -> str:
    """Return why no length of run would give a metric an interval, or ""."""
    if name in pooled.own_values and pooled.metrics[name].withheld in FOR_GOOD:
        return pooled.metrics[name].withheld
    return no_limit(pooled, name)


def _is_share(pooled: Pooled, name: str) -> bool:
    return pooled.own_values[name].is_share if name in pooled.own_values else name in _SHARES


def _wanted(pooled: Pooled) -> float:
    """Return `wanted_precision`, now that it is known whether a metric of the user's is a share."""
    if _is_share(pooled, pooled.model.settings.objective or ""):
        return plain_precision(pooled.model, _DEFAULT_OF_SHARES)
    return wanted_precision(pooled.model)


def _size(pooled: Pooled, name: str, mean: Mean) -> float:
    """Return the value of which `precision` is a part: for a share, that of its rarer side."""
    return min(mean.value, 1 - mean.value) if _is_share(pooled, name) else abs(mean.value)


def _floor(pooled: Pooled, name: str) -> float:
    percentile = percentile_of(name)
    if name == "mean_wait" or (percentile and percentile.measure == "wait"):
        return _SLIGHT_WAIT * pooled.response.value
    if _is_share(pooled, name):
        return _RARE_SHARE
    own = pooled.own_values.get(name)
    return _CANCELLED * own.magnitude if own else float(name == "recovered")


def _over_scale(pooled: Pooled, mean: Mean) -> float:
    name = str(pooled.model.settings.objective)
    return float(mean.half_width / np.float64(max(_size(pooled, name, mean), _floor(pooled, name))))


def _width_of_objective(pooled: Pooled, mean: Mean) -> Width:
    model, name = pooled.model, str(pooled.model.settings.objective)
    reached, wanted = _over_scale(pooled, mean), _wanted(pooled)
    size, floor = _size(pooled, name, mean), _floor(pooled, name)
    subject = f"The objective, {name},"
    if mean.withheld and (percentile_of(name) or size >= floor):
        reached = float(np.fmax(reached, _WITHHELD_EXCESS * wanted))
        return Width(reached, wanted, f"{subject} has no interval: {mean.withheld}.")
    if not _is_held(model):
        return Width(0.0, wanted, "")
    if size == abs(mean.value) >= floor:
        text = f"{subject} is known to {reached:.1%} of its value, not {wanted:.1%}."
    else:
        allowed = wanted * max(size, floor)
        text = f"{subject} is known to within {mean.half_width:.2g}, not {allowed:.2g}."
    if reached > wanted and (ends := _gap_beside(pooled, mean)):
        text += (
            f" It lies at a gap: hardly any response is between {ends[0]:.3g} and {ends[1]:.3g}."
        )
        return Width(reached, wanted, text, "Choose another percentile, or slo_miss_rate.")
    return Width(reached, wanted, text, is_of_objective=True)


def _gap_beside(pooled: Pooled, mean: Mean) -> tuple[float, float] | None:
    percentile = percentile_of(str(pooled.model.settings.objective))
    if not percentile or percentile.measure != "response":
        return None
    return gap_beside(mean, percentile.share, *pooled.response_histogram)
