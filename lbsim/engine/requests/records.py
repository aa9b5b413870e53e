"""What is kept of a request and of a try, each at the slot of its `Job`."""

from lbsim.engine.job import VANISHED
from lbsim.jit import Int32, Record

# These go on from the fates of jobs, in engine/job.py.
ERROR, IMPATIENT, CANCELLED, TIMED_OUT, OUTRUN, NO_SERVER = range(VANISHED + 1, VANISHED + 7)

OUTCOMES = (
    "answered",
    "dropped",
    "shed",
    "refused",
    "vanished",
    "error",
    "impatient",
    "cancelled",
    "timed-out",
    "outrun",
    "no-server",
)
"""Each fate or outcome in words."""

# Where a try is: in its dispatcher's queue, on its way, at its server, or past all three.
HELD, OUTBOUND, PRESENT, PAST = range(4)
# At a server of a tier, it may also wait for a thread, or for the calls that it has made.
THREADLESS, CALLING = range(4, 6)

TRIES_A_REQUEST = 2048
"""More than any request has, so that each try has its own place in a random stream."""


class Request(Record):
    """A request that waits for its answer."""

    user_number: int
    """The number of the user's request: its own, unless it is a call to a tier."""
    tries: Int32
    retries: Int32
    first: Int32
    """The slot of a try that it waits for, or 0."""
    second: Int32
    """The slot of another, while it waits for both a try and its copy."""
    is_hedged: Int32
    visited: Int32
    """How many servers its tries have gone to, where later ones must avoid those."""


class Try(Record):
    """One visit to a server. Its job's `host` is -1 until it is given a server.

    A time that never came is NEVER. The record fills two cache lines exactly, and the first has all
    that is needed where no try can fail.
    """

    request_number: int
    number: int
    """Its place in the order of sending."""
    sent: float
    reached: float
    work: float
    """The time for which a core at nominal speed worked on it."""
    wait: float
    """Its time at the server, less its service and its calls."""
    tier: Int32
    stage: Int32
    server: Int32
    """Its queue, which behind a central queue is not its job's `host`."""
    request: Int32
    """The slot of its request, or 0 once nobody waits for it."""

    left: float
    """When it left its server, served or not."""
    ended: float
    """When its dispatcher got the reply, or stopped waiting for one."""
    way_there: float
    way_back: float
    patience: float
    place: int
    """Its place in the stream of random errors."""
    ordinal: Int32
    """0 for a request's first try."""
    fate: Int32
    """What became of it at the server or, if it never got there, CANCELLED or IMPATIENT."""
    outcome: Int32
    """What its dispatcher saw: SERVED only if it answered its request; else its fate, TIMED_OUT,
    or OUTRUN if another try answered first."""
