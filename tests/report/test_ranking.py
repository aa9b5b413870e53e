from dataclasses import replace

import pytest

from lbsim.report.page.figures import page_figures
from lbsim.report.page.ranking import ranking
from lbsim.results.tables import TABLES


def at_load(results, load):
    tables = {name: getattr(results, name) for name in TABLES}
    return replace(results, **{name: t[t["load"] == load] for name, t in tables.items()})


def test_one_scenario_gets_the_whole_ranking_and_no_figure_of_ratios(sweep):
    one = at_load(sweep, sweep.summary["load"][0])
    places, (random, two) = ranking(one), one.summary.to_dict("records")
    assert [(p.rank, p.policy) for p in places] == [("1", "power-of-d(d=2)"), ("2", "random")]
    assert [p.bar for p in places] == [two["mean_response"] / random["mean_response"], 1]
    tails = [float(place.others["99th percentile"].split()[0]) for place in places]
    assert tails == pytest.approx([two["p99_response"], random["p99_response"]], rel=0.02)
    assert "ratio" not in [figure.name for figure in page_figures(one)]


def test_several_scenarios_or_a_hopeless_one_get_none(sweep):
    assert ranking(sweep) == ranking(at_load(sweep, 1.2)) == []
