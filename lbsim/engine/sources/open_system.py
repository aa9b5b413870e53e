"""An open system: jobs arrive whatever has become of earlier ones."""

from lbsim.engine.job import Job
from lbsim.engine.servers.cluster import Cluster
from lbsim.engine.sources.source import Source
from lbsim.workload.workload import Workload


class OpenSource(Source):
    """A chunk's `times` are the gaps between arrivals or, in a replay, their times."""

    def __init__(self, workload: Workload, cluster: Cluster, uses: frozenset[str]) -> None:
        super().__init__(workload, cluster, uses)
        self.replays = workload.replays
        self.last_arrival = 0.0

    def shift(self, amount: float) -> None:
        self.last_arrival -= amount

    def next_arrival(self) -> float:
        time = float(self.times[self.cursor])
        return time if self.replays else self.last_arrival + time

    def take(self) -> Job:
        self.last_arrival = self.cluster.now
        return self.new_job()
