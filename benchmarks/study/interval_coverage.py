"""How often the 95% interval of an `ok` result holds the exact value, over many seeds.

All settings but `precision`, `jobs` and `objective` are the defaults. lbsim's own check against
exact formulas is switched off, as it would catch the misses that are to be counted.

Usage: interval_coverage.py [SEEDS [CASE...]]
"""

import math
import sys
from unittest.mock import patch

import known_answers as known
import pandas as pd

import lbsim

EACH, OVERALL, FALSE_WINNERS = 0.92, 0.945, 0.05
TWO_CHOICES = 5.4844
"""From running known_answers.py; its standard error is 0.0065."""
SPELLS = {"factor": 10, "every": 1000, "duration": 50}


def mean(exact: float) -> dict[str, float]:
    return {"mean_response": exact}


def run_for(objective: str, exact: float, precision: float, **settings: float) -> tuple[dict, dict]:
    """Return a case whose run stops when its objective is precise enough."""
    return settings | {"objective": objective, "precision": precision}, {objective: exact}


def in_turn(*sizes: float, **of_first: int) -> list[dict]:
    """Return the tiers a, b and c, of which a calls the other two in turn."""
    a, b, c = ({"name": name, "sizes": size} for name, size in zip("abc", sizes, strict=True))
    return [a | {"calls": ["b", "c"]} | of_first, b, c]


CLOSED_TIERS = known.closed_tandem(20, 10, [0.2, 0.3, 0.5])

# By name: the settings, and the exact values of some metrics. `c.X` is X in the tier c's row.
CASES = {
    "M/M/1 at 0.5": ({"load": 0.5, "precision": 0.01}, mean(2)),
    "M/M/1 at 0.9": (
        {"load": 0.9, "precision": 0.02},
        {"mean_response": 10, "p99_response": 10 * math.log(100)},
    ),
    "M/M/1 at 0.98": ({"load": 0.98, "precision": 0.05}, mean(50)),
    "hyperexponential cv=3 at 0.8": (
        {"load": 0.8, "sizes": "hyperexponential(cv=3)", "precision": 0.03},
        mean(known.pollaczek_khinchine(0.8, 10)),
    ),
    "Weibull 0.5 at 0.8": (
        {"load": 0.8, "sizes": "weibull(shape=0.5)", "precision": 0.03},
        mean(known.pollaczek_khinchine(0.8, 6)),
    ),
    "SRPT at 0.9": ({"load": 0.9, "discipline": "srpt", "precision": 0.02}, mean(3.5521)),
    "lognormal 2 under PS at 0.7": (
        {"load": 0.7, "sizes": "lognormal(sigma=2)", "discipline": "ps", "precision": 0.05},
        mean(1 / 0.3),
    ),
    "Pareto 1.5 under PS at 0.5": (
        {"load": 0.5, "sizes": "pareto(alpha=1.5)", "discipline": "ps", "precision": 0.1},
        mean(2),
    ),
    "rare MMPP bursts at 0.5": (
        {"load": 0.5, "arrivals": "mmpp(ratio=20, share=0.002, burst=30)", "precision": 0.1},
        mean(known.mmpp(0.5, 20, 0.002, 30)),
    ),
    "geometric batches of 20 at 0.5": (
        {"load": 0.5, "arrivals": "batch(size=20, geometric=true)", "precision": 0.1},
        mean(known.geometric_batches(0.5, 20)),
    ),
    "200 users with lognormal 2 thinks": (
        {"users": 200, "cores": 10, "think": "lognormal(sigma=2, mean=20)", "precision": 0.03},
        mean(known.finite_population(200, 10, 20)),
    ),
    "200 users with Pareto 1.5 thinks": (
        {"users": 200, "cores": 10, "think": "pareto(alpha=1.5, mean=20)", "precision": 0.1},
        mean(known.finite_population(200, 10, 20)),
    ),
    "random slowdowns at 0.5": (
        {"load": 0.5, "slowdowns": [SPELLS], "precision": 0.05},
        mean(known.random_slowdowns(0.5, **SPELLS)),
    ),
    "M/M/100 at 0.75": (
        {"load": 0.75, "cores": 100, "jobs": 250_000},
        {"mean_wait": known.mmck(75, 100, 1000)["mean_wait"]},
    ),
    "M/M/1/10 at 0.7": (
        {"load": 0.7, "capacity": 10, "precision": 0.02},
        {"loss_rate": known.mmck(0.7, 1, 10)["loss_rate"]},
    ),
    "M/M/1/16 at 0.5": (
        {"load": 0.5, "capacity": 16, "precision": 0.01},
        {"loss_rate": known.mmck(0.5, 1, 16)["loss_rate"]},
    ),
    "1,000 random servers at 0.9": ({"load": 0.9, "servers": 1000, "precision": 0.02}, mean(10)),
    "1,000 servers, two choices, at 0.99": (
        {"load": 0.99, "servers": 1000, "dispatch": "power-of-d(d=2)", "precision": 0.05},
        mean(TWO_CHOICES),
    ),
    "timeout 5 at 0.9": ({"load": 0.9, "timeout": 5, "precision": 0.05}, known.timed_out(0.9, 5)),
    "timeout 50 at 0.8": (
        {"load": 0.8, "timeout": 50, "precision": 0.05},
        known.timed_out(0.8, 50),
    ),
    "timeout 5 at 1.5, cancelled": (
        {"load": 1.5, "timeout": 5, "cancel": "always", "precision": 0.02},
        known.cancelled_in_service(1.5, 5),
    ),
    "Erlang A, 50 cores at 0.96": (
        {"load": 0.96, "cores": 50, "patience": "exponential(mean=2)", "precision": 0.02},
        known.erlang_a(48, 50, 2),
    ),
    "20% errors, two retries, at 0.5": (
        {"load": 0.5, "error_rate": 0.2, "retries": 2, "try_sizes": "fresh", "precision": 0.02},
        known.retried(0.5, 0.2, 2),
    ),
    "three tiers at 0.5, 0.67 and 0.8": (
        {"arrival_rate": 1, "tiers": in_turn(1 / 2, 2 / 3, 4 / 5), "precision": 0.03},
        mean(7) | {"b.p99_response": 2 * math.log(100), "c.utilization": 0.8, "c.path_wait": 3.2},
    ),
    "three tiers behind one thread at 0.7": (
        {"arrival_rate": 0.7, "tiers": in_turn(0.2, 0.3, 0.5, threads=1), "precision": 0.03},
        mean(2.61) | {"a.thread_use": 0.7, "a.mean_wait": 1.61},
    ),
    "20 users of three tiers": (
        {"users": 20, "think": 10, "tiers": in_turn(0.2, 0.3, 0.5), "precision": 0.03},
        mean(CLOSED_TIERS.sum()) | {"c.mean_response": CLOSED_TIERS[2]},
    ),
    "M/M/1 at 0.7, run for its median": run_for("p50_response", math.log(2) / 0.3, 0.02, load=0.7),
    "M/M/1 at 0.7, run for its p99": run_for("p99_response", math.log(100) / 0.3, 0.03, load=0.7),
    "M/M/1 at 0.7, run for an SLO": run_for("slo_miss_rate", math.exp(-4.5), 0.1, load=0.7, slo=15),
    "M/M/1 at 0.5, run for an SLO seldom missed": run_for(
        "slo_miss_rate", math.exp(-10), 0.1, load=0.5, slo=20
    ),
}


def blind_sweep(config: dict) -> lbsim.Results:
    """Sweep, with no help from the formulas in judging a run."""
    # A mock would keep its arguments, which are all the sums of every round.
    with patch("lbsim.stats.doubts._off_the_formula", lambda pooled, prediction: None):
        return lbsim.sweep(config)


def study(name: str, seeds: int) -> list[pd.Series]:
    """Print a row for each metric of a case, and return which of its intervals held."""
    settings, answers = CASES[name]
    results = blind_sweep({**settings, "sweep": {"seed": range(seeds)}})
    summary = results.summary
    for name_of_tier, rows in results.tiers.groupby("tier") if "tiers" in settings else ():
        summary = summary.join(rows.set_index("point").add_prefix(f"{name_of_tier}."))
    found, precision = [], f"{settings['precision']:.0%}" if "precision" in settings else "fixed"
    for metric, exact in answers.items():
        ok = summary[(summary["status"] == "ok") & summary[f"{metric}_ci"].notna()]
        found.append(covered := abs(ok[metric] - exact) <= ok[f"{metric}_ci"])
        print(
            f"| {name} | `{metric}` | {precision} | {len(ok)} | {covered.mean():.1%} "
            f"| {ok[metric].mean() / exact - 1:+.2%} | {ok['jobs'].median() / 1e6:.2f} |"
            + (" MISSED" if not covered.mean() >= EACH else ""),
            flush=True,
        )
    return found


def false_winners(seeds: int) -> None:
    """Print how often one of two disciplines with the same mean is ranked best."""
    axes = {"load": [0.5, 0.8], "seed": range(seeds), "discipline": ["fcfs", "lcfs"]}
    results = blind_sweep({"precision": 0.03, "sweep": axes})
    leaders = results.ranking().query("rank == 1")["verdict"].str.startswith("best")
    differences = results.compare().query("verdict != 'baseline'")
    covered = (abs(differences["difference"]) <= differences["difference_ci"]).mean()
    print(
        f"FCFS against LCFS: a winner in {leaders.sum()} of {len(leaders)}"
        f"{' MISSED' * bool(leaders.mean() > FALSE_WINNERS)}; "
        f"the difference's interval holds 0 in {covered:.1%}{' MISSED' * bool(covered < EACH)}"
    )


def variance_reduction(seeds: int) -> None:
    """Print how many times fewer jobs control variates need for one precision."""
    point = {"servers": 100, "load": 0.9, "dispatch": "power-of-d(d=2)"}
    axes = {"variance_reduction": [False, True], "seed": range(seeds)}
    for precision in (0.01, 0.005):
        summary = lbsim.sweep({**point, "precision": precision, "sweep": axes}).summary
        summary["reached"] = summary["mean_response_ci"] / summary["mean_response"]
        means = summary.groupby("variance_reduction")[["jobs", "reached"]].mean()
        plain, controlled = means.itertuples()
        print(
            f"precision {precision:.1%}: {plain.jobs:,.0f} jobs reach {plain.reached:.2%} plain, "
            f"{controlled.jobs:,.0f} reach {controlled.reached:.2%} with control variates: "
            f"{plain.jobs / controlled.jobs:.1f} times fewer"
        )
    fixed = lbsim.sweep({**point, "jobs": 100_000, "warmup": 10_000, "sweep": axes}).summary
    variance = fixed.groupby("variance_reduction")["mean_response"].var()
    print(f"{variance[False] / variance[True]:.1f} times less variance at one length")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("| case | metric | precision | `ok` | covered | mean error | million jobs |")
    print("|---|---|--:|--:|--:|--:|--:|")
    held = pd.concat([row for case in sys.argv[2:] or CASES for row in study(case, count)])
    print(
        f"All cases: {held.mean():.1%} of {len(held):,}" + " MISSED" * bool(held.mean() < OVERALL)
    )
    if not sys.argv[2:]:
        false_winners(count)
        variance_reduction(count // 2)
