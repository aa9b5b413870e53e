"""Starts a closed system near its equilibrium.

At a random instant, throughput x mean think time users are thinking (Little's law), and what is
left of each one's think has the residual life's distribution. Fresh thinks would leave out the
users who are away for long, and a heavy tail takes longer than any run to bring them in.
"""

import numpy as np

from lbsim.jit import Floats
from lbsim.model.formulas import prediction_for
from lbsim.model.model import Model
from lbsim.model.time_scales import job_rate
from lbsim.workload.tails import is_heavy, residual_lives


def thinkers_at_start(model: Model) -> float:
    """Return the mean number of users who are thinking at time 0."""
    think, throughput = model.workload.think, job_rate(model)
    if think is None:
        return 0.0
    # Only long thinks remember the start, so only they are worth the formula's time.
    if is_heavy(think) and (prediction := prediction_for(model)):
        throughput = prediction.metrics.get("throughput", throughput)
    return throughput * think.mean


def first_thinks(model: Model, rng: np.random.Generator) -> Floats:
    """Return when each user first sends a job."""
    think, users = model.workload.think, model.settings.users or 0
    if think is None:
        return np.zeros(users)
    chances, places = rng.random((2, users))
    return np.where(places * users < thinkers_at_start(model), residual_lives(think, chances), 0.0)
