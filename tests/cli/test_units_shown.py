"""A sweep with units and its twin in bare seconds, as each command and figure shows them."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.report.page import points_table
from lbsim.report.page.headline import answer

CONFIG = """
sizes = "constant(mean=20ms)"
jobs = 4000
timeline = 5
record_jobs = true
[sweep]
arrival_rate = ["600/min", "25/s"]
slo = ["50ms", "2s"]
"""
BARE = {"20ms": "0.02", '"600/min"': "10", '"25/s"': "25", '"50ms"': "0.05", '"2s"': "2"}


def run(*words, code=0):
    result = CliRunner(env={"COLUMNS": "1000"}).invoke(main, list(map(str, words)))
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("units")
    (path / "c.toml").write_text(CONFIG)
    lbsim.sweep(path / "c.toml", path / "out", workers=1, report=False)
    return path


@pytest.fixture(scope="module")
def stored(folder):
    return lbsim.load(folder / "out")


@pytest.fixture(scope="module")
def bare():
    text = re.sub("|".join(BARE), lambda found: BARE[found[0]], CONFIG)
    return lbsim.sweep(tomllib.loads(text), workers=1)


def test_tables_hold_seconds_and_the_folder_and_its_config_know_it(stored, bare):
    pd.testing.assert_frame_equal(stored.summary, bare.summary, check_dtype=False)
    assert stored.units.in_seconds
    assert not bare.units.in_seconds
    assert lbsim.sweep(tomllib.loads(stored.config), workers=1).units == stored.units


def test_a_folder_without_units_says_nothing_of_them(tmp_path):
    lbsim.sweep({"load": 0.5, "jobs": 100}, tmp_path, workers=1, report=False)
    assert "units" not in json.loads((tmp_path / "manifest.json").read_text())
    assert not lbsim.load(tmp_path).units.in_seconds


def test_the_terminal(folder):
    # M/D/1 at a load of 0.5 takes 1.5 sizes.
    shown = run("sweep", folder / "c.toml", "--out", folder / "out", "--no-report")
    assert re.search(r"25/s +50 ms +(29|30)\.\d+ ± 0\.\d+ ms +30 ms", shown)
    shown = run("compare", folder / "out", "--by", "arrival_rate", "--baseline", "600/min")
    assert re.search(r"2 s +arrival_rate = 25/s +arrival_rate = 10/s .* 7\.\d+ ± 0\.\d+ ms", shown)


def test_the_page(stored, bare):
    def cells(results):
        found = points_table.columns(results.summary, results.axes, results.units)
        return {column.heading: column.texts for column in found}

    assert cells(stored)["theory"][-1] == "30 ms (exact)"
    assert cells(bare)["theory"][-1] == "0.03 (exact)"
    assert re.search(r"22\.\d+ ± \S+ ms at arrival_rate = 10/s", answer(stored).sentences[1])


@pytest.mark.parametrize(
    ("plot", "options", "labels", "factors"),
    [
        (
            "metric",
            {"x": "arrival_rate"},
            ("arrival_rate (per second)", "mean response time (ms)"),
            (1, 1e3),
        ),
        (
            "metric",
            {"metric": "throughput", "x": "slo"},
            ("slo (s)", "throughput (per second)"),
            (1, 1),
        ),
        ("latency", {}, ("response time (ms)", "share of jobs that take longer"), (1e3, 1)),
        ("slowdown", {}, ("job size (ms)", "mean slowdown"), (1e3, 1)),
        ("timeline", {}, ("time (s)", "mean response time (ms)"), (1, 1e3)),
    ],
)
def test_a_figure_draws_in_the_unit_that_it_names(stored, bare, plot, options, labels, factors):
    ours, plain = (getattr(lbsim.plot, plot)(r, **options).axes[0] for r in (stored, bare))
    assert (ours.get_xlabel(), ours.get_ylabel()) == labels
    assert "(" not in plain.get_xlabel() + plain.get_ylabel()
    assert ours.lines
    for line, twin in zip(ours.lines, plain.lines, strict=True):
        np.testing.assert_allclose(line.get_xydata(), twin.get_xydata() * factors)


def test_where_of_a_figure_takes_units(stored):
    figure = lbsim.plot.gantt(stored, where={"slo": "2000ms"})
    assert [axes.get_title() for axes in figure.axes] == [f"arrival_rate = {n}/s" for n in (10, 25)]


def test_expectations(folder):
    def check(assertion, code):
        table = f'[[expect]]\nwhere = {{arrival_rate = "1500/min", slo = "0.05s"}}\n{assertion}\n'
        (folder / "e.toml").write_text(CONFIG + table)
        return run("check", folder / "e.toml", "-v", "--workers", 1, code=code)

    assert "below 25 ms" in check('metric = "mean_response"\nbelow = "25ms"', 1)
    assert re.search(r"25 ± \S+/s.*1 passed", check('metric="throughput"\nnear="25/s"', 0), re.S)
    assert "'5ms' is a time, but" in check('metric = "loss_rate"\nbelow = "5ms"', 2)
    assert "'5/s' is a rate, not a time" in check('metric = "p99_wait"\nabove = "5/s"', 2)


def test_targets():
    def plan(target, code):
        return run("plan", "--arrival-rate", 10, "--sizes", 0.02, "--target", target, code=code)

    # The 99th percentile of an exponential is ln 100 means.
    assert "p99_response is 92.1 ms" in plan("p99_response < 50 ms", 1)
    assert "p99_response is 0.0921." in plan("p99_response < 0.05", 1)
    assert "'5ms' is a time, but" in plan("loss_rate < 5ms", 2)
    assert "is a time, not a rate" in plan("throughput > 5ms", 2)


def test_theory():
    words = ("theory", "M/D/1", "--arrival-rate", "1500/min", "--sizes", "20ms")
    assert re.search(r"mean_response +W +30 ms", run(*words))
    assert json.loads(run(*words, "--json"))["mean_response"] == pytest.approx(0.03)
    assert "--load: '5ms' is a time" in run("theory", "M/M/1", "--load", "5ms", code=2)
    assert "45.8ms" in run("theory", "M/M/10", "--arrival-rate", 187.5, "--sizes", 45.8, code=2)


def test_a_load_of_859_raises_the_question_of_units():
    settings = {"servers": 10, "arrival_rate": 187.5, "jobs": 100, "workers": 1}
    with pytest.warns(UserWarning, match=r"load of 859.*as in 45\.8ms: the load is then 0\.859"):
        lbsim.simulate(sizes="lognormal(mean=45.8)", **settings)
    mended = lbsim.simulate(sizes="lognormal(mean=45.8ms)", **settings)
    assert mended.summary["load"][0] == pytest.approx(0.85875)
    assert not mended.warnings
    with pytest.raises(lbsim.ConfigError, match=r"the same unit of time\?.*45\.8ms"):
        lbsim.simulate(sizes="lognormal(mean=45.8)", **{**settings, "servers": 8})


def test_a_trace_says_whether_its_unit_is_known():
    trace = {"path": pd.DataFrame({"arrival": [0.0, 1.0, 2.5], "size": [5.0, 7.0, 2.0]})}
    assert not lbsim.simulate(trace=trace, workers=1).units.in_seconds
    assert lbsim.simulate(trace={**trace, "size_unit": "ms"}, workers=1).units.in_seconds
    with pytest.warns(UserWarning, match="taken as seconds.*size_unit"):
        lbsim.simulate(trace=trace, slo="5ms", workers=1)


def test_a_choice_between_two_fits_reaches_the_user():
    with pytest.warns(UserWarning, match="fits more than one"):
        lbsim.simulate(load=0.5, sizes="lognormal(mean=45.8ms, p99=400ms)", jobs=100, workers=1)


def test_settings_are_shown_with_all_their_digits(stored):
    shown = [stored.units.label("slo", value) for value in (0.0458, 90, 120, 500, "7200", "none")]
    assert shown == ["45.8 ms", "90 s", "2 min", "500 s", "2 h", "none"]
    assert stored.units.label("sizes", "constant(mean=0.02)") == "constant(mean=20ms)"
