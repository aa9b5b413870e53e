"""Whether retries, hedges or abandoned tries could keep servers overloaded, from the settings.

Once queues are long, every try times out or is hedged. An open system of load r then offers r x t,
where t is the tries of a request, and a closed one offers t for each user in each think and wait.
If that is under the servers' capacity, any backlog drains. If it is over, the overload may last.
"""

import math
from dataclasses import dataclass

import numpy as np

from lbsim.engine.requests.hooks import Backoff
from lbsim.model.failures import stops_service
from lbsim.model.model import Model
from lbsim.model.stability import service_rates
from lbsim.model.time_scales import job_rate, service_time

NEARLY_FULL = 0.95
SAFE = 0.85
"""The load that a mend leaves in an overload, so that the backlog drains in good time."""
FEWEST_ROWS = 1000
"""A shorter replay is an example, and no system with a load of its own."""


@dataclass(frozen=True)
class Amplification:
    """A system whose tries could multiply beyond its capacity."""

    model: Model
    capacity: float
    """The tries that it can serve in a unit of time."""
    load: float
    """That of first tries alone, at the busiest server if that is known."""

    @property
    def pool(self) -> Model:
        """The servers that the tries would overload."""
        return self.model

    @property
    def visits(self) -> float:
        """The tries that those usually get for each request."""
        return 1.0

    @property
    def unavoidable(self) -> float:
        """The share of requests that errors fail at any load."""
        rules = self.model.requests
        return rules.error_rate ** (1 if rules.retry_budget else rules.retries + 1)

    @property
    def wait_limit(self) -> float:
        """The wait from which a try is abandoned, or hedged if none is abandoned."""
        rules = self.model.requests
        limits = [limit for limit in (rules.timeout, rules.try_timeout) if limit]
        return min(limits, default=rules.hedge_delay or 5 * service_time(self.model))

    @property
    def build_up(self) -> float:
        """The time in which a request that is never answered makes enough tries to overload."""
        rules = self.model.requests
        retries = min(rules.retries, math.ceil(2 / self.load))
        if isinstance(rules.backoff, Backoff):
            backoff = rules.backoff.ready(self.model.system())
            pauses = sum(backoff.delay(retry + 1, 0.75) for retry in range(retries))
        else:
            pauses = retries * rules.backoff.mean if rules.backoff else 0.0
        tries = 1 + retries * bool(rules.try_timeout)
        return min(tries * self.wait_limit + pauses, rules.timeout or math.inf)

    def tries(self, budgeted: bool = True) -> float:
        """Return the tries of a request whose every try waits too long."""
        rules = self.model.requests
        retries = float(rules.retries if rules.try_timeout else 0)
        if rules.timeout and rules.try_timeout:
            retries = min(retries, np.ceil(rules.timeout / rules.try_timeout) - 1)
        budget = rules.retry_budget if budgeted else None
        allowed = budget.ready(self.model.system()).retry_ratio() if budget else math.inf
        return 1 + min(retries + rules.hedges, allowed)

    def offered(self, tries: float) -> float:
        """Return the load if every request makes so many tries, and waits for each in vain."""
        workload = self.model.workload
        if not workload.users:
            return self.load * tries
        think = workload.think.mean if workload.think else 0.0
        waits = max(tries - self.model.requests.hedges, 1) * self.wait_limit
        return workload.users * tries / (think + waits) / self.capacity

    def must_drain(self, failures: float, tries: float) -> bool:
        """Tell from a trial's last state. If all is as late as can be, the tries give the load."""
        is_worst = failures > 0.9 or not self.model.requests.times_out
        return is_worst and not self.model.workload.users and self.load * tries < 1

    def lasts_by_formula(self) -> bool:
        """Tell whether an overload would last, where a run of one costs too much.

        It errs toward yes: what may or may not end an overload is taken not to.
        """
        model, rules = self.model, self.model.requests
        room = min(model.queue_capacity or math.inf, (rules.max_conns or math.inf))
        longest = room * model.queues / self.capacity
        if room == rules.max_conns:
            longest *= model.settings.dispatchers
        if rules.patience:
            longest = min(longest, rules.patience.mean)
        # Work on a memoryless size is never lost by stopping it.
        loses_nothing = stops_service(model) and model.workload.sizes.memoryless
        if model.sheds or loses_nothing or longest < self.wait_limit:
            return False
        offered = self.offered(self.tries())
        if rules.cancel == "never":
            return offered >= 1
        # Servers that cancel still answer about 1 / offered of what they could.
        return rules.times_out and offered * self.load >= 1

    def cause(self) -> str:
        """Name what would keep the servers overloaded."""
        rules = self.model.requests
        causes = ["retries"] * bool(rules.retries) + ["hedges"] * rules.hedges
        return " and ".join(causes) or "abandoned tries"

    def where(self) -> str:
        """Name the tier, if there are any."""
        return ""

    def mend(self) -> str:
        """Name settings that each hold an overload's load under 1, so that it must drain."""
        mends = self._closed_mends() if self.model.workload.users else self._open_mends()
        text = ", or ".join(mends)
        return f"{text[0].upper()}{text[1:]}."

    def _open_mends(self) -> list[str]:
        rules = self.model.requests
        if rules.retry_budget and self.offered(self.tries()) < 1:
            longer = "leave until out" if self.model.settings.until else "run more jobs"
            return [f"{longer} to see it drain, as the retry budget holds the load under 1"]
        ratio = round_down(min(0.1, (1 / self.load - 1) / 2))
        mends = [f'set retry_budget = "tokens(ratio={ratio:g})"']
        retries = max(math.floor(SAFE / self.load) - 1, 0)
        if rules.hedges and retries == 0:
            return [*mends, "remove hedge" + " and retries" * bool(rules.retries)]
        retries -= rules.hedges
        return mends + [f"set retries = {retries}"] * (retries < rules.retries)

    def _closed_mends(self) -> list[str]:
        model, rules = self.model, self.model.requests
        users = model.workload.users or 0
        think = model.workload.think.mean if model.workload.think else 0.0
        # So few, too, that their usual wait is well within the limit.
        at_ease = self.capacity * (think + self.wait_limit / 4)
        fewer = math.floor(SAFE * min(users / self.offered(rules.most_tries), at_ease))
        mends = [f"set users = {fewer}"] * (0 < fewer < users)
        if not rules.times_out:
            return ["remove hedge", *mends]
        limit = round_down(1.1 * users * (1 + rules.hedges) / (SAFE * self.capacity))
        names = [n for n in ("timeout", "try_timeout") if (getattr(rules, n) or limit) < limit]
        longer = " and ".join(f"{name} = {limit:g}" for name in names)
        return [f"set {longer}"] * bool(names) + mends or ["add servers"]


def amplification(
    model: Model, busiest: float = 0.0, hit_rate: float = 0.0
) -> Amplification | None:
    """Return None if no overload could last. A run shows the `busiest` load and the `hit_rate`."""
    rules, workload = model.requests, model.workload
    rows = len(workload.trace.jobs.size) if workload.trace and workload.replays else math.inf
    if not rules.abandons or rows < FEWEST_ROWS or not math.isfinite(job_rate(model)):
        return None
    rates, shares = service_rates(model), model.dispatch.shares(model.system())
    capacity = float(rates.sum())
    if shares is not None and not rules.restricts_servers:
        capacity = float((rates[shares > 0] / shares[shares > 0]).min())
    work_share = 1 - hit_rate * (1 - model.cache.hit) if model.cache else 1.0
    capacity /= work_share
    load = job_rate(model) / capacity
    if not workload.users and (rules.most_tries == 1 or load >= 1):
        return None  # There is one regime, be it good or bad.
    dead = {
        server
        for incident in model.incidents
        if incident.loses_jobs and incident.durations is None
        for server in incident.rule.chosen(len(rates))
    }
    if len(dead) == len(rates):
        return None
    on_the_rest = load / (1 - rates[list(dead)].sum() / rates.sum())
    found = Amplification(model, capacity, max(load, min(max(on_the_rest, busiest), NEARLY_FULL)))
    # In an overload, every try may miss the caches.
    return found if found.offered(rules.most_tries) >= work_share - 1e-9 else None


def round_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit * (1 + 1e-12)) * unit:.2g}")
