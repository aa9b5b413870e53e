import csv
import json
import math
import shutil

import pytest
from click.testing import CliRunner
from released.interface import HERE

import lbsim
from lbsim.cli import main

FOLDER = HERE / "results-v1"
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())
PLOTS = json.loads((HERE / "interface.json").read_text())["python_names"]["lbsim.plot"]


@pytest.fixture(scope="module")
def results():
    return lbsim.load(FOLDER)


def rows_of(table):
    with (FOLDER / f"{table}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", MANIFEST["tables"])
def test_every_cell_is_loaded(results, name):
    table, rows = getattr(results, name), rows_of(name)
    assert len(table) == len(rows) > 0
    for column, kind in MANIFEST["tables"][name]["columns"].items():
        cells = [row[column] for row in rows]
        if kind == "text":
            assert list(table[column]) == [cell.removeprefix("'") for cell in cells]
        else:
            numbers = [float(cell) if cell else math.nan for cell in cells]
            assert table[column].dtype == kind
            assert list(table[column]) == pytest.approx(numbers, rel=0, abs=0, nan_ok=True)


def test_the_manifest_is_loaded(results):
    assert results.axes == ("load", "dispatch")
    assert results.title == "Format version 1"
    assert results.config == MANIFEST["config"]
    for loaded, written in zip(results.settings, MANIFEST["settings"], strict=True):
        assert loaded.items() >= written.items()


def test_its_policies_are_compared_and_ranked(results):
    means = [float(row["mean_response"]) for row in rows_of("summary")]
    compared = results.compare("random")
    compared = compared[compared["policy"] != "random"]
    assert list(compared["value"]) == pytest.approx(means[1::2])
    assert list(compared["ratio"]) == pytest.approx([means[1] / means[0], means[3] / means[2]])
    assert list(results.ranking()["value"]) == pytest.approx(sorted(means[:2]) + sorted(means[2:]))


@pytest.mark.parametrize("plot", PLOTS)
def test_it_is_plotted(results, plot):
    figure = getattr(lbsim.plot, plot)(results)
    assert any(axes.has_data() for axes in figure.axes)


def test_plots_keep_the_keywords_that_they_share(results):
    keywords = {"hue": "load", "col": "dispatch", "row": None, "share_y": False, "title": "Tails"}
    figure = lbsim.plot.tails(results, where={"load": 0.5}, **keywords)
    assert sum(axes.has_data() for axes in figure.axes) == 2


def test_it_gets_a_report(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "v1")
    result = CliRunner().invoke(main, ["report", str(folder)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    page = (folder / "report.html").read_text()
    assert "Format version 1" in page
    assert "power-of-d(d=2)" in page
    assert list((folder / "figures").iterdir())


def test_its_objective_is_the_mean_response(results):
    assert results.objective == "mean_response"
    assert results.ranking().equals(results.ranking("mean_response"))
    assert results.compare().equals(results.compare(metric="mean_response"))
    plain, named = (
        CliRunner().invoke(main, ["compare", str(FOLDER), *flags])
        for flags in ([], ["--metric", "mean_response"])
    )
    assert (plain.exit_code, plain.output) == (0, named.output)


def test_a_percentile_that_it_lacks_is_refused_with_the_mend(results):
    with pytest.raises(lbsim.ConfigError, match=r"no p95_response; .*run them again"):
        results.ranking("p95_response")
