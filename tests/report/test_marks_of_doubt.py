"""Contradicted formulas, upper bounds and withheld intervals, wherever results are shown."""

import pytest

import lbsim
from lbsim.report import terminal
from lbsim.report.page import points_table


@pytest.fixture(scope="module")
def results():
    point = {"servers": 10, "load": 0.9, "dispatch": "power-of-d", "slo": 1000, "jobs": 20_000}
    return lbsim.sweep({**point, "sweep": {"seed": [0]}})


def test_the_terminal(results, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    terminal.print_summary(results)
    table = capsys.readouterr().out
    assert "2.614 (limit, contradicted)" in table
    assert "under 0." in table
    terminal.print_point(lbsim.simulate(load=0.5, jobs=1000))
    assert "p999_response, p99_wait: the run contained too few" in capsys.readouterr().out


def test_the_report(results):
    found = points_table.columns(results.summary, results.axes, results.units)
    assert {column.heading: column.texts for column in found}["theory"] == [
        "2.614 (limit, contradicted)"
    ]


@pytest.mark.parametrize("plot", [lbsim.plot.metric, lbsim.plot.tails])
def test_the_figures(results, plot):
    lines = plot(results).axes[0].lines
    assert [len(line.get_xdata()) > 0 for line in lines if line.get_gid() == "contradicted"] == [
        True
    ]
