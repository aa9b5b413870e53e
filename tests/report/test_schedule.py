"""The Gantt chart's slices, and the jobs that `lbsim run --record-jobs` prints."""

from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner
from replay import replay

import lbsim
from lbsim import plot
from lbsim.cli import main

pytestmark = pytest.mark.usefixtures("interpreted")


def bars(results, kind="slices"):
    """Return each bar's label, start, end and share."""
    (panel,) = plot.gantt(results).axes
    labels = {round(t.get_position()[1], 6): t.get_text() for t in panel.get_yticklabels()}
    (shapes,) = (each for each in panel.collections if each.get_gid() == kind)
    boxes = (path.get_extents() for path in shapes.get_paths())
    return sorted(
        (labels[round((b.y0 + b.y1) / 2, 6)], b.x0, b.x1, round(b.height / 0.76, 6)) for b in boxes
    )


def test_a_bar_has_the_height_of_its_share_also_from_a_folder(tmp_path):
    (tmp_path / "jobs.csv").write_text("arrival,size\n0,3\n1,1\n")
    config = {"trace": str(tmp_path / "jobs.csv"), "discipline": "ps", "record_jobs": True}
    lbsim.sweep(config, tmp_path / "out", workers=1, report=False)
    results = lbsim.load(tmp_path / "out")
    assert bars(results) == [("0", 0, 1, 1), ("0", 1, 3, 0.5), ("0", 3, 4, 1), ("1", 1, 3, 0.5)]
    assert bars(results, "rough") == []
    old = replace(results, slices=pd.DataFrame())
    assert bars(old, "rough") == [("0", 0, 4, 1), ("1", 1, 3, 1)]


def test_each_try_has_a_row():
    results = replay([(0, 3), (9, 0.5)], servers=2, hedge=1, cancel="always")
    assert bars(results) == [("0", 0, 3, 1), ("0 (try 1)", 1, 3, 1), ("1", 9, 9.5, 1)]


def test_a_request_with_fan_out_has_no_slices_and_is_still_drawn():
    results = replay([(0, 3), (9, 1)], servers=2, fanout=2)
    assert results.slices.empty
    assert len(plot.gantt(results).axes[0].get_yticks()) == 2


def printed(*flags):
    result = CliRunner().invoke(main, ["run", "--record-jobs", "--workers", "1", *flags])
    assert result.exit_code == 0, result.output
    tables = result.stdout.partition("\nmetric ")[0]
    assert all(len(line) <= 80 for line in tables.splitlines() if "--jobs" not in line)
    return [" ".join(line.split()) for line in tables.splitlines() if "─" not in line]


def test_a_textbook_exercise_is_printed(tmp_path):
    (tmp_path / "jobs.csv").write_text("arrival,size\n0,8\n1,4\n2,9\n3,5\n")
    lines = printed("--trace", str(tmp_path / "jobs.csv"), "--discipline", "srpt")
    assert lines[1:3] == ["job arrival size start finish response wait", "0 0 8 0 17 17 9"]
    schedule = lines[lines.index("Schedule:") + 2 :]
    assert schedule == ["0 1 0", "1 5 1", "5 10 3", "10 17 0", "17 26 2"]
    lines = printed("--trace", str(tmp_path / "jobs.csv"), "--discipline", "ps", "--capacity", "3")
    assert "3 3 5 dropped" in lines
    assert "1 2 0 (1/2), 1 (1/2)" in lines


def test_a_longer_run_prints_its_first_jobs():
    run = ["--jobs", "41", "--warmup", "0", "--replications", "2", "--servers", "2"]
    lines = printed(*run, "--load", "0.6", "--sizes", "20ms", "--discipline", "ps")
    assert lines[0] == "The first 10 jobs of replication 0 (times in ms):"
