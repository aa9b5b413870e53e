"""A distribution through measured percentiles.

Between two neighbouring points it follows the lognormal that passes through both: log x is linear
in the normal score z = ndtri(P(S <= x)). Below the first point and above the last, the nearest
such lognormal goes on, conditioned to stay within `min` and `max`. So two points give just a
lognormal. Two points of one value give an atom.

A piece from a to b, with log S = mu + sigma Z, has

    E[S^k; S <= x] = exp(k mu + (k sigma)^2 / 2) N(z_a - k sigma, z_x - k sigma) / N(z_a, z_b),

where N(u, v) is the chance that a standard normal lies between u and v.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from lbsim.config.errors import ConfigError, unknown
from lbsim.config.percentiles import chance_of, key_of
from lbsim.config.spec import Spec, normal_keys
from lbsim.workload.distributions.atomic import Constant, pick
from lbsim.workload.distributions.base import Distribution, Floats, rescale
from lbsim.workload.distributions.mixed import Blend, Parts
from lbsim.workload.distributions.points import read_points, read_size
from lbsim.workload.distributions.smooth import Lognormal, special

_LONE_SIGMA = 1.0
"""The sigma of the pieces if there is one percentile, and so no slope to go by."""
_TIED = 1 + 1e-6


def _log_normal_chance(low: Floats | float, high: Floats | float) -> Floats:
    """Return log N(low, high), from the tail in which it keeps its digits."""
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    whole = special().log_ndtr(high)
    log_chance = whole + np.log(-np.expm1(special().log_ndtr(low) - whole))
    return np.where(high > low, log_chance, -np.inf)


class _Piece(Distribution):
    """A lognormal, given that its normal score is from `first` to `last`."""

    name = "piece"
    mu: float
    sigma: float
    first: float
    last: float
    mean: float = 1.0

    @classmethod
    def through(
        cls, size: float, score: float, sigma: float, low: float, high: float
    ) -> Distribution:
        """Return the piece from `low` to `high` of the lognormal that has `size` at `score`."""
        if sigma == 0 or high <= low * _TIED:
            return Constant.model_construct(mean=size)
        mu = math.log(size) - sigma * score
        first, last = ((math.log(x) - mu) / sigma if x else -math.inf for x in (low, high))
        piece = cls.model_construct(mu=mu, sigma=sigma, first=first, last=last)
        return piece.model_copy(update={"mean": piece.moment(1)})

    def _score(self, x: Floats) -> Floats:
        return np.clip((np.log(x) - self.mu) / self.sigma, self.first, self.last)

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.random(out=out)
        out[:] = self.ppf(out)
        rescale(out, 1.0)

    def moment(self, k: float) -> float:
        return float(self.partial_moment(k, math.inf))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        shift = k * self.sigma
        part = _log_normal_chance(self.first - shift, self._score(x) - shift)
        whole = _log_normal_chance(self.first, self.last)
        return np.asarray(np.exp(k * self.mu + shift**2 / 2 + part - whole))

    def _sf(self, x: Floats) -> Floats:
        whole = _log_normal_chance(self.first, self.last)
        return np.asarray(np.exp(_log_normal_chance(self._score(x), self.last) - whole))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        ndtr, inside = special().ndtr, np.exp(_log_normal_chance(self.first, self.last))
        lower, upper = ndtr(self.first) + below * inside, ndtr(-self.last) + above * inside
        score = np.copysign(special().ndtri(np.minimum(lower, upper)), lower - upper)
        return np.asarray(np.exp(self.mu + self.sigma * np.clip(score, self.first, self.last)))


class Percentiles(Blend):
    """A distribution through measured percentiles, such as (p50=20ms, p99=400ms, max=2s)."""

    name = "percentiles"
    points: tuple[tuple[float, float], ...]
    """Each point's chance and size, in rising order."""
    stretch: float = 1.0
    """The factor by which `mean=` rescales the points."""
    mean: float = 1.0

    @classmethod
    def from_table(cls, table: object, noun: str = "key") -> Self:
        if not isinstance(table, Mapping):
            return super().from_table(table, noun)
        table = normal_keys(table)
        for key in (key for key in table if key != "mean" and chance_of(key) is None):
            raise unknown(noun, key, ("min", "median", "p90", "p99", "p999", "max", "mean"))
        points = read_points(table)
        if len(points) < 2 or points.keys() == {0, 1}:
            raise ConfigError(
                "give two percentiles or more, as in percentiles(p50=20ms, p99=400ms, max=2s)"
            )
        fields: dict[str, Any] = {"points": tuple(points.items())}
        natural = cls(**fields).moment(1)
        mean = read_size("mean", table["mean"]) if "mean" in table else natural
        return cls(**fields, stretch=mean / natural, mean=mean)

    @classmethod
    def usage(cls) -> str:
        return f"{cls.name}(min=, p50=, pNN=, ..., max=)"

    def spec(self) -> Spec:
        parameters = {key_of(chance): size for chance, size in self.points}
        return Spec(self.name, parameters | ({} if self.stretch == 1 else {"mean": self.mean}))

    @property
    def warnings(self) -> tuple[str, ...]:
        texts = []
        if abs(self.stretch - 1) > 0.01:
            texts.append(
                f"{self}: mean= rescales every percentile, here by {self.stretch:.3g}. To keep "
                "them, remove it; more percentiles bring the mean nearer to the measured one."
            )
        share, tail = self._parts[-1]
        if len(self._inner) == 1:
            texts.append(
                f"{self}: one percentile does not determine the spread, so the spread of "
                f"lognormal(sigma={_LONE_SIGMA:g}) is assumed. Add a percentile."
            )
        elif (work := share * tail.mean / self.mean) > 0.5 and not len(tail.atoms()[0]):
            texts.append(
                f"{self}: {work:.0%} of the mean comes from above {key_of(self._inner[-1][0])}, "
                "where the shape is extrapolated. Add a higher percentile."
            )
        return tuple(texts)

    @property
    def _inner(self) -> list[tuple[float, float]]:
        return [(chance, size * self.stretch) for chance, size in self.points if 0 < chance < 1]

    @property
    def _edges(self) -> Floats:
        """The chance of being in each piece or an earlier one."""
        return np.array([*(chance for chance, _ in self._inner), 1.0])

    @property
    def _scores(self) -> Floats:
        """The normal score at which each piece ends."""
        return np.array([*(NormalDist().inv_cdf(chance) for chance, _ in self._inner), math.inf])

    @cached_property
    def _parts(self) -> Parts:
        given = dict(self.points)
        least, most = given.get(0, 0.0) * self.stretch, given.get(1, math.inf) * self.stretch
        knots = [(size, NormalDist().inv_cdf(chance)) for chance, size in self._inner]
        slopes = [
            math.log(high / low) / (last - first) if high > low * _TIED else 0.0
            for (low, first), (high, last) in pairwise(knots)
        ]
        ends = (slopes[0], slopes[-1]) if slopes else (_LONE_SIGMA, _LONE_SIGMA)
        for bound, sigma, is_open in zip(
            ("min", "max"), ends, (least == 0, most == math.inf), strict=True
        ):
            if is_open and sigma > max(Lognormal.shapes):
                raise ConfigError(
                    f"the percentiles are too far apart to extrapolate from; add {bound}="
                )
        sizes = [least, *(size for size, _ in knots), most]
        pieces = (
            _Piece.through(*knot, sigma, *bounds)
            for knot, sigma, bounds in zip(
                [knots[0], *knots], [ends[0], *slopes, ends[1]], pairwise(sizes), strict=True
            )
        )
        return tuple(zip(np.diff(self._edges, prepend=0.0).tolist(), pieces, strict=True))

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.standard_normal(out=out)
        pieces = [piece for _, piece in self._parts]
        chosen = pick(self._scores, out).astype(np.intp)
        # An end piece is a conditioned lognormal, so what falls past its bound is drawn anew.
        strays = [
            (pieces[0], np.flatnonzero(out < getattr(pieces[0], "first", -math.inf))),
            (pieces[-1], np.flatnonzero(out > getattr(pieces[-1], "last", math.inf))),
        ]
        mus, sigmas, factors = np.array(
            [(p.mu, p.sigma, 1.0) if isinstance(p, _Piece) else (0.0, 0.0, p.mean) for p in pieces]
        ).T.copy()
        out *= sigmas[chosen]
        out += mus[chosen]
        with np.errstate(over="ignore"):
            np.exp(out, out=out)
        rescale(out, factors[chosen] if (factors != 1).any() else 1.0)
        for piece, places in strays:
            if len(places):
                piece.draw(rng, redrawn := np.empty(len(places)))
                out[places] = redrawn

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        # The slack keeps a chance that is at a point, but for rounding, in the piece below it.
        chosen = np.searchsorted(self._edges[:-1], below * (1 - 1e-13))
        sizes = np.empty(np.shape(below))
        for index, ((share, piece), edge) in enumerate(zip(self._parts, self._edges, strict=True)):
            inside = np.asarray(chosen == index)
            under, over = np.asarray(below)[inside] - (edge - share), np.asarray(above)[inside]
            chances = np.clip([under / share, (over - (1 - edge)) / share], 0.0, 1.0)
            sizes[inside] = piece._quantile(*chances)
        return sizes
