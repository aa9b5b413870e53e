import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from fixtures.sweeps import PLUGIN, assert_same_tables, published, start, wait_until, write_trace

import lbsim
from lbsim.cli import main
from lbsim.config.sweep import read_config
from lbsim.jit import disk_cache
from lbsim.run.sweep import survey

pytestmark = pytest.mark.slow

CONFIG = "servers = 4\njobs = 200\nwarmup = 20\nreplications = 3\n[sweep]\nload = [0.5, 0.7]\n"
WITH_PLUGIN = f'plugins = ["mine.py"]\ndispatch = "stride"\n{CONFIG}'

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(CONFIG)
    Path("mine.py").write_text(PLUGIN)


def sweep(*arguments, config="a.toml"):
    return CliRunner().invoke(main, ["sweep", config, *arguments], catch_exceptions=False)


def points_done():
    return sum(done for _, done in survey(read_config("a.toml"), "results/a"))


def finish(process):
    try:
        _, errors = process.communicate(timeout=120)
    except subprocess.TimeoutExpired:
        process.kill()
        raise
    assert "Traceback" not in errors
    return process.returncode, errors


def assert_resumes_to_a_fresh_runs_bytes():
    assert sweep("--no-report").exit_code == 0
    assert sweep("--no-report", "--out", "fresh").exit_code == 0
    assert published(Path("results/a")) == published(Path("fresh"))


def test_it_writes_tables_figures_and_a_report_under_the_configs_name():
    outcome = sweep()
    assert outcome.exit_code == 0, outcome.output
    assert "mean response" in outcome.stdout
    assert str(Path("results/a/report.html")) in outcome.stdout
    assert Path("results/a/report.html").stat().st_size
    assert list(Path("results/a/figures").iterdir())
    assert_same_tables(lbsim.load("results/a"), lbsim.sweep("a.toml"))


def test_paths_are_relative_to_the_config():
    Path("sub").mkdir()
    write_trace(Path("sub/jobs.csv"))
    Path("sub/b.toml").write_text('trace = "jobs.csv"')
    assert sweep("--no-report", "--set", "servers=8", config="sub/b.toml").exit_code == 0
    assert lbsim.load("results/b").summary.loc[0, ["servers", "jobs"]].tolist() == [8, 2000]
    assert not Path("results/b/report.html").exists()
    assert str(Path.cwd()) not in Path("results/b/manifest.json").read_text()


def test_a_dry_run_lists_what_is_done_and_writes_nothing():
    assert "2 points: 0 done" in sweep("--dry-run").stdout
    assert not Path("results").exists()
    sweep("--no-report")
    before = published(Path("results/a"))
    lines = sweep("--dry-run", "--set", "load=[0.7, 0.9]").stdout.splitlines()
    assert [line.split() for line in lines[2:4]] == [
        ["0", "0.7", "done"],
        ["1", "0.9", "to", "run"],
    ]
    assert published(Path("results/a")) == before


def test_a_failed_point_gives_exit_code_one():
    Path("a.toml").write_text(f"{WITH_PLUGIN}dispatch.fault = [0, 1]")
    outcome = sweep("--no-report")
    assert outcome.exit_code == 1
    assert "named server 99" in outcome.stdout
    assert list(lbsim.load("results/a").summary["status"] == "failed") == [False, True] * 2


def test_a_fault_in_drawing_loses_no_table(monkeypatch):
    monkeypatch.setattr("lbsim.report.page.html.report_files", lambda *_, **__: 1 / 0)
    outcome = sweep()
    assert outcome.exit_code == 1
    assert "report could not be written: ZeroDivisionError" in outcome.stderr
    with pytest.warns(UserWarning, match="report could not be written"):
        assert_same_tables(lbsim.sweep("a.toml", "other"), lbsim.load("results/a"))


@pytest.mark.parametrize("arguments", [["--out", "a.toml"], ["--set", "lod=1"], ["--workers", "0"]])
def test_bad_input_gives_exit_code_two_and_leaves_nothing(arguments):
    assert sweep(*arguments).exit_code == 2
    assert Path("a.toml").read_text() == CONFIG
    assert not Path("results").exists()


@posix
def test_ctrl_c_gets_past_a_policy_that_loops_for_ever():
    cases = [f'{{name = "{fault}", "dispatch.fault" = {fault}}}' for fault in (0, 2)]
    config = WITH_PLUGIN.replace("[sweep]", f"[sweep]\ncase = [{', '.join(cases)}]")
    Path("a.toml").write_text(config)
    process = start("sweep", "a.toml", "--workers", 1)
    try:
        wait_until(lambda: points_done() == 2 or process.poll() is not None)
        second = sweep()
    finally:
        process.send_signal(signal.SIGINT)
    code, errors = finish(process)
    assert (second.exit_code, code) == (2, 130)
    assert "in use by another lbsim" in second.stderr
    assert "2 of 4 points are saved in results/a. Run the same command again" in errors


@posix
def test_ctrl_c_while_a_kernel_compiles_exits_cleanly(tmp_path):
    before = (
        "import os, llvmlite.binding as llvm\n"
        "finalize = llvm.ExecutionEngine.finalize_object\n"
        "def interrupted(engine):\n"
        "    llvm.ExecutionEngine.finalize_object = finalize\n"
        "    os.kill(os.getpid(), signal.SIGINT)\n"
        "    finalize(engine)\n"
        "llvm.ExecutionEngine.finalize_object = interrupted"
    )
    process = start("sweep", "a.toml", before=before, LBSIM_CACHE_DIR=str(tmp_path / "cache"))
    code, errors = finish(process)
    assert code == 130
    assert "0 of 2 points are saved" in errors


@posix
def test_after_a_kill_inside_a_commit_the_resumed_tables_are_exact():
    Path("a.toml").write_text(f"record_jobs = true\n{CONFIG}seed = {list(range(10))}")
    # A tiny page cache makes SQLite write into the file before the commit, as a large result does.
    before = (
        "import os, sqlite3\n"
        "connect, spared = sqlite3.connect, iter(range(3))\n"
        "def dying(*arguments, **options):\n"
        "    connection = connect(*arguments, **options)\n"
        "    if next(spared, None) is None:\n"
        "        connection.execute('PRAGMA cache_size = 1')\n"
        "        die = lambda sql: sql == 'COMMIT' and os.kill(os.getpid(), signal.SIGKILL)\n"
        "        connection.set_trace_callback(die)\n"
        "    return connection\n"
        "sqlite3.connect = dying"
    )
    assert finish(start("sweep", "a.toml", before=before))[0] == -signal.SIGKILL
    assert Path("results/a/.lbsim/store-v1.sqlite-journal").exists()
    assert 0 < points_done() < 20
    assert_resumes_to_a_fresh_runs_bytes()


@posix
@pytest.mark.parametrize(("limit", "done"), [(200_000, range(6)), (720_000, [6])])
def test_a_full_disk_gets_a_message_and_loses_no_saved_point(limit, done):
    import resource

    # The first limit is met by the store; the second by jobs.csv, which is larger.
    Path("a.toml").write_text(f"record_jobs = true\n{CONFIG}seed = [1, 2, 3]")
    Path("a.toml").write_text(f'{Path("a.toml").read_text()}\ncase = [{{name = "{"x" * 99}"}}]')
    lbsim.simulate(load=0.5, jobs=10)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        outcome = sweep("--no-report")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert outcome.exit_code == 2
    assert "free space" in outcome.stderr
    assert points_done() in done
    assert [path.name for path in Path("results/a").iterdir()] == [".lbsim"]
    assert not list(Path("results/a/.lbsim").glob("*.draft"))
    assert_resumes_to_a_fresh_runs_bytes()


def test_processes_that_compile_at_once_mend_a_damaged_cache(tmp_path, monkeypatch):
    def run(out):
        return start("sweep", "a.toml", "--no-report", "--out", out, LBSIM_CACHE_DIR=str(cache))

    sweep("--no-report", "--out", "expected")
    cache = tmp_path / "cache"
    cache.mkdir()
    for kernel in disk_cache.cache_folder().glob("*.kernel"):
        with kernel.open("rb") as file:
            (cache / kernel.name).write_bytes(file.read(1000))
    assert [finish(process) for process in [run("one"), run("two")]] == [(0, "")] * 2
    monkeypatch.setenv("LBSIM_CACHE_DIR", str(cache))
    mended = [kernel for kernel in cache.iterdir() if kernel.stat().st_size > 1000]
    assert mended
    assert all(disk_cache.read(kernel.stem) for kernel in mended)
    for out in ("one", "two"):
        assert published(Path(out)) == published(Path("expected"))


def test_a_compile_cache_that_cannot_be_written_is_passed_over(monkeypatch):
    monkeypatch.setenv("LBSIM_CACHE_DIR", "a.toml/cache")
    disk_cache.write("key", b"code")
    assert disk_cache.read("key") is None
    monkeypatch.setenv("LBSIM_CACHE_DIR", "cache")
    disk_cache.write("key", b"code")
    assert disk_cache.read("key") == b"code"
    Path("cache/key.kernel").write_bytes(Path("cache/key.kernel").read_bytes()[:-1] + b"?")
    assert disk_cache.read("key") is None
