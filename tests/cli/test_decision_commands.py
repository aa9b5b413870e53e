import json
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from lbsim.cli import main

CONFIG = """
load = 0.5
servers = 4
precision = 0.02

[[sweep.case]]
name = "[red]<one> & \\u001b"

[[sweep.case]]
name = "two"
dispatch = "power-of-d"

[[expect]]
metric = "mean_response"
where = { dispatch = "random" }
near = 2
"""


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "1000")  # Each row is then one line.
    (tmp_path / "a.toml").write_text(CONFIG)
    (tmp_path / "b.toml").write_text(CONFIG.replace("near = 2", "near = 3"))
    return tmp_path


def lbsim(*arguments, code=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_check_shows_expected_beside_measured_and_writes_junit():
    assert "1 passed" in lbsim("check", "a.toml")
    output = lbsim("check", "a.toml", "b.toml", "--junit", "reports/junit.xml", code=1)
    (line,) = (line for line in output.splitlines() if "FAILED" in line)
    assert all(text in line for text in ("[red]<one> & \\x1b", "3 ± ", "too low"))
    root = ElementTree.parse("reports/junit.xml").getroot()
    assert (root.get("tests"), root.get("failures")) == ("2", "1")
    (failure,) = root.findall("testsuite[@name='b.toml']/testcase/failure")
    assert failure.get("message").startswith("expected 3 ± ")


def test_check_refuses_bad_input_before_it_runs_any_config(config):
    (config / "c.toml").write_text(CONFIG.replace('"random"', '"jsq"'))
    output = lbsim("check", "a.toml", "c.toml", code=2)
    assert output.startswith("Error: c.toml: expect 1: where: dispatch = 'jsq' matches no point")
    (config / "c.toml").write_text("load = 0.5")
    assert "nothing to check" in lbsim("check", "c.toml", code=2)
    assert "not XML" in lbsim("check", "a.toml", "--junit", "b.toml", code=2)
    assert "near = 3" in (config / "b.toml").read_text()


def test_check_against_stored_results_and_compare_them():
    lbsim("check", "a.toml", "b.toml", "--out", "stored", code=1)
    assert "9 passed" in lbsim("check", "a.toml", "--baseline", "stored")
    output = lbsim("check", "a.toml", "--baseline", "stored/a", "--set", "load=0.55", code=1)
    assert "another load" in output
    assert "which is worse" in output
    stored = json.loads(lbsim("compare", "stored/a", "--json"))
    assert stored == json.loads(lbsim("compare", "a.toml", "--json"))
    assert [(row["rank"], row["verdict"]) for row in stored] == [(1, "best"), (2, "worse")]


def test_compare_with_a_baseline():
    output = lbsim("compare", "a.toml", "--baseline", "two", "--metric", "P99-response")
    assert [line.split()[-1] for line in output.splitlines()[2:]] == ["worse", "baseline"]
    assert "at no point" in lbsim("compare", "a.toml", "--baseline", "three", code=2)


def test_plan():
    flags = ("--arrival-rate", "2", "--target")
    rows = json.loads(lbsim("plan", "a.toml", *flags, "mean_response < 2.5", "--json"))
    assert rows[0]["servers"] == 4
    assert "Even with no waiting" in lbsim("plan", *flags, "mean_response < 0.9", code=1)
    assert "set arrival_rate" in lbsim("plan", "a.toml", "--target", "mean_wait < 1", code=2)
