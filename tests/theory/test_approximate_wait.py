"""G/M/m beside a Markov chain, and the approximations beside a recursion."""

import heapq

import numpy as np
import pytest

from lbsim import theory
from lbsim.model.formulas import prediction_for
from lbsim.model.resolve import Resolver
from lbsim.theory.general_gaps import gmm_wait, two_phase_wait
from lbsim.workload.distributions import DISTRIBUTIONS

law = DISTRIBUTIONS.build


def predicted(**settings):
    return prediction_for(Resolver().model(settings))


@pytest.mark.parametrize(("cores", "load"), [(1, 0.3), (2, 0.5), (7, 0.9), (1000, 0.97), (50, 0.1)])
def test_poisson_gaps_give_erlangs_wait(cores, load):
    exact = theory.mgm_wait(load * cores, 1, 1, cores)
    assert gmm_wait(load * cores, law("exponential"), 1, cores) == pytest.approx(exact, 1e-5, 0)


def test_erlang_gaps_beside_their_chain():
    """A state is the number of stages of gaps gone by, less two for each job that has left."""
    cores, rate, count = 3, 2.1, 300
    flows = np.zeros((count, count))
    for state in range(count - 1):
        flows[state, state + 1] = 2 * rate
        flows[state + 1, max(state - 1, 0)] += min((state + 1) // 2, cores)
    balance = np.vstack([(flows - np.diag(flows.sum(axis=1))).T[:-1], np.ones(count)])
    chances = np.linalg.solve(balance, np.eye(count)[-1])
    exact = chances @ np.maximum(np.arange(count) // 2 - cores, 0) / rate
    for found in (
        predicted(cores=3, load=0.7, arrivals="erlang(k=2)"),
        predicted(servers=2, cores=3, load=0.7, dispatch="round-robin"),
    ):
        assert (found.kind, found.metrics["mean_wait"]) == ("exact", pytest.approx(exact))


@pytest.mark.parametrize("load", [1e-4, 0.5, 0.9999])
@pytest.mark.parametrize(
    "sizes", ["constant", "uniform", "lognormal(sigma=3)", "pareto(alpha=2.5)", "gamma(shape=0.01)"]
)
def test_two_phases_are_exact_for_poisson_gaps(sizes, load):
    exact = theory.mg1(load, sizes).mean_wait
    assert two_phase_wait(load, law("exponential"), law(sizes)) == pytest.approx(exact, rel=1e-4)


def test_bursty_gaps_and_variable_sizes_at_a_low_load():
    found = predicted(load=0.3, arrivals="hyperexponential(cv=4)", sizes="hyperexponential(cv=3)")
    assert found.kind == "approximation"
    assert found.metrics["mean_response"] == pytest.approx(5.55, rel=0.02)


@pytest.mark.parametrize(
    ("gaps", "sizes", "cores", "load"),
    [
        ("constant", "erlang(k=2)", 1, 0.5),
        ("hyperexponential(cv=4)", "constant", 1, 0.3),
        ("gamma(shape=0.25)", "lognormal(sigma=1)", 1, 0.2),
        ("hyperexponential(cv=4)", "erlang(k=4)", 8, 0.7),
        ("erlang(k=4)", "gamma(shape=0.25)", 4, 0.6),
    ],
)
def test_each_regime_is_near_a_recursion(gaps, sizes, cores, load):
    times, work, rng = np.empty(150_000), np.empty(150_000), np.random.default_rng(0)
    law(gaps).draw(rng, times)
    law(sizes).draw(rng, work)
    arrivals, free_at, total = times.cumsum() / times.mean() / (load * cores), [0.0] * cores, 0.0
    for arrival, size in zip(arrivals.tolist(), (work / work.mean()).tolist(), strict=True):
        end = max(free_at[0], arrival) + size
        heapq.heapreplace(free_at, end)
        total += end - arrival
    found = predicted(load=load, cores=cores, arrivals=gaps, sizes=sizes)
    assert found.metrics["mean_response"] == pytest.approx(total / len(work), rel=0.06)
