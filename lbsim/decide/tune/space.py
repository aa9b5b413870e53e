"""The candidates of one scenario: which are valid, which to scan first, and their neighbours."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from scipy.stats import qmc

from lbsim.config.errors import ConfigError
from lbsim.config.sweep import SweepConfig
from lbsim.decide.tune.parameters import Choices, Parameter, Range, Varied
from lbsim.run.expand import Point, resolve_points

Candidate = tuple[float, ...]
"""For each parameter, its value or the index of its choice."""

_GRID_SIDES = {1: 9, 2: 5, 3: 3}
"""The values of each range in the first scan, by the number of ranges."""
_LARGEST_GRID = 100
_PROBES = 16


@dataclass
class Space:
    """The varied keys, laid over a config that has one point."""

    config: SweepConfig
    varied: Sequence[Varied]
    parameters: list[Parameter] = field(init=False)

    def __post_init__(self) -> None:
        self.parameters = [parameter for each in self.varied for parameter in each.parameters]

    @classmethod
    def fitted(cls, config: SweepConfig, varied: Sequence[Varied]) -> tuple["Space", Point]:
        """Find whether each key takes reals, integers or a list. Also return a valid point.

        The settings' own checks decide, so this serves a tier's keys and users' policies alike.
        """
        errors: list[ConfigError] = []
        for readings in itertools.product(*(each.readings() for each in varied)):
            space = cls(config, readings)
            for candidate in map(space._fractional, space.scattered(_PROBES)):
                try:
                    point = space.point(candidate)
                except ConfigError as error:
                    errors.append(error)
                else:
                    space._check_each(candidate)
                    return space, point
        # "A valid integer" and the like only say that a guess of the type was wrong.
        raise next((error for error in errors if "a valid" not in str(error)), errors[0])

    def values(self, candidate: Candidate) -> dict[str, Any]:
        """Return each parameter's value, by name."""
        return {
            p.name: p.values[int(value)] if isinstance(p, Choices) else value
            for p, value in zip(self.parameters, candidate, strict=True)
        }

    def text(self, candidate: Candidate) -> str:
        pairs = zip(self.parameters, candidate, strict=True)
        return ", ".join(f"{p.name} = {p.text(value)}" for p, value in pairs)

    def config_at(self, candidate: Candidate | None) -> SweepConfig:
        """Return the config with a candidate's values; for None, as the user gave it."""
        if candidate is None:
            return self.config
        return self._with(self.values(candidate))

    def point(self, candidate: Candidate | None) -> Point:
        """Check a candidate's settings."""
        return resolve_points(self.config_at(candidate))[0]

    def open_end(self, candidate: Candidate, at: int) -> str:
        """Return `lower` or `upper` if a value is at an end that the setting could go beyond."""
        parameter, value = self.parameters[at], candidate[at]
        span = parameter if isinstance(parameter, Range) else parameter.as_range()
        value = value if isinstance(parameter, Range) else parameter.number(value)
        if span is None or span.low < value < span.high:
            return ""
        try:
            resolve_points(self._with({**self.values(candidate), span.name: span.beyond(value)}))
        except ConfigError:
            return ""
        return "lower" if value == span.low else "upper"

    def scan(self) -> list[Candidate]:
        """Return candidates that cover the space: a grid, or a Halton sequence if that is large."""
        ranges = sum(isinstance(parameter, Range) for parameter in self.parameters)
        sides = [_side(parameter, _GRID_SIDES.get(ranges, 3)) for parameter in self.parameters]
        if math.prod(map(len, sides)) <= _LARGEST_GRID:
            # Coarse to fine, so that a scan that runs out of time has covered the whole space.
            order = sorted(itertools.product(*map(enumerate, sides)), key=_fineness)
            return [tuple(value for _, value in pairs) for pairs in order]
        return self.scattered(_LARGEST_GRID)

    @property
    def first_step(self) -> float:
        """Half the spacing of the scan, as a share of a range."""
        ranges = sum(isinstance(parameter, Range) for parameter in self.parameters)
        return 0.5 / (_GRID_SIDES.get(ranges, 3) - 1)

    def along(self, candidate: Candidate, at: int, step: float) -> list[Candidate]:
        """Return the neighbours in one parameter: a step either way, or all the other choices."""
        parameter, value = self.parameters[at], candidate[at]
        values: Sequence[float]
        if isinstance(parameter, Choices):
            values = range(len(parameter.values))
        else:
            values = [parameter.moved(value, -step), parameter.moved(value, step)]
        return [changed(candidate, at, other) for other in values if other != value]

    def diagonals(self, candidate: Candidate, steps: Sequence[float]) -> Iterator[Candidate]:
        """Yield the neighbours in two ranges at once, which a slanting valley needs."""
        ranges = [at for at, p in enumerate(self.parameters) if isinstance(p, Range)]
        for first, second in itertools.combinations(ranges, 2):
            for halfway in self.along(candidate, first, steps[first]):
                yield from self.along(halfway, second, steps[second])

    def _check_each(self, valid: Candidate) -> None:
        """Refuse a choice, or an end of a range, that has no meaning whatever the others are."""
        others = [valid, *self.scattered(_PROBES)]
        for at, parameter in enumerate(self.parameters):
            for value in _side(parameter, 2):
                errors = []
                for candidate in dict.fromkeys(changed(other, at, value) for other in others):
                    try:
                        self.point(candidate)
                        break
                    except ConfigError as error:
                        errors.append(error)
                else:
                    # Ranges in one list may overlap, though its values must rise.
                    if not parameter.name.endswith("]"):
                        raise errors[0]

    def _with(self, values: dict[str, Any]) -> SweepConfig:
        laid = {each.key: each.value(values) for each in self.varied}
        return SweepConfig(self.config.fixed | laid, self.config.axes, path=self.config.path)

    def scattered(self, count: int) -> list[Candidate]:
        """Return the start of a Halton sequence, which fills the space ever more finely."""
        positions = qmc.Halton(len(self.parameters), scramble=False).random(count + 1)[1:]
        found = (
            tuple(p.at(float(x)) for p, x in zip(self.parameters, row, strict=True))
            for row in positions
        )
        return list(dict.fromkeys(found))

    def _fractional(self, candidate: Candidate) -> Candidate:
        """Move reals off the whole numbers, which a setting that takes integers would accept."""
        return tuple(
            value + min(0.5, (p.high - value) / 2)
            if isinstance(p, Range) and not p.is_whole and value % 1 == 0
            else value
            for p, value in zip(self.parameters, candidate, strict=True)
        )


def changed(candidate: Candidate, at: int, value: float) -> Candidate:
    """Return a candidate with one parameter at another value."""
    return (*candidate[:at], value, *candidate[at + 1 :])


def _fineness(pairs: Sequence[tuple[int, float]]) -> int:
    """Return 0 for every fourth line of a grid, 1 for the lines halfway between, and else 2."""
    return max((index % 4 > 0) + index % 2 for index, _ in pairs)


def _side(parameter: Parameter, count: int) -> list[float]:
    if isinstance(parameter, Choices):
        return list(range(len(parameter.values)))
    if parameter.is_whole and parameter.high - parameter.low < count:
        return list(range(round(parameter.low), round(parameter.high) + 1))
    return list(dict.fromkeys(parameter.at(k / (count - 1)) for k in range(count)))
