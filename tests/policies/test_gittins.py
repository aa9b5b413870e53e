"""The Gittins rank beside its definition, and the policy beside its naive twin."""

from fractions import Fraction

import naive
import numpy as np
import pytest
from replay import finishes

import lbsim
from lbsim.plugin import Order
from lbsim.workload.distributions import DISTRIBUTIONS, empirical_from, mix
from lbsim_policies.disciplines._gittins_rank import acts_as, gittins_pieces

law = DISTRIBUTIONS.build


def tabled(sizes, ages):
    starts, ranks, slopes = gittins_pieces(sizes)
    piece = starts.searchsorted(ages, "right") - 1
    return ranks[piece] + slopes[piece] * (ages - starts[piece])


def by_definition(sizes, age):
    stops = np.append(age + np.geomspace(1e-5, 1e4, 4000), sizes.atoms()[0])
    stops = np.append(age, stops[stops > age])
    served, left = sizes.partial_moment(1, stops) + stops * sizes.sf(stops), sizes.sf(stops)
    ends = left[0] - left[1:] > 1e-9
    return np.min((served[1:] - served[0])[ends] / (left[0] - left[1:])[ends])


@pytest.mark.parametrize("seed", range(5))
def test_the_rank_of_a_few_sizes_is_exact(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.lognormal(0, 1.5, 8).tolist(), rng.exponential(size=8).tolist()
    ages = rng.random(200) ** 3 * max(values)
    expected = [naive.gittins_piece(values, weights, age)[0] for age in ages]
    sizes = law({"name": "discrete", "values": values, "weights": weights})
    np.testing.assert_allclose(tabled(sizes, ages), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "sizes",
    [
        law("lognormal(sigma=1.5)"),
        law("pareto(alpha=1.5)"),
        law("bounded-pareto"),
        law("weibull(shape=0.5)"),
        law("hyperexponential(cv=3)"),
        law("erlang(k=3)"),
        mix([law("constant(mean=0.5)"), law("exponential(mean=3)")], [2, 1]),
        mix([law("uniform"), law("erlang(k=20, mean=10)")], [9, 1]),
    ],
    ids=str,
)
def test_the_rank_of_a_smooth_law(sizes):
    ages = np.append(0.05, sizes.ppf(np.linspace(0.1, 0.998, 25)) * 1.001)
    expected = [by_definition(sizes, age) for age in ages]
    np.testing.assert_allclose(tabled(sizes, ages), expected, rtol=0.02)


def test_a_large_sample_gives_the_rank_of_its_law_in_few_pieces():
    sizes, sample = law("lognormal(sigma=1.5)"), np.empty(400_000)
    sizes.draw(np.random.default_rng(0), sample)
    measured, ages = empirical_from(sample, "sample"), sizes.ppf(np.linspace(0.1, 0.99, 20))
    np.testing.assert_allclose(tabled(measured, ages), tabled(sizes, ages), rtol=0.12)
    assert len(gittins_pieces(measured).starts) < 130


@pytest.mark.parametrize(
    ("order", "specs"),
    [
        (Order.FCFS, ["exponential", "constant", "uniform", "erlang(k=4)", "weibull(shape=3)"]),
        (Order.LAS, ["hyperexponential(cv=2)", "weibull(shape=0.3)", "gamma(shape=0.1)"]),
        (Order.BLIND, ["pareto", "lognormal", "discrete(values=[1,10], weights=[9,1])"]),
    ],
)
def test_what_it_amounts_to(order, specs):
    assert [acts_as(law(spec)) for spec in specs] == [order] * len(specs)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_trace_job_by_job(interpreted, cores):
    rng = np.random.default_rng(cores)
    sizes = rng.choice([0.25, 0.5, 2.125, 3, 11], 40, p=[0.4, 0.2, 0.2, 0.1, 0.1])
    arrivals = np.append(0, rng.exponential(1.5 / cores, 39).cumsum())
    values, counts = np.unique(sizes, return_counts=True)
    known = [[Fraction(number) for number in column.tolist()] for column in (values, counts)]
    jobs = [naive.Job(k, Fraction(arrivals[k]), Fraction(sizes[k]), 0) for k in range(40)]
    twin = {"name": "soap", "piece": lambda job: naive.gittins_piece(*known, job.attained)}
    naive.run(jobs, [0] * 40, twin, cores=cores)
    got = finishes(list(zip(arrivals, sizes, strict=True)), discipline="gittins", cores=cores)
    assert got == pytest.approx([float(job.finish) for job in jobs], rel=1e-9)


def test_exponential_classes_go_by_their_means(interpreted):
    classes = [
        {"name": "long", "sizes": "exponential(mean=3)", "priority": 2},
        {"name": "short", "sizes": "exponential(mean=0.5)", "priority": 1},
    ]
    point = {"load": 0.9, "classes": classes, "jobs": 40, "warmup": 0, "replications": 1}
    point |= {"record_jobs": True, "workers": 1}
    for ours, twin in (
        ("gittins", "priority(preemptive=true)"),
        ("gittins(by_class=false)", "las"),
    ):
        got, expected = (lbsim.simulate(**point, discipline=d).jobs["finish"] for d in (ours, twin))
        np.testing.assert_allclose(got, expected, rtol=1e-9)
