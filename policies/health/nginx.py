"""NGINX's passive health checks."""

import math

import numpy as np

from lbsim.plugin import Field, Fleet, Health, System, Time


class Nginx(Health):
    """NGINX's passive checks: `max_fails` failures eject a server for `fail_timeout`.

    Then it gets one try in each `fail_timeout`. The count is no sliding window: only a success
    clears it, once the server has been picked over `fail_timeout` after its last failure. A lone
    server is never ejected. Error replies count if `errors` is true, as they do when NGINX's
    proxy_next_upstream lists them. The other defaults are NGINX's, in seconds.

    NGINX reads this clock in whole seconds, and waits until more than `fail_timeout` of them have
    passed, which is up to a second longer. `tick=1s` does the same.
    """

    max_fails: int = Field(1, ge=1, le=10**9)
    fail_timeout: Time = Field(10.0, ge=1e-30, le=1e30)
    errors: bool = True
    tick: Time | None = Field(None, ge=1e-30, le=1e30)

    def setup(self, system: System) -> None:
        self.step = self.tick or 0.0
        self.fails = np.zeros(system.servers, np.int64)
        self.last_failure, self.period_began = np.full((2, system.servers), -math.inf)

    def sent(self, fleet: Fleet, server: int) -> None:
        is_trial = self.fails[server] >= self.max_fails
        if is_trial or self.clock(fleet) - self.period_began[server] > self.fail_timeout:
            self.begin_period(fleet, server)

    def failure(self, fleet: Fleet, server: int, is_error: bool) -> None:
        if is_error and not self.errors:
            self.success(fleet, server)
        elif fleet.known > 1:
            self.fails[server] += 1
            self.last_failure[server] = self.clock(fleet)
            self.begin_period(fleet, server)

    def success(self, fleet: Fleet, server: int) -> None:
        if self.fails[server] and self.last_failure[server] < self.period_began[server]:
            self.fails[server] = 0
            fleet.restore(server, True)
            fleet.set_alarm(server, math.inf)

    def alarm(self, fleet: Fleet, server: int) -> None:
        fleet.restore(server, False)

    def begin_period(self, fleet: Fleet, server: int) -> None:
        self.period_began[server] = self.clock(fleet)
        if self.fails[server] >= self.max_fails:
            fleet.eject(server)
            rest_of_tick = max(self.clock(fleet) + self.step - fleet.now, 0.0)
            fleet.set_alarm(server, self.fail_timeout + rest_of_tick)

    def clock(self, fleet: Fleet) -> float:
        return float(np.floor(fleet.now / self.step) * self.step) if self.step else fleet.now
