"""What must hold of any run with tiers, whatever its policies and wherever its kernel stops."""

import math

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from request_cases import assert_same, simulate
from tier_cases import Listener, random_graph

import lbsim
from lbsim.engine import loop
from lbsim.engine.job import GONE
from lbsim.measure.simulation import Simulation

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.filterwarnings("ignore")]

POLICIES = ["random", "jsq", "jiq", "power-of-d", "least-work", "peak-ewma"]


def most_at_once(starts, ends):
    return max((((starts <= time) & (time < ends - 1e-9)).sum() for time in starts), default=0)


def assert_nothing_is_in_use(network):
    traffic, paths = network.traffic, network.users.paths
    for pool in (traffic.pool, traffic.try_pool, network.entrance.pool):
        vacant = [pool.vacant]
        while vacant[-1] and len(vacant) <= pool.touched:
            vacant.append(int(pool.jobs[vacant[-1]].left))
        assert sorted(vacant) == list(range(pool.touched))
        assert (np.asarray(pool.jobs)["place"][1 : pool.touched] == GONE).all()
    touched = paths.touched
    assert sorted(paths.take() for _ in range(1, touched)) == list(range(1, touched))
    assert paths.vacant == 0
    for lists in (network.aside, network.tree.children):
        assert not (lists.heads | lists.tails).any()
    assert not traffic.timers.places[traffic.alarms :].any()
    for tier in network.services:
        assert not tier.backend.thread_counts().any()
        assert not tier.balancer.servers.threadless_work.any()


def assert_laws(point):
    heard = Listener(point)
    jobs, tries = heard.results.jobs, heard.results.tries
    assert jobs["job"].tolist() == list(range(len(point["trace"])))
    assert len(tries) == len(heard.tries) == heard.network.traffic.tries_over
    assert "unfinished" not in {*jobs["outcome"], *tries["outcome"], *tries["fate"]}
    assert_nothing_is_in_use(heard.network)

    for tier in point["tiers"]:
        own = tries[tries["tier"] == tier["name"]]
        sizes = tier["sizes"]["values"] if "sizes" in tier else point["trace"]["size"]
        assert own["size"].isin(sizes).all()
        for _, at in own[~own["fate"].isin(["dropped", "refused"])].groupby("server"):
            assert most_at_once(at["reached"], at["left"]) <= tier.get("capacity", math.inf)
            assert most_at_once(at["start"], at["left"]) <= tier.get("threads", math.inf)


@settings(max_examples=5)
@given(
    seed=st.integers(0, 10**6),
    dispatch=st.sampled_from(POLICIES),
    discipline=st.sampled_from(["fcfs", "ps", "srpt"]),
)
def test_laws(seed, dispatch, discipline):
    fixed = {"dispatch": {"name": dispatch}, "discipline": {"name": discipline}}
    assert_laws(random_graph(seed, count=6, may_be_closed=False, **fixed))


@pytest.mark.parametrize("dispatch", [*POLICIES, "round-robin", "sita", "consistent-hash"])
def test_pieces_go_to_distinct_servers(dispatch):
    trace = pd.DataFrame({"arrival": range(6), "size": range(1, 7), "key": "hot"})
    point = {"servers": 5, "fanout": 4, "quorum": 2, "cancel": "always", "dispatch": dispatch}
    tries = simulate({**point, "trace": trace}).tries
    assert tries.groupby("request")["server"].nunique().tolist() == [4] * 6


BUSY = {"load": 0.7, "jobs": 12, "warmup": 0, "replications": 1}
BUSY["tiers"] = [
    {"name": "web", "servers": 2, "threads": 2, "timeout": 30, "calls": [["leaf", "db"], "db"]}
    | {"outages": {"servers": [0], "start": 3, "duration": 2, "every": 5, "mode": "pause"}},
    {"name": "leaf", "servers": 9, "fanout": 8, "quorum": 6, "network": "exponential(mean=0.1)"}
    | {"cancel": "always", "hedge": 1, "dispatch": "wary(by_work=true)", "view": "stale(period=1)"},
    {"name": "db", "servers": 2, "threads": 1, "max_conns": 2, "try_timeout": 3, "retries": 1},
]


def in_tiny_pools(monkeypatch):
    build = Simulation._build
    monkeypatch.setattr(Simulation, "_build", lambda *given: build(*given[:-1], 4))


def in_short_calls(monkeypatch):
    monkeypatch.setattr("lbsim.engine.requests.loop.MOST_STEPS", 7)


def on_a_clock_that_is_rebased(monkeypatch):
    admit_until = Simulation.admit_until

    def rebase_at_each(simulation, count):
        while simulation.arrived < count:
            admit_until(simulation, simulation.arrived + 1)
            simulation.settle()
            simulation.root.rebase()
            simulation._call(loop.RESCORE)

    monkeypatch.setattr(Simulation, "admit_until", rebase_at_each)


@pytest.fixture
def short_ends(monkeypatch):
    """Refill the draws every few calls, and stop as soon as the measured requests are over."""

    def go_on(_, simulation, rows, last, waits):
        while waits():
            simulation.admit_until(simulation.arrived + 1)

    monkeypatch.setattr("lbsim.measure.replication._Measurement.go_on", go_on)
    monkeypatch.setattr("lbsim.engine.requests.draws._VALUES", 2)
    monkeypatch.setattr("lbsim.engine.requests.draws._LEAST_VALUES", 2)


@pytest.mark.parametrize("users", [None, 4])
def test_results_do_not_depend_on_where_the_kernel_stops(monkeypatch, short_ends, users):
    point = BUSY | ({"load": None, "users": users, "think": 1} if users else {})
    expected = simulate(point)
    assert expected.tries.query("try_number == 0")["size"].is_unique
    for disturb in (in_tiny_pools, in_short_calls, on_a_clock_that_is_rebased):
        disturb(monkeypatch)
    found = simulate(point)
    for table in ("jobs", "by_server", "tiers"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table), atol=1e-9)
    # Rounding decides the order of the rows of pieces that were sent together.
    by_size = [each.tries.sort_values(["size", "try_number"]) for each in (found, expected)]
    assert_same(*by_size)


class Built(BaseException):
    """Carries a run's loop out, before anything is compiled."""


def kinds_of(tiers, monkeypatch):
    def stop(root):
        raise Built(root)

    monkeypatch.setattr(numba.config, "DISABLE_JIT", False)
    monkeypatch.setattr("lbsim.measure.simulation.Kernel", stop)
    with pytest.raises(Built) as built:
        lbsim.simulate(tiers=tiers, load=0.5, workers=1)
    groups = [built.value.args[0].service.alike]
    while groups[-1].has_rest:
        groups.append(groups[-1].rest)
    return [group.member_count for group in groups]


def test_tiers_with_the_same_policies_share_their_code(monkeypatch):
    tiers = [{"name": f"t{k}", "servers": 2 + k, "sizes": 1 + k} for k in range(10)]
    for number, tier in enumerate(tiers[:-1]):
        tier["calls"] = [f"t{number + 1}"]
    tiers[3] |= {"timeout": 50, "threads": 7}
    tiers[4] |= {"error_rate": 0.01, "sizes": "lognormal(p50=1, p99=5)"}
    assert kinds_of(tiers, monkeypatch) == [10]
    tiers[5]["dispatch"] = "jsq"
    assert kinds_of(tiers, monkeypatch) == [9, 1]


def test_a_replay_ends_though_retries_of_a_call_back_sustain_themselves(monkeypatch):
    monkeypatch.setattr("lbsim.measure.request_simulation._DRAIN_ALLOWANCE", 1)
    monkeypatch.setattr("lbsim.engine.requests.loop.MOST_STEPS", 100)
    storm = {"name": "a", "capacity": 200, "try_timeout": 0.5, "retries": 5}
    storm["calls"] = {"to": "a", "chance": 0.9}
    results = simulate({"tiers": [storm], "trace": pd.DataFrame({"arrival": [0, 1], "size": 1})})
    assert results.summary["status"][0] == "unstable"
    assert "calls back to a sustain themselves" in results.summary["note"][0]
