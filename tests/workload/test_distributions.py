import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from lbsim.config.errors import ConfigError
from lbsim.workload.distributions import DISTRIBUTIONS, empirical_from, mix

build = DISTRIBUTIONS.build
TWINS = {
    "exponential(mean=2)": stats.expon(scale=2),
    "uniform": stats.uniform(0, 2),
    "uniform(low=1, high=4)": stats.uniform(1, 3),
    "uniform(low=1, high=3, mean=1)": stats.uniform(0.5, 1),
    "erlang(k=3, mean=6)": stats.gamma(3, scale=2),
    "gamma(shape=0.4)": stats.gamma(0.4, scale=2.5),
    "weibull(shape=0.5)": stats.weibull_min(0.5, scale=0.5),
    "weibull(shape=2)": stats.weibull_min(2, scale=2 / math.sqrt(math.pi)),
    "lognormal(sigma=1)": stats.lognorm(1, scale=math.exp(-0.5)),
    "pareto(alpha=3, mean=3)": stats.pareto(3, scale=2),
    "bounded-pareto(alpha=1, low=2, high=100)": stats.truncpareto(1, 50, scale=2),
    "bounded-pareto(alpha=2, low=1, high=10)": stats.truncpareto(2, 10),
}
EXTREMES = [
    "gamma(shape=0.001, mean=1e-30)",
    "weibull(shape=0.05, mean=1e-30)",
    "weibull(shape=1000, mean=1e+30)",
    "lognormal(sigma=6, mean=1e+30)",
    "pareto(alpha=1.02, mean=1e+30)",
    "hyperexponential(cv=10000)",
    "bounded-pareto(alpha=100, low=1, high=1000000000000000)",
]
CHANCES = np.array([0.001, 0.2, 0.5, 0.9, 0.999])


def sample(distribution, count=200_000):
    out = np.empty(count)
    distribution.draw(np.random.default_rng(1), out)
    return out


@pytest.mark.parametrize("spec", TWINS)
def test_functions_match_scipy(spec):
    ours, twin = build(spec), TWINS[spec]
    x = twin.ppf(CHANCES)
    assert ours.mean == pytest.approx(twin.mean())
    assert ours.cv2 == pytest.approx(twin.var() / twin.mean() ** 2)
    assert ours.ppf(CHANCES) == pytest.approx(x)
    assert ours.isf(1e-9) == pytest.approx(twin.isf(1e-9))
    assert ours.cdf(x) == pytest.approx(CHANCES)
    assert ours.sf(x) == pytest.approx(1 - CHANCES)
    assert ours.cdf([-1, 0, math.inf]) == pytest.approx([0, 0, 1])
    for k in (1, 2):
        expected = twin.expect(lambda s, k=k: s**k, ub=x[3])
        assert ours.partial_moment(k, x[3]) == pytest.approx(expected)


@pytest.mark.parametrize("spec", TWINS)
def test_draws_follow_the_law(spec):
    assert stats.kstest(sample(build(spec)), TWINS[spec].cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("spec", "k", "expected"),
    [
        ("exponential", -1, math.inf),
        ("uniform", -1, math.inf),
        ("weibull(shape=0.5)", -1, math.inf),
        ("uniform(low=1, high=3)", -1, math.log(3) / 2),
        ("erlang(k=2)", -1, 2),
        ("pareto(alpha=2, mean=2)", -1, 2 / 3),
        ("pareto(alpha=2)", 2, math.inf),
        ("hyperexponential(cv=3)", 2, 10),
    ],
)
def test_moments(spec, k, expected):
    assert build(spec).moment(k) == pytest.approx(expected)


def test_hyperexponential_has_balanced_branches():
    short = (1 + math.sqrt(0.8)) / 2

    def cdf(x):
        return 1 - short * np.exp(-2 * short * x) - (1 - short) * np.exp(-2 * (1 - short) * x)

    law = build("hyperexponential(cv=3)")
    assert stats.kstest(sample(law), cdf).pvalue > 0.001
    assert cdf(law.ppf(CHANCES)) == pytest.approx(CHANCES)


def test_discrete_takes_its_mean_from_its_values_unless_told():
    law = build("discrete(values=[2, 0.1, 0.3], weights=[2, 3, 5])")
    assert law.mean == pytest.approx(0.58)
    assert law.cdf([0.09, 0.1, 0.3, 2]) == pytest.approx([0, 0.3, 0.8, 1])
    assert law.ppf([0, 0.3, 0.31, 0.8, 1]).tolist() == [0.1, 0.1, 0.3, 0.3, 2]
    assert set(sample(build("discrete(values=[1, 3], mean=1)"))) == {0.5, 1.5}


@pytest.mark.parametrize("count", [3, 40])
def test_discrete_draws_by_weight(count):
    weights = np.arange(count)
    draws = sample(build({"name": "discrete", "values": weights + 1, "weights": weights}))
    seen = np.bincount(draws.astype(int))
    assert seen[1] == 0
    assert stats.chisquare(seen[2:], weights[1:] / weights.sum() * len(draws)).pvalue > 0.001


@pytest.mark.parametrize("spec", [*TWINS, *EXTREMES, "discrete(values=[1, 3], mean=1)"])
def test_canonical_spelling_reads_back_and_draws_are_usable(spec):
    law = build(spec)
    assert str(law) == spec
    assert pickle.loads(pickle.dumps(law)) == law
    draws = sample(law, 20_000)
    assert draws.min() > 0
    assert np.isfinite(draws).all()
    assert law.partial_moment(1, math.inf) == pytest.approx(law.mean, abs=0, rel=1e-9)


def test_bare_names_have_mean_one():
    needy = ("discrete", "percentiles")
    names = [member.name for member in DISTRIBUTIONS if member.name not in needy]
    assert [build(name).moment(1) for name in names] == pytest.approx([1] * 10)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("exponential(mean=0)", "mean"),
        ("exponential(mean=1e31)", "mean"),
        ("exponential(mean=nan)", "mean"),
        ("pareto(alpha=1)", "alpha"),
        ("weibull(shape=0.001)", "too rare"),
        ("lognormal(sigma=40)", "too rare"),
        ("hyperexponential(cv=0.5)", "use gamma"),
        ("erlang(k=1.5)", "k"),
        ("uniform(low=3, high=1)", "must be above low"),
        ("bounded-pareto(high=1e20)", "use pareto"),
        ("discrete", "values is missing"),
        ("discrete(values=[])", "values"),
        ("discrete(values=[0, 1])", "values"),
        ("discrete(values=[1, 2], weights=[1])", "one weight for each"),
        ("discrete(values=[1], weights=[0])", "all zero"),
    ],
)
def test_absurd_parameters_are_refused(spec, message):
    with pytest.raises(ConfigError, match=message):
        build(spec)


def test_memoryless_under_any_name():
    names = ["exponential", "erlang(k=1)", "weibull(shape=1)", "hyperexponential(cv=1)"]
    assert all(build(name).memoryless for name in names)
    assert not build("lognormal(sigma=0.8326)").memoryless
    assert not mix([build("exponential"), build("exponential(mean=2)")], [1, 1]).memoryless


def test_mixture_of_an_atom_and_a_density():
    law = mix([build("constant"), build("uniform(high=4)")], [1, 3])
    assert law.mean == 1.75
    assert law.ppf([0.15, 0.2, 0.4, 0.625, 1]) == pytest.approx([0.8, 1, 1, 2, 4])
    draws = sample(law)
    assert stats.binomtest(int((draws == 1).sum()), len(draws), 0.25).pvalue > 0.001
    assert stats.kstest(draws[draws != 1], stats.uniform(0, 4).cdf).pvalue > 0.001


def test_mixing_equal_parts_gives_the_part():
    part = build("pareto")
    assert mix([part, build("pareto"), build("constant")], [1, 2, 0]) is part


def test_empirical():
    law = empirical_from(np.array([3.0, 1.0, 1.0, 7.0]), "my trace")
    assert (str(law), law.mean, law.moment(2), law.sf(1)) == ("my trace", 3, 15, 0.5)
    assert law.partial_moment(1, 3) == 1.25
    seen = np.unique(sample(law), return_counts=True)[1]
    assert stats.chisquare(seen, [100_000, 50_000, 50_000]).pvalue > 0.001
    assert law != empirical_from(np.array([3.0, 3.0]), "my trace")
    with pytest.raises(ConfigError, match="positive"):
        empirical_from(np.array([1.0, math.nan]), "my trace")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sampled_from(list(TWINS)), st.floats(1e-20, 1e20), st.floats(0.01, 0.99))
def test_mean_only_changes_the_scale(spec, mean, chance):
    law, scaled = build(spec), build({"name": spec, "mean": mean})
    assert scaled.ppf(chance) / mean == pytest.approx(law.ppf(chance) / law.mean)
    assert build(str(scaled)) == scaled
