"""The base of disciplines that serve the job of lowest rank."""

from typing import TYPE_CHECKING, Self

from lbsim.config.errors import ConfigError
from lbsim.config.pluggable import is_built_in
from lbsim.engine.job import Job
from lbsim.engine.policy import System
from lbsim.engine.servers.discipline import Discipline
from lbsim.engine.servers.rank_survey import reads_age, seen_to_rise
from lbsim.engine.servers.server import Server
from lbsim.workload.distributions import Distribution


class Ranked(Discipline):
    """Serves the lowest `rank` first, on any number of cores. The earlier arrival wins a tie.

    With `preemptive = True`, a job loses its core as soon as a waiting one has a lower rank. If no
    rank rises with `job.attained`, only an arrival can bring that about, and the hooks here are
    enough. Otherwise the engine follows the ranks, and jobs that tie as they rise share the cores.
    """

    switches = ("preemptive", "watches_ranks")
    if TYPE_CHECKING:
        preemptive: bool
        _sizes: Distribution
    else:
        preemptive = False
    rank_rises = False
    """Set it to say that a rank can rise with age. Left false, sample jobs are tried."""
    watches_ranks = False

    def rank(self, job: Job) -> float:
        """Return a job's rank."""
        raise NotImplementedError

    def next_break(self, job: Job) -> float:
        """Return the first age above `job.attained` at which a rising rank jumps or bends.

        It is optional: without it, the breaks are found by probing.
        """
        raise NotImplementedError

    def arrive(self, server: Server, job: Job) -> None:
        if server.free_cores == 0:
            loser, losing_rank = job, float(self.rank(job))
            if self.preemptive:
                for core in range(server.cores):
                    running = server.running(core)
                    rank = float(self.rank(running))
                    if self.watches_ranks and rank - server.first_rank > 1e-11 * abs(rank):
                        raise ValueError(
                            "the rank of a running job rose above that of a waiting one; "
                            "add rank_rises = True to the class"
                        )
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
        return not (self.preemptive or "preemptive" in self.setup.__code__.co_names)

    # The rest is the engine's.

    def ready(self, system: System) -> Self:
        twin = super().ready(system)
        may_rise = twin.preemptive and not twin.defines("arrive")
        # The built-in ranks need no survey: they say so if they rise.
        is_unknown = may_rise and not is_built_in(twin.rank)
        is_unknown = is_unknown and not twin.rank_rises and reads_age(twin)
        if is_unknown and seen_to_rise(super().ready(system), system):
            twin.rank_rises = True
        twin.rank_rises = bool(may_rise and twin.rank_rises)
        if twin.rank_rises and (twin.defines("depart") or twin.defines("alarm")):
            raise ConfigError(
                f"discipline = {self}: its rank rises with age, so the engine must choose each "
                "next job itself; remove the methods depart and alarm"
            )
        twin.watches_ranks = bool(is_unknown and not twin.defines("depart"))
        twin._sizes = system.sizes
        return twin
