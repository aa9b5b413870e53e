"""Envoy's least-request balancer."""

from lbsim.plugin import Field, Floats, Job, RandomSplit, Routing, Servers, ShortestOf, System

from ._deadlines import _Deadlines


class EnvoyLeastRequest(_Deadlines):
    """Envoy's least request: the least busy of `choices` random servers, if weights are equal.

    With equal weights the draws are with replacement; the fewest jobs wins, the earlier on a tie.
    With unequal weights nothing is drawn. The server with the earliest deadline is picked, the
    lighter on a tie, and its deadline moves on by (jobs + 1)^bias / weight, not counting
    the new job. So a server's load is read only when it is picked. Several dispatchers start the
    schedule at random.

    Left out: the full scan, priorities, zones, and the switch to a schedule under slow start.
    """

    choices: int = Field(2, ge=1, le=10_000)
    bias: float = Field(1.0, ge=0, le=10)

    def setup(self, system: System) -> None:
        self.is_scheduled = self.has_schedule(system)
        self.start_schedule(system, system.servers * self.is_scheduled)

    def choose(self, servers: Servers, job: Job) -> int:
        if self.is_scheduled:
            server = self.take_earliest(servers, self.periods)
            self.postpone(server, (servers.length(server) + 1.0) ** self.bias)
            return server
        server = servers.random()
        for _ in range(1, self.choices):
            rival = servers.random()
            if servers.length(rival) < servers.length(server):
                server = rival
        return server

    def has_schedule(self, system: System) -> bool:
        return bool(self.whole_weights(system).max() > 1)

    def routing(self, system: System) -> Routing | None:
        if self.has_schedule(system):
            return None
        return RandomSplit() if self.choices == 1 else ShortestOf(self.choices, True)

    def shares(self, system: System) -> Floats | None:
        is_blind = self.bias == 0 if self.has_schedule(system) else self.choices == 1
        return self.weight_shares(system) if is_blind else None
