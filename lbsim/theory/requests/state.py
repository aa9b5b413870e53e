"""What a formula says of requests in the long run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from lbsim.theory.job_counts import Tail, known_probability
from lbsim.theory.steady_state import Delay, Kind, average, blend
from lbsim.workload.distributions.base import Floats


@dataclass(frozen=True, kw_only=True)
class RequestState:
    """Requests at one queue. Times are over those that succeed. What is not known is None."""

    source: str
    kind: Kind = "exact"
    goodput: float | None = None
    failure_rate: float | None = None
    tries: float = 1.0
    wasted_work: float | None = None
    loss_rate: float | None = 0.0
    utilization: float | None = None
    mean_jobs: float | None = None
    """The mean number of tries at the queue."""
    mean_waiting: float | None = None
    """The mean number of those that are not in service: Lq."""
    mean_response: float | None = None
    mean_wait: float | None = None
    wait_probability: float | None = None
    response: Delay | None = field(default=None, repr=False)
    tail: Tail | None = field(default=None, repr=False)
    is_one_server: bool = field(default=False, repr=False)

    def probability(self, jobs: ArrayLike) -> Floats:
        """Return the share of time with exactly so many tries at the queue: Pn, or P0 for 0."""
        busy = self.utilization if self.is_one_server else None
        return known_probability(self.source, self.tail, busy, jobs)

    def with_errors(self, error_rate: float) -> "RequestState":
        """Let a share of the answers be errors, which are not retried."""
        kept = 1 - error_rate

        def with_more(lost: float | None) -> float | None:
            return None if lost is None else lost + (1 - lost) * error_rate

        return replace(
            self,
            goodput=self.goodput and self.goodput * kept,
            failure_rate=with_more(self.failure_rate),
            wasted_work=with_more(self.wasted_work),
        )


def of_equal_shares(queues: Sequence[RequestState], counts: Sequence[int]) -> RequestState:
    """Describe the average server, where each gets as many requests and `counts` are of a kind."""
    if len(queues) == 1:
        return queues[0]
    answers = [count * (queue.goodput or 0.0) for queue, count in zip(queues, counts, strict=True)]
    work = [count * (queue.utilization or 0.0) for queue, count in zip(queues, counts, strict=True)]

    def mean(name: str, weights: Sequence[float]) -> float | None:
        return average([getattr(queue, name) for queue in queues], weights)

    return RequestState(
        source=queues[0].source,
        goodput=mean("goodput", counts),
        failure_rate=mean("failure_rate", counts),
        utilization=mean("utilization", counts),
        mean_jobs=mean("mean_jobs", counts),
        wasted_work=mean("wasted_work", work),
        mean_response=mean("mean_response", answers),
        mean_wait=mean("mean_wait", answers),
        wait_probability=mean("wait_probability", answers),
        response=blend([queue.response for queue in queues], answers),
    )
