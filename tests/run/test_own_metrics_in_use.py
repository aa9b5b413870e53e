"""The user's own metrics in configs, stored results, comparisons, checks and plans."""

import math
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.config.errors import ConfigError
from lbsim.config.sweep import read_config
from lbsim.decide.plan.targets import parse_target
from lbsim.model.resolve import Resolver
from lbsim.plugin import metric
from lbsim.report.page.headline import answer
from lbsim.report.terminal import print_point
from lbsim.results.metrics import METRICS, ONLY_OF_TIERS
from lbsim.run.sweep import survey

PLUGIN = """
from lbsim.plugin import metric
from limits import FACTOR

def late(job, factor=FACTOR):
    return job.response > factor * job.size

@metric(better="higher")
def short_wait(job, limit):
    return 1 if job.wait < limit else 0

overrun = metric(lambda job: job.response - 0.1, unit="time")
"""
CONFIG = """
plugins = ["mine.py"]
metrics = ["late", "short_wait(limit=10ms)", "overrun"]
sizes = "20ms"
arrival_rate = "25/s"
jobs = 4000
warmup = 200
[sweep]
case = [{name = "slow", speeds = 1}, {name = "fast", speeds = 1.2}]
"""


@pytest.fixture
def config(tmp_path):
    for name, text in (("mine.py", PLUGIN), ("limits.py", "FACTOR = 2"), ("c.toml", CONFIG)):
        (tmp_path / name).write_text(text)
    return tmp_path / "c.toml"


def model(metrics, **settings):
    return Resolver().model({"load": 0.5, "metrics": metrics, **settings})


@pytest.mark.slow
def test_from_a_config_to_the_report(config, tmp_path):
    ran = lbsim.sweep(config, tmp_path / "out", workers=1, report=False)
    results = lbsim.load(tmp_path / "out")
    pd.testing.assert_frame_equal(results.summary, ran.summary)
    for name in ("late", "short_wait", "overrun"):
        ranking = results.ranking(name)
        assert ranking[["case", "verdict"]].to_numpy().tolist() == [
            ["fast", "best"],
            ["slow", "worse"],
        ]
    aimed = replace(results, settings=[s | {"objective": "short_wait"} for s in results.settings])
    assert answer(aimed).sentences[0].startswith("fast has the highest short_wait")
    (panel,) = lbsim.plot.metric(results, "overrun").axes
    bars = np.array([ends for bar in panel.collections for ends in bar.get_segments()])[..., 0]
    assert bars.mean(axis=1) == pytest.approx(1000 * results.summary["overrun"].to_numpy())
    slow = results.summary.iloc[0]
    assert abs(slow["short_wait"] - (1 - 0.5 * math.exp(-0.25))) < 1.5 * slow["short_wait_ci"]
    below_zero = results.compare(metric="overrun").iloc[1]
    assert below_zero["difference"] < -below_zero["difference_ci"] < 0
    assert math.isnan(below_zero["ratio"])
    assert "| short_wait |" in " ".join(results.table().split())
    assert "overrun (ms)" in results.table()
    again = lbsim.simulate(**results.settings[0] | {"plugins": config.parent / "mine.py"})
    assert again.summary["short_wait"][0] == slow["short_wait"]

    assert all(is_done for _, is_done in survey(read_config(config), tmp_path / "out"))
    (tmp_path / "limits.py").write_text("FACTOR = 3")
    assert not any(is_done for _, is_done in survey(read_config(config), tmp_path / "out"))


@pytest.mark.slow
def test_check_and_plan(config):
    expect = '[[expect]]\nmetric = "{}"\nwhere = {{case = "fast"}}\n{}\n'
    passing = expect.format("short_wait", 'better_than = {case = "slow"}')
    for more, code in (("below", 0), ("above", 1)):
        config.write_text(CONFIG + passing + expect.format("overrun", f'{more} = "0ms"'))
        assert CliRunner().invoke(main, ["check", str(config), "--workers=1"]).exit_code == code
    # At M/M/1, a share 1 - load of the jobs does not wait.
    own = {"at_once": metric(lambda job: job.wait == 0, better="higher")}
    found = lbsim.plan(metrics=own, target="at_once > 60%", find="load", jobs=20_000, workers=1)
    assert found["estimate"][0] == pytest.approx(0.4, abs=0.01)


@pytest.mark.slow
def test_another_process_gives_the_same_bits(config):
    limit = pd.Series({"all": 0.05})
    table = read_config(config).fixed | {"plugins": config.parent / "mine.py"}
    table["metrics"] = {"late": "late", "slow": lambda job: job.response > limit["all"]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        there = lbsim.sweep(table, executor=executor)
    pd.testing.assert_frame_equal(
        there.summary, lbsim.sweep(table, workers=2).summary, check_exact=True
    )
    assert 0 < there.summary["slow"][0] < 1


def test_functions_that_differ_are_different_settings():
    two, same, three = (model({"late": lambda job, k=k: job.wait > k}) for k in (2, 2, 3))
    assert two.resolved == same.resolved != three.resolved
    with pytest.raises(ConfigError, match="pass the function again"):
        Resolver().model(two.resolved)


def test_a_flag_lists_several(config):
    found = model("late, short_wait(limit=5ms, unit=time)", plugins=config.parent / "mine.py")
    assert found.resolved["metrics"] == {
        "late": "late",
        "short_wait": "short-wait(limit=0.005, better=higher, unit=time)",
    }


def test_an_unstable_point_shows_no_value(interpreted, capsys):
    results = lbsim.simulate(load=2, jobs=30, replications=2, metrics={"own": lambda job: 777})
    print_point(results)
    assert re.search(r"own +unstable", capsys.readouterr().out)
    assert "777" not in results.table()


def test_targets():
    own = model({"long_wait": len, "gain": metric(len, better="higher", unit="time")}).own_metrics
    bounds = parse_target("long_wait < 5% and gain > -20ms", own)
    assert [(bound.limit, bound.is_floor) for bound in bounds] == [(0.05, False), (-0.02, True)]
    for text in ("long_wait < 5ms", "long_wait > 5%", "gain > 5%"):
        with pytest.raises(ConfigError):
            parse_target(text, own)


def test_no_name_of_lbsim_can_be_taken(interpreted):
    results = lbsim.simulate(load=0.5, jobs=20, warmup=0, replications=2, timeout=9, slo=1)
    for name in {*METRICS, *ONLY_OF_TIERS, *results.summary, *results.replications, "p75_wait"}:
        with pytest.raises(ConfigError, match="name"):
            model({name: len})


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ("lat", "did you mean 'late'"),
        (["late", "late(factor=3)"], "late is given twice"),
        ("short_wait", "missing a required argument: 'limit'"),
        ("late(facter=3)", "facter"),
        ("late(better=more)", "'lower' or 'higher'"),
        ([lambda job: 1], "needs one"),
        ({"a|b": "late"}, "cannot name a column"),
        ({"mean": "late"}, "one of lbsim's own"),
        ({"late": "late", "late_max": "late"}, "also a column of the metric late"),
        ({"late": 3}, "not a name with parameters"),
    ],
)
def test_bad_settings(config, metrics, message):
    with pytest.raises(ConfigError, match=f"metrics: .*{message}"):
        model(metrics, plugins=config.parent / "mine.py")
