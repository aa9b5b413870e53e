"""HAProxy's `balance random`."""

import numpy as np

from lbsim.plugin import Field, Floats, Job, Servers, System, Time

from ._ring import _Ring


class HaproxyRandom(_Ring):
    """HAProxy's random: draws `draws` servers, and picks the one with the fewest jobs per weight.

    The ring has `points` points for a unit of weight, so servers of one weight are not drawn
    equally often. Draws are with replacement, and the later wins a tie. With `rate_window`, as in
    HAProxy's newest code, a tie first goes to the server that this dispatcher has lately sent
    fewer jobs for its weight. The window is in the unit of job sizes; HAProxy's is 1 second.

    If the winner is at `max_conns`, the job waits in the dispatcher, even while others are idle.

    Left out: backup servers, and that slow start gives a server fewer points.
    """

    waits_if_full = True

    draws: int = Field(2, ge=1, le=10_000)
    rate_window: Time | None = Field(None, ge=1e-30, le=1e30)

    def setup(self, system: System) -> None:
        super().setup(system)
        self.most_jobs = system.max_conns or 0
        self.window = self.rate_window or 0.0
        tracked = system.servers if self.rate_window else 0
        self.last_window, self.sent, self.sent_before = np.zeros((3, tracked))

    def choose(self, servers: Servers, job: Job) -> int:
        server = self.draw(servers)
        for _ in range(1, self.draws):
            rival = self.draw(servers)
            ours = self.burden(servers, server)
            theirs = self.burden(servers, rival)
            if ours == theirs and self.window:
                ours, theirs = self.rate(servers, server), self.rate(servers, rival)
            if theirs <= ours:
                server = rival
        if self.window:
            self.roll(servers, server)
            self.sent[server] += 1
        return server

    def draw(self, servers: Servers) -> int:
        point = self.nearest(servers, servers.uniform())
        if self.restricted:
            while servers.is_avoided(int(self.owners[point])):
                point = self.next_up(servers, point, 1)
        return int(self.owners[point])

    def burden(self, servers: Servers, server: int) -> float:
        jobs = self.most_jobs if servers.is_full(server) else servers.length(server)
        return float(jobs / self.weight_of[server])

    def rate(self, servers: Servers, server: int) -> float:
        """Count this window's jobs, and the last one's as far as it is less than a window ago."""
        overlap = 1 - self.roll(servers, server)
        recent = self.sent[server] + self.sent_before[server] * overlap
        return float(recent / self.weight_of[server])

    def roll(self, servers: Servers, server: int) -> float:
        """Bring a server's counts into the present window; return how much of that has passed."""
        windows = servers.now / self.window
        passed = np.floor(windows) - self.last_window[server]
        if passed > 0:
            self.sent_before[server] = self.sent[server] if passed == 1 else 0.0
            self.sent[server], self.last_window[server] = 0.0, np.floor(windows)
        return float(windows - np.floor(windows))

    def shares(self, system: System) -> Floats | None:
        if self.draws > 1:
            return None
        owners, borders, _ = self.draw_ring(system)
        return np.bincount(owners, np.diff(borders)).astype(np.float64)
