"""From a trace as it was read to the jobs to replay: recover the work, and settle the spread."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from lbsim.config.errors import within
from lbsim.config.spec import normal_name
from lbsim.traces.cache import LOCK
from lbsim.traces.load import read_trace
from lbsim.traces.profile import time_text
from lbsim.traces.recovery.log import Log
from lbsim.traces.recovery.recover import odd_speeds, recover
from lbsim.traces.recovery.served import SERVED, Served
from lbsim.traces.recovery.verdicts import counted_twice
from lbsim.traces.spec import TraceSpec
from lbsim.traces.spread import Spread, spread_width
from lbsim.traces.trace import Trace, content_digest

if TYPE_CHECKING:
    from lbsim.traces.jobs.build import Reading

_NAME_OF_A_RESPONSE = re.compile(r"latency|duration|response.?time|request.?time", re.IGNORECASE)
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Prepared:
    """The jobs to replay, and what the log says of its servers."""

    trace: Trace
    assumptions: tuple[str, ...] = ()
    spread: Spread | None = None
    speeds: tuple[float, ...] = ()
    """One for each logged server in service. All are 1 unless `served` has them fitted."""
    are_alike: bool = True
    """Whether the recovered work shows no server to be slower or faster than the rest."""
    served: Served | None = None
    rises: bool | None = None
    """Whether durations rise with the jobs in flight; None if that is not known."""
    suggested: Served | None = None
    """The likeliest model, for a log with servers and no `served`."""

    @property
    def spread_width(self) -> float:
        """The time over which each arrival is placed at random."""
        return self.spread.width if self.spread else 0.0


_PREPARED: WeakKeyDictionary[Trace, dict[str, Prepared]] = WeakKeyDictionary()
"""Kept for as long as the trace that was read."""


def prepare_trace(spec: TraceSpec) -> Prepared:
    """Return the jobs of a trace, not yet scaled to a load."""
    with LOCK:
        reading = read_trace(spec)
        known, key = _PREPARED.setdefault(reading.trace, {}), repr((spec.served, spec.spread))
        if key not in known:
            known[key] = _prepared(spec, reading)
        return known[key]


def _prepared(spec: TraceSpec, reading: "Reading") -> Prepared:
    trace = reading.trace
    width, warnings = spread_width(trace, spec.spread)
    prepared = Prepared(_warned(trace, warnings))
    log = Log(prepared.trace, spec.spread)
    if spec.served is not None and normal_name(str(spec.served)) != "none":
        with within(spec), within("served"):
            prepared = _with_work(prepared, log, SERVED.build(spec.served))
        prepared = replace(prepared, trace=_warned(prepared.trace, _unseen_jobs(spec, reading)))
    elif (
        trace.size_is_response
        or trace.server is not None
        or _NAME_OF_A_RESPONSE.search(reading.mapping["size"])
    ):
        prepared = _with_durations(prepared, log)
    else:
        taken = (
            f"Each job's size is taken as its work ({log.time(trace.size.mean())} on average). If "
            "the sizes are really response times, their queueing is counted twice; to take it "
            "out, set server and served."
        )
        prepared = replace(prepared, assumptions=(taken,))
    return _with_spread(prepared, spec) if width else prepared


def _with_spread(prepared: Prepared, spec: TraceSpec) -> Prepared:
    trace, spread = prepared.trace, Spread(prepared.trace.tick)
    # The order within a tick matters only if jobs are shorter than one.
    if trace.stamp_is_end and trace.size_is_response and trace.tick > trace.size.mean():
        spread = Spread.of_ends(trace, read_trace(spec.model_copy(update={"stamp": "start"})).trace)
        trace = replace(trace, digest=content_digest(spread.by_end, names=(trace.digest,)))
    placed = (
        f"Times are rounded to {time_text(trace.tick, trace.stamp_is_clock)}, so each arrival is "
        "placed at random within that interval, differently in each replication."
    )
    return replace(
        prepared, trace=trace, spread=spread, assumptions=(*prepared.assumptions, placed)
    )


def _with_work(prepared: Prepared, log: Log, served: Served) -> Prepared:
    recovery = recover(log, served)
    subject = (
        "Each logged server"
        if log.trace.server_names
        else "The log names no servers, so it is treated as one server, which"
    )
    check = "supports this model" if recovery.is_confirmed else "does not confirm this model"
    assumptions = [
        f"{subject} is modelled as {type(served)(cores=served.cores)}: {served.in_words}. The log "
        f"{check}. Of the mean logged duration of {log.time(log.stays.duration.mean())}, "
        f"{log.time(recovery.trace.size.mean())} is then work (including any time in the network) "
        "and the rest is queueing. Only the work is replayed."
    ]
    speeds = recovery.speeds if served.speeds == "fitted" else np.ones(len(recovery.speeds))
    if (speeds != 1).any():
        assumptions.append(
            "The servers are assumed to get the same mix of jobs, and to differ in speed: "
            f"{odd_speeds(log.trace, speeds)}. If they are separate pools, use where to keep one "
            "of them."
        )
    return replace(
        prepared,
        trace=recovery.trace,
        assumptions=tuple(assumptions),
        speeds=tuple(speeds[log.in_service].tolist()),
        are_alike=bool((recovery.speeds == 1).all()),
        served=served,
    )


def _with_durations(prepared: Prepared, log: Log) -> Prepared:
    evidence = {
        True: "They rise with the jobs in flight, so queueing is probably counted twice.",
        False: "They hardly rise with the jobs in flight, so they seem to include little queueing.",
        None: "Any queueing in them is counted twice, and this log cannot show how much there is.",
    }
    mean = log.time(log.trace.size.mean())
    return replace(
        prepared,
        trace=_warned(prepared.trace, counted_twice(log)),
        assumptions=(
            f"Logged durations ({mean} on average) are taken as work. {evidence[log.rises]}",
        ),
        speeds=(1.0,) * len(log.in_service),
        rises=log.rises,
        suggested=log.likeliest.served if log.likeliest else None,
    )


def _unseen_jobs(spec: TraceSpec, reading: "Reading") -> list[str]:
    """Warn if `where` hides jobs that the kept ones may have waited for."""
    if not reading.left_out.get("where"):
        return []
    kept, whole = reading.trace, read_trace(spec.model_copy(update={"where": None})).trace
    hidden = len(whole) - len(kept)
    if whole.server is not None and kept.server is not None:
        codes = np.flatnonzero(np.isin(whole.server_names, kept.server_names))
        hidden = int(np.isin(whole.server, codes).sum() - (kept.server >= 0).sum())
    if hidden <= _NOTABLE_SHARE * len(kept):
        return []
    return [
        f"where leaves out {hidden:,} jobs at the same servers, so the time that the other jobs "
        "spent waiting for them is counted as work. Keep all the jobs, and use class to tell them "
        "apart"
    ]


def _warned(trace: Trace, warnings: list[str]) -> Trace:
    return replace(trace, warnings=(*trace.warnings, *warnings))
