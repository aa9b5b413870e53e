"""Random graphs of tiers, run through lbsim and through naive_tiers.py."""

import itertools
import random
from collections import Counter, defaultdict
from fractions import Fraction
from unittest import mock

import naive_requests
import naive_tiers
import numpy as np
import pytest
from replay import CLASSES, random_trace
from request_cases import (
    assert_same,
    exactly,
    plain_table,
    random_settings,
    row_of,
    simulate,
    twin_rules,
)

from lbsim.engine.balancing.access import UNKNOWN
from lbsim.engine.tiers import tree
from lbsim.engine.tiers.backend import TierBackend
from lbsim.engine.tiers.network import Network
from lbsim.jit import uniform_at

SIZES = [0.25, 0.5, 0.75, 1.5]
_MAY_BE_SHARED = ("timeout", "try_timeout", "error_rate", "network", "patience", "retry_budget")


def random_tier(rng, name, **fixed):
    """Return a tier with fewer ways to fail than a lone pool has, as a request needs them all."""
    tier = random_settings(rng.randrange(10**9), users=None, **fixed)
    hangs = "hang" in str(tier.get("outages"))
    for key in ("error_rate", "patience", "capacity", "retries", *["timeout", "try_timeout"]):
        if rng.random() < 0.5 and not (hangs and "timeout" in key):
            tier.pop(key, None)
    most = tier.get("subset", tier["servers"])
    if most > 1 and tier["dispatch"]["name"] != "central-queue" and rng.random() < 0.5:
        tier["fanout"] = rng.randint(2, min(most, 3))
        tier["quorum"] = rng.randint(1, tier["fanout"])
    if rng.random() < 0.5:
        tier["threads"] = tier["cores"] + rng.choice([0, 0, 1, 2])
    if rng.random() < 0.6:
        tier["sizes"] = {"name": "discrete", "values": rng.sample([0.125, *SIZES], 2)}
    return {"name": name, **tier}


def random_graph(seed, count=8, ties=True, may_be_closed=True, **fixed):
    """Return the settings of a run of one to four tiers, with a trace or with users."""
    rng = random.Random(seed)
    tiers = [random_tier(rng, name, **fixed) for name in "abcd"[: rng.choice([1, 2, 2, 3, 3, 4])]]

    def add_call(caller, callee, chance):
        steps = tiers[caller].setdefault("calls", [])
        call = {"to": tiers[callee]["name"], "chance": chance}
        if not steps or rng.random() < 0.5:
            steps.append([call])
        else:
            rng.choice(steps).append(call)
        return call

    for callee in range(1, len(tiers)):
        for _ in range(rng.choice([1, 1, 2])):
            add_call(rng.randrange(callee), callee, rng.choice([1, 1, 0.5]))
    if rng.random() < 0.4:
        caller = rng.randrange(len(tiers))
        back = add_call(caller, rng.randint(0, caller), 0.5)
        while _growth_if_all_fails(tiers) > 0.9:
            back["chance"] *= 0.8
        for tier in (tier for tier in tiers if "threads" in tier or "max_conns" in tier):
            tier.setdefault("timeout", 8)  # Or it may deadlock.

    key = rng.choice(_MAY_BE_SHARED)
    shared = {key: tiers[-1].pop(key)} if key in tiers[-1] else {}
    for tier in tiers[:-1] if shared else ():
        tier.setdefault(key, "none")
    is_weighted = all(t["cores"] == 1 and t["dispatch"]["name"] != "central-queue" for t in tiers)
    classes = [kind if is_weighted else {**kind, "weight": 1} for kind in CLASSES]
    point = {**shared, "tiers": tiers, "classes": classes, "seed": seed}
    point |= {"replications": 1, "warmup": 0}
    if rng.random() < 0.15 and may_be_closed:
        point |= {"users": rng.choice([2, 5]), "think": {"name": "constant", "mean": 0.5}}
        return {**point, "sizes": {"name": "discrete", "values": SIZES}, "jobs": count}
    return {**point, "trace": random_trace(seed, count, rng.choice([0.5, 1, 3]), ties)}


def _growth_if_all_fails(tiers):
    places = {tier["name"]: place for place, tier in enumerate(tiers)}
    tries = [t.get("fanout", 1) * (1 + t.get("retries", 0) + ("hedge" in t)) for t in tiers]
    growth = np.zeros((len(tiers), len(tiers)))
    for caller, tier in enumerate(tiers):
        for call in (call for step in tier.get("calls", ()) for call in step):
            growth[caller, places[call["to"]]] += call["chance"] * tries[places[call["to"]]]
    return abs(np.linalg.eigvals(growth)).max()


class Listener:
    """Runs lbsim uncompiled, and keeps its `network`, its `results` and what it drew."""

    def __init__(self, point):
        with (
            self.after(Network, "__init__", self.hear_network),
            self.after(tree.CallTree, "make", self.hear_call),
            self.after(TierBackend, "see_made", self.hear_try),
            self.after(TierBackend, "see_retired", self.hear_server),
            self.after(TierBackend, "reach", self.hear_server),
            self.after(TierBackend, "note_service", self.hear_service),
            mock.patch.object(tree, "uniform_at", self.hear_chance),
            mock.patch("lbsim.model.tier_way.fits_direct_way", return_value=False),
        ):
            self.results = simulate(point)

    @staticmethod
    def after(kind, name, listen):
        method = getattr(kind, name)

        def heard(*arguments):
            result = method(*arguments)
            listen(*arguments)
            return result

        return mock.patch.object(kind, name, heard)

    def hear_network(self, network, *_):
        self.network, self.ranks = network, itertools.count()
        self.tries, self.users, self.uniforms = [], [], defaultdict(list)

    def hear_call(self, _, like, tier, waiter, *more):
        if waiter == tree.USER:
            self.users.append((int(like.job_class), float(like.true_size), float(like.estimate)))

    def hear_try(self, backend, job, _):
        attempt = backend.traffic.tries[job.slot]
        heard = {"there": attempt.way_there, "back": attempt.way_back, "size": job.true_size}
        heard |= {"patience": attempt.patience, "estimate": job.estimate}
        heard = {key: Fraction(float(value)) for key, value in heard.items()}
        heard |= {"tier": int(attempt.tier), "dispatcher": int(job.dispatcher)}
        heard["error"] = uniform_at(backend.seed, attempt.place)
        drawn = self.uniforms[int(backend.tree.visits[job.slot].seed)]
        heard["uniforms"] = iter(drawn) if backend.tree.by_chance else itertools.repeat(0.5)
        self.tries.append(heard)

    def hear_server(self, backend, job, *_):
        self.tries[backend.traffic.tries[job.slot].number]["server"] = int(job.host)

    def hear_service(self, backend, job, _):
        self.tries[backend.traffic.tries[job.slot].number]["rank"] = next(self.ranks)

    def hear_chance(self, seed, place):
        self.uniforms[int(seed)].append(uniform_at(seed, place))
        return self.uniforms[int(seed)][-1]

    def subsets(self, tier):
        access = self.network.services[tier].access
        known = access.reasons.reshape(-1, access.count) & UNKNOWN == 0
        return [np.flatnonzero(row).tolist() for row in known]


def _rules(point, heard):
    places = {tier["name"]: place for place, tier in enumerate(point["tiers"])}
    for place, tier in enumerate(point["tiers"]):
        own = {key: point[key] for key in _MAY_BE_SHARED if key in point} | tier
        subsets = heard.subsets(place) if tier.get("subset", 99) < tier["servers"] else None
        rules = twin_rules({key: value for key, value in own.items() if value != "none"}, subsets)
        if tier["dispatch"]["name"] == "central-queue" and "threads" in tier:
            rules["threads"] *= tier["servers"]
        rules["steps"] = [
            [(places[call["to"]], call["chance"]) for call in step]
            for step in rules.get("calls", ())
        ]
        yield rules | {"has_sizes": "sizes" in tier}


def _draws(rules, heard):
    """Take from lbsim only what the settings leave to chance."""

    def drawn(setting, key):
        given = rules.get(setting)
        return heard[key] if isinstance(given, dict) else given

    return naive_tiers.Draws(
        errs=heard["error"] < rules.get("error_rate", 0),
        there=drawn("network", "there") or 0,
        back=drawn("network", "back") or 0,
        patience=drawn("patience", "patience"),
        dispatcher=heard["dispatcher"] if rules["dispatchers"] > 1 else 0,
        server=heard.get("server"),
        rank=heard.get("rank", 0),
        size=heard["size"],
        estimate=heard["estimate"],
        uniforms=heard["uniforms"],
    )


def run_twin(point, heard):
    tiers = list(_rules(point, heard))
    draws = [_draws(tiers[each["tier"]], each) for each in heard.tries]
    graph = naive_tiers.Graph(tiers, draws, exactly(point.get("think", {})).get("mean"))
    if "trace" in point:
        kinds, trace = {kind["name"]: kind for kind in point["classes"]}, point["trace"]
        rows = zip(trace["class"].map(kinds), trace["size"], trace["estimate"], strict=True)
        arrivals = map(Fraction, trace["arrival"])
    else:
        rows = [(point["classes"][kind], *sizes) for kind, *sizes in heard.users]
        arrivals = [Fraction(user // 2, 4) for user in range(point["users"])]
    users = [
        naive_requests.Request(k, *map(Fraction, sizes), kind["priority"], Fraction(kind["weight"]))
        for k, (kind, *sizes) in enumerate(rows)
    ]
    graph.run(users, arrivals, point.get("jobs", len(users)))
    return graph


def _in_order(tries, pooled):
    tries = tries.assign(server=tries["server"].where(~tries["tier"].isin(pooled), 0))
    keys = ["sent", "request", "tier", "try_number", "server", "size", "reached", "left", "ended"]
    return tries.loc[tries.round(7).sort_values([*keys, "start", "fate", "outcome"]).index]


def compare(point):
    """Assert that lbsim and the twin agree on all tries, requests and paths. Return the run."""
    heard = Listener(point)
    graph, results = run_twin(point, heard), heard.results
    names = [tier["name"] for tier in point["tiers"]]
    pooled = [t["name"] for t in point["tiers"] if t["dispatch"]["name"] == "central-queue"]
    calls = [call for call in graph.calls if call.user in graph.measured]
    tries = [
        {"request": call.user.number, "tier": names[call.tier.number]} | row_of(each, call.tier)
        for call in calls
        for piece in call.pieces
        for each in piece.tries
    ]
    found, expected = results.tries, plain_table(tries)
    # In a collapse, lbsim follows the abandoned tries of a closed system only so far.
    cut = set(found["request"][found["fate"] == "unfinished"]) if "users" in point else set()
    assert_same(*(_in_order(t[~t["request"].isin(cut)], pooled) for t in (found, expected)))

    firsts = [call for call in calls if call.caller is None]
    answered = [call for call in firsts if call.outcome == "answered"]
    jobs = [
        {"arrival": call.made, "ended": call.ended, "outcome": call.outcome}
        | {"tries": sum(len(piece.tries) for piece in call.pieces)}
        | {"finish": call.ended if call in answered else None}
        for call in firsts
    ]
    assert_same(results.jobs, plain_table(jobs))
    if answered:
        _compare_paths(results, [graph.path(call) for call in answered])
    if not cut:
        _compare_calls(results.tiers, graph, calls)
    return heard


def _compare_paths(results, paths):
    total = Counter()
    for path in paths:
        total.update(path)
    response = float(sum(total.values()) / len(paths))
    assert results.summary["mean_response"][0] == pytest.approx(response)
    for part in ("service", "wait", "other"):
        expected = [float(total[tier, part] / len(paths)) for tier in range(len(results.tiers))]
        assert results.tiers[f"path_{part}"].tolist() == pytest.approx(expected, abs=1e-9)


def _compare_calls(table, graph, calls):
    for tier, row in zip(graph.tiers, table.to_dict("records"), strict=True):
        own = [call for call in calls if call.tier is tier]
        tries = sum(len(piece.tries) for call in own for piece in call.pieces)
        assert row["visits"] == pytest.approx(len(own) / len(graph.measured))
        assert row["tries"] == pytest.approx(tries / len(graph.measured))
        if times := [call.ended - call.made for call in own if call.outcome == "answered"]:
            assert row["mean_response"] == pytest.approx(float(sum(times) / len(times)))
