"""All that a plug-in may touch. See docs/reference/plugins.md.

class Sticky(Dispatch):
    '''Stay with one server until it holds `limit` jobs.'''

    limit: int = 3

    def setup(self, system):
        self.current = 0

    def choose(self, servers, job):
        if servers.length(self.current) >= self.limit:
            self.current = servers.random()
        return self.current
"""

from pydantic import Field

from lbsim.config.units import Rate, Time
from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.balancing.view import Servers
from lbsim.engine.indexes import MinTree
from lbsim.engine.job import Job
from lbsim.engine.policy import System
from lbsim.engine.requests.fleet import Fleet
from lbsim.engine.requests.hooks import Backoff, Health, RetryBudget
from lbsim.engine.servers.discipline import Discipline
from lbsim.engine.servers.ranked import Ranked
from lbsim.engine.servers.server import Server
from lbsim.jit import Floats, Ints, either, uniform_at
from lbsim.measure.metric_values import FinishedJob
from lbsim.model.job_metrics import metric
from lbsim.theory.declared import (
    Cyclic,
    LeastWorkOf,
    Order,
    Pooled,
    RandomSplit,
    Routing,
    ShortestOf,
    SizeIntervals,
)
from lbsim.workload.distributions import Distribution
from lbsim.workload.plugins import ArrivalProcess, Sampler

__all__ = [
    "ArrivalProcess",
    "Backoff",
    "Cyclic",
    "Discipline",
    "Dispatch",
    "Distribution",
    "Field",
    "FinishedJob",
    "Fleet",
    "Floats",
    "Health",
    "Ints",
    "Job",
    "LeastWorkOf",
    "MinTree",
    "Order",
    "Pooled",
    "RandomSplit",
    "Ranked",
    "Rate",
    "RetryBudget",
    "Routing",
    "Sampler",
    "Server",
    "Servers",
    "ShortestOf",
    "SizeIntervals",
    "System",
    "Time",
    "either",
    "metric",
    "uniform_at",
]
