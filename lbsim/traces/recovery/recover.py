"""Turn a log's durations into work, under the model that `served` states."""

from dataclasses import dataclass, replace

import numpy as np

from lbsim.jit import Floats
from lbsim.traces.recovery.fit import recovered
from lbsim.traces.recovery.log import Log
from lbsim.traces.recovery.served import Served
from lbsim.traces.recovery.speeds import fitted_speeds
from lbsim.traces.recovery.verdicts import check_model
from lbsim.traces.trace import Trace, content_digest

_NAMED_SERVERS = 4


@dataclass(frozen=True)
class Recovery:
    """A trace whose sizes are work, with the doubts about them among its warnings."""

    trace: Trace
    speeds: Floats
    """Each logged server's speed, whether or not `served` lets them differ."""
    is_confirmed: bool


def recover(log: Log, served: Served) -> Recovery:
    """Return the work of the jobs that reached a server, or refuse the model."""
    stays = log.stays
    work, whole = recovered(stays, served, log.clock)
    doubts = check_model(log, served, whole)
    is_confirmed = not doubts
    # A job whose work is lost in the rounding still took some.
    least = max(log.clock.resolution / 4, 1e-9 * whole.mean_work)
    np.minimum(least, stays.duration, out=work, where=work <= 1e-9 * whole.mean_work)
    speeds = np.round(fitted_speeds(work, stays.server), 3)
    if served.speeds == "fitted":
        work *= speeds[stays.server]
    elif (speeds != 1).any():
        doubts.append(
            f"the servers are not alike: {odd_speeds(log.trace, speeds)}, but they are replayed "
            "as if they were. If they differ in speed, set served = "
            f'"{with_fitted_speeds(served)}"; if they get different requests, use where to keep '
            "one pool"
        )
    trace = _at_servers(log.trace)
    digest = content_digest(work, names=(trace.digest,))
    trace = replace(trace, size=work, digest=digest, size_is_response=False)
    return Recovery(replace(trace, warnings=(*trace.warnings, *doubts)), speeds, is_confirmed)


def with_fitted_speeds(served: Served) -> Served:
    """Return the model with servers that may differ in speed."""
    return served.model_copy(update={"speeds": "fitted"})


def odd_speeds(trace: Trace, speeds: Floats) -> str:
    """Name the servers whose speed is not 1."""
    odd = np.flatnonzero(speeds != 1).tolist()
    named = [f"{trace.server_names[code]} {speeds[code]:.2g}" for code in odd[:_NAMED_SERVERS]]
    more = f" and {len(odd) - len(named):,} more" * (len(odd) > len(named))
    return f"the log gives speeds of {', '.join(named)}{more}, where the other servers have 1"


def _at_servers(trace: Trace) -> Trace:
    if trace.server is None or (kept := trace.server >= 0).all():
        return trace
    arrays = {name: getattr(trace, name) for name in ("estimate", "job_class", "key", "server")}
    arrival = trace.arrival[kept]
    warning = f"{len(trace) - len(arrival):,} of the rows reached no server, and are left out"
    return replace(
        trace,
        arrival=arrival - arrival[0],
        warnings=(*trace.warnings, warning),
        **{name: array[kept] for name, array in arrays.items() if array is not None},
    )
