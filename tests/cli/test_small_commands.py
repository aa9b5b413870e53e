import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.config.sweep import read_config
from lbsim.run.expand import resolve_points


def invoke(*arguments):
    return CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


def test_version():
    assert invoke("--version").output == f"lbsim, version {lbsim.__version__}\n"


def test_help_imports_nothing_heavy():
    code = "import sys, lbsim.cli; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_run_prints_what_simulate_returns():
    result = invoke(
        "run", "--servers", 2, "--speeds", "1,2", "--load", 0.5, "--jobs", 9000, "--json"
    )
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    row = lbsim.simulate(servers=2, speeds=[1, 2], load=0.5, jobs=9000).summary.iloc[0]
    assert (printed["mean_response"], printed["speeds"]) == (row.mean_response, [1, 2])
    assert (printed["loss_rate_ci"], printed["mean_slowdown_theory"]) == (None, "inf")


def test_run_shows_names_as_text_and_no_mean_for_an_unstable_point():
    classes = '[{name = "[bold]\\u001b[2J"}, {name = "b"}]'
    output = invoke("run", "--load", 1.5, "--jobs", 2000, "--classes", classes).output
    assert "[bold]\\x1b[2J" in output
    assert output.splitlines()[2].split() == ["mean_response", "unbounded"]
    assert "Lower load" in output


def test_bad_input_exits_2():
    result = invoke("run", "--load", 0.5, "--discipline", "srtp")
    assert result.exit_code == 2
    assert result.stderr == "Error: discipline: unknown policy 'srtp'; did you mean 'srpt'?\n"


def test_list_gives_parameters_and_a_line_each():
    output = invoke("list").output
    assert "power-of-d(d=2, replace=true, by=jobs)" in output
    assert "First come, first served." in output
    assert "weibull(shape=0.5, mean=1)" in output


def test_init_writes_a_valid_config_and_overwrites_nothing(tmp_path):
    path = tmp_path / "mine.toml"
    assert invoke("init", path).exit_code == 0
    assert len(resolve_points(read_config(path))) == 9
    path.write_text(
        path.read_text()
        .replace("\n# cores", "\ncores")
        .replace("\n# s", "\ns")
        .replace("\n# e", "\ne")
        .replace("\n# v", "\nv")
    )
    assert resolve_points(read_config(path))[0].model.resolved["view"] == "stale(period=1)"
    assert invoke("init", path).exit_code == 2
    assert "\ncores = 4" in path.read_text()
