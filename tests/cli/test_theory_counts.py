"""Lq, P0 and Pn, in the command and in the library."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from click.testing import CliRunner

from lbsim import theory
from lbsim.cli.theory import theory as command
from lbsim.config.errors import ConfigError


def run(line):
    return CliRunner().invoke(command, line.split(), catch_exceptions=False).stdout


def answer(line):
    return json.loads(run(f"{line} --json"))


def chances(result):
    return {row["jobs"]: row["probability"] for row in result["states"]}


def chain(birth, death, states):
    """A birth-death chain in exact fractions."""
    weights = [Fraction(1)]
    for n in range(states):
        weights.append(weights[-1] * birth(n) / death(n + 1))
    total = sum(weights)
    return np.array([float(weight / total) for weight in weights])


@pytest.mark.parametrize(
    ("line", "cores", "birth", "death"),
    [
        ("M/M/1 --arrival-rate 2 --service-rate 3", 1, lambda n: 2, lambda n: 3),
        ("M/D/1/PS --arrival-rate 2 --service-rate 3", 1, lambda n: 2, lambda n: 3),
        ("M/M/3 --arrival-rate 2", 3, lambda n: 2, lambda n: min(n, 3)),
        ("M/M/60 --arrival-rate 45", 60, lambda n: 45, lambda n: min(n, 60)),
        ("M/M/2/7 --arrival-rate 3", 2, lambda n: 3 * (n < 7), lambda n: min(n, 2)),
        ("M/D/inf --arrival-rate 70", 999, lambda n: 70, lambda n: n),
        ("M/M/2//6 --think 1", 2, lambda n: max(6 - n, 0), lambda n: min(n, 2)),
        (
            "M/M/50 --arrival-rate 48 --patience exponential(mean=2)",
            50,
            lambda n: 48,
            lambda n: min(n, 50) + Fraction(max(n - 50, 0), 2),
        ),
        ("M/M/1 --load 3 --patience exponential(mean=1)", 1, lambda n: 3, lambda n: n),
    ],
)
def test_against_the_balance_equations(line, cores, birth, death):
    exact, result = chain(birth, death, 250), answer(line)
    assert result["empty_probability"] == pytest.approx(exact[0], rel=1e-8, abs=0)
    waiting = np.maximum(np.arange(len(exact)) - cores, 0) @ exact
    assert result["mean_waiting"] == pytest.approx(waiting, rel=1e-8)
    assert max(chances(result).values()) == pytest.approx(exact.max())
    for row in result["states"]:
        assert row["probability"] == pytest.approx(exact[row["jobs"]], rel=1e-8, abs=0)
        assert row["at_least"] == pytest.approx(exact[row["jobs"] :].sum(), rel=1e-8)


def test_constant_sizes():
    load, result = 0.8, answer("M/D/1 --load 0.8 --states 0-2")
    grown = math.exp(load)
    expected = (1 - load) * np.array([1, grown - 1, grown * (grown - load - 1)])
    assert list(chances(result).values()) == pytest.approx(expected)
    assert result["mean_waiting"] == pytest.approx(load**2 / 2 / (1 - load))


@pytest.mark.parametrize("line", ["M/M/1/SRPT --load 0.7", "E2/D/1 --load 0.7"])
def test_one_server_has_p0_even_without_pn(line):
    result = answer(line)
    assert result["empty_probability"] == pytest.approx(0.3)
    assert result["mean_waiting"] == pytest.approx(result["mean_jobs"] - 0.7)
    assert "states" not in result
    assert "--simulate" in run(line)


def test_what_is_not_known_is_not_shown():
    assert "empty_probability" not in answer("M/H2/3 --load 0.7 --sizes hyperexponential(cv=2)")
    assert answer("M/G/1 --load 0.5 --sizes pareto(alpha=1.5)")["mean_waiting"] == "inf"


def test_the_library():
    assert theory.mmm(2, servers=3).probability([-1, 0, 1]) == pytest.approx([0, 1 / 9, 2 / 9])
    assert theory.mg1(0.7, "constant", "las").probability(0) == pytest.approx(0.3)
    with pytest.raises(ConfigError, match=r"only probability\(0\)"):
        theory.mg1(0.7, "constant", "las").probability([0, 1])
    two = theory.priority([1, 1], ["exponential"] * 2, servers=3)
    assert two.probability(0) == pytest.approx(1 / 9)
    with pytest.raises(ConfigError, match="distribution of jobs"):
        theory.priority([0.2, 0.3], ["constant"] * 2).classes[0].probability(0)
    # With patience as long as service, every job leaves at one rate, as at unlimited servers.
    erlang_a = theory.impatient(3, patience="exponential")
    assert erlang_a.probability(2) == pytest.approx(4.5 * math.exp(-3))
    assert erlang_a.mean_waiting == pytest.approx(2 + math.exp(-3))
    assert theory.retrial(0.7, 1).probability(0) == pytest.approx(0.3)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["M/E2/1 --load 0.8", "M/M/3 --load 1.1 --patience 1.5"])
def test_against_simulation(line):
    result = answer(f"{line} --simulate --jobs 30000 --states 0-6")
    simulated = result["simulated"]
    for name in ("mean_waiting", "empty_probability"):
        assert abs(simulated[name] - result[name]) < 2 * simulated[f"{name}_ci"] < result[name] / 4
    assert len(simulated["states"]) == len(result["states"]) == 7
    for seen, formula in zip(simulated["states"][1:], result["states"][1:], strict=True):
        assert abs(seen["at_least"] - formula["at_least"]) < 2 * seen["at_least_ci"] < 0.03
        assert seen["probability"] == pytest.approx(formula["probability"], abs=0.01)
    lines = run(f"{line} --simulate --jobs 3000").splitlines()
    assert max(len(line) for line in lines if "  " in line) <= 80


@pytest.mark.parametrize("states", ["5-2", "0-5000", "-1", "some"])
def test_bad_states(states):
    with pytest.raises(ConfigError, match="--states"):
        run(f"M/M/1 --load 0.5 --states={states}")
