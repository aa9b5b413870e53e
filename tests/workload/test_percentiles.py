import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from lbsim.config.errors import ConfigError
from lbsim.theory.quadrature import nodes
from lbsim.workload.arrivals import build_arrivals
from lbsim.workload.distributions import DISTRIBUTIONS

build = DISTRIBUTIONS.build
CHANCES = np.array([0.001, 0.2, 0.5, 0.7, 0.9, 0.95, 0.999])
FAMILIES = {
    "lognormal": ("sigma", 0.9, stats.lognorm(0.9, scale=0.02)),
    "weibull": ("shape", 0.7, stats.weibull_min(0.7, scale=3)),
    "gamma": ("shape", 0.4, stats.gamma(0.4, scale=50)),
    "pareto": ("alpha", 2.6, stats.pareto(2.6, scale=1e-3)),
}
MEASURED = "percentiles(min=0.002, p50=0.02, p90=0.05, p99=0.4, max=2)"


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    "pair",
    [
        "p50 p99",
        "p5 p999",
        "mean median",
        "mean p99",
        "cv mean",
        "cv p90",
        "own median",
        "own p99.9",
    ],
)
def test_any_two_figures_give_scipys_distribution(name, pair):
    shape, value, twin = FAMILIES[name]
    figures = {"mean": twin.mean(), "cv": twin.std() / twin.mean(), shape: value}
    chances = {"p5": 0.05, "p50": 0.5, "median": 0.5, "p90": 0.9, "p99": 0.99}
    figures |= {key: twin.ppf(q) for key, q in {**chances, "p999": 0.999, "p99.9": 0.999}.items()}
    law = build({"name": name, **{k: figures[k] for k in pair.replace("own", shape).split()}})
    assert law.ppf(CHANCES) == pytest.approx(twin.ppf(CHANCES), rel=1e-8)
    assert law.mean == pytest.approx(twin.mean(), rel=1e-8)
    assert build(str(law)) == law == pickle.loads(pickle.dumps(law))


def test_the_spelling_keeps_the_figures_in_seconds():
    law = build("lognormal(p99=400ms, median=20ms)")
    assert str(law) == "lognormal(p50=0.02, p99=0.4)"
    assert law.sigma == pytest.approx(math.log(20) / stats.norm.ppf(0.99))
    assert not law.warnings
    assert build("weibull(cv=1)").memoryless


@pytest.mark.parametrize("p99", [0.4, 0.6855])
def test_of_two_solutions_the_lighter_is_taken_and_both_are_named(p99):
    z = stats.norm.ppf(0.99)
    root = math.sqrt(z**2 - 2 * math.log(p99 / 0.0458))
    law = build(f"lognormal(mean=45.8ms, p99={p99})")
    assert law.sigma == pytest.approx(z - root)
    (warning,) = law.warnings
    assert f"is used, lognormal(sigma={z - root:.6g}, mean=0.0458)" in warning
    assert f"not lognormal(sigma={z + root:.6g}, mean=0.0458)" in warning


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lognormal(mean=10ms, p99=400ms)", "no lognormal has mean = 0.01 and p99 = 0.4"),
        ("lognormal(mean=1, median=2)", "no lognormal has"),
        ("lognormal(p50=1, p99=1)", "no lognormal has"),
        ("pareto(p50=1, p99=100)", "no pareto has"),
        ("gamma(shape=0.001, p1=1)", "no gamma has"),
        ("lognormal(p50=20, p99=400ms)", "p99 = 0.4 is below p50 = 20.*units"),
        ("lognormal(median=1)", "give two of sigma, cv, mean, median, pNN, not 1"),
        ("gamma(p50=1, p90=2, p99=3)", "not 3; for more points, use percentiles"),
        ("lognormal(sigma=1, cv=1)", "both set the shape"),
        ("lognormal(median=1, p50=1)", "given twice"),
        ("lognormal(cv=1s, p50=1)", "cv: '1s' is a time"),
        ("lognormal(p50=5/s, p99=1)", "p50: '5/s' is a rate"),
        ("lognormal(p50=1, max=2)", "use percentiles"),
        ("lognormal(p50=1, p500=2)", "unknown parameter 'p500'"),
        ("weibull(medain=1, cv=1)", "did you mean 'median'"),
        ("exponential(median=1)", "takes no median, only mean; for percentiles, use lognormal"),
        ("percentiles(p50=1)", "two percentiles or more"),
        ("percentiles(min=1, max=2)", "two percentiles or more"),
        ("percentiles(p50=0, p99=2)", "p50 = 0"),
        ("percentiles(p50=nan, p99=2)", "p50 = nan"),
        ("percentiles(p50=1, p99=3, max=2)", "max = 2 is below p99 = 3"),
        ("percentiles(p10=1, p50=2, p51=200)", "too far apart.*add max="),
    ],
)
def test_figures_that_fix_no_distribution_are_refused(spec, message):
    with pytest.raises(ConfigError, match=message):
        build(spec)


def test_points_of_a_lognormal_give_that_lognormal():
    twin = stats.lognorm(0.8, scale=3)
    law = build({"name": "percentiles", **{f"p{n}": twin.ppf(n / 100) for n in (10, 50, 90, 99)}})
    x = twin.ppf(CHANCES)
    assert law.ppf(CHANCES) == pytest.approx(x)
    assert law.cdf(x) == pytest.approx(CHANCES)
    assert law.isf(1e-20) == pytest.approx(twin.isf(1e-20))
    assert law.sf(twin.isf(1e-20)) == pytest.approx(1e-20, abs=0, rel=1e-6)
    assert [law.mean, law.moment(2)] == pytest.approx([twin.mean(), twin.moment(2)])
    assert law.moment(-1) == pytest.approx(math.exp(0.32) / 3)


def measured_quantile(q):
    """MEASURED, from scipy's truncated normal."""
    edges, logs = [0, 0.5, 0.9, 0.99, 1], np.log([0.002, 0.02, 0.05, 0.4, 2])
    piece = min(np.searchsorted(edges, q, "right") - 1, 3)
    line = [1, 1, 2, 2][piece]
    sigma, mu = np.polyfit(stats.norm.ppf(edges[line : line + 2]), logs[line : line + 2], 1)
    within = (q - edges[piece]) / (edges[piece + 1] - edges[piece])
    return np.exp(stats.truncnorm.ppf(within, *(logs[piece : piece + 2] - mu) / sigma, mu, sigma))


def test_measured_points_against_truncated_normals():
    law = build(MEASURED)
    assert str(law) == MEASURED
    assert law.ppf([0, 0.5, 0.9, 0.99, 1]) == pytest.approx([0.002, 0.02, 0.05, 0.4, 2])
    x = np.array([measured_quantile(q) for q in CHANCES])
    assert law.ppf(CHANCES) == pytest.approx(x)
    assert law.sf(x) == pytest.approx(1 - CHANCES)
    sizes, weights = nodes(law)
    for k in (-1, 1, 2):
        for top in (0.95, 1):
            integral = integrate.quad(lambda q, k=k: law.ppf(q) ** k, 0, top, points=[0.5, 0.9])[0]
            assert law.partial_moment(k, law.ppf(top)) == pytest.approx(integral, rel=1e-5)
        assert weights @ sizes**k == pytest.approx(law.moment(k))


def test_draws_follow_the_points():
    law, draws = pickle.loads(pickle.dumps(build(MEASURED))), np.empty(200_000)
    law.draw(np.random.default_rng(1), draws)
    assert law == build(MEASURED)
    assert stats.kstest(draws, law.cdf).pvalue > 0.001
    counts = np.histogram(draws, [0.002, 0.02, 0.05, 0.4, 2])[0]
    assert stats.chisquare(counts, np.array([0.5, 0.4, 0.09, 0.01]) * len(draws)).pvalue > 0.001


def test_equal_percentiles_are_an_atom():
    law = build("percentiles(p10=1ms, p50=5ms, p90=5ms, p99=9ms, max=9ms)")
    assert np.array(law.atoms()) == pytest.approx(np.array([[0.005, 0.009], [0.4, 0.01]]))
    assert law.ppf([0.5, 0.7, 0.9, 1]) == pytest.approx([0.005, 0.005, 0.005, 0.009])
    assert build("percentiles(p50=2, p99=2)").cv2 == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("percentiles(p50=1, p99=5, mean=10)", "rescales every percentile"),
        ("percentiles(p50=1, max=2)", "does not determine the spread"),
        ("percentiles(p50=20ms, p90=50ms, p99=2s)", "of the mean comes from above p99"),
    ],
)
def test_what_is_assumed_is_said(spec, words):
    assert [words in text for text in build(spec).warnings] == [True]
    assert not build(MEASURED).warnings


@pytest.mark.parametrize("spec", [MEASURED, "gamma(p50=2, p99=30)"])
def test_gaps_keep_the_shape(spec):
    law, gaps = build(spec), build_arrivals(spec).renewal
    assert gaps.ppf(CHANCES) == pytest.approx(law.ppf(CHANCES) / law.mean)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.dictionaries(st.integers(1, 99), st.floats(1.001, 50), min_size=2, max_size=20))
def test_it_passes_through_any_points(steps):
    percents, sizes = sorted(steps), np.cumprod(list(steps.values())) * 1e-9
    table = {f"p{percent}": size for percent, size in zip(percents, sizes, strict=True)}
    law = build({"name": "percentiles", "min": sizes[0] / 2, **table, "max": sizes[-1] * 2})
    chances = np.array(percents) / 100
    assert law.ppf(chances) == pytest.approx(sizes, abs=0, rel=1e-6)
    assert law.cdf(sizes) == pytest.approx(chances)
    shares = np.diff(chances, prepend=0, append=1)
    assert shares @ [sizes[0] / 2, *sizes] <= law.mean <= shares @ [*sizes, sizes[-1] * 2]
    assert build(str(law)) == law
