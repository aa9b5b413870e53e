"""Where the engine sends requests and tries that have ended."""

from lbsim.engine.job import Job
from lbsim.engine.requests.records import Try
from lbsim.engine.sink import Sink


class RequestSink(Sink):
    """Takes in requests, as jobs whose `host` and `started` are those of their deciding try."""

    def add_answered(self, request: Job, own_time: float, wait: float, tries: int) -> None:
        """Take a success. `own_time` is the winning try's service; `wait` is all the rest."""
        raise NotImplementedError

    def add_failed(self, request: Job, elapsed: float, cause: int, tries: int) -> None:
        """Take a failure. Its `host` is -1 if it had no try at a server."""
        raise NotImplementedError

    def add_try(self, job: Job, attempt: Try, epoch: float) -> None:
        """Take a try that is over at both ends, which may be long after its request.

        Its times are on the engine's clock, whose origin is `epoch` after the start of the run.
        """
        raise NotImplementedError


class LastServed(Sink):
    """The sink of a cluster whose jobs are tries: it only keeps the times of the last one."""

    def __init__(self) -> None:
        self.own_time = self.wait = 0.0

    def add_served(self, job: Job, own_time: float, wait: float) -> None:
        self.own_time, self.wait = own_time, wait

    def add_dropped(self, job: Job, stay: float) -> None:
        """Do nothing: the cluster's `fate` says why."""
