"""The direct way through tiers gives the tables of the general way, which the twin holds."""

from unittest import mock

import pandas as pd
import pytest
from request_cases import simulate
from tier_cases import random_graph

import lbsim
from lbsim.engine.tiers.direct import DirectNetwork
from lbsim.results.tables import TABLES

pytestmark = pytest.mark.filterwarnings("ignore")

KEPT = {"name", "servers", "cores", "speeds", "discipline", "dispatch", "dispatchers", "view"}
KEPT |= {"sizes", "threads", "calls", "slowdowns", "cancel", "try_sizes", "cache"}
OF_THE_RUN = {"classes", "seed", "replications", "warmup", "users", "think", "sizes", "jobs"}
CHAIN = [{"name": "web", "calls": ["db", ["db", {"to": "web", "chance": 0.2}]]}, {"name": "db"}]


def plain_graph(seed):
    """Return a random graph, with many ties, less all that could make a try fail."""
    point = random_graph(seed, count=12, discipline={"name": ["fcfs", "ps", "srpt"][seed % 3]})
    tiers = [{key: each[key] for key in each.keys() & KEPT} for each in point["tiers"]]
    callees = [
        (place, call["to"])
        for place, t in enumerate(tiers)
        for s in t.get("calls", ())
        for call in s
    ]
    if any("abcd".index(callee) <= caller for caller, callee in callees):
        tiers = [{key: each[key] for key in each.keys() - {"threads"}} for each in tiers]
    return {key: point[key] for key in point.keys() & {*OF_THE_RUN, "trace"}} | {"tiers": tiers}


def taken_directly(run):
    """Return a run's results, and whether it took the direct way."""
    built, build = [], DirectNetwork.__init__

    def noted(network, *parts):
        built.append(network)
        build(network, *parts)

    with mock.patch.object(DirectNetwork, "__init__", noted):
        return run(), bool(built)


def assert_the_ways_agree(run):
    direct, is_direct = taken_directly(run)
    with mock.patch("lbsim.model.tier_way.fits_direct_way", return_value=False):
        general = run()
    assert is_direct
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(direct, name), getattr(general, name), rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_random_graphs(seed, interpreted):
    assert_the_ways_agree(lambda: simulate(plain_graph(seed)))


def test_an_answer_climbs_more_calls_than_one_step_takes(interpreted):
    tiers = [{"name": "loop", "calls": [{"to": "loop", "chance": 0.95}]}]
    point = {"tiers": tiers, "load": 0.5, "jobs": 3, "warmup": 0, "replications": 1}
    assert_the_ways_agree(lambda: simulate(point))


def test_enough_servers_for_prefetching(interpreted, monkeypatch):
    monkeypatch.setattr("lbsim.engine.tiers.tree._FEWEST_TO_LOOK_AHEAD", 40)
    point = {"tiers": CHAIN, "servers": 20, "load": 0.8, "dispatch": "power-of-d"}
    assert_the_ways_agree(lambda: lbsim.simulate(**point, jobs=30, warmup=5, replications=1))


@pytest.mark.slow
def test_compiled_tiers_of_two_kinds():
    """The run ends within the first sizes drawn: the ways throw different leftovers away."""
    calls = ["cache", ["cache", {"to": "db", "chance": 0.4}]]
    tiers = [
        {"name": "web", "servers": 20, "threads": 6, "calls": calls},
        {"name": "cache", "servers": 40, "discipline": "ps"},
        {"name": "db", "servers": 9},
    ]
    point = {"tiers": tiers, "load": 0.6, "dispatch": "jsq", "record_jobs": True}
    assert_the_ways_agree(lambda: lbsim.simulate(**point, jobs=2000, warmup=200, replications=1))


@pytest.mark.parametrize(
    "setting",
    [
        {"timeout": 5},
        {"capacity": 3},
        {"error_rate": 0.1},
        {"threads": 50},
        {"discipline": "codel(target=1, interval=2)"},
        {"outages": {"start": 1, "duration": 1, "mode": "refuse"}},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_a_try_that_may_fail_or_deadlock_takes_the_general_way(setting, interpreted):
    point = {"tiers": CHAIN, "load": 0.5, "jobs": 3, "warmup": 0, "replications": 1, **setting}
    assert not taken_directly(lambda: simulate(point))[1]
