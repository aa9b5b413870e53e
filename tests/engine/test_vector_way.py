"""The vector way beside the scalar one: every table must be the same, to rounding."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import CLASSES, random_trace, replay

import lbsim
from lbsim.config.settings import Settings
from lbsim.engine.vector import loop, projected
from lbsim.measure import simulation
from lbsim.model import build_loop, vector_way
from lbsim.model.model import Model
from lbsim.model.resolve import Resolver
from lbsim.plugin import Discipline, Dispatch
from lbsim.results.tables import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHARES = [{**kind, "share": 1 / 3, "weight": 2} for kind in CLASSES]


class Sticky(Dispatch):
    """A user's policy, which reads the job, the clock and the work."""

    def setup(self, system):
        self.current = 0

    def choose(self, servers, job):
        is_due = (job.number + job.priority + int(job.arrival + servers.now)) % 5 == 0
        if is_due or servers.work(self.current) > 9 * job.estimate:
            self.current = servers.random()
        return self.current


class BooksLate(Discipline):
    def arrive(self, server, job):
        if job.estimate > 0:
            server.book(job)


@pytest.fixture(autouse=True)
def without_slices(monkeypatch):
    """Logging slices takes a scalar way, and these tests need the vector way's single jobs."""
    monkeypatch.setattr(Model, "logs_slices", False)


def fits(**point):
    return vector_way.fits_vectors(Resolver().model(point))


def assert_ways_agree(**point):
    assert fits(**point)
    vector = lbsim.simulate(**point, workers=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build_loop, "fits_vectors", lambda model: False)
        scalar = lbsim.simulate(**point, workers=1)
    for name in TABLES:
        ours, theirs = (
            getattr(results, name).drop(columns="seconds", errors="ignore")
            for results in (vector, scalar)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, atol=1e-9, obj=name)
    return vector


@settings(max_examples=6)
@given(
    seed=st.integers(0, 10**6),
    speeds=st.lists(st.sampled_from([0.3, 1, 3]), min_size=1, max_size=4),
    cores=st.sampled_from([1, 1, 3]),
    capacity=st.sampled_from([None, None, 3, 8, 11]),
    load=st.sampled_from([0.5, 0.95, 1.5]),
    dispatch=st.sampled_from(["random", "power-of-d", "power-of-d(d=3, by=work)", Sticky]),
    discipline=st.sampled_from(["fcfs", "ps", "srpt"]),
    dispatchers=st.integers(1, 2),
    warmup=st.sampled_from([0, 70]),
)
def test_random_settings(interpreted, **point):
    if point["discipline"] != "fcfs":  # An overloaded server would starve jobs, and take long.
        point |= {"cores": 1, "load": 0.7, "speeds": [1 + speed / 10 for speed in point["speeds"]]}
    more = {"classes": SHARES, "timeline": 5, "record_jobs": True, "slo": 2}
    assert_ways_agree(**point, **more, servers=len(point["speeds"]), jobs=60, replications=1)


@pytest.mark.parametrize(
    "point",
    [
        *({"discipline": name, "servers": n} for name in ("fcfs", "ps", "srpt") for n in (1, 2)),
        {"servers": 1, "capacity": 20},
        {"servers": 2, "capacity": 17, "discipline": "ps"},
        {"servers": 2, "capacity": 18},
        {"servers": 2, "cores": 2},
        {"servers": 2, "cores": 16, "capacity": 40},
    ],
    ids=str,
)
def test_a_trace_with_ties_and_long_queues(interpreted, point):
    cores = point.get("cores", 1)
    trace = random_trace(cores, 150, rate=20 * cores, ties=True).drop(columns="estimate")
    trace.loc[140:, "arrival"] += 400  # The queues empty, and the load is light in all.
    results = assert_ways_agree(**point, dispatch="power-of-d", trace=trace, record_jobs=True)
    assert results.tails["length"].max() > (16 if cores == 1 else 32)


@pytest.mark.parametrize(("discipline", "servers"), [("ps", 1), ("srpt", 2)])
def test_a_clock_that_is_rebased(interpreted, monkeypatch, discipline, servers):
    shifts, rebase = [], loop.VectorLoop.rebase
    monkeypatch.setattr(loop.VectorLoop, "rebase", lambda it: shifts.append(rebase(it)))
    monkeypatch.setattr(simulation, "_REBASE_AFTER", 1.0)
    monkeypatch.setattr(loop, "BUFFERED", 4)  # A small pool makes it cheap, so it comes early.
    point = {"servers": servers, "discipline": discipline, "load": 0.85, "timeline": 3}
    assert_ways_agree(**point, warmup=1000, jobs=100, replications=1, record_jobs=True)
    assert shifts


@pytest.mark.parametrize("discipline", ["ps", "ps(limit=9)"])
def test_tiny_jobs_that_come_together_share_the_server(interpreted, discipline):
    jobs = [(0, 1000), (500, 1e-10), (500, 1e-15), (5000, 1)]
    mean = replay(jobs, discipline=discipline).summary["mean_slowdown"][0]
    assert (1 + 2 + 2 + 1) / 4 <= mean <= (1 + 3 + 3 + 1) / 4 + 1e-9  # Two or three jobs share.


def test_a_queue_that_outgrows_its_projections_starts_again(interpreted, monkeypatch):
    monkeypatch.setattr(projected, "_MOST_LANES", 0)
    trace = random_trace(0, 300, rate=100, ties=False).drop(columns="class")
    trace.loc[299, "arrival"] = 1000
    assert assert_ways_agree(trace=trace, discipline="ps").tails["length"].max() > 256


@pytest.mark.parametrize(
    "point",
    [
        {"servers": 1, "load": 0.99, "jobs": 600_000},  # Its clock is re-based.
        {"servers": 100, "load": 0.9, "jobs": 50_000},
        {"servers": 3, "load": 8, "jobs": 30_000},  # Most jobs never finish.
        {"servers": 5, "load": 0.7, "jobs": 30_000, "sizes": "pareto(alpha=1.1)"},
    ],
)
def test_long_runs_compiled(point):
    assert_ways_agree(**point, dispatch="power-of-d", warmup=5000, replications=2)


@pytest.mark.parametrize(
    "point",
    [
        {"dispatch": "jsq"},
        {"dispatch": "central-queue"},
        {"view": "local"},
        {"discipline": "lcfs"},
        {"discipline": BooksLate},
        {"slowdowns": [{"servers": [0], "factor": 2}]},
        {"timeout": 5},
        {"cores": [1, 2]},
        {"discipline": "ps", "cores": 2},
        {"discipline": "ps(limit=3)"},
        {"discipline": "ps", "classes": [{**kind, "share": 1 / 3} for kind in CLASSES]},
        {"discipline": "srpt", "estimates": "lognormal(sigma=1)"},
    ],
)
def test_other_runs_take_a_scalar_way(point):
    assert fits(servers=2, load=0.5)
    assert not fits(servers=2, load=0.5, **point)


def test_a_setting_that_the_vector_way_does_not_know_keeps_it_out(monkeypatch):
    assert set(Settings.model_fields) >= vector_way.KNOWN_SETTINGS
    monkeypatch.setattr(vector_way, "KNOWN_SETTINGS", vector_way.KNOWN_SETTINGS - {"slo"})
    assert fits(load=0.5)
    assert not fits(load=0.5, slo=1)
