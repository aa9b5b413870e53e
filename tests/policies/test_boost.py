"""Boost's default gamma, beside the roots that have a closed form."""

import math

import pytest

import lbsim
from lbsim.model.resolve import Resolver


def gamma(**settings):
    model = Resolver().model({"discipline": "boost", **settings})
    return model.discipline.decay_rate(model.system())


@pytest.mark.parametrize("load", [0.1, 0.8, 0.999])
def test_the_default_is_the_decay_rate_of_fcfs(load):
    assert gamma(load=load, sizes="exponential(mean=4)", speeds=2) == pytest.approx((1 - load) / 2)
    assert gamma(load=load, sizes="erlang(k=2)") == pytest.approx(
        2 - load / 2 - math.sqrt(load**2 / 4 + 2 * load)
    )
    root = gamma(load=load, sizes="constant")
    assert root > 1 - load
    assert root == pytest.approx(load * math.expm1(root))


@pytest.mark.parametrize(
    "settings",
    [{"load": 0.5, "sizes": sizes} for sizes in ("pareto", "lognormal", "weibull(shape=0.7)")]
    + [{"load": 1.2}, {"users": 5, "think": 1}],
)
def test_without_a_root_it_asks_for_gamma(settings):
    with pytest.raises(lbsim.ConfigError, match="give one"):
        gamma(**settings)
