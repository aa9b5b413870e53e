"""HAProxy's `balance roundrobin`.

With weights that sum to S, a round has about 16 S turns. A server of weight w that first went at
turn t is due again at t + k S / w, for k = 1, 2, ..., until that passes 16 S. Servers of one
weight begin a round in the order that they ended the last.
"""

import numpy as np

from lbsim.plugin import Cyclic, Floats, Job, Routing, Servers, System

from ._ordered import _Ordered, new_line
from ._weighted import _Weighted

_CYCLES_A_ROUND = 16


class HaproxyRoundrobin(_Ordered, _Weighted):
    """HAProxy's weighted round robin, which spaces each server's turns evenly.

    A turn goes to a server that is due; if none is, to the heaviest that has not gone yet in this
    round; failing that, to the one due soonest. Weights 5, 1, 1 give 0 0 0 1 0 0 2. Several
    dispatchers start at random, or they would move in step. A server that is not available loses
    its turn.

    Left out: backup servers, and the new spacing of the turns whenever a server comes or goes.
    """

    waits_if_full = True

    def setup(self, system: System) -> None:
        self.weight_of = system.shared("weights", lambda: self.configured_weights(system))
        self.weight_sum, self.heaviest = self.weight_of.sum(), self.weight_of.max()
        # Servers that have begun the round are in line by when they are due: a whole turn, and a
        # remainder in units of 1 / weight.
        self.use_line(new_line(np.full(system.servers, np.inf), np.arange(system.servers)))
        self.due, self.remainders = np.zeros((2, system.servers))
        # The rest are in a circular queue for each weight: first those yet to begin this round.
        _, self.group_of, self.sizes = system.shared(
            "groups", lambda: np.unique(-self.weight_of, return_inverse=True, return_counts=True)
        )
        self.offsets = self.sizes.cumsum() - self.sizes
        self.queues = self.group_of.argsort(kind="stable")
        self.heads, self.tails, self.round_ends = np.outer([0, 1, 1], self.sizes)
        self.turn, self.group = 0.0, 0
        self.passed = system.shared("passed", lambda: np.zeros(system.servers, np.int64))
        cycle = int(min(self.weight_sum, _CYCLES_A_ROUND * system.servers))
        self.to_skip = int(system.rng().integers(cycle)) if system.dispatchers > 1 else 0

    def choose(self, servers: Servers, job: Job) -> int:
        while True:
            server = self.pick(servers)
            if not self.to_skip:
                return server
            self.to_skip -= 1

    def pick(self, servers: Servers) -> int:
        passed, is_new_round = 0, False
        while True:
            server = self.take_next()
            if server < 0:
                if is_new_round:
                    break
                self.turn, is_new_round = 0.0, True
                self.open_round()
            elif servers.available(server):
                break
            else:
                self.passed[passed] = server
                passed += 1
        if server >= 0:
            self.put_back(server, False)
        for place in range(passed - 1, -1, -1):
            self.put_back(int(self.passed[place]), is_new_round)
        if is_new_round and passed:
            self.open_round()
        return server if server >= 0 else int(self.passed[0])

    def open_round(self) -> None:
        for group in range(len(self.tails)):
            self.round_ends[group] = self.tails[group]
        self.group = 0

    def take_next(self) -> int:
        """Take out the server whose turn it is, and work out its next; -1 if the round is over."""
        groups = len(self.heads)
        while self.group < groups and self.heads[self.group] == self.round_ends[self.group]:
            self.group += 1
        server, is_in_line = int(self.in_line[0]), self.ranks[0] < np.inf
        if is_in_line and (self.due[server] <= self.turn or self.group == groups):
            self.move(server, np.inf, 0)
        elif self.group < groups:
            server = int(self.queues[self.slot(self.group, self.heads[self.group])])
            self.heads[self.group] += 1
            self.due[server], self.remainders[server] = self.turn, 0.0
        else:
            return -1
        self.turn += 1
        owed = self.remainders[server] + self.weight_sum
        gap, self.remainders[server] = divmod(owed, self.weight_of[server])
        self.due[server] += gap
        return server

    def put_back(self, server: int, begins_anew: bool) -> None:
        if begins_anew or self.due[server] >= _CYCLES_A_ROUND * self.weight_sum:
            group = self.group_of[server]
            self.queues[self.slot(group, self.tails[group])] = server
            self.tails[group] += 1
        else:
            # Of those due at one turn, the furthest from the next turn goes first.
            lead = (self.weight_of[server] - self.remainders[server]) / self.heaviest
            self.move(server, self.due[server] - lead, self.stamp_for(server))

    def slot(self, group: int, count: int) -> int:
        return int(self.offsets[group] + count % self.sizes[group])

    def routing(self, system: System) -> Routing | None:
        return Cyclic() if self.takes_plain_turns(system) else None

    def shares(self, system: System) -> Floats | None:
        # With unequal weights, a server that begins late can lose a turn of the round.
        return self.weight_shares(system) if self.whole_weights(system).max() == 1 else None
