import json

import pytest
from click.testing import CliRunner

from lbsim.cli.theory import theory
from lbsim.config.errors import ConfigError


def run(line):
    return CliRunner().invoke(theory, line.split(), catch_exceptions=False).stdout


def answer(line):
    return json.loads(run(f"{line} --json"))


@pytest.mark.parametrize(
    ("line", "response"),
    [
        ("M/M/5/10 --arrival-rate 4.5", 1.31696),
        ("m/m/5/inf/inf/fifo --load 0.5", 1.05215),
        ("M/M/1 --arrival-rate 3 --service-rate 5", 0.5),
        ("D/M/1 --load 0.8", 2.69273),
        ("G/M/1 --load 0.8 --arrivals constant", 2.69273),
        ("M/D/1 --load 0.8", 3),
        ("M/E4/1 --load 0.8", 3.5),
        ("M/H2/1 --load 0.5 --sizes hyperexponential(cv=3)", 6),
        ("M/G/1 --arrival-rate 1.2 --sizes discrete(values=[0.1,0.3,2],weights=[3,5,2])", 2.25368),
        ("M/D/1/PS --load 0.8", 5),
        ("M/D/1-LCFS-PR --load 0.8", 5),
        ("M/M/1///SRPT --load 0.9", 3.5521),
        ("M/M/1/SJF --load 0.5 --estimates exponential", 1.7948),
        ("M/M/1//20 --think 15", 5.95543),
        ("M/M/1/20/20 --arrival-rate 0.0666666667", 5.95543),
        ("M/D/1/∞/4 --think 0", 4),
    ],
)
def test_notation(line, response):
    result = answer(line)
    assert result["theory_kind"] == "exact"
    assert result["mean_response"] == pytest.approx(response, abs=5e-5)


def test_table():
    rows = [line.split() for line in run("M/M/5/10 --arrival-rate 4.5").splitlines()]
    assert ["mean_response", "W", "1.31696"] in rows
    assert ["loss_rate", "0.0756994"] in rows


def test_unlimited_servers():
    result = answer("M/D/inf --arrival-rate 30 --service-rate 2")
    assert (result["mean_jobs"], result["p99_response"]) == pytest.approx((15, 0.5))
    assert "utilization" not in result


def test_json_has_no_bare_infinity():
    assert answer("M/G/1 --load 0.5 --sizes pareto(alpha=1.5)")["mean_response"] == "inf"


@pytest.mark.parametrize(
    "line",
    [
        "M/M/5/10 --arrival-rate 4.5",
        "M/E2/1//6/LCFS-PR --think 5",
        "E3/M/1 --load 0.6",
        "M/D/inf --arrival-rate 3",
    ],
)
def test_the_simulation_is_of_the_same_model(line):
    result = answer(f"{line} --simulate --jobs 100000")
    simulated = result["simulated"]
    assert simulated["mean_jobs_ci"] < 0.02 * result["mean_jobs"]
    assert abs(simulated["mean_jobs"] - result["mean_jobs"]) < 2 * simulated["mean_jobs_ci"]


def test_without_a_formula_it_offers_to_simulate():
    assert "--simulate" in run("M/M/2/SRPT --load 0.5")
    assert "mean_response" not in answer("M/M/2/SRPT --load 0.5")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("M/M --load 0.5", "A/S/m/B/K/D"),
        ("M/M/0 --load 0.5", "servers m"),
        ("M/X/1 --load 0.5", "unknown letter 'X'"),
        ("M/M/1/SRTP --load 0.5", "did you mean 'srpt'"),
        ("M/M/5/3 --load 0.5", "capacity B = 3 is below servers m = 5"),
        ("M/M/1", "--arrival-rate or --load"),
        ("M/M/1 --load 0.5 --arrival-rate 1", "--arrival-rate or --load"),
        ("M/M/1 --load nan", "--load"),
        ("M/M/1 --load 1.2", "grows without bound"),
        ("M/M/1 --load 0.5 --service-rate 0", "--service-rate"),
        ("M/G/1 --load 0.5", "add --sizes"),
        ("M/M/1 --load 0.5 --sizes constant", "write G"),
        ("M/E2/1 --load 0.5 --sizes erlang(k=3)", "write G"),
        ("M/M/1 --load 0.5 --sizes exponential(mean=2) --service-rate 2", "keep one"),
        ("M/M/1 --load 0.5 --think 3", "population"),
        ("M/M/1//5 --load 0.5", "--think"),
        ("M/M/1//5 --think -1", "--think"),
        ("M/M/inf --load 0.5", "--arrival-rate"),
    ],
)
def test_bad_input(line, message):
    with pytest.raises(ConfigError, match=message):
        run(line)


@pytest.mark.parametrize(
    ("line", "metric", "value"),
    [
        ("M/M/50 --arrival-rate 48 --patience exponential(mean=2)", "failure_rate", 0.030912),
        ("M/M/1 --load 1.5 --sizes 1ms --timeout 5ms --cancel always", "goodput", 971.054),
        ("M/M/1 --load 1.5 --timeout 5", "goodput", 0),
        ("M/M/1/1 --load 0.7 --retries 1000 --backoff exponential(mean=2)", "tries", 4.5),
        ("M/M/1 --load 0.5 --error-rate 0.2 --retries 2 --try-sizes fresh", "mean_jobs", 1.631579),
    ],
)
def test_requests(line, metric, value):
    assert answer(line)[metric] == pytest.approx(value, rel=2e-5)


def test_requests_with_no_formula_or_a_bad_value():
    assert "--simulate" in answer("M/D/1 --load 0.5 --patience 2")["note"]
    with pytest.raises(ConfigError, match="timeout"):
        run("M/M/1 --load 0.5 --timeout 0")
