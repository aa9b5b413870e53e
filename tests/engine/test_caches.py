"""The servers' caches, beside an ordered dictionary, and what theory says of them."""

from collections import OrderedDict, defaultdict

import numpy as np
import pytest
from replay import random_trace, replay

from lbsim.config.errors import ConfigError
from lbsim.model.formulas import prediction_for
from lbsim.model.resolve import Resolver
from lbsim.model.stability import overload
from lbsim.model.time_scales import filling_jobs


def model_of(**settings):
    return Resolver().model({"load": 0.5, "keys": "zipf", "cache": "lru(size=100)", **settings})


@pytest.mark.parametrize(
    ("size", "more"),
    [(1, {}), (5, {}), (1000, {}), (4, {"timeout": 1e6}), (3, {"dispatch": "central-queue"})],
)
def test_the_jobs_that_hit_are_those_of_an_ordered_dictionary(interpreted, size, more):
    trace = random_trace(size, 200, rate=2, ties=True)
    trace["key"] = np.random.default_rng(size).geometric(0.2, len(trace))
    results = replay(trace, servers=2, cache=f"lru(size={size}, hit=0.25)", **more)
    caches, free, hits, ends = defaultdict(OrderedDict), defaultdict(float), [], []
    for job, server in zip(trace.itertuples(), results.jobs["server"], strict=True):
        cache = caches[server]
        hits.append(cache.pop(job.key, False))
        cache[job.key] = True
        if len(cache) > size:
            cache.popitem(last=False)
        free[server] = max(free[server], job.arrival) + job.size * (0.25 if hits[-1] else 1)
        ends.append(free[server])
    np.testing.assert_allclose(results.jobs["finish"], ends)
    assert results.summary["hit_rate"][0] == pytest.approx(np.mean(hits))


@pytest.mark.parametrize(
    ("keys", "size", "expected"),
    [("count=1000", 100, 0.5765), ("count=10000, s=0.8", 1000, 0.4367), ("count=5", 2, 0.511)],
)
def test_ches_approximation(keys, size, expected):
    prediction = prediction_for(model_of(keys=f"zipf({keys})", cache=f"lru(size={size})"))
    assert prediction.kind == "approximation"
    assert prediction.metrics == {"hit_rate": pytest.approx(expected, abs=5e-4)}


@pytest.mark.parametrize(
    "more", [{"dispatch": "consistent-hash"}, {"error_rate": 0.1, "retries": 1}]
)
def test_there_is_no_formula_where_a_servers_keys_are_not_independent(more):
    assert prediction_for(model_of(servers=4, **more)) is None


def test_a_cache_can_make_an_overload_stable():
    # 58% of the jobs hit, which leaves 48% of the work.
    assert not overload(model_of(load=2))
    assert "counting the best possible cache hit rate" in overload(model_of(load=2.2))
    assert not overload(model_of(load=9, servers=10, dispatch="consistent-hash"))


def test_the_warm_up_fills_the_caches():
    assert filling_jobs(model_of(keys="zipf(count=1e6)", cache="lru(size=1e5)", servers=10)) > 3e6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keys": None}, "cache needs request keys"),
        ({"cache": "lru"}, "size is missing"),
        ({"cache": "lru(size=5, hit=0)"}, "hit = 0"),
        ({"dispatch": "central-queue", "servers": 2, "discipline": "ps"}, "never preempts"),
        ({"servers": 10**4, "keys": "zipf(count=1e6)", "cache": "lru(size=1e6)"}, "memory_limit"),
    ],
)
def test_bad_caches_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        model_of(**settings)
