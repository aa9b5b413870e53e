"""How long a replication is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunLength:
    """The jobs that are left out at the start of each replication, and those then measured."""

    warmup: int
    jobs: int

    @property
    def total(self) -> int:
        return self.warmup + self.jobs
