import html
import json
import re
import tomllib
from pathlib import Path
from string import Template

import logged
import pandas as pd
import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.cli.compare_log import folder_name, is_log
from lbsim.config.sweep import read_config
from lbsim.decide.log_config import config_for_log
from lbsim.run.expand import resolve_points
from lbsim.traces import prepare
from lbsim.traces.recovery.recover import recover

pytestmark = pytest.mark.slow

LOGS = Path(__file__).parents[1] / "fixtures" / "logs"
HAPROXY = Path(__file__).parents[2] / "experiments" / "traces" / "haproxy.log.gz"
TWO = ("--set", 'dispatch=["haproxy-random", "least-conn"]', "--workers", "1")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("lbsim.report.page.html.page_figures", lambda results: [])


def run(*arguments, code=0):
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == code, done.output
    return done


def test_from_a_log_to_a_ranking_a_report_and_a_config(no_figures):
    done = run("compare", HAPROXY, *TWO, "--json")
    rows = json.loads(done.stdout)
    assert [row["policy"] for row in rows] == ["least-conn", "haproxy-random"]
    assert [row["value"] for row in rows] == pytest.approx([0.1115, 0.1847], rel=0.05)
    folder = Path("results/haproxy")
    results, page = lbsim.load(folder), html.unescape((folder / "report.html").read_text())
    assert "modelled as fcfs(cores=1)" in results.assumptions[0]
    assert all(text in done.stderr and text in page for text in results.assumptions)
    run("sweep", folder / "config.toml", "--out", "again", "--no-report", "--workers", "1")
    again = lbsim.load("again")
    assert again.summary["mean_response"].tolist() == results.summary["mean_response"].tolist()
    assert again.assumptions == results.assumptions
    assert "least-conn" in run("compare", folder).stdout


def test_counting_queueing_twice_is_said_before_the_ranking(no_figures):
    done = run("compare", HAPROXY, *TWO, "--served", "none", "--set", "cores=1", "--out", "out")
    assert done.output.index("counts queueing twice") < done.output.index("verdict")
    page = Path("out/report.html").read_text()
    assert page.index("counts queueing twice") < page.index("has the lowest")


def settings(log, *overrides, **keys):
    if not isinstance(log, Path):
        log.to_csv(log := Path("log.csv"), index=False)
        keys = {"size_unit": "s", **keys}
    config = config_for_log({"path": str(log), **keys}, overrides)
    return {**config.fixed, **config.axes}


def test_the_servers_come_from_the_log():
    found = settings(logged.access_log("ps", 2, speeds=(1, 1, 0.4)))
    assert (found["servers"], found["cores"], found["discipline"]) == (3, 2, "ps")
    assert sorted(found["speeds"]) == [pytest.approx(0.4, rel=0.12), 1, 1]
    assert found["trace"]["served"] == "ps(cores=2, speeds=fitted)"
    assert {"weighted-round-robin", "least-conn", "peak-ewma"} < {*found["dispatch"]}
    assert "load" not in found


def test_what_the_user_sets_stands():
    found = settings(HAPROXY, "servers=[8, 12]", "dispatch=jsq", "trace.served=ps(check=false)")
    assert (found["servers"], found["dispatch"], found["discipline"]) == ([8, 12], "jsq", "ps")


def test_a_log_with_no_servers_gets_enough_for_a_load_of_about_0_8():
    assert settings(LOGS / "nginx-seconds.log.gz")["servers"] == 14
    Path("tokens.csv").write_text("arrival,size\n0,900\n1,700\n")
    found = settings(Path("tokens.csv"))
    assert (found["servers"], found["load"], "peak-ewma" in found["dispatch"]) == (10, 0.8, False)


def test_the_fields_that_the_warning_asks_of_nginx_lead_to_the_work():
    log = logged.access_log("fcfs", 2, jobs=2000)
    ends = log["arrival"] + pd.to_timedelta(log["size"], unit="s")
    lines = [
        f'a - - [{end:%d/%b/%Y:%H:%M:%S} +0000] "GET / HTTP/1.1" 200 3 "-" "-" rt={size:.3f}'
        for end, size in zip(ends, log["size"], strict=True)
    ]
    Path("log").write_text("\n".join(lines))
    (warning,) = json.loads(run("trace", "log", "--json", "--no-picture").stdout)["warnings"]
    fields = " ".join(re.findall(r"add (\S+) to log_format", warning))
    Path("log").write_text(
        "".join(
            Template(f"{line} {fields}\n").substitute(
                msec=f"{end.timestamp():.3f}", upstream_addr=to
            )
            for line, end, to in zip(lines, ends, log["server"] + ":80", strict=True)
        )
    )
    found = settings(Path("log"))
    assert (found["servers"], found["trace"]["served"]) == (4, "fcfs(cores=2)")


def test_a_sweep_recovers_the_work_once(monkeypatch):
    calls = []
    monkeypatch.setattr("lbsim.traces.cache.TRACES._most_entries", 0)
    monkeypatch.setattr(prepare, "recover", lambda *given: calls.append(1) or recover(*given))
    axes = {
        "servers": [9, 10],
        "trace.window": ["40s", "50s"],
        "trace.scale": ["sizes", "arrivals"],
    }
    resolve_points(read_config({"trace": {"path": HAPROXY, "served": "fcfs"}, "sweep": axes}))
    assert len(calls) == 2


def test_the_trace_command_says_what_to_set():
    text = run("trace", HAPROXY, "--no-picture").stdout
    assert "servers     10\n" in text
    assert 'durations rise with the jobs in flight; served = "fcfs(cores=1)"' in text
    config = tomllib.loads(text[text.index("# Save") :])
    assert (config["servers"], config["trace"]["served"]) == (10, "fcfs(cores=1)")
    assert "load" not in config
    facts = json.loads(run("trace", HAPROXY, "--no-picture", "--served", "fcfs", "--json").stdout)
    assert facts["sizes"]["mean"] == pytest.approx(0.0804, rel=0.01)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.toml", "arrival,size\n0,1\n", False),
        ("config", "load = 0.5\n", False),
        ("config", "servers = 2\ndispatch = jsq\n", False),
        ("log", "arrival,size\n0,1\n", True),
        ("absent", None, False),
        ("access.log*", None, True),
    ],
)
def test_a_config_is_told_from_a_log(name, text, expected):
    if text:
        Path(name).write_text(text)
    assert is_log(Path(name)) == expected


def test_folders_are_named_after_logs():
    names = ["a/access.log.2.gz", "access.log*", ".log", "*", "..."]
    assert [folder_name(Path(name)) for name in names] == ["access.2", "access", *["log"] * 3]


def test_options_for_a_log_are_refused_for_a_config():
    Path("a.toml").write_text("load = 0.5\n")
    assert "--served is for a log" in run("compare", "a.toml", "--served", "ps", code=2).stderr


def test_an_unquoted_glob_is_told_to_quote():
    assert "one glob in quotes" in run("compare", "a.log", "a.log.1", code=2).stderr


def test_a_log_that_names_no_servers_warns_of_queueing_that_it_cannot_show():
    lines = (
        f'1.2.3.4 - - [21/Dec/2024:09:26:29 +0000] "GET / HTTP/1.1" 200 1 "-" "-" '
        f"rt=0.{100 + job * 37 % 90} msec={1734773189.001 + job * 0.013:.3f}\n"
        for job in range(200)
    )
    Path("a.log").write_text("".join(lines))
    shown = run("trace", "a.log", "--no-picture").stdout
    assert "none are named" in shown
    assert "queueing twice" in shown
