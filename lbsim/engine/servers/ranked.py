"""The base of disciplines that serve the job of lowest rank."""

from typing import TYPE_CHECKING

from lbsim.engine.job import Job
from lbsim.engine.servers.discipline import Discipline
from lbsim.engine.servers.server import Server


class Ranked(Discipline):
    """Serves the lowest `rank` first, on any number of cores. The earlier arrival wins a tie.

    With `preemptive = True`, an arrival takes the core of the worst running job if its rank is
    lower. Ranks are taken when a job is queued and, for running jobs, when another arrives.
    """

    switches = ("preemptive",)
    if TYPE_CHECKING:
        preemptive: bool
    else:
        preemptive = False

    def rank(self, job: Job) -> float:
        """Return a job's rank."""
        raise NotImplementedError

    def arrive(self, server: Server, job: Job) -> None:
        if server.free_cores == 0:
            loser, losing_rank = job, float(self.rank(job))
            if self.preemptive:
                for core in range(server.cores):
                    running = server.running(core)
                    rank = float(self.rank(running))
                    if server.pool.precedes(loser, losing_rank, running, rank):
                        loser, losing_rank = running, rank
                if loser.number != job.number:
                    server.stop(loser)
            server.push(loser, losing_rank)
        if server.free_cores:
            server.start(job)

    def depart(self, server: Server, job: Job) -> None:
        if server.queued:
            server.start(server.pop())

    def runs_to_completion(self) -> bool:
        return not self.preemptive
