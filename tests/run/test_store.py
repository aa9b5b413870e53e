import random
import shutil
import sqlite3
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixtures.sweeps import PLUGIN, TINY, assert_same_tables, published, start, tiny, write_trace

import lbsim
from lbsim.config.sweep import read_config
from lbsim.plugin import Dispatch
from lbsim.run.parallel import scheduler
from lbsim.run.store import database, keys
from lbsim.run.sweep import survey


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Sweep into one folder; `sweep.ran` is then the loads that were simulated."""
    run_point = scheduler.run_point

    def spy(model, replicate):
        run.ran.append(model.load)
        return run_point(model, replicate)

    def run(config, name="out"):
        run.ran = []
        return lbsim.sweep(config, tmp_path / name, workers=1, report=False)

    monkeypatch.setattr(scheduler, "run_point", spy)
    return run


def is_done(config, folder):
    return [done for _, done in survey(read_config(config), folder)]


def test_adding_a_load_runs_only_it_and_gives_a_fresh_runs_bytes(sweep, tmp_path):
    extras = {"record_jobs": True, "timeline": 4, "classes": [{"name": "a"}, {"name": "b"}]}
    sweep({**tiny(load=[0.5, 1.5]), **extras})
    resumed = sweep({**tiny(load=[0.5, 0.7, 1.5]), **extras})
    assert sweep.ran == [0.7]
    assert_same_tables(resumed, sweep({**tiny(load=[0.5, 0.7, 1.5]), **extras}, "fresh"))
    assert published(tmp_path / "out") == published(tmp_path / "fresh")


def test_reordered_respelt_and_renamed_axes_hit_the_store(sweep):
    first = sweep(tiny(load=[0.5, 0.7], dispatch=["power-of-d(d=2)", "power-of-d(d=3)"]))
    second = sweep(
        {
            **tiny(**{"dispatch.d": [3, 2]}, case=[{"name": "x", "load": 0.7}]),
            "dispatch": "Power_of_D",
            "title": "other",
        }
    )
    assert sweep.ran == []
    assert list(second.summary["mean_response"]) == list(first.summary["mean_response"][[3, 2]])


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"jobs": 201}, {"sizes": "exponential(mean=1.0000000001)"}, {"slo": 3}],
)
def test_a_changed_setting_misses_the_store(sweep, tmp_path, change):
    sweep(tiny(load=[0.5]))
    assert is_done(tiny(load=[0.5]), tmp_path / "out") == [True]
    assert is_done({**tiny(load=[0.5]), **change}, tmp_path / "out") == [False]


@pytest.mark.parametrize("setting", ["trace", "sizes"])
def test_edited_data_is_never_answered_from_old_results(sweep, tmp_path, setting):
    path = write_trace(tmp_path / "jobs.csv")
    value = path if setting == "trace" else {"name": "empirical", "path": path}
    config = {**TINY, "load": 0.5, setting: value}
    before = sweep(config)
    write_trace(tmp_path / "jobs.csv")
    assert is_done(config, tmp_path / "out") == [True]
    write_trace(tmp_path / "jobs.csv", size=2.0)
    after = sweep(config)
    assert_same_tables(after, lbsim.sweep(config))
    assert after.summary["mean_response"][0] > 1.5 * before.summary["mean_response"][0]


def test_dataframes_are_told_apart_by_content(sweep):
    for size in (1.0, 2.0):
        results = sweep({"trace": pd.DataFrame({"arrival": [0, 10], "size": size})})
        assert results.summary["mean_response"][0] == size


def test_an_edited_plugin_reruns_its_own_points_only(sweep, tmp_path, interpreted):
    plugin = tmp_path / "mine.py"
    config = {**tiny(dispatch=["stride", "random"]), "load": 0.2, "jobs": 20, "plugins": [plugin]}
    plugin.write_text(PLUGIN)
    sweep(config)
    assert is_done(config, tmp_path / "out") == [True, True]
    plugin.write_text(PLUGIN.replace("STEP = 1", "STEP = 0"))
    assert is_done(config, tmp_path / "out") == [False, True]
    assert list(sweep(config).by_server["share"][:4]) == [1, 0, 0, 0]


def test_a_policy_object_is_known_by_its_code_and_attributes(sweep, interpreted):
    def fixed(shift):
        class Pinned(Dispatch):
            server: int = 0

            def choose(self, servers, job):
                return self.server + shift

        return Pinned()

    changed = fixed(0)
    changed.server = 2
    for policy, server in ((fixed(0), 0), (fixed(1), 1), (changed, 2)):
        results = sweep({**TINY, "load": 0.1, "jobs": 20, "dispatch": policy})
        assert results.by_server["share"][server] == 1


def test_a_key_does_not_depend_on_what_the_process_did_before(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    config = tmp_path / "a.toml"
    axes = '[sweep]\ndispatch = ["stride", "random"]'
    config.write_text(f'load = 0.5\njobs = 100\nplugins = ["mine.py"]\n{axes}')
    lbsim.sweep(config, tmp_path / "out", report=False)
    reordered = ["--set", 'dispatch=["random", "stride"]', "--out", tmp_path / "out", "--dry-run"]
    printed, _ = start("sweep", config, *reordered).communicate()
    assert "2 points: 2 done" in printed


def test_other_code_or_another_numpy_misses_the_store(sweep, tmp_path, monkeypatch):
    sweep(tiny(load=[0.5]))
    for owner, name in ((keys, "_SOURCE_DIGEST"), (np, "__version__")):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, "other")
            assert is_done(tiny(load=[0.5]), tmp_path / "out") == [False]


def test_the_source_digest_follows_the_simulation_and_not_the_report(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(lbsim.__file__).parent, tmp_path / "lbsim")
    monkeypatch.setattr(keys, "__file__", str(copy / "run/store/keys.py"))
    for name in ("jit/kernel.py", "measure/replication.py", "run/point.py", "cli/sweep.py"):
        before = keys._source_digest()
        with (copy / name).open("a") as file:
            file.write("\n")
        assert (keys._source_digest() == before) == name.startswith("cli")


def test_a_large_result_is_kept_in_pieces(sweep, monkeypatch):
    monkeypatch.setattr(database, "_PIECE_BYTES", 1000)
    first = sweep({**tiny(load=[0.5]), "record_jobs": True})
    assert_same_tables(sweep({**tiny(load=[0.5]), "record_jobs": True}), first)
    assert sweep.ran == []


def test_a_store_that_is_no_database_is_set_aside(sweep, tmp_path):
    first = sweep(tiny(load=[0.5]))
    (tmp_path / "out/.lbsim/store-v1.sqlite").write_bytes(b"rubbish" * 1000)
    assert is_done(tiny(load=[0.5]), tmp_path / "out") == [False]
    with pytest.warns(UserWarning, match="store of finished points was damaged"):
        assert_same_tables(sweep(tiny(load=[0.5])), first)
    assert (tmp_path / "out/.lbsim/store-v1.damaged").read_bytes() == b"rubbish" * 1000
    assert is_done(tiny(load=[0.5]), tmp_path / "out") == [True]


def test_no_damage_to_the_store_changes_a_number(sweep, tmp_path):
    sweep(tiny(load=[0.5, 0.6]))
    path, rng = tmp_path / "out/.lbsim/store-v1.sqlite", random.Random(0)
    sound, expected, reruns = path.read_bytes(), published(tmp_path / "out"), 0
    places = [18, 60, sound.index(b"CREATE"), *rng.sample(range(len(sound)), 12)]
    places += range(0, 4 * 4096, 4096)
    variants = [sound[:place] + b"\x7f\xff" * 8 + sound[place + 16 :] for place in places]
    for content in (*variants, b"", sound[:100], sound[: len(sound) // 2]):
        path.write_bytes(content)
        with warnings.catch_warnings(action="ignore"):
            sweep(tiny(load=[0.5, 0.6]))
        assert published(tmp_path / "out") == expected
        reruns += bool(sweep.ran)
    assert reruns > 10


def test_a_sound_store_that_cannot_be_written_is_read_and_left_alone(sweep, tmp_path, monkeypatch):
    first, path = sweep(tiny(load=[0.5])), tmp_path / "out/.lbsim/store-v1.sqlite"
    before, connect = path.read_bytes(), sqlite3.connect

    def read_only(file, **options):
        """Open it as SQLite does for a user who may not write it; root may write any file."""
        mode = "ro" if file == path else "rwc"
        return connect(f"{file.as_uri()}?mode={mode}", uri=True, **options)

    monkeypatch.setattr(sqlite3, "connect", read_only)
    assert_same_tables(sweep(tiny(load=[0.5])), first)
    with pytest.raises(lbsim.ConfigError, match=r"store-v1\.sqlite is read-only for you"):
        sweep(tiny(load=[0.5, 0.6]))
    assert sweep.ran == []
    assert path.read_bytes() == before
    assert not path.with_suffix(".damaged").exists()


def test_a_lock_that_cannot_be_written_is_not_taken_for_a_lock(sweep, monkeypatch):
    sweep(tiny(load=[0.5]))
    monkeypatch.setattr("os.access", lambda path, mode: Path(path).name != "lock")
    with pytest.raises(lbsim.ConfigError, match="lock is read-only for you"):
        sweep(tiny(load=[0.6]))
