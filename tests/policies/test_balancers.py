"""The production balancers on cases worked by hand, their refusals, and the known pitfalls."""

import numpy as np
import pandas as pd
import pytest
from replay import replay

import lbsim
from lbsim.model.resolve import Resolver
from lbsim.model.stability import overload

pytestmark = pytest.mark.usefixtures("interpreted")


def chosen(jobs, **settings):
    return replay(jobs, **settings).jobs["server"].tolist()


def at_once(count, **columns):
    return pd.DataFrame({"arrival": 0.0, "size": np.ones(count), **columns})


def apart(count):
    """Jobs that each find the system empty."""
    return [(10 * k, 1) for k in range(count)]


def assert_share(hits, share):
    assert np.mean(hits) == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / len(hits)))


@pytest.mark.parametrize("name", ["weighted-round-robin", "least-conn"])
@pytest.mark.parametrize(
    "weights",
    [{"speeds": [5, 1, 1]}, {"speeds": [1, 2, 3], "dispatch.weights": [0.35, 0.07, 0.07]}],
)
def test_the_nginx_sequence(name, weights):
    servers = chosen(apart(14), servers=3, dispatch=name, **weights)
    assert servers == [0, 0, 1, 0, 2, 0, 0] * 2


def test_least_conn_fills_servers_in_proportion():
    servers = chosen(at_once(8), servers=2, dispatch="least-conn(weights=[3, 1])")
    assert servers == [0, 1, 0, 0, 0, 1, 0, 0]


def test_envoy_reads_a_load_only_when_it_picks():
    # Deadlines: 1/2, 1, 2, 7/2, 11/2 for server 0; 1, 2, 4 for server 1, which waits longer.
    servers = chosen(at_once(8), servers=2, dispatch="envoy-least-request(weights=[2, 1])")
    assert servers == [0, 1, 0, 1, 0, 0, 1, 0]


def test_equal_weights_switch_envoy_to_two_choices():
    settings = {"servers": 4, "speeds": [2, 1]}
    by_envoy = chosen(at_once(40), dispatch="envoy-least-request(weights=[3])", **settings)
    assert by_envoy == chosen(at_once(40), dispatch="power-of-d(d=2)", **settings)


@pytest.mark.parametrize(
    ("dispatch", "share"),
    [
        ("power-of-d(d=2)", 0.25),
        ("envoy-least-request", 0.25),
        ("haproxy-random(points=20000)", 0.25),
        ("power-of-d(d=2, replace=false)", 0),
        ("nginx-random-two", 0),
    ],
)
def test_two_choices_hit_the_busier_of_two_servers(dispatch, share):
    jobs = [(0, 1e6), *((k, 0.5) for k in range(1, 601))]
    busy, *rest = chosen(jobs, servers=2, cores=2, dispatch=dispatch)
    assert_share(np.equal(rest, busy), share)


@pytest.mark.parametrize("dispatch", ["least-conn", "nginx-random-two", "peak-ewma", "prequal"])
def test_ties_do_not_go_to_the_first_server(dispatch):
    # So far apart that every latency has decayed or been forgotten.
    servers = np.array(chosen([(1e5 * k, 1) for k in range(400)], servers=4, dispatch=dispatch))
    for server in range(4):
        assert_share(servers == server, 0.25)


@pytest.mark.parametrize(
    "dispatch",
    ["round-robin", "weighted-round-robin", "least-conn", "envoy-least-request(weights=[1, 1.01])"],
)
def test_dispatchers_do_not_move_in_step(dispatch):
    # Nearly every job is its dispatcher's first, so in step they would all go to one server.
    servers = chosen(at_once(100), servers=10, dispatchers=300, view="local", dispatch=dispatch)
    assert np.bincount(servers).max() <= 25


@pytest.mark.parametrize(
    "dispatch", ["weighted-round-robin", "least-conn", "envoy-least-request(bias=0)"]
)
def test_dispatchers_that_start_at_random_keep_to_the_weights(dispatch):
    servers = chosen(apart(390), servers=4, speeds=[5, 1, 1, 6], dispatchers=2, dispatch=dispatch)
    assert np.bincount(servers) == pytest.approx([150, 30, 30, 180], abs=3)


@pytest.mark.parametrize(("dispatch", "response"), [("jsq", 4), ("shortest-delay", 2)])
def test_the_shortest_queue_on_unequal_servers(dispatch, response):
    runs = replay(at_once(2), servers=2, speeds=[1, 0.25], dispatch=dispatch, replications=5).jobs
    first, second = (runs[runs["job"] == number].reset_index() for number in (0, 1))
    assert set(second["finish"][first["server"] == 0]) == {response}


@pytest.mark.parametrize(
    ("dispatch", "served"), [("consistent-hash", 10), ("consistent-hash(balance=1)", 100)]
)
def test_a_hot_key(dispatch, served):
    jobs = replay(at_once(100, key="hot"), servers=10, capacity=10, dispatch=dispatch).jobs
    assert jobs["finish"].count() == served


def test_a_new_server_only_takes_keys():
    trace = at_once(200, key=range(200))
    before, after = (
        np.array(chosen(trace, servers=count, dispatch="consistent-hash(points=500)"))
        for count in (4, 5)
    )
    assert set(after[before != after]) == {4}
    assert_share(before != after, 1 / 5)
    relaid = chosen(trace, servers=4, dispatch="consistent-hash(points=500, layout=1)")
    assert_share(before == relaid, 1 / 4)


def test_the_ring_does_not_depend_on_the_unit_of_speed():
    small, large = (
        chosen(apart(40), servers=4, speeds=[unit, 3 * unit], dispatch="haproxy-random")
        for unit in (0.5, 1e9)
    )
    assert small == large


def test_peak_ewma_returns_to_a_server_after_one_slow_reply():
    # The other server's score is about 1, so this one's 100 exp(-t / 10) passes it at t = 46.
    jobs = [(0, 100), *((time, 1) for time in range(1, 170))]
    slow, *rest = chosen(jobs, servers=2, cores=2, dispatch="peak-ewma")
    assert rest.index(slow, 99) + 1 == 147


def test_prequal_returns_to_a_server_once_its_slow_reply_is_forgotten():
    jobs = [(0, 100), *((time, 0.5) for time in range(100, 130))]
    slow, _, *rest = chosen(jobs, servers=2, dispatch="prequal(memory=20, removals=0, quantile=1)")
    returned = [time for time, server in enumerate(rest, 101) if server == slow]
    assert returned[0] == 122  # The probe at 121 is the first to find it forgotten.


def test_declared_shares_are_those_of_the_ring():
    settings = {"servers": 3, "dispatch": "haproxy-random(draws=1, points=1)"}
    model = Resolver().model({**settings, "load": 0.5})
    shares, servers = model.dispatch.shares(model.system()), chosen(apart(600), **settings)
    for server, share in enumerate(shares):
        assert_share(np.equal(servers, server), share)


@pytest.mark.parametrize(
    ("dispatch", "is_known"),
    [
        ("weighted-round-robin", False),
        ("weighted-round-robin(weights=[1])", True),
        ("envoy-least-request(weights=[1, 2], bias=0)", True),
        ("envoy-least-request(weights=[1, 2])", False),
        ("envoy-least-request(weights=[1], choices=1)", True),
        ("haproxy-random(weights=[1], draws=1)", True),
        ("haproxy-random(weights=[1])", False),
    ],
)
def test_overload_by_a_blind_balancer_is_known_at_once(dispatch, is_known):
    model = Resolver().model({"servers": 2, "speeds": [4, 1], "load": 0.8, "dispatch": dispatch})
    assert ("gives server 1 a load of" in overload(model)) == is_known


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dispatch": "consistent-hash"}, "consistent-hash.*keys is not set"),
        ({"dispatch": "consistent-hash(balance=0.9)", "keys": "zipf"}, "balance"),
        ({"dispatch": "prequal", "view": "local"}, "prequal.*view = local"),
        ({"dispatch": "prequal", "view": "stale(period=1)"}, "prequal.*view = stale"),
        ({"dispatch": "prequal(probes=1)"}, "probes = 1 must be above removals = 1"),
        ({"dispatch": "prequal(pool=2)"}, "at most pool = 2"),
        ({"dispatch": "prequal(samples=1000)", "servers": 10**5}, "servers x samples"),
        ({"dispatch": "least-conn(weights=[1, 2, 3])"}, "3 weights but servers = 2"),
        ({"dispatch": "least-conn(weights=[1, 0])"}, "weights = 0"),
        ({"dispatch": "least-conn", "speeds": [1, 1e12]}, "speeds are over"),
        ({"dispatch": "haproxy-random(weights=[1e7])"}, "320,000,000 points"),
        ({"dispatch": "peak-ewma(decay=0)"}, "decay"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(lbsim.ConfigError, match=message):
        lbsim.simulate(**{"servers": 2, "load": 0.5, **settings})
