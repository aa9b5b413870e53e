"""The pieces that are written twice: once in Python, and once as machine code."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lbsim.engine.indexes import EventTree, LengthIndex, MinTree
from lbsim.jit import Kernel, Native, bits_at, grouped_by_layout
from lbsim.workload.exponentials import Exponentials, QuickGenerator


def test_splitmix_gives_its_published_first_output():
    assert bits_at(0, 1) == 0xE220A8397B1DCDAF >> 11


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
def test_exponentials_are_minus_the_log_of_the_stream(request, mode):
    if mode == "interpreted":
        request.getfixturevalue("interpreted")
    source = Exponentials(seed=12345)
    fill, parts = Kernel(source), []
    for count in (7, 5000):
        source.out = np.empty(count)
        fill(count)
        parts.append(source.out)
    uniforms = [1 - (bits_at(12345, k) >> 1) * 2.0**-52 for k in range(5007)]
    np.testing.assert_allclose(np.concatenate(parts), -np.log(uniforms), rtol=2e-15)


@pytest.mark.parametrize(
    "uniform", [1.0, 1 - 2.0**-52, 0.5, 0.5**0.5, 0.70710678118654746, 2.0**-52]
)
def test_the_logarithm_at_its_edges(uniform):
    assert Exponentials(0).minus_log(uniform) == pytest.approx(-np.log(uniform), rel=2e-15, abs=0)


def test_quick_draws_are_independent_exponentials():
    draws = np.empty((2, 10**6))
    for seed, row in enumerate(draws):
        QuickGenerator(np.random.SFC64(seed)).standard_exponential(out=row)
    assert stats.kstest(draws.ravel(), "expon").pvalue > 0.001
    for other in (draws[1], np.roll(draws[0], 1)):
        assert abs(np.corrcoef(draws[0], other)[0, 1]) < 3.5e-3


CHANGES = st.lists(st.tuples(st.integers(0, 99), st.integers(0, 4), st.booleans()), max_size=40)


@given(count=st.integers(1, 13), changes=CHANGES)
def test_the_indexes_agree_with_a_scan(count, changes):
    values = np.zeros(count, np.int64)
    scores, lengths, events = MinTree(values * 1.0), LengthIndex(count, 8), EventTree(count)
    events.fill(values * 1.0)
    for place, value, is_read in changes:
        server = place % count
        (events.bring_forward if value <= values[server] else events.set)(server, value)
        values[server] = value
        scores.set(server, value)
        lengths.set(server, value)
        best = np.flatnonzero(values == values.min()).tolist()
        assert events.owners[1] in best
        for index in (scores, lengths) if is_read else ():
            assert sorted(index.pick((k + 0.5) / len(best)) for k in range(len(best))) == best


class Purse(Native):
    def __init__(self):
        self.coins = 0


class Spender(Native):
    def __init__(self, purse, price):
        self.purse, self.price = purse, price

    def spend(self):
        self.purse.coins += self.price


class Household(Native):
    def __init__(self, common, spare, price):
        self.first, self.second = Spender(spare, price), Spender(common, 10 * price)
        self.common = common

    def spend(self):
        self.first.spend()
        self.second.spend()
        self.common.coins *= 2


class Street(Native):
    def __init__(self, households):
        self.households = households

    def run(self, count):
        for place in range(count):
            self.households[place].spend()


def test_objects_of_one_layout_reach_the_objects_that_they_share():
    common, spare = Purse(), Purse()
    households = [Household(common, spare, price) for price in (1, 2, 3)]
    (alike,) = grouped_by_layout(households, shared=(common, spare))
    Kernel(Street(alike))(3)
    assert (spare.coins, common.coins) == (6, ((10 * 2 + 20) * 2 + 30) * 2)
