"""The load on each server, and whether there is a steady state, from the settings alone."""

import numpy as np

from lbsim.jit import Floats
from lbsim.model.model import Model

_FULL = 1 - 1e-9


def lasting_speeds(model: Model) -> Floats:
    """Return each server's speed in the long run, slowdowns included."""
    speeds = model.speeds
    for rule in model.settings.slowdowns:
        speeds[rule.chosen(len(speeds))] *= rule.lasting_rate
    return speeds


def service_rates(model: Model) -> Floats:
    """Return the jobs that each server can finish in a unit of time."""
    overhead = model.discipline.overhead(model.system())
    work = model.workload.sizes.mean + overhead * model.speeds
    return model.settings.cores * lasting_speeds(model) / work


def server_loads(model: Model, rates: Floats) -> Floats | None:
    """Return each server's load, if the policy is blind to the queues and says how it splits."""
    shares = model.dispatch.shares(model.system())
    if shares is None or model.workload.rate is None:
        return None
    return model.workload.rate * shares / rates


def overload(model: Model) -> str:
    """Return why the queues must keep growing, or "" if the settings do not show it."""
    workload, settings = model.workload, model.settings
    if workload.rate is None or not np.isfinite(workload.rate) or settings.capacity:
        return ""
    rates, gaps = service_rates(model), workload.arrivals.renewal
    is_clockwork = gaps is not None and gaps.cv2 + workload.sizes.cv2 < 1e-12
    full = 1 / _FULL if is_clockwork else _FULL
    causes = ["switch costs"] * bool(model.discipline.overhead(model.system()))
    causes += ["slowdowns"] * bool(settings.slowdowns)
    counting = f", counting {' and '.join(causes)}" if causes else ""
    if (load := workload.rate / rates.sum()) >= full:
        return f"The load is {load:.3g}{counting}. Lower load, add servers, or set capacity."
    loads = server_loads(model, rates)
    if loads is not None and loads.max() >= full:
        return (
            f"{model.dispatch} gives server {loads.argmax()} a load of {loads.max():.3g}"
            f"{counting}. Lower load, or use a policy that looks at the queues."
        )
    return ""
