"""Random request settings, run through lbsim and through naive_requests.py."""

import math
import random
from fractions import Fraction
from unittest import mock

import naive_requests
import numpy as np
import pandas as pd
from engine.test_against_naive import DISCIPLINES, SELDOM_COMPILED
from replay import CLASSES, random_trace

import lbsim
from lbsim.engine.balancing.access import UNKNOWN, Access
from lbsim.measure.try_log import TryLog
from lbsim.plugin import Backoff, Dispatch

SHEDDING = [
    {"name": "codel", "variant": "folly", "target": 0.25, "interval": 1},
    {"name": "codel", "variant": "linux", "target": 0.25, "interval": 0.5},
    {"name": "adaptive-lifo", "target": 0.5, "interval": 1},
]
ALL_DISCIPLINES = DISCIPLINES + SELDOM_COMPILED + SHEDDING
FOR_EVER = 10**6


class Wary(Dispatch):
    """The least burden, plus what its last reply or failure took. It never asks who is open."""

    by_work: bool = False

    def setup(self, system):
        self.grudges = np.zeros(system.servers)

    def reply(self, servers, server, job, response):
        self.grudges[server] = response / 4

    def failure(self, servers, server, job, elapsed):
        self.grudges[server] = elapsed / 2 + 1

    def choose(self, servers, job):
        chosen, least = 0, np.inf
        for server in range(servers.count):
            burden = servers.work(server) if self.by_work else float(servers.length(server))
            if burden + self.grudges[server] < least - 1e-11:
                chosen, least = server, burden + self.grudges[server]
        return chosen


class Linear(Backoff):
    def delay(self, retry, uniform):
        return (retry - 1) / 2


def random_settings(seed, **fixed):
    """Return settings with each feature on or off by chance, and times that often coincide."""
    rng = random.Random(seed)
    pick = lambda *values: rng.choice(values)  # noqa: E731
    density = pick(0.6, 1, 1.5)

    def maybe(chance, *values):
        return pick(*values) if rng.random() < chance * density else None

    def one_of(*values):
        return {"name": "discrete", "values": list(values)}

    def spell(**more):
        where = rng.sample(range(servers), pick(1, 1, rng.randint(1, servers)))
        return {
            "servers": where,
            "start": rng.randrange(24) / 4,
            "duration": pick(0.5, 2, 5),
            **more,
        }

    discipline = fixed.get("discipline") or pick(DISCIPLINES[0], *[pick(*ALL_DISCIPLINES)] * 2)
    servers = fixed.get("servers") or pick(1, 2, 2, 3, 4, 4)
    cores = 1 if discipline["name"] in ("las", "psbs") else pick(1, 1, 2)
    dispatchers = fixed.get("dispatchers") or pick(1, 1, 2, 3)
    policies = [{"name": "wary", "by_work": False}]
    policies += [{"name": "wary", "by_work": "switch_cost" not in discipline}]
    policies += [{"name": "round-robin"}, {"name": "least-conn"}] * (dispatchers == 1)
    modes = [pick("refuse", "hang", "pause") for _ in range(maybe(0.5, 1, 2, 3) or 0)]
    outliers = {
        "consecutive": pick(1, 2, 3),
        "interval": pick(1, 2),
        "max_percent": pick(10, 50, 100),
    }
    outliers |= {
        "base_ejection": pick(0.5, 2),
        "max_ejection": pick(2, 5),
        "panic": pick(0, 50, 70),
    }
    outliers |= {"always_eject_one": pick(True, False), "deviations": 0.45, "volume": pick(1, 2)}
    checks = {"interval": pick(0.75, 1.5), "fall": pick(1, 2, 3), "rise": pick(1, 2)}
    nginx = {"max_fails": pick(1, 2, 3), "fail_timeout": pick(0.5, 2), "errors": pick(True, False)}
    settings = {
        "servers": servers,
        "cores": cores,
        "speeds": [pick(0.5, 1, 1, 2) for _ in range(servers)],
        "capacity": maybe(0.3, cores, cores + 1, cores + 3),
        "discipline": discipline,
        "dispatch": pick(*policies),
        "dispatchers": dispatchers,
        "view": pick("fresh", "local", {"name": "stale", "period": pick(0.25, 1, 2.5)}),
        "timeout": maybe(0.5, 1, 2.5, 4, 8),
        "try_timeout": maybe(0.5, 0.5, 1, 2),
        "patience": maybe(0.3, 0.25, 1, 2, one_of(0.25, 0.5, 1.5, 1.75)),
        "cancel": pick("never", "queued", "always"),
        "error_rate": maybe(0.4, 0.1, 0.5),
        "retries": maybe(0.65, 1, 2, 4),
        "retry_elsewhere": pick(True, False),
        "backoff": maybe(0.4, 0.25, 1, "linear"),
        "retry_budget": maybe(
            0.4,
            {"name": "tokens", "ratio": pick(0.1, 0.25, 0.5), "cap": pick(1, 3)},
            {"name": "grpc", "max_tokens": pick(3, 8), "ratio": pick(0.1, 0.5, 2)},
            {"name": "envoy", "percent": pick(0, 25, 50), "minimum": pick(0, 1, 2)},
        ),
        "hedge": maybe(0.4, 0, 0.25, 0.5, 1.5, "p50", "p75"),
        "try_sizes": pick("same", "same", "fresh"),
        "network": maybe(0.4, 0.125, 0.25, 0.5, one_of(0.125, 0.25, 0.5, 1.125)),
        "outages": [spell(mode=mode) for mode in modes],
        "slowdowns": [spell(factor=2) for _ in range(maybe(0.15, 1) or 0)],
        "max_conns": maybe(0.3, 1, 2, 3),
        "subset": maybe(0.15, rng.randint(1, servers)),
        "health": maybe(
            0.35,
            {"name": "checks", **checks, **pick({}, {"timeout": 0.25})},
            {"name": "nginx", **nginx},
            {"name": "envoy-outliers", **outliers, "minimum_hosts": 2},
        ),
        "users": maybe(0.15, 2, 5, 9),
        "think": {"name": "constant", "mean": pick(0.25, 1)},
    }
    pools = discipline["name"] not in ("las", "psbs") and "limit" not in discipline
    if cores * servers > 1 and pools and maybe(0.08, True):
        settings |= {"dispatch": {"name": "central-queue"}, "speeds": [1] * servers}
        settings |= dict.fromkeys(("outages", "slowdowns", "health", "subset", "hedge"))
        settings |= {"view": "fresh", "dispatchers": 1, "max_conns": None, "retry_elsewhere": None}
    return _consistent(settings | fixed)


def _consistent(settings):
    if (settings["subset"] or settings["servers"]) == 1:
        settings["hedge"] = None
    if any(outage["mode"] == "hang" for outage in settings["outages"] or ()):
        settings["timeout"] = settings["timeout"] or (None if settings["try_timeout"] else 6)
    if settings["dispatch"]["name"] == "least-conn" and "nginx" in str(settings["health"]):
        settings["dispatch"] = {"name": "round-robin"}  # There, failures also lower its weights.
    if not settings["users"]:
        settings["think"] = None
    if all(settings[key] is None for key in ("timeout", "try_timeout", "patience", "error_rate")):
        settings["retries"] = settings["retries"] or 1
    return {key: value for key, value in settings.items() if value is not None}


def with_jobs(settings, seed, count=24, ties=True):
    """Add classes and a trace or, for a closed system, sizes."""
    is_pooled = settings["dispatch"]["name"] == "central-queue"
    is_weighted = settings["cores"] == 1 and not is_pooled
    classes = [kind if is_weighted else {**kind, "weight": 1} for kind in CLASSES]
    settings = {**settings, "classes": classes, "seed": seed, "replications": 1, "warmup": 0}
    if "users" in settings:
        sizes = {"name": "discrete", "values": [0.25, 0.5, 0.75, 2.5]}
        return {**settings, "sizes": sizes, "jobs": 2 * count}
    rate = (0.7, 1.2, 2)[seed % 3] * settings["cores"] * sum(settings["speeds"])
    return {**settings, "trace": random_trace(seed, count, min(rate, 5), ties)}


def simulate(settings):
    """Run lbsim with every try recorded. A closed system's users begin on the grid of ties."""

    def first_thinks(model, rng):
        return np.arange(model.settings.users) // 2 / 4

    with (
        mock.patch("lbsim.model.engine_parts.first_thinks", first_thinks),
        mock.patch("lbsim.stats.regimes.amplification", return_value=None),  # No overload trials.
        mock.patch("lbsim.stats.regimes.tier_amplification", return_value=None),
    ):
        return lbsim.simulate(record_jobs=True, workers=1, timeline=0, **settings)


def simulate_and_listen(settings):
    """Run lbsim uncompiled. Also return its draws: by try, by request, and the subsets."""
    draws, dispatchers, subsets = {}, {}, []
    add, restrict = TryLog.add, Access.restrict

    def hear_try(log, job, attempt, epoch):
        add(log, job, attempt, epoch)
        names = ("way_there", "way_back", "patience")
        heard = {name: float(getattr(attempt, name)) for name in names}
        heard |= {"size": float(job.true_size), "estimate": float(job.estimate)}
        heard |= {"server": int(job.host)}
        if job.host >= 0:  # By now the time that it was held has been taken off its patience.
            heard["patience"] += min(attempt.reached - attempt.way_there - attempt.sent, FOR_EVER)
        draws[int(attempt.request_number), int(attempt.ordinal)] = heard
        dispatchers[int(attempt.request_number)] = int(job.dispatcher)

    def hear_subsets(access, *arguments):
        restrict(access, *arguments)
        for reasons in access.reasons.reshape(-1, access.count):
            subsets.append(np.flatnonzero(reasons != UNKNOWN).tolist())

    with (
        mock.patch.object(TryLog, "add", hear_try),
        mock.patch.object(Access, "restrict", hear_subsets),
    ):
        return simulate(settings), draws, dispatchers, subsets


def exactly(value):
    """Turn the floats in some settings into the fractions that they are written as."""
    if isinstance(value, dict):
        return {key: exactly(item) for key, item in value.items()}
    if isinstance(value, list):
        return [exactly(item) for item in value]
    return Fraction(str(value)) if isinstance(value, float) else value


def _machines(rules):
    cores, capacity = rules["cores"], rules.get("capacity")
    if rules["dispatch"]["name"] == "central-queue":
        return [
            (cores * rules["servers"], Fraction(1), capacity and capacity * rules["servers"], [])
        ]
    spells = [[] for _ in rules["speeds"]]
    for table in rules.get("outages", []) + rules.get("slowdowns", []):
        end = table["start"] + table.get("duration", FOR_EVER)
        for server in table["servers"]:
            spells[server].append((table["start"], end, table.get("mode", table.get("factor"))))
    return [
        (cores, Fraction(speed), capacity, spells[k]) for k, speed in enumerate(rules["speeds"])
    ]


def _draws(rules, heard, tries):
    """Take from lbsim only what the settings leave to chance."""

    def drawn(setting, value):
        given = rules.get(setting)
        return Fraction(value) if isinstance(given, dict) else given

    erred = tries[tries["fate"] == "error"]
    erred = set(zip(erred["request"], erred["try_number"], strict=True))
    draws = {}
    for key, values in heard.items():
        is_fresh = rules["try_sizes"] == "fresh" and key[1] > 0
        draws[key] = naive_requests.Draws(
            errs="error_rate" in rules and key in erred,
            size=Fraction(values["size"]) if is_fresh else None,
            estimate=Fraction(values["estimate"]) if is_fresh else None,
            there=drawn("network", values["way_there"]) or 0,
            back=drawn("network", values["way_back"]) or 0,
            patience=drawn("patience", values["patience"]),
            server=values["server"],
        )
    return draws


def twin_rules(settings, subsets):
    rules = exactly({key: value for key, value in settings.items() if key != "trace"})
    rules |= {"machines": _machines(rules), "subsets": subsets}
    if rules["dispatch"]["name"] == "central-queue":
        rules["dispatch"] = {"name": "round-robin"}
    rules["think"] = rules.get("think", {}).get("mean")
    if rules.get("backoff") == "linear":
        rules["backoff"] = lambda retry: Fraction(retry - 1, 2)
    return rules


def row_of(attempt, world):
    """Return a try of the twin as a row of `tries`."""
    return {
        "try_number": attempt.request.tries.index(attempt),
        "server": -1 if attempt.server is None else attempt.server,
        **{key: getattr(attempt, key) for key in ("sent", "reached", "start", "left", "ended")},
        "size": attempt.job.size,
        "work": attempt.job.attained / world.machines[attempt.server or 0].speed,
        "fate": attempt.fate,
        "outcome": attempt.outcome,
    }


def run_twin(settings, results, heard, dispatchers, subsets):
    """Return the twin's tables of tries and of requests."""
    rules = twin_rules(settings, subsets)
    classes = {kind["name"]: kind for kind in settings["classes"]}
    jobs = settings.get("trace", results.jobs)
    requests = [
        naive_requests.Request(
            number,
            Fraction(row["size"]),
            Fraction(row["estimate"]),
            classes[row["class"]]["priority"],
            Fraction(classes[row["class"]]["weight"]),
            dispatchers.get(number, 0) if rules["dispatchers"] > 1 else 0,
        )
        for number, row in enumerate(jobs.to_dict("records"))
    ]
    users = [Fraction(user // 2, 4) for user in range(rules.get("users", 0))]
    world = naive_requests.World(rules, _draws(rules, heard, results.tries))
    world.run(requests, users or map(Fraction, jobs["arrival"]))
    tries = [{"request": r.number} | row_of(each, world) for r in requests for each in r.tries]
    rows = [
        {"request": r.number, "arrival": r.arrival, "ended": r.ended, "outcome": r.outcome}
        | {"tries": len(r.tries), "finish": r.winner and r.ended}
        | {"server": r.winner and r.winner.server, "start": r.winner and r.winner.start}
        for r in requests
    ]
    return plain_table(tries), plain_table(rows)


def plain_table(rows):
    def plain(value):
        return math.nan if value is None else float(value) if type(value) is Fraction else value

    return pd.DataFrame([{key: plain(value) for key, value in row.items()} for row in rows])


def assert_same(found, expected):
    found, expected = (
        found[expected.columns].reset_index(drop=True),
        expected.reset_index(drop=True),
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9, atol=1e-9)


def both_ways(settings):
    """Return lbsim's results, and its two tables each beside the twin's."""
    results, *heard = simulate_and_listen(settings)
    tries, requests = run_twin(settings, results, *heard)
    jobs = results.jobs.rename(columns={"job": "request"})
    jobs.loc[jobs["outcome"] != "answered", ["server", "start"]] = math.nan
    pairs = [(results.tries, tries), (jobs, requests)]
    if settings["dispatch"]["name"] == "central-queue":
        pairs = [(found, expected.drop(columns="server")) for found, expected in pairs]
    if "users" in settings:  # lbsim's users go on after the last request that it records.
        # And the draws of a try that never ended are not heard.
        unheard = (results.tries[["fate", "outcome"]] == "unfinished").any(axis=1)
        horizon = min([jobs["arrival"].max(), *results.tries["sent"][unheard]])
        is_open = tries[["reached", "left", "ended"]].max(axis=1) >= horizon
        late = {*tries["request"][is_open], *jobs["request"][~(jobs["ended"] < horizon)]}
        pairs = [[table[~table["request"].isin(late)] for table in pair] for pair in pairs]
    return results, pairs


def compare(settings):
    """Assert that lbsim and the twin agree on every try and request. Return lbsim's results."""
    results, pairs = both_ways(settings)
    for found, expected in pairs:
        assert_same(found, expected)
    return results
