"""`served` on logs with rounding and jitter, whose true work is known."""

import re
from functools import cache
from pathlib import Path

import logged
import numpy as np
import pandas as pd
import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, prepare_trace
from lbsim.traces.recovery import fit

access_log = cache(logged.access_log)
MODELS = [("fcfs", 1), ("fcfs", 3), ("ps", 1), ("ps", 2)]


def prepare(log, served=None, **keys):
    table = {"path": log, "size_unit": "s", "served": served, "spread": False, **keys}
    return prepare_trace(TraceSpec.parse(table, Path()))


def warned(prepared):
    return " ".join(prepared.trace.warnings)


def true_work(log):
    return log.sort_values("arrival", kind="stable")["work"].to_numpy()


@pytest.mark.parametrize(("discipline", "cores"), MODELS)
def test_the_right_model_gives_the_work_with_no_warning(discipline, cores):
    log = access_log(discipline, cores)
    prepared = prepare(log, f"{discipline}(cores={cores})")
    assert prepared.trace.warnings == ()
    # The network adds 0.6 ms to a job, and rounding up to 1 ms at each end.
    errors = prepared.trace.size - true_work(log)
    assert 0 < errors.mean() < 0.0007
    assert np.quantile(abs(errors), 0.95) < 0.002
    assert prepared.trace.size.min() > 0


@pytest.mark.parametrize(("discipline", "cores"), MODELS)
def test_a_wrong_model_is_refused_and_the_right_one_is_named(discipline, cores):
    log, right = access_log(discipline, cores), f"{discipline}(cores={cores})"
    other = "ps" if discipline == "fcfs" else "fcfs"
    counts = {cores - 1, 2 * cores, 100} - {0}
    for wrong in [f"{other}(cores={cores})", *(f"{discipline}(cores={n})" for n in counts)]:
        with pytest.raises(ConfigError, match=re.escape(f'Set served = "{right}"')):
            prepare(log, wrong)
    plain = prepare(log)
    assert (plain.rises, str(plain.suggested)) == (True, right)
    assert re.search(f"counts queueing twice.*{re.escape(right)}", warned(plain))


@pytest.mark.parametrize("sizes", logged.SIZES)
@pytest.mark.parametrize(("discipline", "cores", "load"), [("fcfs", 8, 0.6), ("ps", 4, 0.5)])
def test_where_the_log_tells_little_no_wrong_model_passes_in_silence(
    discipline, cores, load, sizes
):
    log = access_log(discipline, cores, load=load, sizes=sizes, jobs=1500)
    prepare(log, f"{discipline}(cores={cores})")
    other = "ps" if discipline == "fcfs" else "fcfs"
    for name, count in [(discipline, cores - 1), (discipline, cores + 1), (other, cores)]:
        try:
            said = warned(prepare(log, f"{name}(cores={count})"))
        except ConfigError as error:
            said = str(error)
        assert re.search("cannot confirm|does not fit|badly", said)


def test_check_false_turns_a_refusal_into_a_warning_but_not_for_overtaking():
    assert "fits the log badly" in warned(prepare(access_log("fcfs", 1), "ps(check=false)"))
    with pytest.raises(ConfigError, match="end before their turn"):
        prepare(access_log("ps", 1), "fcfs(check=false)")


def test_a_changing_mix_of_requests_is_not_taken_for_queueing():
    assert warned(prepare(access_log("ps", 1, load=0.6, jobs=8000, drift=0.4), "ps")) == ""


def test_a_few_clients_that_give_up_do_not_refute_fcfs():
    log = access_log("fcfs", 1).copy()
    waited = log.index[log["size"] > log["work"] + 0.05][::100]
    log.loc[waited, "size"] = 0.01
    prepared = prepare(log, "fcfs")
    assert "clients that gave up" in warned(prepared)
    assert prepared.trace.size.mean() == pytest.approx(log["work"].mean(), rel=0.02)


def test_durations_at_low_load_get_no_warning():
    prepared = prepare(access_log("ps", 16, load=0.2, jobs=1500))
    assert (prepared.rises, warned(prepared)) == (False, "")


def test_with_no_servers_named_only_jobs_that_never_meet_are_cleared_of_queueing():
    def rises(log):
        return prepare(log.rename(columns={"size": "duration"}), server="", size="duration").rises

    assert rises(access_log("fcfs", 1)) is True
    assert rises(access_log("ps", 16, load=0.2, jobs=1500)) is None
    assert rises(access_log(load=0.002, jobs=300)) is False


def test_queueing_that_the_log_cannot_rule_out_is_warned_of():
    log = access_log("ps", 4, sizes="lognormal", jobs=1500, seed=2)
    assert log["size"].mean() > 1.05 * log["work"].mean()
    for served in (None, "ps(cores=100)"):
        assert "may count queueing twice" in warned(prepare(log, served))


def test_a_model_of_servers_that_never_rest_is_not_offered_without_cause():
    said = warned(prepare(access_log("ps", 16, load=0.9, jobs=1500)))
    assert int(re.search(r"as \w+\(cores=(\d+)\) fits", said)[1]) > 10


def test_time_in_the_network_does_not_pass_for_more_fcfs_cores():
    log = access_log("fcfs", 1)
    log = log.assign(size=(log["size"] + 0.05).round(3))
    assert str(prepare(log).suggested) == "fcfs(cores=1)"
    assert "time in the network" in warned(prepare(log, "fcfs"))


@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_bursts_of_heavy_requests_do_not_speak_against_the_right_model(discipline):
    rng = np.random.default_rng(0)
    arrival = rng.exponential(1 / 2.6, 6000).cumsum()
    work = rng.exponential(np.repeat(rng.choice([0.4, 1.6], 300), 20))
    server, end = logged.serve(arrival, work, discipline, speeds=(1, 1, 1, 1))
    log = pd.DataFrame({"arrival": arrival, "size": end - arrival, "server": server})
    prepared = prepare(log, discipline)
    assert (warned(prepared), prepared.trace.size) == ("", pytest.approx(work, abs=1e-6))


def test_stamps_coarser_than_the_work_are_refused_and_near_it_are_warned_of():
    with pytest.raises(ConfigError, match="rounded to 1 s, which is more than a job's work"):
        prepare(access_log(tick=1), "fcfs")
    plain = prepare(access_log(tick=1))
    assert (plain.rises, plain.suggested) == (True, None)
    assert "log finer times" in warned(plain)
    assert "multiples of 25 ms" in warned(prepare(access_log(tick=0.025), "fcfs"))


def test_a_slow_server_is_noticed_and_its_speed_can_be_fitted():
    log = access_log(speeds=(1, 1, 1, 1 / 3), load=0.7)
    assert 'served = "fcfs(cores=1, speeds=fitted)"' in warned(prepare(log, "fcfs"))
    prepared = prepare(log, "fcfs(cores=1, speeds=fitted)")
    speeds = dict(zip(prepared.trace.server_names, prepared.speeds, strict=True))
    # The slow server has some 500 jobs, so their mean has a standard error of 4.5%.
    assert speeds == {"s0": 1, "s1": 1, "s2": 1, "s3": pytest.approx(1 / 3, rel=0.14)}
    assert prepared.trace.size.mean() == pytest.approx(log["work"].mean(), rel=0.03)
    assert warned(prepared) == ""


def test_where_must_not_hide_jobs_at_the_same_servers():
    log = access_log("fcfs", 1).assign(path=np.tile(["/a", "/b"], 2000))
    assert "leaves out 2,000 jobs" in warned(
        prepare(log, "fcfs(check=false)", where="path == '/a'")
    )
    assert warned(prepare(log, "fcfs", where="server != 's0'")) == ""


def test_servers_that_replace_others_are_not_counted_twice():
    log = access_log("fcfs", 1).copy()
    log.loc[2000:, "server"] += "-new"
    log.loc[1000, "server"] = "stray"
    prepared = prepare(log, "fcfs")
    assert (len(prepared.trace.server_names), len(prepared.speeds)) == (9, 4)


def test_a_long_log_is_fitted_on_a_part_and_recovered_whole(monkeypatch):
    monkeypatch.setattr(fit, "_MOST_JOBS", 1500)
    monkeypatch.setattr(fit, "_FEWEST_JOBS_A_SERVER", 750)
    log = access_log("fcfs", 1, seed=1)
    assert prepare(log, "fcfs").trace.size.mean() == pytest.approx(log["work"].mean(), rel=0.015)
    with pytest.raises(ConfigError, match="does not fit"):
        prepare(log, "ps")


def test_a_hand_written_log_is_exact():
    log = pd.DataFrame({"arrival": [0, 1, 1, 2], "size": [2, 3, 9, 3], "server": [*"aa-a"]})
    prepared = prepare(log, "fcfs")
    assert prepared.trace.size.tolist() == [2, 2, 1]
    assert "1 of the rows reached no server" in warned(prepared)
    assert prepare(log.drop(columns="server")[:2], "ps").trace.size.tolist() == [1.5, 2.5]
    with pytest.raises(ConfigError, match="end before their turn"):
        prepare(pd.DataFrame({"arrival": [0, 1], "size": [10, 1]}), "fcfs")


@pytest.mark.parametrize("served", ["lifo", "fcfs(cores=0)", "ps(core=2)", 3, True, ["ps"]])
def test_a_bad_model_is_refused_by_name(served):
    with pytest.raises(ConfigError, match="served: "):
        prepare(pd.DataFrame({"arrival": [0, 1], "size": [1, 1]}), served)
