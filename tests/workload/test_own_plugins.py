"""Distributions and arrival processes as plug-ins."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import EntryPoint
from multiprocessing import get_context

import numpy as np
import pytest
from click.testing import CliRunner
from fixtures.sweeps import TINY, assert_same_tables

import lbsim
from lbsim import ConfigError
from lbsim.cli import main
from lbsim.config.pluggable import DEFINED
from lbsim.config.sweep import read_config
from lbsim.model import registry
from lbsim.model.formulas import prediction_for
from lbsim.model.heavy_tails import infinite_mean
from lbsim.model.resolve import Resolver
from lbsim.plugin import ArrivalProcess, Distribution, Sampler
from lbsim.run.expand import resolve_points
from lbsim.run.store.keys import point_keys
from lbsim.workload.distributions.supplied import samplers
from lbsim.workload.tails import unseen_ratio

FILE = '''
import pandas as pd
from lbsim.plugin import ArrivalProcess, Sampler

RARE = 1e9


class Stages(Sampler):
    """The sum of some stages."""

    k: int = 2

    def setup(self):
        self.means = pd.Series([1.0, 2.0])

    @property
    def mean(self):
        return self.k

    def sample(self, rng, n):
        return rng.gamma(self.k, self.means[0], n).clip(max=RARE)


class Alternating(ArrivalProcess):
    """Short and long gaps in turn."""

    rate = 0.5

    def sample(self, rng, n):
        return rng.exponential([1.0, 3.0], (n // 2, 2)).ravel()
'''


@pytest.fixture(autouse=True)
def small_pilots(monkeypatch, request):
    """Forget each test's classes, and keep the quick tests quick."""
    before = dict(DEFINED)
    monkeypatch.setattr(samplers, "_remembered", {})
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(samplers, "PILOT_DRAWS", 2**18)
        monkeypatch.setattr("lbsim.workload.own_arrivals.PILOT_DRAWS", 2**18)
    yield
    DEFINED.clear()
    DEFINED.update(before)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "mine.py").write_text(FILE)
    named = {"sizes": "stages", "arrivals": "alternating", "sweep": {"sizes.k": [1, 3]}}
    return {**TINY, "load": 0.5, "plugins": [str(tmp_path / "mine.py")], **named}


def drawing(draw, base=Sampler, **members):
    return type("Mine", (base,), {"sample": lambda self, rng, n: draw(rng, n), **members})


def exponentials(rng, n):
    return rng.exponential(size=n)


def model(**table):
    return Resolver().model({"load": 0.5, **table})


def keys(config):
    return list(point_keys(point.model for point in resolve_points(read_config(config))))


@pytest.mark.parametrize(
    "described",
    [
        {"sf": lambda self, x: (1 + x) ** -3},
        {"cdf": lambda self, x: 1 - (1 + x) ** -3},
        {"pdf": lambda self, x: 3 * (1 + x) ** -4},
        {"ppf": lambda self, q: (1 - q) ** (-1 / 3) - 1},
    ],
    ids=lambda members: next(iter(members)),
)
def test_any_one_function_brings_theory(described):
    point = model(sizes=drawing(lambda rng, n: rng.pareto(3, n), **described))
    assert prediction_for(point).metrics["mean_wait"] == pytest.approx(1, rel=1e-4)
    assert not point.workload.warnings


def test_draws_alone_give_no_theory_and_a_mean_with_its_error():
    point = model(sizes=drawing(exponentials))
    law = point.workload.sizes
    assert prediction_for(point) is None
    assert law.mean_error == pytest.approx(1.96 / 2**9, rel=0.05)
    assert abs(law.mean - 1) < 2 * law.mean_error
    assert "declare its mean" in point.workload.warnings[0]
    assert model(sizes=drawing(exponentials, mean=1)).workload.sizes.mean_error == 0
    assert not model(
        sizes=drawing(exponentials), load=None, arrival_rate=1
    ).workload.sizes.mean_error


def test_draws_alone_show_a_heavy_tail_but_only_a_declaration_makes_the_mean_infinite():
    def pareto(rng, n):
        return rng.pareto(1.5, n) + 1

    point = model(sizes=drawing(pareto))
    assert unseen_ratio(point.workload.sizes, 2, 10**9) == np.inf
    assert not infinite_mean(point)
    assert infinite_mean(model(sizes=drawing(pareto, tail_index=1.5)))


def test_a_few_huge_draws_need_a_declared_mean():
    def outliers(rng, n):
        return rng.exponential(np.where(rng.random(n) < 1e-4, 1e4, 1))

    with pytest.raises(ConfigError, match="declare its mean"):
        model(sizes=drawing(outliers))
    assert model(sizes=drawing(outliers, mean=1.9999)).workload.sizes.mean == 1.9999


@pytest.mark.parametrize(
    ("draw", "members", "message"),
    [
        (exponentials, {"mean": 1.02}, "declares mean = 1.02"),
        (exponentials, {"mean": "one"}, "give a finite number"),
        (exponentials, {"cdf": lambda self, x: 1 - np.exp(-1.05 * x)}, "make the two agree"),
        (exponentials, {"sf": lambda self, x: np.exp(-x), "mean": 1.001}, "its sf gives 1;"),
        (lambda rng, n: rng.pareto(1.5, n), {"tail_index": 5}, "declares tail_index = 5"),
        (lambda rng, n: rng.pareto(0.8, n), {}, "may be infinite"),
        (lambda rng, n: np.random.rand(n), {}, "do not follow from the seed"),
        (lambda rng, n: np.random.default_rng(0).random(n), {}, "same values for every seed"),
        (lambda rng, n: np.sort(rng.random(n)), {}, "draws are correlated"),
        (lambda rng, n: rng.random(), {}, "returned float"),
        (lambda rng, n: rng.normal(size=n), {}, "none below 0"),
        (lambda rng, n: np.full(n, np.nan), {}, "returned nan"),
        (lambda rng, n: rng.poisson(2, n), {}, "of its values are 0"),
        (lambda rng, n: 1 / 0, {}, r"sample, line \d+: ZeroDivisionError"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_distribution_is_refused(draw, members, message):
    with pytest.raises(ConfigError, match=f"^sizes: mine: .*{message}"):
        model(sizes=drawing(draw, **members))


@pytest.mark.parametrize(
    ("draw", "members", "message"),
    [
        (exponentials, {"rate": 1.03}, "declares rate = 1.03"),
        (lambda rng, n: np.random.rand(n), {}, "do not follow from the seed"),
        (lambda rng, n: np.zeros(n), {}, "nothing but 0"),
        (lambda rng, n: rng.exponential(rng.choice([1, 2]), 10**5), {}, "no pilot can tell"),
        (lambda rng, n: -rng.random(n), {}, "none below 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_process_is_refused(draw, members, message):
    with pytest.raises(ConfigError, match=f"^arrivals: mine: .*{message}"):
        model(arrivals=drawing(draw, ArrivalProcess, **members))


def test_the_wrong_base_class_is_named():
    with pytest.raises(ConfigError, match=r"subclass lbsim\.plugin\.Sampler"):
        drawing(exponentials, Distribution, __module__=__name__)
    with pytest.raises(ConfigError, match="which only arrivals accepts"):
        model(sizes=drawing(exponentials, ArrivalProcess))


def test_a_process_keeps_its_state_for_one_stream_at_any_rate_and_however_it_is_cut():
    class Cycle(ArrivalProcess):
        rate = 0.5

        def setup(self, rng):
            self.turn = 0

        def sample(self, rng, n):
            self.turn += 1
            return np.full(100, self.turn % 3 + 1)

    arrivals = model(arrivals=Cycle).workload.arrivals
    streams, out = [arrivals.gaps(np.random.default_rng(0), 2.0) for _ in range(2)], np.empty(150)
    for expected in ([2] * 100 + [3] * 50, [3] * 50 + [1] * 100):
        for fill in streams:
            fill(out)
            assert out.tolist() == [gap / 4 for gap in expected]


def test_the_pilot_finds_how_long_a_process_remembers():
    def spells(rng, n):
        return rng.exponential(rng.choice([1, 5]), 500)

    bursty, plain = (
        model(arrivals=drawing(draw, ArrivalProcess)).workload.arrivals.memory_jobs(1)
        for draw in (spells, exponentials)
    )
    assert plain == 1
    assert 500 <= bursty <= 4096


def test_a_name_means_the_built_in_or_the_plug_in_never_either():
    type("Jitter", (drawing(exponentials, mean=1),), {"__module__": __name__})
    point = model(network="jitter", backoff="jitter(base=1)", retries=1, timeout=9)
    assert (point.resolved["network"], type(point.requests.backoff).name) == ("jitter", "jitter")
    type("Pareto", (drawing(exponentials),), {"__module__": __name__})
    with pytest.raises(ConfigError, match="names both"):
        model(sizes="pareto")


def test_a_name_serves_in_theory_and_a_slip_of_it_gets_a_hint():
    members = {"__module__": __name__, "sf": lambda self, x: np.exp(-x)}
    type("CacheMiss", (drawing(exponentials),), members)
    assert lbsim.theory.mg1(0.5, "cache-miss(mean=1.5)").mean_response == pytest.approx(6)
    with pytest.raises(ConfigError, match="did you mean 'cache-miss'"):
        model(sizes="cache-mis")


def test_a_file_is_listed_and_any_edit_changes_the_keys(config, tmp_path):
    listed = CliRunner().invoke(main, ["list", "--plugins", config["plugins"][0]]).output
    assert "stages(k=2)" in listed
    assert "Short and long gaps in turn." in listed
    first = keys(config)
    assert keys(config) == first
    assert first[0] != first[1]
    # No pilot draw would show this one.
    (tmp_path / "mine.py").write_text(FILE.replace("RARE = 1e9", "RARE = 1e8"))
    assert set(keys(config)).isdisjoint(first)


def test_a_file_that_a_plug_in_reads_is_part_of_the_key(tmp_path):
    sizes, found = drawing(lambda rng, n: rng.choice(np.load(tmp_path / "data.npy"), n)), set()
    for last in (2.0, 3.0):
        np.save(tmp_path / "data.npy", [1.0, last])
        found.update(keys({"load": 0.5, "sizes": sizes}))
    assert len(found) == 2


def test_an_entry_point_names_them(config, tmp_path, monkeypatch):
    (tmp_path / "installed_laws.py").write_text(FILE)
    monkeypatch.syspath_prepend(tmp_path)
    entries = [*registry.entry_points(group="lbsim.policies")]
    entries.append(EntryPoint("laws", "installed_laws", "lbsim.policies"))
    monkeypatch.setattr(registry, "entry_points", lambda group: entries)
    monkeypatch.setattr(registry, "_installed", registry._installed.__wrapped__)
    assert model(sizes="stages(k=3)").workload.sizes.mean == 3


@pytest.mark.slow
def test_an_estimated_mean_widens_the_intervals_and_ends_a_run_that_it_makes_hopeless():
    def run(sizes, **table):
        return lbsim.sweep({"sizes": sizes, **table}, workers=1).summary.iloc[0]

    with pytest.warns(UserWarning, match="known only by its draws"):
        rows = [
            run(drawing(exponentials, **members), load=0.9, precision=0.01)
            for members in ({}, {"mean": 1})
        ]
    assert [row["status"] for row in rows] == ["imprecise", "ok"]
    assert "Declare that mean" in rows[0]["note"]
    assert rows[0]["jobs"] <= rows[1]["jobs"]
    assert all(abs(row["mean_response"] - 10) < 1.5 * row["mean_response_ci"] for row in rows)


@pytest.mark.slow
def test_every_policy_gets_the_same_jobs(config, interpreted):
    config |= {"record_jobs": True, "jobs": 30, "sweep": {"dispatch": ["random", "round-robin"]}}
    with pytest.warns(UserWarning, match="known only by its draws"):
        jobs = lbsim.sweep(config, workers=1).jobs
    first, second = (part[["arrival", "size"]].to_numpy() for _, part in jobs.groupby("point"))
    assert first.tolist() == second.tolist()


SCRIPT = """
import sys, numpy, lbsim
lbsim.simulate(load=0.5, workers=1, **{tiny})
assert not [m for m in sys.modules if "scipy.stats" in m or "distributions.supplied" in m]
import scipy.stats
class Mine(scipy.stats.rv_continuous):
    def _pdf(self, x): return 2 * numpy.exp(-2 * x)
class Local(lbsim.plugin.Sampler):
    def sample(self, rng, n): return LAW.rvs(n, random_state=rng)
LAW = scipy.stats.expon(1)
config = {config!r}
config["sweep"] = dict(sizes=["stages", Mine(a=0), Local, numpy.arange(1.0, 2000), LAW])
lbsim.sweep(config, out="out", workers=1, report=False, on_progress=lambda done, _: print(done))
"""


@pytest.mark.slow
def test_a_new_process_resumes_and_the_folder_opens_without_the_code(config, tmp_path):
    def run():
        command = [sys.executable, "-W", "ignore", "-c", SCRIPT.format(config=config, tiny=TINY)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout.split(), (tmp_path / "out/manifest.json").read_bytes()

    (progress, manifest), again = run(), run()
    assert (progress[0], progress[-1]) == ("0", "5")
    assert again == ([], manifest)
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    results = lbsim.load(tmp_path / "out")
    assert len(results.compare("stages", by="sizes")) >= 4
    assert CliRunner().invoke(main, ["report", str(tmp_path / "out")]).exit_code == 0
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*known only by its draws")
def test_another_process_gets_the_code_and_gives_the_same_tables(config):
    config["sweep"] = {"sizes": ["stages", "scipy.lomax(c=3)", np.arange(1.0, 2000)]}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same_tables(lbsim.sweep(config, executor=pool), lbsim.sweep(config, workers=1))
