"""Tiers as a user meets them: axes, comparisons, checks, plans, the terminal and the figures."""

import json
import re
from dataclasses import replace

import numba
import pytest
from click.testing import CliRunner

import lbsim
from lbsim import ConfigError, plot
from lbsim.cli import main
from lbsim.config.sweep import read_config
from lbsim.decide.check.checking import Check
from lbsim.decide.check.regression import Regression
from lbsim.report.page import points_table
from lbsim.report.page.html import report_files
from lbsim.report.terminal import print_summary
from lbsim.report.tiers import about_tiers
from lbsim.run.expand import resolve_points

ODD = r"My $\b{$ <i>"
KEY = r"tiers.my_$\b{$_<i>"
SHORT = {"jobs": 20, "warmup": 2, "replications": 2}
# No job ever waits. The answer takes 10 ms, and then the longer of 20 ms and the odd tier's size.
SHOP = {
    "arrival_rate": "5/s",
    "arrivals": "constant",
    "tiers": [
        {"name": "web", "sizes": "constant(mean=10ms)", "calls": [["auth", ODD]]},
        {"name": "auth", "sizes": "constant(mean=20ms)", "outages": "none"},
        {"name": ODD, "sizes": "constant(mean=90ms)", "servers": 2, "dispatch": "round-robin"},
    ],
    **SHORT,
}
AXES = {
    f"{KEY}.sizes": ["constant(mean=60ms)", "constant(mean=90ms)"],
    f"{KEY}.network": ["1ms"],
    f"{KEY}.dispatch": ["round-robin", "jsq"],
    "tiers.web.timeout": ["500ms"],
}


@pytest.fixture(scope="module", autouse=True)
def interpreted():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "DISABLE_JIT", True)
        yield


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop") / "out"
    lbsim.sweep({**SHOP, "sweep": AXES}, out=folder, report=False, workers=1)
    return lbsim.load(folder)


def test_policies_of_a_tier_compete_and_its_sizes_make_scenarios(shop):
    table = shop.compare(baseline="JSQ")
    assert table["baseline_value"].tolist() == pytest.approx([0.072, 0.072, 0.102, 0.102])
    labels = [shop.units.label("policy", name) for name in table["policy"][:2]]
    assert labels == [f"{ODD}: {name} + web: timeout = 500 ms" for name in ("round-robin", "jsq")]
    by_size = shop.compare(baseline="constant(mean=90ms)", by="sizes")
    assert by_size["difference"].fillna(0).tolist() == pytest.approx([-0.03, -0.03, 0, 0])


def test_stored_settings_run_again(shop):
    again = lbsim.simulate(**shop.settings[3])
    assert again.settings == shop.settings[3:]
    assert again.summary["mean_response"][0] == pytest.approx(0.102)
    assert shop.incidents.empty


def test_the_bottleneck_and_the_time_are_named(shop, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    share = f"the largest share of the response time is spent in {ODD} (86% to 90%) at every point."
    assert about_tiers(shop) == [
        f"The bottleneck at every point is {ODD}, whose cores are 15% to 22% busy.",
        f"For all requests, {share}",
    ]
    longer = replace(shop, summary=shop.summary.assign(jobs=1000))
    assert about_tiers(longer)[2:] == [f"For the slowest 1%, {share}"]
    print_summary(shop)
    assert re.search(
        r"constant\(mean=60ms\) +1 ms .* 500 ms +auth +1.00 +10", capsys.readouterr().out
    )


def test_the_bars_are_the_critical_path(shop):
    figure = plot.time_spent(shop, where={f"{KEY}.sizes": "constant(mean=90ms)"})
    for panel in figure.axes:
        assert [bar.get_width() for bar in panel.patches] == pytest.approx([10, 90, 2] * 2)
        assert [bar.get_x() for bar in panel.patches] == pytest.approx([0, 10, 100] * 2)


def test_the_graph_marks_the_bottleneck(shop):
    where = {f"{KEY}.sizes": "constant(mean=90ms)", f"{KEY}.dispatch": "JSQ"}
    (panel,) = plot.graph(shop, where=where).axes
    spots = {text.get_text(): text.get_position() for text in panel.texts}
    odd = spots[ODD.replace("$", r"\$")]
    assert spots["web"][0] < spots["auth"][0] == odd[0]
    assert spots["auth"][1] < spots["bottleneck"][1] < odd[1]


def test_the_page_keeps_names_as_text():
    files = report_files(lbsim.simulate(**SHOP))
    page = files["report.html"].decode()
    assert {"figures/graph.png", "figures/time_spent.png"} <= files.keys()
    assert "Every tier" in page
    assert "&lt;i&gt;" in page
    assert "<i>" not in page


def test_a_baseline_is_matched_tier_by_tier(shop):
    config = read_config({**SHOP, "sweep": AXES}, ["tiers.auth.speeds=2"])
    regression = Regression(resolve_points(config), shop, [])
    assert regression.changed_settings == ["tiers.auth.speeds"]
    assert {finding.problem for finding in regression.judge(shop, 0.01)} == {""}


def test_a_sweep_of_load_and_servers_is_stored(tmp_path):
    axes = {"load": [0.5], "servers": [3], "fanout": [2]}
    lbsim.sweep({**SHORT, "sweep": axes}, out=tmp_path / "out", report=False, workers=1)
    assert lbsim.load(tmp_path / "out").tiers[list(axes)].to_numpy().tolist() == [[0.5, 3, 2]]


def test_check_holds_a_row_of_a_tier():
    where = {"tier": "AUTH", "tiers": {"auth": {"speeds": 2}}}
    expect = [
        {"metric": "mean_response", "where": where, "near": "10ms"},
        {"metric": "path_service", "where": where, "above": "1ms"},
        {"metric": "mean_response", "where": where, "better_than": {"tiers.auth.speeds": 1}},
    ]
    check = Check(read_config({**SHOP, "sweep": {"tiers.auth.speeds": [1, 2]}, "expect": expect}))
    findings = check.run(0.01, 1, lambda done, total: None).findings
    assert [finding.outcome for finding in findings] == ["passed", "failed", "passed"]


@pytest.mark.parametrize(
    ("expect", "words"),
    [
        ({"metric": "visits"}, "is measured for each tier"),
        ({"metric": "visits", "where": {"tier": "wbe"}}, "unknown tier"),
        ({"metric": "thread_use", "where": {"tier": "web"}}, "set its threads"),
        ({"metric": "utilization", "where": {"server": 0}}, "by tier"),
        ({"metric": "utilization", "where": {"tiers.web.servers": 9}}, "the points have 1"),
    ],
)
def test_check_refuses_rows_that_will_not_be_there(expect, words):
    with pytest.raises(ConfigError, match=words):
        Check(read_config({**SHOP, "expect": [{**expect, "near": 1}]}))


def test_plan_finds_the_servers_of_a_tier(tmp_path):
    """45 calls a second of 90 ms each, dealt in turn, need 5 servers if none is to wait."""
    rows = "".join(f"{job / 45},1\n" for job in range(40))
    (tmp_path / "jobs.csv").write_text(f"arrival,size\n{rows}")
    config = {"trace": str(tmp_path / "jobs.csv"), "tiers": SHOP["tiers"], "warmup": 0}
    target = {"target": "mean_response < 0.1005", "workers": 1}
    with pytest.warns(UserWarning, match="no unit"):
        table = lbsim.plan(config, find=f"{KEY}.servers", **target)
    assert (table[f"{KEY}.servers"][0], table["misses_at"][0]) == (5, 4)
    assert table["utilization"][0] == pytest.approx(45 * 0.09 / 5, rel=0.1)
    with pytest.raises(
        ConfigError, match=r"say which tier to search; choose from tiers\.web\.servers"
    ):
        lbsim.plan(config, **target)


def test_the_flag_takes_tiers_with_a_plug_in(tmp_path):
    (tmp_path / "last.py").write_text(
        "from lbsim.plugin import Dispatch\n"
        "class OnlyLast(Dispatch):\n"
        "    def choose(self, servers, job):\n"
        "        return servers.count - 1\n"
    )
    tiers = (
        """[{name="a", calls=["b"]}, {name="b", servers=2, speeds=[1, 4], dispatch="only-last"}]"""
    )
    flags = "--load 0.1 --arrivals constant --sizes constant --jobs 20 --warmup 0 --json"
    arguments = ["run", "--tiers", tiers, "--plugins", str(tmp_path / "last.py"), *flags.split()]
    row = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)
    assert [(tier["name"], tier["mean_response"]) for tier in row["tiers"]] == [
        ("a", pytest.approx(1.25)),
        ("b", pytest.approx(0.25)),
    ]


@pytest.mark.parametrize(
    ("threads", "wait"), [({}, r"0 s \(no interval\)"), ({"threads": 9}, "waits for db")]
)
def test_a_tier_that_waits_for_an_overloaded_one_is_not_called_unbounded(threads, wait, capsys):
    web = {"name": "web", "sizes": "constant(mean=10ms)", "calls": ["db"], **threads}
    tiers = [web, {"name": "db", "sizes": "constant(mean=300ms)"}]
    results = lbsim.simulate(**{**SHOP, "tiers": tiers}, workers=1)
    of_page = points_table.columns(results.tiers, ("tier",), results.units)
    assert re.search(
        f"{wait} waits for db waits for db", " ".join(c.texts[0] for c in of_page if c.texts[0])
    )
    print_summary(results)
    rows = capsys.readouterr().out.splitlines()
    of_web, of_db = (
        " ".join(row for row in rows if row.startswith(f"{name} ")) for name in ("web", "db")
    )
    assert re.search(f"{wait} .*waits for db .*waits for db", of_web)
    assert (of_web.count("unbounded"), of_db.count("unbounded")) == (0, 3)
