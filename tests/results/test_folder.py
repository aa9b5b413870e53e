import errno
import json
import os
import re
import shutil

import pytest
from fixtures.sweeps import TINY, assert_same_tables, published, tiny

import lbsim
from lbsim import ConfigError
from lbsim.results.folder import write_files
from lbsim.results.folder_lock import locked
from lbsim.results.tables import TABLES
from lbsim.run.parallel import scheduler

EVERYTHING = {
    **TINY,
    "title": "=title",
    "load": 0.5,
    "slo": 2,
    "keys": "zipf(count=10, s=1)",
    "timeline": 3,
    "record_jobs": True,
    "classes": [{"name": "NA"}, {"name": "=1+1"}, {"name": "1e3"}],
    "sweep": {"capacity": [3, "none"], "case": [{"name": ""}, {"name": "-a\r\nb", "seed": 1}]},
}


def sweep(folder, loads=(0.5,)):
    return lbsim.sweep(tiny(load=loads), folder, report=False)


@pytest.fixture
def no_simulation(monkeypatch):
    monkeypatch.setattr(scheduler.Schedule, "advance", lambda self: pytest.fail("a point ran"))


@pytest.fixture
def version_one(repository, tmp_path):
    return shutil.copytree(repository / "tests/released/results-v1", tmp_path / "v1")


def test_load_gives_back_what_the_sweep_returned(tmp_path):
    results = lbsim.sweep(EVERYTHING, tmp_path, report=False)
    loaded = lbsim.load(tmp_path)
    assert [name for name in TABLES if getattr(loaded, name).empty] == ["tries", "tiers"]
    assert_same_tables(loaded, results)
    for field in ("axes", "settings", "title", "config", "warnings", "folder"):
        assert getattr(loaded, field) == getattr(results, field)


def test_empty_tables_are_written_and_loaded(tmp_path):
    results = sweep(tmp_path)
    assert (tmp_path / "jobs.csv").read_text() == "load,point\n"
    assert_same_tables(lbsim.load(tmp_path), results)


def test_the_docs_name_every_table_and_column(repository):
    results = lbsim.sweep({**EVERYTHING, "sweep": {}})
    sections = re.split(r"\n#+ ", (repository / "docs/reference/results.md").read_text())
    text = {section.partition("\n")[0].strip("`"): section for section in sections}
    for name in TABLES:
        known = text[name] + text["Tables"]
        known += text["summary"] if name in ("classes", "replications") else ""
        columns = {re.sub("_(ci|theory)$", "", column) for column in getattr(results, name)}
        assert {column for column in columns if f"`{column}`" not in known} == set(), name


def test_a_folder_opens_after_git_changed_its_line_endings(version_one):
    before = lbsim.load(version_one)
    for path in version_one.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    assert_same_tables(lbsim.load(version_one), before)


def test_a_newer_version_is_neither_read_nor_written(version_one, no_simulation):
    (version_one / "manifest.json").write_text(json.dumps({"format_version": 2}))
    for action in (lbsim.load, sweep):
        with pytest.raises(ConfigError, match=r"version 2.*upgrade lbsim"):
            action(version_one)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("manifest.json", None, "give the folder that `lbsim sweep` wrote"),
        ("manifest.json", b'{"format_ver', "is damaged"),
        ("manifest.json", b"[]", "is damaged"),
        ("manifest.json", b'{"format_version": 1, "tables": 3}', "is damaged"),
        ("tails.csv", None, "tails.csv: cannot read it"),
        ("summary.csv", b"load\n0.5\n", "summary.csv does not match"),
    ],
)
def test_a_damaged_folder_gets_a_message(version_one, name, content, message):
    (version_one / name).write_bytes(content) if content else (version_one / name).unlink()
    with pytest.raises(ConfigError, match=message):
        lbsim.load(version_one)


@pytest.mark.parametrize("name", ["summary.csv", "manifest.json"])
def test_a_file_from_elsewhere_stops_the_sweep_at_once(tmp_path, no_simulation, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ConfigError, match=f"{name} is not lbsim's"):
        sweep(tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_an_edited_table_is_kept_until_it_is_moved(tmp_path):
    sweep(tmp_path)
    before = published(tmp_path)
    (tmp_path / "tails.csv").write_text("edited")
    with pytest.raises(ConfigError, match="has changed since lbsim wrote it"):
        sweep(tmp_path)
    assert (tmp_path / "tails.csv").read_text() == "edited"
    (tmp_path / "tails.csv").unlink()
    sweep(tmp_path)
    assert published(tmp_path) == before


def test_new_tables_remove_old_figures_and_nothing_of_the_users(tmp_path):
    sweep(tmp_path)
    write_files(tmp_path, {"figures/old.png": b"old", "figures/edited.png": b"old"})
    for name in ("edited.png", "mine.png"):
        (tmp_path / "figures" / name).write_text("mine")
    sweep(tmp_path)
    assert (tmp_path / "figures/old.png").exists()
    sweep(tmp_path, loads=[0.6])
    assert sorted(os.listdir(tmp_path / "figures")) == ["edited.png", "mine.png"]


def test_write_files_replaces_its_own_and_writes_all_or_none(tmp_path):
    write_files(tmp_path, {"a": b"1"})
    write_files(tmp_path, {"a": b"2"})
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "link").symlink_to("absent")
    for name in ("mine", "link", "../out", str(tmp_path / "b"), ".lbsim/lock", ""):
        with pytest.raises(ConfigError):
            write_files(tmp_path, {"a": b"3", name: b"3"})
    assert (tmp_path / "a").read_text() == "2"
    assert (tmp_path / "mine").read_text() == "mine"
    assert sorted(os.listdir(tmp_path)) == [".lbsim", "a", "link", "mine"]


def test_a_folder_that_cannot_be_made_is_found_before_any_simulation(tmp_path, no_simulation):
    (tmp_path / "file").write_text("mine")
    for folder in (tmp_path / "file", tmp_path / "file/below", tmp_path / ("x" * 300)):
        with pytest.raises(ConfigError, match="cannot write there"):
            sweep(folder)


def test_an_unwritable_folder_is_found_before_any_simulation(tmp_path, monkeypatch, no_simulation):
    def refuse(descriptor):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(ConfigError, match="Read-only file system"):
        sweep(tmp_path)


def test_a_folder_takes_one_writer_at_a_time(tmp_path):
    with locked(tmp_path), pytest.raises(ConfigError, match="in use by another lbsim"):
        sweep(tmp_path)
    assert len(sweep(tmp_path).summary) == 1


def test_a_stop_between_any_two_renamings_is_mended_by_running_again(tmp_path, monkeypatch):
    sweep(tmp_path / "whole", loads=[0.5, 0.6])
    replace = os.replace
    for stop in range(len(TABLES) + 2):
        folder, allowed = tmp_path / str(stop), iter(range(stop))
        old = sweep(folder)

        def dying(source, target, allowed=allowed):
            if next(allowed, None) is None:
                raise SystemExit
            replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", dying)
            with pytest.raises(SystemExit):
                sweep(folder, loads=[0.5, 0.6])
        if stop < 2:
            assert_same_tables(lbsim.load(folder), old)
        else:
            with pytest.raises(ConfigError, match="stopped while writing"):
                lbsim.load(folder)
        sweep(folder, loads=[0.5, 0.6])
        assert published(folder) == published(tmp_path / "whole")


def test_a_damaged_lock_and_ledger_do_not_stop_a_repeat(tmp_path):
    sweep(tmp_path)
    before = published(tmp_path)
    for name in ("lock", "ledger.json"):
        (tmp_path / ".lbsim" / name).write_bytes(b"\xff" * 500)
    sweep(tmp_path)
    assert published(tmp_path) == before
