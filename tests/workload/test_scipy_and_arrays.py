"""SciPy's distributions and arrays, against closed forms and against lbsim's own twins."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import lbsim
from lbsim import ConfigError
from lbsim.config.sweep import read_config
from lbsim.model.formulas import prediction_for
from lbsim.model.heavy_tails import infinite_mean, slowdown_diverges
from lbsim.model.resolve import Resolver
from lbsim.run.expand import resolve_points
from lbsim.run.store.keys import point_keys
from lbsim.theory import NoFormulaError
from lbsim.workload.distributions import DISTRIBUTIONS
from lbsim.workload.tails import excess_share, is_heavy, unseen_ratio

build = DISTRIBUTIONS.build
MEASURED = np.random.default_rng(0).gamma(2, size=2000)


def subclass(low=0, base=stats.rv_continuous, **methods):
    return type("Mine", (base,), methods)(a=low)


def disguised(frozen):
    """The same distribution, as a user's class that has a density and nothing else."""
    return subclass(frozen.support()[0], _pdf=lambda self, x: frozen.pdf(x))


def model(**table):
    return Resolver().model({"load": 0.7, **table})


def points(**config):
    return resolve_points(read_config({"load": 0.5, **config}))


@pytest.mark.parametrize(
    ("source", "mean", "square", "tail_index"),
    [
        (stats.lomax(2.5, scale=3), 2, 24, 2.5),
        (stats.lomax(2), 1, math.inf, 2),
        (stats.fisk(3), (math.pi / 3) / math.sin(math.pi / 3), 2.4183991523, 3),
        (stats.beta(0.5, 0.5), 0.5, 0.375, math.inf),
        (stats.gamma(0.5, loc=1), 1.5, 2.75, math.inf),
        (stats.poisson(3, loc=1), 4, 19, math.inf),
        (stats.zipf(3), special.zeta(2) / special.zeta(3), math.inf, 2),
        (stats.rv_discrete(values=([1, 10], [0.9, 0.1])), 1.9, 10.9, math.inf),
        (stats.rv_histogram(([0, 5, 0, 1], [1, 2, 3, 4, 5])), 17 / 6, 26 / 3, math.inf),
        (subclass(_pdf=lambda self, x: 1.5 / (1 + x) ** 2.5), 2, math.inf, 1.5),
        (subclass(_pdf=lambda self, x: ((x > 1) & (x < 3)) / 2), 2, 13 / 3, math.inf),
        (subclass(_cdf=lambda self, x: 1 - (1 + x) ** -2.0), 1, math.inf, 2),
        (subclass(1, _ppf=lambda self, q: (1 - q) ** -0.4), 5 / 3, 5, 2.5),
        (subclass(1, stats.rv_discrete, _pmf=lambda self, k: 0.5**k), 2, 6, math.inf),
        ("scipy.weibull_min(c=2, mean=3ms)", 0.003, 9e-6 * 4 / math.pi, math.inf),
        (pd.Series(pd.to_timedelta([1, 3], unit="ms")), 0.002, 5e-6, math.inf),
    ],
    ids=range(16),
)
def test_moments_and_draws_are_those_of_the_closed_form(source, mean, square, tail_index):
    law = build(source)
    assert (law.mean, law.moment(2)) == pytest.approx((mean, square), rel=1e-6)
    assert law.tail_index == tail_index
    assert law.is_exact
    draws = np.empty(50_000)
    law.draw(np.random.default_rng(1), draws)
    x = law.ppf([0.05, 0.5, 0.9, 0.999])
    chances, seen = law.sf(x), (draws[:, None] > x).mean(axis=0)
    assert (abs(seen - chances) <= 4 * np.sqrt(chances * (1 - chances) / len(draws))).all()


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="they came with SciPy 1.15")
def test_random_variables_serve_too():
    parts = [stats.Uniform(a=1, b=2), stats.Uniform(a=100, b=101)]
    law = build(stats.Mixture(parts, weights=[0.9, 0.1]))
    assert (law.mean, law.sf(50)) == pytest.approx((11.4, 0.1), rel=1e-6)


@settings(max_examples=5)
@given(st.floats(0.3, 6), st.floats(1.2, 6), st.floats(1e-6, 1e6))
def test_a_table_has_the_chances_of_its_source_far_into_both_tails(c, index, scale):
    frozen = stats.burr12(c, index / c, scale=scale)
    law, x = build(frozen), frozen.isf([1 - 1e-6, 0.9, 0.3, 1e-3, 1e-9])
    assert law.sf(x) == pytest.approx(frozen.sf(x), rel=1e-5, abs=0)
    assert law.cdf(x) == pytest.approx(frozen.cdf(x), rel=1e-5, abs=0)
    assert law.mean == pytest.approx(frozen.mean(), rel=1e-6)
    assert law.tail_index == pytest.approx(index, rel=1e-5)


@pytest.mark.parametrize(
    ("frozen", "twin"),
    [
        (stats.pareto(1.5), "pareto(alpha=1.5, mean=3)"),
        (stats.pareto(2), "pareto(alpha=2, mean=2)"),
        (stats.lognorm(2), f"lognormal(sigma=2, mean={math.exp(2)})"),
        (stats.weibull_min(0.5), "weibull(shape=0.5, mean=2)"),
        (stats.expon(), "exponential"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("form", [lambda frozen: frozen, disguised], ids=["frozen", "density"])
def test_heavy_tails_get_the_protection_and_the_theory_of_the_built_in_twin(frozen, twin, form):
    def findings(sizes):
        queue = model(sizes=sizes)
        law = queue.workload.sizes
        flags = infinite_mean(queue), slowdown_diverges(queue), is_heavy(law), law.memoryless
        srpt = prediction_for(model(sizes=law, discipline="srpt"))
        numbers = [unseen_ratio(law, order, 10**6) for order in (1, 2)]
        numbers += [excess_share(law, 1, np.array([20.0]))[0], srpt.metrics["mean_response"]]
        return flags, [*numbers, prediction_for(queue).metrics["mean_response"]]

    (flags, numbers), (right_flags, right) = findings(form(frozen)), findings(twin)
    assert flags == right_flags
    assert numbers == pytest.approx(right, rel=1e-4, abs=1e-8)


def test_no_theory_comes_from_a_tail_that_cannot_be_computed():
    sizes = subclass(_cdf=lambda self, x: special.ndtr(np.log(x) / 3))
    point = model(sizes=sizes)
    assert prediction_for(point) is None
    assert "no theory" in point.workload.warnings[0]
    with pytest.raises(NoFormulaError, match="only be estimated"):
        lbsim.theory.mg1(0.001, sizes)


def test_theory_takes_them():
    rate = 0.5 / MEASURED.mean()
    assert lbsim.theory.mg1(rate, MEASURED).mean_wait == pytest.approx(rate * np.mean(MEASURED**2))
    assert lbsim.theory.mg1(1, stats.lomax(3)).mean_wait == pytest.approx(1, rel=1e-6)
    assert lbsim.theory.mg1(0.25, stats.lomax(1.5)).mean_wait == math.inf
    # Pairs of jobs, as half of the gaps are 0, and the others constant: s = (1 + e^-4(1-s)) / 2.
    root = 1 - 1 / lbsim.theory.gm1(0.5, np.array([0, 1]), 1).mean_response
    assert root == pytest.approx((1 + math.exp(-4 * (1 - root))) / 2)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        (stats.norm(10), "go down to -inf"),
        (stats.expon, "not frozen"),
        (stats.lognorm(math.nan), "does not accept its parameters"),
        (stats.lognorm([1, 2]), "parameters are arrays"),
        (stats.multivariate_normal([1, 1]), "not a distribution of one variable"),
        (stats.pareto(0.9), "mean is infinite"),
        (stats.zipf(2), "mean is infinite"),
        (stats.lognorm(9), "too rare ever to be drawn"),
        (stats.poisson(3), r"4.98% of its values are 0.*loc=1"),
        (subclass(_pdf=lambda self, x: np.exp(-2 * x)), "integrates to 0.5"),
        (subclass(_pdf=lambda self, x: math.exp(-x)), "write it with NumPy"),
        (subclass(_pdf=lambda self, x: np.exp(-x), _munp=lambda self, k: 2), "declares the mean 2"),
        ("scipy.lomx(c=2)", "did you mean 'lomax'"),
        ("scipy.lomax", "c is missing"),
        ([1, 2], r"under \[sweep\].*NumPy array"),
        (np.array([1, np.nan]), "missing .* position 1"),
        (np.ma.array([1, 2], mask=[0, 1]), "missing"),
        (pd.Series([1, None], dtype="Int64"), "missing"),
        (np.array([1, -1]), "negative"),
        (np.array([]), "no value above 0"),
        (np.ones((2, 2)), "more than one dimension"),
        (np.array(["a"]), "give numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_a_size_is_refused_by_name(sizes, message):
    with pytest.raises(ConfigError, match=f"^sizes: .*{message}"):
        points(sizes=sizes)


def test_an_axis_labels_each_readably_and_apart():
    other = MEASURED.copy()
    other[1000] *= 1 + 1e-9
    rates = [disguised(stats.expon(scale=mean)) for mean in (1, 2)]
    sizes = [stats.lomax(3, scale=2), MEASURED, other, pd.Series(MEASURED, name="db"), *rates]
    labels = [point.labels["sizes"] for point in points(sweep={"sizes": sizes})]
    assert len(set(labels)) == len(sizes)
    assert labels[0] == "scipy.lomax(c=3, scale=2)"
    assert build(labels[0]) == build(sizes[0])
    assert labels[3].startswith(f"array(of=db, n=2000, mean={MEASURED.mean():.4g}, id=")


def test_an_axis_of_durations_is_labelled_as_one_of_sizes():
    spells, axis = [{"factor": 2, "every": 10, "duration": 1}], [MEASURED, stats.lomax(3)]
    durations = points(slowdowns=spells, sweep={"slowdowns.duration": axis})
    sizes = points(sweep={"sizes": axis})
    assert [p.labels["slowdowns.duration"] for p in durations] == [p.labels["sizes"] for p in sizes]


def test_parameters_and_the_mean_can_be_swept():
    def means(sizes, axis):
        found = points(sizes=sizes, sweep={f"sizes.{axis}": [3, 5]})
        return [point.model.workload.sizes.mean for point in found]

    assert means(stats.lomax(9, scale=2), "c") == pytest.approx([1, 0.5])
    assert means(MEASURED, "mean") == means("scipy.lomax(c=3)", "mean") == [3, 5]


def test_an_array_on_an_axis_is_the_values_to_try_unless_it_looks_like_data():
    assert len(points(sweep={"sizes": np.linspace(1, 2, 101)})) == 101
    with pytest.raises(ConfigError, match="2,000 measurements"):
        points(sweep={"sizes": MEASURED})


def test_unordered_think_times_on_an_axis_are_still_tried_one_by_one():
    with pytest.warns(UserWarning, match="101 measurements"):
        config = read_config({"users": 2, "sweep": {"think": MEASURED[:101]}})
    assert len(resolve_points(config)) == 101


PLACES = {
    "sizes": lambda law: {"sizes": law},
    "arrivals": lambda law: {"arrivals": law},
    "think": lambda law: {"load": None, "users": 3, "think": law},
    "patience": lambda law: {"patience": law},
    "network": lambda law: {"network": law},
    "backoff": lambda law: {"retries": 1, "error_rate": 0.5, "backoff": law},
    "classes": lambda law: {"classes": [{"sizes": law}, {"sizes": 1}]},
    "tiers": lambda law: {"tiers": [{"name": "a", "calls": ["b"]}, {"name": "b", "sizes": law}]},
    "slowdowns": lambda law: {"slowdowns": [{"factor": 3, "every": 10, "duration": law}]},
}


@pytest.mark.parametrize("place", PLACES)
def test_changed_data_change_the_key_in_every_place(place):
    changed = MEASURED.copy()
    changed[1000] += 1e-9
    models = [model(**PLACES[place](data)) for data in (MEASURED, MEASURED.copy(), changed)]
    first, same, other = point_keys(models)
    assert first == same != other


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
def test_in_every_place_a_run_is_that_of_the_built_in_twin(place, interpreted):
    short = {"load": 0.5, "jobs": 20, "warmup": 5, "replications": 2, "workers": 1}
    ours, twins, other = (
        lbsim.simulate(**short | PLACES[place](law)).summary["mean_response"][0]
        for law in (stats.gamma(2, scale=0.5), "gamma(shape=2)", MEASURED)
    )
    assert ours == pytest.approx(twins, rel=1e-9)
    assert ours != pytest.approx(other, rel=1e-9)


@pytest.mark.slow
def test_runs_agree_with_pollaczek_and_khinchine():
    histogram = stats.rv_histogram(np.histogram(MEASURED, 20), density=False)
    sizes = [stats.lomax(5), stats.poisson(3, loc=1), histogram, MEASURED, stats.lomax(1.8)]
    summary = lbsim.sweep(
        {"load": 0.5, "jobs": 10**5, "sweep": {"sizes": sizes}}, workers=1
    ).summary
    moments = [(each.mean(), each.var()) for each in sizes[:-1]]
    right = np.array([mean + (variance + mean**2) / (2 * mean) for mean, variance in moments])
    assert summary["status"].tolist() == ["ok"] * 4 + ["infinite-mean"]
    assert summary["mean_response_theory"][:4].tolist() == pytest.approx(right, rel=1e-6)
    assert (abs(summary["mean_response"][:4] - right) < 2 * summary["mean_response_ci"][:4]).all()
