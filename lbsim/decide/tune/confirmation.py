"""Measures a search's winner on seeds that had no part in choosing it.

The best of many noisy runs is better than its true value: the winner's curse. So a second seed
finds the values that are as good as the winner, and a third gives the figure that is reported.
"""

from dataclasses import dataclass, field

from lbsim.config.errors import ConfigError
from lbsim.decide.tune import lengths
from lbsim.decide.tune.parameters import Choices, Range
from lbsim.decide.tune.runs import OutOfTimeError, Round, with_seed
from lbsim.decide.tune.search import Search
from lbsim.decide.tune.space import Candidate, changed
from lbsim.results import metrics
from lbsim.results.compare.paired import Sample

_TIME_SHARE = 0.9
_FINEST_STEP = 1 / 512
_END_PRECISION = 0.2
"""An end of the good range is found to this share of its distance from the best value."""


@dataclass
class Confirmation:
    """The best candidate, and what fresh seeds say of it."""

    best: Candidate
    rivals: Round
    """The runs of the second seed."""
    seed: int
    run: Sample
    baseline: Sample | None = None
    """The config as it was given, if that is valid, on the same seed as `run`."""
    as_good: list[list[float]] = field(default_factory=list)
    """For each parameter that there was time for: its least and greatest value, or its choices."""


def confirm(search: Search) -> Confirmation:
    """Find what is as good as the search's leader, and then measure it."""
    runner, model, goal = search.runner, search.model, search.goal
    # A replayed trace has the same jobs under any seed, and its owner knows them by this one.
    second, third = (0, 0) if not model.workload.is_random else (1, 2)
    settings = with_seed(model, search.length, second)
    rivals = Round(runner, "Finding what is as good", settings, _TIME_SHARE)
    if settings == with_seed(model, search.rounds[-1].settings, 0):
        rivals.take_runs_of(search.rounds[-1])
    best = search.leader
    as_good = _as_good(search, rivals, best)
    challenger = min(rivals.runs, key=lambda candidate: goal.rank(rivals.runs[candidate]))
    if _beats(search, rivals[challenger], rivals[best]):
        best, as_good = challenger, _as_good(search, rivals, challenger)
    most_jobs = search.tries_in(max(runner.seconds_left(), runner.time_limit / 10) / 3)
    length = lengths.final_length(model, search.length, rivals[best], goal.metric, most_jobs)
    settings = with_seed(model, length, third)
    run, baseline = runner.run(best, settings, "Confirming"), None
    try:
        is_other = (
            runner.space.point(None).model.resolved != runner.space.point(best).model.resolved
        )
    except ConfigError:
        pass  # Such as a parameter that has no default.
    else:
        baseline = runner.run(None, settings, "Confirming") if is_other else run
    return Confirmation(best, rivals, settings["seed"], run, baseline, as_good)


def _beats(search: Search, run: Sample, leader: Sample) -> bool:
    """Tell whether the second seed shows that the search went wrong."""
    goal = search.goal
    if goal.obstacle(run) or goal.broken(run):
        return False
    if metrics.is_single_run(run.row):
        return goal.rank(run) < goal.rank(leader)
    return goal.gap(run, leader).is_better or bool(goal.broken(leader, -1.0))


def _as_good(search: Search, rivals: Round, best: Candidate) -> list[list[float]]:
    """Vary each parameter alone, with the others at their best."""
    found: list[list[float]] = []

    def is_good(at: int, value: float) -> bool:
        return search.goal.is_as_good(rivals[changed(best, at, value)], rivals[best])

    def last_good(at: int, span: Range, end: float) -> float:
        """Walk toward an end in doubling steps, and bisect once a value is worse."""
        origin, good, bad = span.position(best[at]), best[at], None
        step = search.runner.space.first_step / 2 * (1 if end == span.high else -1)
        while bad is None and good != end:
            value = span.moved(good, step)
            good, bad = (value, None) if is_good(at, value) else (good, value)
            step *= 2
        while bad is not None:
            inner, outer = span.position(good), span.position(bad)
            value = span.at((inner + outer) / 2)
            if span.is_whole and abs(good - bad) <= 4:
                value = good + (1 if bad > good else -1)
            elif abs(outer - inner) <= max(_END_PRECISION * abs(inner - origin), _FINEST_STEP):
                break
            if value in (good, bad):
                break
            good, bad = (value, bad) if is_good(at, value) else (good, value)
        return good

    try:
        rivals[best]
        for at, parameter in enumerate(search.runner.space.parameters):
            if isinstance(parameter, Choices):
                found.append([k for k in range(len(parameter.values)) if is_good(at, k)])
            else:
                found.append([last_good(at, parameter, e) for e in (parameter.low, parameter.high)])
    except OutOfTimeError:
        search.lacks_time = True
    return found
