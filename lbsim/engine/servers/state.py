"""The record of a server."""

from lbsim.jit import Int32, Record

SAME_INSTANT = 2.0**-47
"""Times that differ by less than this share of the clock differ by rounding alone."""

SERVERS_IN_CACHE = 2000
"""With more servers than this, it pays to fetch their records ahead of time."""


class ServerState(Record):
    """One server. The first cache line has all that FCFS touches."""

    due: float
    changed: float
    slowness: float
    """One over the speed, as a product is quicker than a quotient."""
    job_time: float
    """Departure times less arrival times: with `length` x now, the time that jobs have spent."""
    idle_time: float
    length: Int32
    active: Int32
    running: Int32
    line_head: Int32
    line_tail: Int32
    queued: Int32

    level: float
    """The service that each unit of weight in the sharing group has had."""
    weight: float
    alarm: float
    work: float
    speed: float
    heap: Int32
    group: Int32
    sharing: Int32
    parked: Int32
    remembered: Int32
    event: Int32
