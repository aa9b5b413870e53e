"""Every dispatch policy where servers are ejected, full, unknown, avoided or starting slowly."""

import numpy as np
import pandas as pd
import pytest
from released.interface import HERE
from replay import replay

from lbsim.config.pluggable import is_built_in
from lbsim.model.registry import Registry
from lbsim.plugin import Dispatch

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.filterwarnings("ignore")]

SMALL = {"envoy-maglev": "envoy-maglev(table_size=251)"}
POLICIES = [
    SMALL.get(name, name)
    for name, policy in sorted(Registry().classes(Dispatch).items())
    if is_built_in(policy) and not policy.pools
]
EJECTED = {"outages": {"servers": [0, 3]}, "health": "checks(interval=0.5, fall=1)"}


def jobs(count, rate):
    """One early request, and the rest once the first health checks are over."""
    rng = np.random.default_rng(5)
    arrivals = np.append(0, 1 + rng.exponential(1 / rate, count - 1).cumsum())
    sizes, keys = rng.exponential(1, count), rng.integers(0, 1000, count)
    return pd.DataFrame({"arrival": arrivals, "size": sizes, "key": keys})


def tries_of(trace, **settings):
    return replay(trace, timeline=0, **settings).tries.query("request > 0")


def present_at(tries, row):
    """Return the servers of the tries that were under way as one was sent."""
    return tries["server"][(tries["reached"] < row.sent) & (tries["ended"] > row.sent)]


@pytest.mark.parametrize("dispatch", [*POLICIES, "power-of-d(d=6, replace=false)", "omnivore"])
def test_only_open_servers_get_tries(dispatch):
    settings = {"servers": 7, "subset": 6, "max_conns": 2, "dispatch": dispatch, **EJECTED}
    settings |= {"plugins": [HERE / "plugins.py"] if dispatch == "omnivore" else []}
    tries = tries_of(jobs(30, 0.8), error_rate=0.5, retries=1, retry_elsewhere=True, **settings)
    assert set(tries["outcome"]) == {"answered", "error"}
    assert tries["server"].nunique() == 4
    assert not tries["server"].isin([0, 3]).any()
    for row in tries.itertuples():
        others = tries[(tries["server"] == row.server) & (tries["reached"] <= row.reached)]
        assert (others["ended"] > row.reached).sum() <= 2
    unheld = tries[tries["sent"] == tries["reached"]]
    assert not unheld.duplicated(["request", "server"]).any()


def test_the_list_of_policies_is_whole():
    assert {"jsq", "prequal", "sita", "haproxy-random"} < set(POLICIES)


@pytest.mark.parametrize("closing", [{"servers": 5, **EJECTED}, {"servers": 30, "subset": 3}])
@pytest.mark.parametrize("dispatch", ["jsq", "least-conn", "power-of-d(d=3, replace=false)"])
def test_the_shortest_open_queue_is_found(dispatch, closing):
    tries = tries_of(
        jobs(60, 2.7).assign(size=lambda t: t["size"] * (t.index > 0) + 0.01),
        dispatch=dispatch,
        **closing,
    )
    used = tries["server"].unique()
    assert len(used) == 3
    for row in tries.itertuples():
        lengths = present_at(tries, row).value_counts().reindex(used, fill_value=0)
        assert lengths[row.server] == lengths.min()


def test_random_stays_uniform_and_round_robin_in_turn():
    counts = tries_of(jobs(451, 9), servers=5, cores=9, **EJECTED)["server"].value_counts()
    assert counts[[1, 2, 4]].tolist() == pytest.approx([150] * 3, abs=3 * 10)
    turns = tries_of(jobs(10, 1), servers=5, dispatch="round-robin", **EJECTED)
    assert turns["server"].tolist() == [1, 2, 4] * 3


@pytest.mark.parametrize("closing", [{"health": "checks(rise=5)"}, {"slow_start": 20}])
def test_jiq_remembers_an_idle_server_that_was_closed(closing):
    trace = [(time, 0.5) for time in range(90)]
    outage = {"start": 2.75, "duration": 8}
    tries = tries_of(trace, servers=3, dispatch="jiq", outages=outage, **closing)
    assert (tries["server"][-60:] == 0).sum() == pytest.approx(20, abs=3 * 3.7)


@pytest.mark.parametrize("dispatch", ["random", "round-robin", "jsq"])
def test_slow_start_ramps_the_share_linearly(dispatch):
    """A fair share is 100 of 200 tries. The ramp's halves have a quarter and three quarters."""
    trace = [(place / 2, 0.75) for place in range(602)]
    outage = {"start": 0.25, "duration": 0.75}
    tries = tries_of(trace, servers=2, cores=9, dispatch=dispatch, outages=outage, slow_start=200)
    found = np.histogram(tries["sent"][tries["server"] == 0], [1, 101, 201, 301])[0]
    noise = 3 * 50**0.5 if dispatch == "random" else 2
    assert found[0] == pytest.approx(25, abs=2)
    assert found[1:] == pytest.approx([75, 100], abs=noise)


class Own(Dispatch):
    def choose(self, servers, job):
        return servers.dispatcher


def test_dispatchers_have_their_shares():
    shares = np.array([0.6, 0.3, 0.1])
    settings = {"servers": 3, "dispatchers": 3, "dispatcher_shares": [6, 3, 1], "dispatch": Own}
    tries = tries_of(jobs(401, 1), retries=1, error_rate=0.2, **settings)
    assert (tries.groupby("request")["server"].nunique() == 1).all()
    found = np.bincount(tries["server"][tries["try_number"] == 0]) / 400
    assert (np.abs(found - shares) < 3 * np.sqrt(shares * (1 - shares) / 400)).all()


class FirstElsewhere(Dispatch):
    waits_if_full = True

    def choose(self, servers, job):
        return 1 if job.number == 0 else 0


def test_a_server_that_replies_takes_held_tries_until_it_is_full():
    # As the real HAProxy does under `balance random`, where tries wait though a server has room.
    jobs = [(0.0, 1), (0.11, 10), (0.23, 10), (0.37, 10), (0.41, 10), (0.53, 10)]
    tries = replay(jobs, servers=2, max_conns=2, dispatch=FirstElsewhere).tries
    assert tries["server"].tolist() == [1, 0, 0, 1, 1, 0]
    assert tries["reached"].tolist()[3:] == pytest.approx([1, 1, 10.11])
