"""The Gittins rank of a distribution of sizes, as straight pieces over age.

At age a it is the least expected work for each completion, over all ages b at which to give up:

    rank(a) = inf over b > a of  E[min(S, b) - a | S > a] / P(S <= b | S > a).

The ages are cut into cells, each with the work done and the share of jobs that end in it. Going
from the last cell to the first, a stack holds the best stretches from there on (a convex hull).
That is exact for a few distinct sizes. Smooth laws, and samples, are cut at their quantiles.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lbsim.plugin import Distribution, Floats, Order

_MOST_ATOMS = 100
"""With more distinct sizes, only those that 1 in so many jobs have stay apart."""
_TAIL_CHANCES = 1 / (1 + np.exp(np.arange(-9, 23.1, 0.25)))
_NOISE = 1e-6
_THINNING_ERROR = 2e-3


class Pieces(NamedTuple):
    """From each start to the next, the rank is ranks + slopes x (age - starts)."""

    starts: Floats
    ranks: Floats
    slopes: Floats


class _Knot(NamedTuple):
    age: float
    before: float
    after: float
    is_exact: bool


@lru_cache(maxsize=512)
def gittins_pieces(sizes: Distribution) -> Pieces:
    """Return the rank at every age."""
    knots = _thinned(_knots(sizes))
    starts, before, after = np.array([knot[:3] for knot in knots]).T
    for place in range(1, len(knots)):  # A level stretch must be level, as ties depend on it.
        if abs(before[place] - after[place - 1]) <= _NOISE * before[place]:
            if after[place] == before[place]:
                after[place] = after[place - 1]
            before[place] = after[place - 1]
    slopes = (before[1:] - after[:-1]) / np.diff(starts)
    return Pieces(starts, after, np.append(slopes, max([0.0, *slopes[-1:]])))


def acts_as(sizes: Distribution) -> Order:
    """Return the simpler discipline that the rank amounts to, or else `BLIND`."""
    _, ranks, slopes = gittins_pieces(sizes)
    if ranks.max() <= ranks[0] * (1 + _NOISE):
        return Order.FCFS
    is_rising = slopes.min() >= 0 and not len(sizes.atoms()[0])
    return Order.LAS if is_rising else Order.BLIND


def _edges(sizes: Distribution) -> tuple[Floats, Floats, Floats]:
    """Return the cells' edges, the sizes that stay apart, and the edges that only help."""
    values, chances = sizes.atoms()
    apart = values if len(values) <= _MOST_ATOMS else values[chances * _MOST_ATOMS >= 1]
    wanted, helpers = [np.zeros(1), apart], [np.empty(0)]
    for _, part in sizes.components():
        atoms = part.atoms()[0]
        if len(atoms) == 0:
            grid = np.unique(np.append(part.isf(_TAIL_CHANCES), part.ppf(np.zeros(1))))
            wanted.append(grid)
            # A thin cell after each edge gives the hazard rate there, not its mean over the cell.
            helpers.append(grid[:-1] + np.diff(grid) / 100)
        elif len(values) > _MOST_ATOMS:
            wanted += [part.isf(_TAIL_CHANCES), atoms[[0, -1]]]
    only_help = np.setdiff1d(np.concatenate(helpers), np.concatenate(wanted))
    edges = np.unique(np.concatenate([*wanted, only_help]))
    return edges[(edges == 0) | (edges > 1e-100 * sizes.mean)], apart, only_help


def _cells(sizes: Distribution, edges: Floats, apart: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each cell's work, and the shares of jobs that end inside it and at its very end."""
    widths, count = np.diff(edges), len(edges) - 1
    work, inside, at_end = np.zeros((3, count))
    points, weights = np.polynomial.legendre.leggauss(8)
    for share, part in sizes.components():
        values, chances = part.atoms()
        if len(values):
            cell = np.maximum(edges.searchsorted(values) - 1, 0)
            is_apart = np.isin(values, apart)
            work += share * widths * part.sf(edges[1:])
            work += share * np.bincount(cell, chances * (values - edges[cell]), count)
            inside += share * np.bincount(cell, chances * ~is_apart, count)
            at_end += share * np.bincount(cell, chances * is_apart, count)
        else:
            ages = edges[:-1, None] + widths[:, None] * (points + 1) / 2
            work += share * widths * (part.sf(ages.ravel()).reshape(ages.shape) @ weights) / 2
            inside += share * np.maximum(-np.diff(part.sf(edges)), 0.0)
    return work, inside, at_end


def _knots(sizes: Distribution) -> list[_Knot]:
    """Return the rank on both sides of each age at which it jumps or bends."""
    edges, apart, only_help = _edges(sizes)
    works, insides, at_ends = _cells(sizes, edges, apart)
    is_discrete = not insides.any()
    helps = np.isin(edges, only_help)
    hull: list[tuple[float, float]] = []
    knots: list[_Knot] = []
    for cell in reversed(range(len(works))):
        start, end, work, inside = edges[cell], edges[cell + 1], works[cell], insides[cell]
        if at_ends[cell]:
            hull.append((0.0, at_ends[cell]))
            after = knots.pop().after if knots and knots[-1].age == end else 0.0
            knots.append(_Knot(end, 0.0, after, True))
        if not (hull or inside):
            continue
        total, done = work, inside
        while hull and hull[-1][0] * done <= total * hull[-1][1]:
            more_work, more_done = hull.pop()
            if done and not inside:  # Where in the cell the longer stretch becomes the better.
                rank = more_work / more_done
                age = start + (end - start) * (total - rank * done) / work
                if start < age < (knots[-1].age if knots else end):
                    knots.append(_Knot(age, rank, rank, is_discrete))
            total, done = total + more_work, done + more_done
        hull.append((total, done))
        if not helps[cell]:
            knots.append(_Knot(start, total / done, total / done, not inside))
    return knots[::-1]


def _thinned(knots: list[_Knot]) -> list[_Knot]:
    """Drop the knots that lie nearly on a line, as each costs every job an event."""
    kept, since = [knots[0]], 0
    for place in range(1, len(knots) - 1):
        first, knot, last = knots[since], knots[place], knots[place + 1]
        slope = (last.before - first.after) / (last.age - first.age)
        turns = (knot.before - first.after) * (last.before - knot.after) < 0
        is_level = abs(knot.before - first.after) <= _NOISE * knot.before
        strays = any(
            abs(first.after + slope * (other.age - first.age) - other.after)
            > _THINNING_ERROR * other.after
            for other in knots[since + 1 : place + 1]
        )
        if knot.is_exact or strays or (turns and not is_level):
            kept.append(knot)
            since = place
    return kept + knots[1:][-1:]
