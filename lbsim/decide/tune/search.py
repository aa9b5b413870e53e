"""Finds the best candidate: a scan of the whole space, then pattern searches on ever longer runs.

All runs of a round have the same jobs, so the objective is nearly a smooth function of the
parameters. A pattern search moves to any better neighbour, and halves its steps when there is
none. The next round is longer by the square of the noise over the tolerance.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from lbsim.decide.tune import lengths
from lbsim.decide.tune.goal import Goal
from lbsim.decide.tune.parameters import Choices, Range
from lbsim.decide.tune.runs import OutOfTimeError, Round, Runner
from lbsim.decide.tune.space import Candidate
from lbsim.model.model import Model

_SCAN_TIME_SHARE, _TIME_SHARE = 0.35, 0.6
"""Of the time limit. The rest is for the runs on fresh seeds."""
_FINE_SCAN = 255
_FINEST_STEP = 1 / 512
_MOST_CONTENDERS = 6
_MOST_STARTS = 4
_MOST_ROUNDS = 5
_MOST_GROWTH = 16


@dataclass
class Search:
    """The search of one scenario, on the config's own seed."""

    runner: Runner
    model: Model
    goal: Goal
    rounds: list[Round] = field(default_factory=list)
    """The scan comes first."""
    length: lengths.Length = field(default_factory=dict)
    is_scanned: bool = False
    is_refined: bool = False
    """Whether a whole pattern search was made before the time ran out."""
    lacks_time: bool = False
    """Whether more time would have given longer runs."""

    @property
    def leader(self) -> Candidate:
        """The best candidate of the longest runs that found a usable one."""
        for paired in reversed(self.rounds):
            if not self.goal.obstacle(paired.runs[best := self._ranked(paired)[0]]):
                break
        return best

    @property
    def has_usable(self) -> bool:
        """Whether any run of the scan has a figure for the objective."""
        return not all(map(self.goal.obstacle, self.rounds[0].runs.values()))

    def run(self) -> None:
        self._scan()
        try:
            if self.has_usable:
                self._refine()
        except OutOfTimeError:
            self.lacks_time = True

    def tries_in(self, seconds: float) -> float:
        """Return how many tries the given time is enough for, going by the last round."""
        last = self.rounds[-1]
        size = lengths.tries_run(self.model, last.runs[self._ranked(last)[0]])
        return size * seconds / max(last.seconds_a_run, 1e-3)

    def _scan(self) -> None:
        self.length = lengths.scan_length(self.model)
        scan = Round(self.runner, "Scanning", self.length, _SCAN_TIME_SHARE)
        self.rounds.append(scan)
        with suppress(OutOfTimeError):
            for candidate in self.runner.space.scan():
                scan[candidate]
            # Near full load, only a narrow band of values may be stable.
            further = iter(self.runner.space.scattered(_FINE_SCAN))
            while not self.has_usable and (another := next(further, None)):
                scan[another]
            self.is_scanned = True
        self.goal = self.goal.limiting_failures(scan.runs.values())

    def _refine(self) -> None:
        space, scan = self.runner.space, self.rounds[0]
        measured = list(scan.runs.values())
        if pilot := lengths.pilot_length(self.model, self.tries_in(self.runner.time_limit / 30)):
            measured = [self.runner.run(self.leader, pilot, "Finding the warm-up")]
        self.length = lengths.common_length(self.model, measured)
        steps = [space.first_step] * len(space.parameters)
        # Episodes of unequal length cannot be compared, so their scan has ruled nothing out.
        contenders = self._ranked(scan) if "until" in self.length else self._contenders(scan)
        contenders += self._starts(scan)
        for number in range(1, _MOST_ROUNDS + 1):
            paired = Round(self.runner, f"Round {number}", self.length, _TIME_SHARE)
            if self.length == scan.settings:
                paired.take_runs_of(scan)
            paired[contenders[0]]
            self.rounds.append(paired)
            for candidate in contenders:
                paired[candidate]
            if number == 1 and len(starts := self._starts(paired)) > 1:
                for start in starts:
                    self._descend(paired, start, steps, keeps_choices=True)
            steps = self._descend(paired, self.leader, steps)
            steps = [min(2 * step, space.first_step) for step in steps]
            self.is_refined = True
            if not (longer := self._longer(paired)):
                return
            self.length, contenders = longer, self._contenders(paired)

    def _descend(
        self,
        paired: Round,
        start: Candidate,
        first_steps: Sequence[float],
        keeps_choices: bool = False,
    ) -> list[float]:
        """Make a pattern search, and return its last steps."""
        space, best, steps = self.runner.space, start, list(first_steps)

        def rank(candidate: Candidate) -> tuple[float, float]:
            return self.goal.rank(paired[candidate])

        while True:
            before = best
            for at, step in enumerate(steps):
                if not (keeps_choices and isinstance(space.parameters[at], Choices)):
                    best = min([best, *space.along(best, at, step)], key=rank)
            if best == before:
                best = next((c for c in space.diagonals(best, steps) if rank(c) < rank(best)), best)
            if best != before:
                continue
            if keeps_choices and self.goal.gap(paired[best], paired[self.leader]).is_far_worse:
                return steps
            coarse = [
                at for at, step in enumerate(steps) if self._is_coarse(paired, best, at, step)
            ]
            if not coarse:
                return steps
            for at in coarse:
                steps[at] /= 2

    def _is_coarse(self, paired: Round, best: Candidate, at: int, step: float) -> bool:
        """Tell whether a value that is better enough to matter may lie within a step."""
        parameter = self.runner.space.parameters[at]
        if isinstance(parameter, Choices) or step <= _FINEST_STEP:
            return False
        for near in self.runner.space.along(best, at, step):
            gap = self.goal.gap(paired[near], paired[best])
            is_next = parameter.is_whole and abs(near[at] - best[at]) == 1
            if (gap.is_worse or gap.is_better) and not is_next:
                return True
        return False

    def _longer(self, paired: Round) -> lengths.Length | None:
        """Return the next round's length, if the noise hides differences that matter."""
        best = paired[self._ranked(paired)[0]]
        gaps = [self.goal.gap(paired[rival], best) for rival in self._contenders(paired)[1:]]
        noise = max((gap.doubt / gap.margin for gap in gaps if gap.margin), default=0.0)
        if noise <= 1 and best.row["status"] != "imprecise":
            return None
        wanted = min(max(1.5 * noise**2, 4), _MOST_GROWTH)
        # The runs on fresh seeds are as long as the last round's, and must fit in the time too.
        count, cost = len(self.runner.space.parameters), max(paired.seconds_a_run, 1e-3)
        for_search = self.runner.seconds_left(_TIME_SHARE) / cost / (_MOST_CONTENDERS + 4 * count)
        in_all = self.runner.seconds_left() / cost / (_MOST_CONTENDERS + 4 + 16 * count)
        found = lengths.longer(self.model, self.length, min(wanted, for_search, in_all))
        self.lacks_time = not found and bool(lengths.longer(self.model, self.length, wanted))
        return found

    def _ranked(self, paired: Round) -> list[Candidate]:
        return sorted(paired.runs, key=lambda candidate: self.goal.rank(paired.runs[candidate]))

    def _contenders(self, paired: Round) -> list[Candidate]:
        """Return the leader of a round, and then the candidates that longer runs may put first."""
        leader, *others = self._ranked(paired)
        best, close = paired[leader], []
        for candidate in others:
            run = paired[candidate]
            is_allowed = set(self.goal.broken(run, -1.0)) <= set(self.goal.broken(best))
            if is_allowed and not self.goal.gap(run, best).is_worse:
                close.append(candidate)
        # Spread over the whole field, as the best few are mostly the leader's next neighbours.
        return [leader, *close[:: -(-len(close) // _MOST_CONTENDERS) or 1]]

    def _starts(self, paired: Round) -> list[Candidate]:
        """Return the best candidate for each of the best few combinations of choices."""
        parameters = self.runner.space.parameters
        best: dict[Candidate, Candidate] = {}
        for candidate in self._ranked(paired):
            if not (best and self.goal.obstacle(paired[candidate])):
                pairs = zip(parameters, candidate, strict=True)
                best.setdefault(tuple(v for p, v in pairs if isinstance(p, Choices)), candidate)
        has_ranges = any(isinstance(parameter, Range) for parameter in parameters)
        return list(best.values())[: _MOST_STARTS if has_ranges else 1]
