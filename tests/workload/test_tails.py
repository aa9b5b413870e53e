"""Residual lives and excesses, beside their closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lbsim.workload.distributions import DISTRIBUTIONS
from lbsim.workload.tails import excess_share, residual_lives


@given(st.floats(1e-4, 0.999))
def test_residual_lives(chance):
    least = 20 * 0.2 / 1.2
    pareto = least * (1.2 * chance) ** -5 if chance < 1 / 1.2 else 20 * (1 - chance)
    laws = {
        "exponential(mean=3)": -3 * np.log(chance),
        "constant(mean=3)": 3 * (1 - chance),
        "pareto(alpha=1.2, mean=20)": pareto,
    }
    for spec, life in laws.items():
        found = residual_lives(DISTRIBUTIONS.build(spec), np.array([chance]))
        assert found[0] == pytest.approx(life, rel=0.005)


@pytest.mark.parametrize("order", [1, 2])
def test_an_exponentials_excess_is_its_tail(order):
    x = np.array([0.0, 0.5, 6.0])
    found = excess_share(DISTRIBUTIONS.build("exponential(mean=2)"), order, x)
    assert found == pytest.approx(np.exp(-x / 2))
