"""Where the engine sends what has ended in a run with tiers."""

from lbsim.engine.job import Job
from lbsim.engine.requests.records import Try
from lbsim.engine.requests.sink import RequestSink


class TierSink(RequestSink):
    """`add_answered` and `add_failed` take users' requests, end to end; `add_try` every tier's.

    A request's `own_time` is the service along its critical path, and its `tries` are those at the
    first tier. A try's `request_number` is that of the user's request.
    """

    def add_call(self, tier: int, number: int, elapsed: float, outcome: int) -> None:
        """Take a call to a tier, made for the user's request `number`, as its caller saw it.

        Its outcome is SERVED, the cause of its failure, or OUTRUN if it was no longer needed.
        """
        raise NotImplementedError

    def batch_for(self, number: int) -> int:
        """Return what `add_sole_try` is to be told for the tries of the user's request `number`."""
        raise NotImplementedError

    def add_sole_try(self, job: Job, attempt: Try, batch: int, now: float, epoch: float) -> None:
        """Take a try that answers now, and its call, which had no other.

        Only the first cache line of its record is filled in.
        """
        raise NotImplementedError

    def begin_path(self, request: Job, response: float, work: float) -> bool:
        """Take the service, at all tiers, behind an answer. Return whether its path is wanted."""
        raise NotImplementedError

    def add_stretch(self, tier: int, service: float, wait: float, other: float) -> None:
        """Take one call on the critical path that has been begun, less its own calls.

        `wait` is the winning try's for a thread and a core. `other` is the time in the network, in
        the dispatcher's queue, in earlier tries and back-offs, and in a pause that holds up a try
        after its calls. The stretches sum to the response.
        """
        raise NotImplementedError
