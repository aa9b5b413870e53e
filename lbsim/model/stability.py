"""What the settings alone say against a steady state, or against a finite mean."""

import math

import numpy as np

from lbsim.jit import Floats
from lbsim.model.model import Model
from lbsim.theory.declared import LeastWorkOf, Order, ShortestOf

_FULL = 1 - 1e-9
_HUGE_JOBS_WANTED = 5
_EXPONENTIAL_FOURTH_MOMENT = 24.001


def _lasting_speeds(model: Model) -> Floats:
    speeds = model.speeds
    for rule in model.settings.slowdowns:
        speeds[rule.chosen(len(speeds))] *= rule.lasting_rate
    return speeds


def overload(model: Model) -> str:
    """Return why the queues must grow without end, or "" if the settings do not show it."""
    workload, settings = model.workload, model.settings
    if workload.rate is None or workload.replays or settings.capacity:
        return ""
    system, speeds = model.system(), _lasting_speeds(model)
    overhead = model.discipline.overhead(system)
    # The jobs that each server can finish in a unit of time.
    most = settings.cores / (workload.sizes.mean / speeds + overhead * model.speeds / speeds)
    gaps = workload.arrivals.renewal
    is_clockwork = gaps is not None and gaps.cv2 + workload.sizes.cv2 < 1e-12
    full = 1 / _FULL if is_clockwork else _FULL
    causes = ["switch costs"] * (overhead > 0) + ["slowdowns"] * bool(settings.slowdowns)
    counting = f", counting {' and '.join(causes)}" if causes else ""
    if (load := workload.rate / most.sum()) >= full:
        return f"The load is {load:.3g}{counting}. Lower load, add servers, or set capacity."
    shares = model.dispatch.shares(system)
    if shares is not None and (loads := workload.rate * shares / most).max() >= full:
        return (
            f"{model.dispatch} gives server {loads.argmax()} a load of {loads.max():.3g}"
            f"{counting}. Lower load, or use a policy that looks at the queues."
        )
    return ""


def _spare_cores(model: Model) -> int:
    """Return how many huge jobs at once it takes for others to pile up behind them."""
    system = model.system()
    routing = model.dispatch.routing(system)
    may_be_forced = (
        isinstance(routing, ShortestOf | LeastWorkOf) and routing.d is not None and routing.replace
    )
    is_blind = may_be_forced or model.dispatch.shares(system) is not None
    cores = model.cores_per_queue if is_blind else model.all_cores
    return max(cores - math.floor((model.load or 0) * cores), 1)


def _blocks(model: Model, by_error: bool = False) -> bool:
    """Tell whether any number of jobs can be stuck behind one huge job.

    With `by_error`, a huge job counts that is let through because its estimate is far too low.
    """
    if model.queue_capacity or model.settings.users:
        return False
    system = model.system()
    order = model.discipline.order(system)
    if by_error and order in (Order.SRPT, Order.PSJF) and not system.exact_estimates:
        return True
    return model.discipline.runs_to_completion() or order is Order.PREEMPTIVE_PRIORITY


def infinite_mean(model: Model) -> str:
    """Return why the mean response is infinite, or "" if the settings do not show it.

    With s spare cores, the mean wait is finite only if sizes have a moment of order 1 + 1/s
    (Scheller-Wolf and Vesilo); for one core that is Pollaczek and Khinchine's second moment.
    """
    alpha = model.workload.sizes.tail_index
    if alpha > 2 or not _blocks(model) or alpha > 1 + 1 / _spare_cores(model):
        return ""
    return (
        f"With sizes of tail index {alpha:g}, jobs queue behind huge ones for an infinite mean "
        "time. Read the percentiles, bound the sizes, or use ps or srpt."
    )


def slowdown_diverges(model: Model) -> bool:
    """Tell whether the mean slowdown is infinite, as jobs of nearly no size have to wait."""
    sizes = model.workload.sizes
    if model.workload.trace or not model.discipline.runs_to_completion():
        return False
    if model.queue_capacity == model.cores_per_queue:
        return False
    # E[1/S] is infinite if the density does not vanish at zero.
    tiny, tinier = sizes.cdf(sizes.mean * np.array([1e-9, 1e-10]))
    return bool(tinier > 0 and tinier >= 0.0999 * tiny)


def unseen_ratios(model: Model, jobs: int) -> tuple[float, float]:
    """Return what huge sizes add to the mean own time, and to the mean wait, of a run without them.

    Huge means too rare to be seen a few times in `jobs`, so that no interval can know of them.
    """
    sizes = model.workload.sizes
    if model.workload.trace or sizes.moment(4) <= _EXPONENTIAL_FOURTH_MOMENT * sizes.mean**4:
        return 0.0, 0.0
    rare = sizes.ppf(np.array([max(1 - _HUGE_JOBS_WANTED / max(jobs, 1), 0.5)]))
    first, second = (float(sizes.moment(k) / sizes.partial_moment(k, rare)[0] - 1) for k in (1, 2))
    is_alone = model.queues == 1 or model.dispatch.shares(model.system()) is not None
    piles_up = is_alone and _blocks(model, by_error=True) and _spare_cores(model) == 1
    return first, second if piles_up else first
