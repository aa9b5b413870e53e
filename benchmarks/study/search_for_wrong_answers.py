"""Runs random settings whose answers are known, and reports each `ok` result that is far off.

Far is over three half-widths, on any metric with an interval; an `ok` with no finite answer and an
`unstable` with one count too. Usage: search_for_wrong_answers.py [COUNT [FIRST]]
"""

import math
import sys
from collections import Counter
from random import Random

import known_answers as known
import numpy as np
from interval_coverage import blind_sweep
from scipy import stats

from lbsim.plugin import Dispatch

Case = tuple[dict, dict[str, float]]

BUDGET = 10_000_000
"""`max_jobs`. A small one also tests that lbsim admits what it could not afford."""


class ByKey(Dispatch):
    """Hashes keys to servers, and declares nothing, so that only the data show a hot server."""

    def choose(self, servers, job):
        return job.key % servers.count


def law(rng: Random, mean: float = 1.0) -> tuple[str, float]:
    """Return a distribution's spec, and its second moment at a mean of 1."""
    sigma, cv = rng.choice([0.5, 1, 1.5, 2, 2.5]), rng.choice([2, 4, 10, 30])
    shape, alpha = rng.choice([0.25, 0.4, 0.6, 2]), rng.choice([1.2, 1.5, 1.9, 2.2, 2.6, 3.5])
    huge, part = 10 ** rng.randint(2, 6), rng.choice([0.003, 0.03, 0.3])
    chance = part / huge / (1 + part / huge)
    spec, second = rng.choice(
        [
            ("exponential(", 2),
            (f"lognormal(sigma={sigma}, ", math.exp(sigma**2)),
            (f"hyperexponential(cv={cv}, ", 1 + cv**2),
            (
                f"weibull(shape={shape}, ",
                math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2,
            ),
            (f"pareto(alpha={alpha}, ", 1 + 1 / (alpha * (alpha - 2)) if alpha > 2 else math.inf),
            (
                f"discrete(values=[1, {huge}], weights=[1, {part / huge}], ",
                (1 + chance * (huge**2 - 1)) / (1 + chance * (huge - 1)) ** 2,
            ),
        ]
    )
    return f"{spec}mean={mean})", second


def any_load(rng: Random) -> float:
    return rng.choice([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95])


def general_sizes(rng: Random) -> Case:
    """M/G/1 queues side by side."""
    (sizes, second), load = law(rng), any_load(rng)
    discipline = rng.choice(["fcfs", "lcfs", "ps", "lcfs(preemptive=true)"])
    is_fair = discipline in ("ps", "lcfs(preemptive=true)")
    response = 1 / (1 - load) if is_fair else known.pollaczek_khinchine(load, second)
    settings = {"load": load, "sizes": sizes, "discipline": discipline}
    answers = {"mean_response": response, "mean_wait": response - 1, "mean_jobs": load * response}
    return {**settings, "servers": rng.choice([1, 1, 10, 300])}, {**answers, "utilization": load}


def many_cores(rng: Random) -> Case:
    """M/M/c/K, with its rare waits and losses."""
    cores, load = rng.choice([1, 4, 30, 200]), rng.choice([0.5, 0.7, 0.85, 0.95, 1.0, 1.1])
    capacity = cores + rng.choice([0, 3, 20, 100, 1000])
    settings = {"load": load, "cores": cores, "capacity": capacity}
    return settings, known.mmck(load * cores, cores, capacity)


def tails(rng: Random) -> Case:
    """The percentiles and the misses of M/M/1, whose response is exponential."""
    load, exponent = any_load(rng), rng.choice([2, 5, 8, 11, 14])
    answers = {
        f"p{name}_response": -math.log(1 - float(f"0.{name}")) / (1 - load)
        for name in ("50", "90", "99", "999")
    }
    settings = {"load": load, "slo": exponent / (1 - load), "servers": rng.choice([1, 20])}
    return settings, {**answers, "slo_miss_rate": math.exp(-exponent)}


def one_hot_server(rng: Random) -> Case:
    """Many M/M/1 queues, of which one is slow or has a hot key."""
    servers, load = rng.choice([5, 30, 200, 1000]), rng.choice([0.1, 0.3, 0.6])
    hottest, capacity = rng.choice([0.7, 0.9, 0.97, 0.995, 1.02, 1.3]), rng.choice([None, 50, 500])
    settings = {"servers": servers, "load": load, "capacity": capacity}
    rates, speeds = np.full(servers, load), np.ones(servers)
    if rng.random() < 0.5:
        skew = rng.choice([0, 0.1, 0.3])
        settings |= {"dispatch": "by-key", "keys": f"zipf(count={servers}, s={skew})"}
        rates = np.arange(1.0, servers + 1) ** -skew
        rates *= load * servers / rates.sum()
    speeds[0] = min(rates[0] / hottest, 1)
    settings["slowdowns"] = [{"servers": [0], "factor": 1 / speeds[0]}]
    if capacity is None:
        jobs = np.where(rates < speeds, rates / (speeds - rates), math.inf)
        return settings, {"mean_response": jobs.sum() / rates.sum()}
    queues = [known.mmck(rate, 1, capacity) for rate in rates / speeds]
    served = np.array([queue["throughput"] for queue in queues]) * speeds
    jobs = sum(queue["mean_response"] * queue["throughput"] for queue in queues)
    return settings, {"mean_response": jobs / served.sum()}


def closed(rng: Random) -> Case:
    """Users with any thinks, at a server whose mean does not depend on their law."""
    users, cores = rng.choice([5, 40, 200, 1000]), rng.choice([1, 4, 10])
    think = users / cores / rng.choice([0.3, 0.7, 1.0, 1.5, 4])
    settings = {"users": users, "cores": cores, "think": law(rng, think)[0]}
    if rng.random() < 0.3:
        settings |= {"discipline": "ps", "sizes": law(rng)[0]}
    elif rng.random() < 0.3:
        settings["discipline"] = "lcfs"
    return settings, {"mean_response": known.finite_population(users, cores, think)}


def bursts(rng: Random) -> Case:
    """One exponential server, with bursts, batches, slow spells or uneven gaps."""
    load, kind = rng.choice([0.2, 0.5, 0.7]), rng.randrange(4)
    if kind == 0:
        shape = (
            rng.choice([3, 20, 100]),
            rng.choice([1e-4, 0.003, 0.1]),
            rng.choice([10, 100, 3000]),
        )
        arrivals = "mmpp(ratio={}, share={}, burst={})".format(*shape)
        settings, response = {"arrivals": arrivals}, known.mmpp(load, *shape)
    elif kind == 1:
        size = rng.choice([3, 20, 300, 5000])
        settings = {"arrivals": f"batch(size={size}, geometric=true)"}
        response = known.geometric_batches(load, size)
    elif kind == 2:
        duration = rng.choice([3, 20, 80])
        spell = {"factor": rng.choice([2, 50]), "duration": duration}
        spell["every"] = duration * rng.choice([20, 300, 5000])
        settings = {"slowdowns": [spell]}
        response = known.random_slowdowns(load, **spell)
    else:
        sigma, alpha = rng.choice([1, 2, 2.5]), rng.choice([1.2, 1.5, 2.5])
        gaps, frozen = rng.choice(
            [
                (f"lognormal(sigma={sigma})", stats.lognorm(sigma)),
                (f"pareto(alpha={alpha})", stats.pareto(alpha)),
            ]
        )
        settings, response = {"arrivals": gaps}, known.gm1(load, frozen)
    answers = {"mean_response": response, "mean_jobs": load * response, "throughput": load}
    return {"load": load, **settings}, answers


FAMILIES = [general_sizes, many_cores, tails, one_hot_server, closed, bursts]


def draw(number: int) -> Case:
    rng = Random(number)
    settings, answers = FAMILIES[number % len(FAMILIES)](rng)
    assert not np.isnan(list(answers.values())).any(), settings
    length = {"precision": rng.choice([0.01, 0.03, 0.1])}
    if rng.random() < 0.2:
        length = {"jobs": rng.choice([3000, 30_000, 300_000])}
    return {**settings, **length, "max_jobs": BUDGET, "seed": number}, answers


def faults(row: dict, answers: dict[str, float]) -> list[str]:
    if row["status"] == "failed":
        return [row["note"]]
    if row["status"] in ("unstable", "infinite-mean"):
        return [f"called {row['status']}"] * math.isfinite(answers.get("mean_response", 0))
    return [
        f"{metric} is {row[metric]:.5g} ± {row[f'{metric}_ci']:.2g}, not {exact:.5g}"
        for metric, exact in answers.items()
        if row["status"] == "ok" and abs(row[metric] - exact) > 3 * row[f"{metric}_ci"]
    ]


if __name__ == "__main__":
    count, first = (int(text) for text in [*sys.argv[1:], *["600", "0"][len(sys.argv) - 1 :]])
    statuses, held, wrong = Counter(), [], 0
    for number in range(first, first + count):
        settings, answers = draw(number)
        (row,) = blind_sweep(settings).summary.to_dict("records")
        statuses[row["status"]] += 1
        held += [
            abs(row[metric] - exact) <= row[f"{metric}_ci"]
            for metric, exact in answers.items()
            if row["status"] == "ok" and row[f"{metric}_ci"] > 0
        ]
        if found := faults(row, answers):
            wrong += 1
            print(f"WRONG {settings}: {'; '.join(found)}", flush=True)
    print(f"{wrong} wrong of {count}: {dict(statuses)}")
    print(f"{np.mean(held):.1%} of the {len(held):,} intervals of `ok` results held")
    sys.exit(wrong > 0)
