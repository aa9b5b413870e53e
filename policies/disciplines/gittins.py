"""The Gittins policy."""

import numpy as np

from lbsim.plugin import Distribution, Job, Order, Ranked, System

from ._gittins_rank import Pieces, acts_as, gittins_pieces


class Gittins(Ranked):
    """The Gittins index: serves the job most likely to finish soon, given its age and class.

    It knows the distribution of sizes, for each class unless `by_class` is false, and never looks
    at estimates. Among such policies it has the least mean response in M/G/1. Where the hazard rate
    falls it is `las`, and where no job is ever a worse bet than a new one it is `fcfs`.
    """

    by_class: bool = True
    preemptive = True

    def laws(self, system: System) -> list[Distribution]:
        """Return the distribution of each class, or just one if they are not told apart."""
        differ = self.by_class and len(set(system.class_sizes)) > 1
        return list(system.class_sizes) if differ else [system.sizes]

    def setup(self, system: System) -> None:
        order, zero = self.order(system), np.zeros(1)
        if order in (Order.FCFS, Order.LAS):
            tables = [Pieces(zero, zero, zero + (order is Order.LAS))]
        else:
            tables = [gittins_pieces(law) for law in self.laws(system)]
        self.starts, self.ranks, self.slopes = map(np.concatenate, zip(*tables, strict=True))
        bounds = np.cumsum([0, *(len(table.starts) for table in tables)])
        table_of = np.arange(len(system.class_weights)) % len(tables)
        self.first, self.last = bounds[table_of], bounds[table_of + 1] - 1
        self.rank_rises = order is not Order.FCFS

    def piece(self, job: Job) -> int:
        low, high = int(self.first[job.job_class]), int(self.last[job.job_class])
        while low < high:
            middle = (low + high + 1) // 2
            if self.starts[middle] <= job.attained:
                low = middle
            else:
                high = middle - 1
        return low

    def rank(self, job: Job) -> float:
        piece = self.piece(job)
        return float(self.ranks[piece] + self.slopes[piece] * (job.attained - self.starts[piece]))

    def next_break(self, job: Job) -> float:
        piece = self.piece(job)
        return float(self.starts[piece + 1]) if piece < self.last[job.job_class] else np.inf

    def order(self, system: System) -> Order | None:
        law, *others = self.laws(system)
        return None if others else acts_as(law)
