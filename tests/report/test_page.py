import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.report.page import points_table
from lbsim.report.page.figures import page_figures
from lbsim.report.page.headline import answer
from lbsim.report.page.html import report_files
from lbsim.results.tables import TABLES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Acts as a reader would, and leaves what it saw in the page.
READER = """<script>addEventListener("load", () => {
  const table = document.querySelector(".sortable");
  const column = (n) => [...table.tBodies[0].rows].map((row) => row.cells[n].textContent);
  const headings = [...table.querySelectorAll("th")].map((cell) => cell.textContent);
  const mean = headings.indexOf("mean response time");
  const click = () => table.querySelectorAll("th button")[mean].click() || column(mean);
  const seen = {
    title: document.title, names: column(0), scripts: document.scripts.length,
    config: document.getElementById("config").textContent,
    pictures: [...document.images].map((image) => image.naturalWidth),
    spills: document.documentElement.scrollWidth > innerWidth,
    rising: click(), falling: click(),
  };
  document.body.textContent = JSON.stringify(seen);
});</script>"""


def browse(page, *flags):
    flags = [*QUIET, *flags, f"--user-data-dir={page.parent / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *flags, "--dump-dom", page.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def only(results, points):
    tables = {name: getattr(results, name) for name in TABLES}
    return replace(results, **{n: t[t["point"].isin(points)] for n, t in tables.items()})


def test_the_answer_names_the_winner_and_its_margin(sweep):
    means = sweep.summary["mean_response"]
    first, hopeless = answer(sweep).sentences
    assert first.startswith("power-of-d(d=2) has the lowest mean response time in 2 of 3 scenarios")
    assert "(load = {:g}, {:g});".format(*sweep.summary["load"].unique()) in first
    low, high = map(float, re.search(r"takes (\S+) to (\S+) times as long", first).groups())
    widths = sweep.ranking()["ratio_ci"]
    assert low <= means[0] / means[1] - widths[1] < low + 0.1
    assert high - 0.1 < means[2] / means[3] + widths[3] <= high
    assert hopeless == "No policy has a finite mean response time to show in 1 of 3 scenarios."
    assert answer(sweep).rows[2][-1] == "unstable: random, power-of-d(d=2)"


def test_equal_policies_have_no_winner():
    axes = {"dispatch": ["random", "power-of-d(d=1)"]}
    twins = lbsim.sweep({"servers": 20, "load": 0.5, "jobs": 5000, "sweep": axes})
    assert answer(twins).sentences == [
        "No policy clearly has the lowest mean response time: random and power-of-d(d=1) are too "
        "close to call."
    ]


def test_without_rivals_the_answer_is_a_range_of_true_results(heavy):
    span, void = answer(heavy).sentences
    assert re.fullmatch(r".* from .* exponential, load = 0.3 to .* exponential, load = 0.5\.", span)
    assert void == "2 of 4 points have the status infinite-mean."


def test_the_table_shows_theory_and_no_artefact(sweep, heavy):
    cells = {
        column.heading: column.texts
        for column in points_table.columns(sweep.summary, sweep.axes, sweep.units)
    }
    assert cells["mean response time"][4:] == ["unbounded", "unbounded"]
    assert cells["theory"][::2] == ["2 (exact)", "3.333 (exact)", ""]
    assert cells["off theory"][0] == f"{sweep.summary['mean_response'][0] / 2 - 1:+.1%}"
    cells = {
        column.heading: column.texts
        for column in points_table.columns(heavy.summary, heavy.axes, heavy.units)
    }
    assert cells["mean response time"][2:] == ["infinite", "infinite"]
    assert points_table.cautions(sweep)[0].startswith("unstable at load = 1.2, dispatch = random: ")


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        (range(6), "mean_response ratio p99_response timeline tails latency"),
        ([0], "timeline tails latency"),
        ([4], "timeline"),
    ],
)
def test_the_figures_suit_the_sweep(sweep, points, expected):
    assert [
        page_figure.name for page_figure in page_figures(only(sweep, points))
    ] == expected.split()


@pytest.mark.parametrize("loads", [[0.5], [0.5, 0.95]])
def test_failed_points_still_get_a_report(interpreted, loads):
    class Lost(lbsim.plugin.Dispatch):
        """Fails whenever `fails` is set."""

        fails: bool = True

        def choose(self, servers, job):
            return -1 if self.fails else 0

    axes = {"load": loads, "dispatch": [Lost(), Lost(fails=False)][: len(loads)]}
    with pytest.warns(UserWarning, match="failed"):
        results = lbsim.sweep({"jobs": 30, "warmup": 0, "replications": 2, "sweep": axes})
    page = report_files(results)["report.html"].decode()
    assert "failed at load = 0.5, dispatch = lost" in page
    assert ("<img" in page) == (len(loads) > 1)


def test_a_huge_sweep_is_shown_in_part_and_says_so(sweep):
    grid = pd.MultiIndex.from_product([np.arange(1, 51) / 100, range(20), range(10)])
    labels = grid.to_frame(index=False, name=["load", "dispatch.d", "seed"])
    summary = sweep.summary.iloc[[0] * 10_000].reset_index(drop=True)
    summary = summary.assign(**labels, point=range(10_000))
    huge = replace(only(sweep, []), summary=summary, axes=tuple(labels))
    first = next(page_figures(huge))
    assert "Only part of the sweep is shown: dispatch.d = 0; 2;" in first.caption
    assert len(first.draw().axes) == 6
    assert (
        len(points_table.columns(summary, huge.axes, huge.units)[0].texts) == points_table.MOST_ROWS
    )
    with pytest.raises(lbsim.ConfigError, match="1,000 panels"):
        lbsim.plot.metric(huge, x="dispatch.d", hue="seed", row="dispatch.d")


def test_the_command_writes_the_report_again_in_any_format(tmp_path, names):
    config = {"title": names[0], "load": 0.5, "jobs": 2000, "classes": [{"name": names[3]}]}
    lbsim.sweep(config, out=tmp_path, report=False)
    done = CliRunner().invoke(main, ["report", str(tmp_path), "--format", "svg", "--format", "pdf"])
    assert done.exit_code == 0, done.output
    for kind, start in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        assert (tmp_path / f"figures/tails.{kind}").read_bytes().startswith(start)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<h1>{html.escape(names[0])}</h1>" in page
    assert f"<td>{names[3]}</td>" in page
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', page)
    refused = CliRunner().invoke(main, ["report", str(tmp_path / "figures")])
    assert (refused.exit_code, "manifest.json" in refused.output) == (2, True)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH")
def test_a_browser_shows_names_as_text_and_sorts_numbers(named, names, tmp_path):
    means = {"mean_response": [10.0, 9.0, 500.0, 100.0, 2.0], "mean_response_ci": np.nan}
    summary = named.summary.assign(**means, status=["ok", "ok", "unstable", "ok", "ok"])
    page = tmp_path / "report.html"
    page.write_bytes(report_files(replace(named, summary=summary))["report.html"] + READER.encode())
    dom = browse(page, "--window-size=600,900")
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["title"], seen["names"], seen["config"]) == (named.title, names, named.config)
    assert (seen["scripts"], seen["spills"]) == (2, False)
    assert min(seen["pictures"]) > 300
    assert seen["rising"] == ["2", "9", "10", "100", "unbounded"] == seen["falling"][::-1]


# Frames can be narrower than a browser's window. Each tells the outer page what it shows.
MEASURER = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)].filter((e) => e.offsetWidth);
  const spill = (e) => e.scrollWidth - e.clientWidth;
  parent.postMessage({
    width: innerWidth,
    spill: Math.max(...[document.documentElement, ...all(".scroll, .tiles")].map(spill)),
    scales: all("img, canvas").map((e) => e.offsetWidth / (e.naturalWidth || e.width)),
    right: Math.max(...all("img, canvas").map((e) => e.getBoundingClientRect().right)),
  }, "*");
});</script>"""
FRAMES = """<body><script>const seen = {};
addEventListener("message", ({ data }) => {
  seen[data.width] = data;
  document.title = JSON.stringify(seen);
});</script><iframe src="report.html" width="390"></iframe><iframe src="report.html" width="1440">
</iframe>"""


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH")
def test_the_page_fits_a_phone_and_fills_a_desktop(sweep, tmp_path):
    (tmp_path / "report.html").write_bytes(report_files(sweep)["report.html"] + MEASURER.encode())
    (tmp_path / "frames.html").write_text(FRAMES)
    dom = browse(tmp_path / "frames.html", "--virtual-time-budget=5000")
    phone, desktop = json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1])).values()
    for seen in (phone, desktop):
        assert seen["spill"] == 0
        # The figures' 9-point text is 15 pixels high in the PNG.
        assert 15 * min(seen["scales"]) > 7.9
    assert desktop["right"] > 1300
