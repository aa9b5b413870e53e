"""Families with a shape and a scale, which any two figures fix.

The ratio of two sizes, such as p99 over the median, depends on the shape alone, as does the
coefficient of variation. So the shape is a root of one equation, and either size gives the scale.
Two percentiles have one root at most. The mean and a percentile may have two: as a tail grows
heavier, the mean comes from ever rarer values, and overtakes any percentile.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from lbsim.config.checked import Checked
from lbsim.config.errors import ConfigError, unknown
from lbsim.config.percentiles import chance_of, key_of
from lbsim.config.spec import Spec, normal_keys
from lbsim.workload.distributions.base import Distribution, between
from lbsim.workload.distributions.points import read_points, read_size

_GRID = 120
_DIGITS = 12
"""Roots are rounded to these, so that `cv=1` gives a shape of just 1."""


class _Variability(Checked):
    cv: Annotated[float, between(1e-3, 1e6)]


class Fitted(Distribution):
    """A family that takes any two of its shape, `cv`, `mean`, `median` and `pNN`."""

    shapes: ClassVar[tuple[float, float]]
    """The ends of the shape's range, that of the lightest tail first. `shown` has its name."""

    _stated: tuple[tuple[str, float], ...] = ()
    _rivals: tuple[str, ...] = ()

    @classmethod
    def from_table(cls, table: object, noun: str = "key") -> Self:
        if not isinstance(table, Mapping) or normal_keys(table).keys() <= cls.model_fields.keys():
            return super().from_table(table, noun)
        stated = cls._figures(normal_keys(table))
        first, *others = cls._solutions(stated)
        first._stated, first._rivals = tuple(stated.items()), tuple(map(_in_brief, others))
        return first

    @classmethod
    def headline(cls) -> str:
        return (
            f"{super().headline()} You may give any two of its parameters, cv=, median= and pNN=."
        )

    def spec(self) -> Spec:
        return Spec(self.name, dict(self._stated)) if self._stated else super().spec()

    def with_mean(self, mean: float) -> Self:
        return self.from_table({**self.model_dump(), "mean": mean})

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self._rivals:
            return ()
        return (
            f"{self} fits more than one distribution. The one with the lightest tail is used, "
            f"{_in_brief(self)}, and not {' or '.join(self._rivals)}. To choose, write one of "
            "these, or give two percentiles.",
        )

    @classmethod
    def _figures(cls, table: dict[str, Any]) -> dict[str, float]:
        """Check the figures, and return them in the order of the canonical spelling."""
        (shape,) = cls.shown
        valid = (shape, "cv", "mean", "median", "pNN")
        for key in table:
            if chance_of(key) in (0, 1):
                raise ConfigError(f"it has no {key}; for bounds, use percentiles(..., {key}=)")
            if key not in valid and chance_of(key) is None:
                raise unknown("parameter", key, [*valid[:-1], "p90", "p99", "p999"])
        stated = {}
        if shape in table:
            stated[shape] = getattr(super().from_table({shape: table[shape]}), shape)
        if "cv" in table:
            stated["cv"] = _Variability.from_table({"cv": table["cv"]}).cv
        if len(stated) == 2:
            raise ConfigError(f"{shape} and cv both set the shape; keep one")
        if "mean" in table:
            stated["mean"] = read_size("mean", table["mean"])
        stated |= {key_of(chance): size for chance, size in read_points(table).items()}
        if len(stated) != 2 and stated.keys() != {"cv"}:
            more = "; for more points, use percentiles(...)" * (len(stated) > 2)
            raise ConfigError(f"give two of {', '.join(valid)}, not {len(stated)}{more}")
        return stated

    @classmethod
    def _solutions(cls, stated: Mapping[str, float]) -> list[Self]:
        """Return the members that have these figures, the lightest-tailed first."""
        (shape,) = cls.shown
        (first, value), (second, size) = [*stated.items(), ("mean", 1.0)][:2]

        def measure(at: float, key: str) -> float:
            law = cls.model_construct(None, **{shape: at})
            if key == "cv":
                return math.sqrt(law.cv2)
            return law.mean if key == "mean" else float(law.ppf(chance_of(key) or 0))

        def misfit(at: float) -> float:
            with np.errstate(all="ignore"):
                if first == "cv":
                    return float(np.log(measure(at, "cv") / value))
                return float(np.log(np.divide(measure(at, first), measure(at, second)) / ratio))

        ratio = value / size
        roots = [value] if first == shape else _roots(misfit, *cls.shapes)
        scales = ((root, measure(root, second)) for root in roots)
        found = [{shape: root, "mean": size / unit} for root, unit in scales if unit > 1e-60]
        if not found:
            figures = " and ".join(f"{key} = {figure:g}" for key, figure in stated.items())
            raise ConfigError(
                f"no {cls.name} has {figures}, with {shape} from {min(cls.shapes):g} to "
                f"{max(cls.shapes):g}; check their units, or use another family or percentiles(...)"
            )
        return [cls.from_table(parameters) for parameters in found]


def _in_brief(law: Fitted) -> str:
    return str(Spec(law.name, {key: float(f"{value:.6g}") for key, value in law}))


def _roots(function: Callable[[float], float], start: float, end: float) -> list[float]:
    """Return the roots of a function with few turns, in order from `start` to `end`."""
    from scipy import optimize

    grid = [(at, function(at)) for at in np.geomspace(start, end, _GRID).tolist()]
    grid = [(at, value) for at, value in grid if not math.isnan(value)]
    # Two roots may lie between neighbours on the grid, on either side of a turn.
    turns = []
    for (left, before), (_, value), (right, after) in zip(grid, grid[1:], grid[2:], strict=False):
        if abs(value) < min(abs(before), abs(after)) and before * value > 0 < after * value:
            turn = optimize.minimize_scalar(
                lambda at, sign: function(at) / sign,
                bounds=(min(left, right), max(left, right)),
                args=(value,),
                options={"xatol": 1e-12},
            )
            turns.append((float(turn.x), function(turn.x)))
    roots = [
        optimize.bisect(function, left, right, xtol=1e-300)
        for (left, before), (right, after) in pairwise(sorted(grid + turns))
        if before * after <= 0
    ]
    # A change of sign may also be a jump, where a percentile is too small for a float.
    rounded = {float(f"{root:.{_DIGITS}g}") for root in roots if abs(function(root)) < 1e-6}
    return sorted(rounded, reverse=start > end)
