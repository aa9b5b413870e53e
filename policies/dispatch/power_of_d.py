"""The power of d choices: Mitzenmacher's supermarket model."""

from typing import Literal

import numpy as np

from lbsim.plugin import (
    Dispatch,
    Field,
    Floats,
    Job,
    LeastWorkOf,
    RandomSplit,
    Routing,
    Servers,
    ShortestOf,
    System,
    either,
)


class PowerOfD(Dispatch):
    """Power of d choices: draws `d` servers, and picks the one with the fewest jobs or least work.

    With `replace`, one server may be drawn twice. The first drawn wins a tie, which is fair as
    the draws come in random order.
    """

    name = "power-of-d"
    shown = ("d",)
    switches = ("replace", "by_work", "is_pair", "skips")
    d: int = Field(2, ge=1, le=10_000)
    replace: bool = True
    by: Literal["jobs", "work"] = "jobs"

    def check(self, system: System) -> None:
        if not self.replace and self.d > system.servers:
            raise ValueError(
                f"d = {self.d} distinct servers cannot be drawn from servers = {system.servers}; "
                "lower d, or set replace=true"
            )

    def looks_at_work(self) -> bool:
        return self.by == "work"

    def setup(self, system: System) -> None:
        self.by_work = self.by == "work"
        self.is_pair = self.d == 2 and self.replace
        self.deck = np.arange(0 if self.replace else system.servers, dtype=np.int32)
        self.skips = system.restricted and not self.replace

    def choose(self, servers: Servers, job: Job) -> int:
        if self.is_pair:  # The usual case: quicker with both drawn before either is asked.
            first, second = servers.random(), servers.random()
            return either(
                self.burden(servers, first) <= self.burden(servers, second), first, second
            )
        best, least = 0, np.inf
        for drawn in range(min(self.d, servers.available_count) if self.skips else self.d):
            server = servers.random() if self.replace else self.deal(servers, drawn)
            burden = float(self.burden(servers, server))
            best = either(burden < least, server, best)
            least = min(least, burden)
        return best

    def burden(self, servers: Servers, server: int) -> float:
        return servers.work(server) if self.by_work else servers.length(server)

    def deal(self, servers: Servers, drawn: int) -> int:
        """Draw a server not drawn yet, by one step of a Fisher-Yates shuffle."""
        if self.skips:
            return self.deal_available(servers, drawn)
        place = drawn + int(servers.uniform() * (servers.count - drawn))
        self.deck[drawn], self.deck[place] = self.deck[place], self.deck[drawn]
        return int(self.deck[drawn])

    def deal_available(self, servers: Servers, drawn: int) -> int:
        """Draw available servers until one is new. The deck holds those drawn so far."""
        place = -1
        while place != drawn:
            self.deck[drawn], place = servers.random(), 0
            while self.deck[place] != self.deck[drawn]:
                place += 1
        return int(self.deck[drawn])

    def routing(self, system: System) -> Routing:
        if self.d == 1:
            return RandomSplit()
        return (LeastWorkOf if self.by == "work" else ShortestOf)(self.d, self.replace)

    def shares(self, system: System) -> Floats | None:
        return np.full(system.servers, 1 / system.servers) if self.d == 1 else None
