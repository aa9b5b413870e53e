"""The table `tiers`, and the status of runs with tiers. All runs here are interpreted."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lbsim
from lbsim.model.episode import warmed
from lbsim.model.resolve import Resolver
from lbsim.model.tier_amplification import tier_amplification
from lbsim.model.time_scales import filling_jobs, job_rate
from lbsim.stats.verdict import foregone_verdict

pytestmark = pytest.mark.usefixtures("interpreted")

HEAVY = "pareto(alpha=1.5)"
SHORT = {"warmup": 0, "replications": 1, "workers": 1}


def tier(name, sizes=1, **more):
    return {"name": name, "sizes": sizes, **more}


def chain(first=(), last=(), rate=1, **more):
    """Return a point in which web, of size 0.1, calls db, of size 1."""
    web, db = tier("web", 0.1, calls=["db"]) | dict(first), tier("db") | dict(last)
    return {"arrival_rate": rate, "tiers": [web, db], **more}


def fixed(size):
    return f"constant(mean={size})"


def back(to, chance=0.5):
    return {"to": to, "chance": chance}


REDUNDANT = {"servers": 4, "fanout": 2, "quorum": 1}


@pytest.mark.parametrize(
    ("point", "status", "words"),
    [
        (chain(rate=1.2), "unstable", "Tier db is overloaded. The load is 1.2,"),
        (chain(rate=0.99), None, ""),
        (chain({"calls": ["db", "db"]}, rate=0.6), "unstable", "db is overloaded. The load is 1.2"),
        (chain({"retries": 1}, {"error_rate": 0.5}, 0.7), "unstable", "1.05, counting its callers"),
        (chain({"retries": 1, "retry_budget": "grpc"}, {"error_rate": 0.5}, 0.7), None, ""),
        (chain({"calls": ["db", "db"]}, {"error_rate": 0.5}, 0.6), None, ""),
        (chain({"capacity": 50}, rate=1.2), None, ""),
        (chain({"timeout": 9}, rate=1.2), "unstable", "Tier db"),
        (chain({"timeout": 9, "cancel": "always"}, {"cancel": "always"}, 1.2), None, ""),
        (chain({"threads": 1}, rate=0.95), "unstable", "web is overloaded. Its tries would hold"),
        (chain({"threads": 1}, rate=0.9), None, ""),
        (chain({"threads": 1}, {"timeout": 0.1}, 0.95), None, ""),
        (REDUNDANT | {"load": 0.6}, "unstable", "1.2, counting the pieces beyond the quorum"),
        (REDUNDANT | {"load": 0.99, "cancel": "always"}, None, ""),
        (REDUNDANT | {"load": 1.01, "cancel": "always"}, "unstable", "The load is 1.01,"),
        (REDUNDANT | {"load": 1.2, "cancel": "always", "sizes": "weibull(shape=0.5)"}, None, ""),
        (chain(last={"sizes": HEAVY}, rate=0.5), "infinite-mean", "Tier db has an infinite mean"),
        (chain({"timeout": 50}, {"sizes": HEAVY}, 0.5), None, ""),
        (chain(last={"sizes": HEAVY, "discipline": "ps"}, rate=0.5), None, ""),
        (chain({"threads": 1}, {"sizes": HEAVY, "discipline": "ps"}, 0.5), "infinite-mean", "web"),
        (REDUNDANT | {"load": 0.5, "cancel": "always", "sizes": HEAVY}, None, ""),
    ],
)
def test_what_the_settings_show(point, status, words):
    verdict = foregone_verdict(Resolver().model(point), None)
    assert (verdict and verdict.status) == status
    assert words in (verdict.note if verdict else "")


def test_absurd_retries_are_refused_only_where_something_can_fail():
    def deep(**last):
        tiers = [tier(f"t{n}", calls=[f"t{n + 1}"]) for n in range(7)]
        return {"load": 0.5, "retries": 9, "tiers": [*tiers, tier("t7", **last)]}

    Resolver().model(deep(error_rate=0.01))
    Resolver().model(deep(timeout=3) | {"retry_budget": "tokens(ratio=0.1)"})
    for last in ({"timeout": 3}, {"error_rate": 1}):
        with pytest.raises(lbsim.ConfigError, match="111,111,110 tries, most of them at t7"):
            Resolver().model(deep(**last))
    ring = [tier("a", calls=[back("a", 0.6)], retries=9, error_rate=0.9)]
    with pytest.raises(lbsim.ConfigError, match="tries without end"):
        Resolver().model({"load": 0.5, "tiers": ring})


def test_time_scales_and_incidents_are_those_of_every_tier():
    assert filling_jobs(Resolver().model(chain(rate=0.99))) > 2 / 0.01**2
    closed = Resolver().model({"users": 100, "think": 1, "tiers": chain()["tiers"]})
    assert job_rate(closed) == pytest.approx(1)
    slowed = chain(last={"slowdowns": {"factor": 2, "start": 5, "duration": 1}}, rate=0.5)
    (incident,) = warmed(Resolver().model(slowed), 100).tiers[1].model.incidents
    assert incident.rule.start == 105


def test_retries_at_two_tiers_multiply_in_an_overload():
    def system(rate):
        point = chain({"retries": 1}, {"retries": 1, "try_timeout": 40}, rate)
        return tier_amplification(Resolver().model(point), np.zeros(2), np.zeros(2))

    assert (system(0.3).tries(), system(0.3).where()) == (4, " at db")
    assert system(0.24) is None


def test_the_table_of_a_system_like_clockwork():
    web = tier("web", fixed(1), threads=2, calls=[["quick", "slow"], "quick"])
    slow = tier("slow", fixed(3), servers=4, fanout=2, network=fixed(0.25))
    results = lbsim.simulate(
        arrival_rate=0.1,
        arrivals="constant",
        tiers=[web, tier("quick", fixed(2)), slow],
        jobs=20,
        **SHORT,
    )
    expected = {
        "visits": [1, 2, 1],
        "tries": [1, 2, 2],
        "tries_per_call": [1, 1, 2],
        "utilization": [0.1, 0.4, 0.15],
        "mean_jobs": [0.1, 0.4, 0.15],
        "thread_use": [0.325, math.nan, math.nan],
        "mean_response": [6.5, 2, 3.5],
        "p99_response": [6.5, 2, 3.5],
        "goodput": [0.1, 0.2, 0.1],
        "path_service": [1, 2, 3],
        "path_other": [0, 0, 0.5],
        "tail_service": [1, 2, 3],
    }
    for name, values in expected.items():
        assert results.tiers[name].tolist() == pytest.approx(values, nan_ok=True), name
    assert results.summary["utilization"][0] == pytest.approx(0.4)
    assert results.by_server["tier"].tolist() == ["web", "quick", *["slow"] * 4]
    assert set(results.tails["tier"]) == {"quick", "slow"}


def test_retries_multiply_down_a_chain():
    tiers = [tier("a", calls=["b"]), tier("b", calls=["c"]), tier("c", error_rate=1)]
    results = lbsim.simulate(arrival_rate=1e-3, retries=3, tiers=tiers, jobs=3, **SHORT)
    assert results.tiers["tries"].tolist() == [4, 16, 64]
    assert results.summary.loc[0, ["tries", "failure_rate", "wasted_work"]].tolist() == [4, 1, 1]


@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.sampled_from(["never", "always"]))
def test_the_tables_agree_with_the_recorded_tries(seed, cancel):
    point = chain({"threads": 2, "retries": 1}, {**REDUNDANT, "error_rate": 0.4}, 0.8)
    point |= {"cancel": cancel, "seed": seed, "record_jobs": True, "jobs": 130}
    results = lbsim.simulate(**point, **SHORT)
    rows, tries, summary = results.tiers.set_index("tier"), results.tries, results.summary.iloc[0]
    assert (rows["tries"] * 130).to_dict() == pytest.approx(tries["tier"].value_counts().to_dict())
    unused = tries["work"] * (tries["outcome"] != "answered")
    wasted = unused.groupby(tries["tier"]).sum() / tries.groupby("tier")["work"].sum()
    assert rows["wasted_work"].to_dict() == pytest.approx(wasted.to_dict())
    assert summary["wasted_work"] == pytest.approx(unused.sum() / tries["work"].sum())
    assert summary["tries"] == pytest.approx(results.jobs["tries"].mean())

    responses = np.sort((results.jobs["finish"] - results.jobs["arrival"]).dropna())[::-1]
    weights = np.clip(len(responses) / 100 - np.arange(len(responses)), 0, 1)
    for part, whole in (("path", responses.mean()), ("tail", np.average(responses, None, weights))):
        parts = rows[[f"{part}_service", f"{part}_wait", f"{part}_other"]]
        assert parts.to_numpy().sum() == pytest.approx(whole, rel=0.004 if part == "tail" else 1e-9)


def test_an_overloaded_tier_is_named_in_its_row():
    rows = lbsim.simulate(**chain(rate=1.5), jobs=60, **SHORT).tiers
    assert rows["status"].tolist() == ["unstable"] * 2
    assert rows["note"][0] == "It waits for db."
    assert rows["note"][1].startswith("Overloaded. The load is 1.5,")


def test_a_replay_names_the_tier_that_it_overloads(tmp_path):
    (trace := tmp_path / "trace.csv").write_text(
        "arrival,size\n" + "".join(f"{n / 2},1\n" for n in range(20))
    )
    rows = lbsim.simulate(trace=str(trace), tiers=chain()["tiers"], **SHORT).tiers
    assert rows["status"].tolist() == ["ok"] * 2
    assert rows["note"][1].startswith("Overloaded.")


def test_a_fan_out_alone_reads_like_one_tier():
    results = lbsim.simulate(servers=3, fanout=2, load=0.5, jobs=30, record_jobs=True, **SHORT)
    assert not any("tier" in table for table in (results.by_server, results.tails, results.tries))
    assert results.by_server["jobs"].sum() == 60
    assert results.by_size.empty


RING = [tier("a", threads=1, calls=["b"]), tier("b", calls=[back("a")])]


@pytest.mark.parametrize(
    "point",
    [
        {"load": 0.3, "tiers": RING},
        {"users": 3, "think": 1, "tiers": RING},
        {"load": 0.3, "tiers": [tier("a", max_conns=1, calls=[back("a")])]},
        {"load": 0.1, "tiers": [tier("a", servers=60, threads=1, calls=[back("a", 0.8)])]},
    ],
    ids=["open", "closed", "connections", "some servers"],
)
def test_a_deadlock_is_reported(point):
    row = lbsim.simulate(**point, jobs=120, **SHORT).summary.iloc[0]
    assert row["status"] == "unstable"
    assert row["note"].startswith("Deadlock in 1 of 1 replications")
    assert "tries at a hold" in row["note"]


@pytest.mark.parametrize("mend", [{"threads": "none"}, {"timeout": 30}, {"patience": 30}])
def test_a_wait_that_ends_is_no_deadlock(mend):
    tiers = [RING[0] | mend, RING[1]]
    row = lbsim.simulate(users=2, think=1, tiers=tiers, jobs=30, **SHORT).summary.iloc[0]
    assert (row["jobs"], row["unfinished"]) == (30, 0)
    assert "deadlock" not in row["note"].lower()
