"""Slowdowns. A server's discipline runs on a clock of its own, which a slowdown holds back."""

import math
from collections.abc import Sequence

import numpy as np

from lbsim.config.tables import Slowdown
from lbsim.engine.job import NEVER
from lbsim.jit import Native, uniform_at

_STREAM_LENGTH = 2**36


class Slowdowns(Native):
    """For each server: its own clock, the rate of that clock, and when the rate next changes."""

    def __init__(self, rules: Sequence[Slowdown], servers: int, seed: int) -> None:
        self.rules = len(rules)
        self.seed = seed
        self.factors = np.array([rule.factor for rule in rules])
        self.durations = np.array([rule.duration or NEVER for rule in rules])
        self.pauses = np.array([rule.every or NEVER for rule in rules])
        self.clocks = np.zeros(servers)
        self.rates = np.ones(servers)
        # By server and rule: the next change, and the changes so far (odd while slow).
        changes = np.full((servers, self.rules), NEVER)
        self.counts = np.zeros(servers * self.rules, np.int64)
        rng = np.random.default_rng(seed)
        for column, rule in enumerate(rules):
            chosen = rule.chosen(servers)
            first_pause = rng.exponential(rule.every, len(chosen)) if rule.every else 0.0
            changes[chosen, column] = rule.start + first_pause
        self.next_change = changes.min(axis=1)
        self.changes = changes.ravel()

    def change(self, server: int) -> None:
        """Begin or end the slowdowns that are due at this server."""
        due, soonest, rate = self.next_change[server], NEVER, 1.0
        for rule in range(self.rules):
            cell = server * self.rules + rule
            if self.changes[cell] == due:
                self.counts[cell] += 1
                if self.counts[cell] & 1:
                    self.changes[cell] += self.durations[rule]
                else:
                    uniform = uniform_at(self.seed, cell * _STREAM_LENGTH + self.counts[cell])
                    self.changes[cell] -= self.pauses[rule] * math.log(uniform + 1e-300)
            if self.counts[cell] & 1:
                rate /= self.factors[rule]
            soonest = min(soonest, self.changes[cell])
        self.rates[server] = rate
        self.next_change[server] = soonest

    def shift(self, amount: float) -> None:
        for times in (self.clocks, self.changes, self.next_change):
            times -= amount
