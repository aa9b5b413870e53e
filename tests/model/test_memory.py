import re
import tracemalloc

import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main
from lbsim.model import memory
from lbsim.model.resolve import Resolver
from lbsim.run import sweep
from lbsim.run.parallel import workers
from lbsim.stats import breakdowns

SHORT = {"load": 0.5, "jobs": 100, "warmup": 10}


def peak_bytes(point):
    tracemalloc.start()
    try:
        lbsim.simulate(**point, workers=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("extra", [{}, {"timeline": 10_000}, {"classes": [{}] * 2}], ids=str)
def test_the_estimate_is_near_what_each_replication_adds(extra, monkeypatch):
    monkeypatch.setattr(memory, "_FEW_HISTOGRAMS", 0)
    monkeypatch.setattr(breakdowns, "_BLOCK_CELLS", 2**14)
    point = {**SHORT, **extra}
    lbsim.simulate(**point, workers=1)
    few, many = (peak_bytes({**point, "replications": count}) for count in (20, 40))
    estimate = sum(memory.bytes_of_sums(Resolver().model({**point, "replications": 40})).values())
    assert estimate / 5 < 2 * (many - few) < estimate
    # Whole timelines would be 480,000 bytes each.
    assert (many - few) / 20 < 200_000


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ({"classes": [{}] * 256, "replications": 5000}, "5,000 with 256 classes"),
        ({"servers": 100_000, "replications": 1000}, "1,000 with servers = 100,000"),
        ({"timeline": 10_000, "replications": 10_000}, "10,000 with timeline = 10,000"),
    ],
)
def test_too_much_is_refused_and_both_mends_work(point, cause):
    point = {"load": 0.5, **point}
    with pytest.raises(lbsim.ConfigError, match=f"replications = {cause} would keep") as caught:
        lbsim.simulate(**point)
    mends = re.findall(r"(replications|memory_limit) (?:to|=) ([\d,]+)", str(caught.value))[1:]
    assert len(mends) == 2
    for setting, value in mends:
        Resolver().model({**point, setting: int(value.replace(",", ""))})


def test_a_sweep_whose_tables_outgrow_the_machine_is_refused(monkeypatch):
    monkeypatch.setattr(sweep, "usable_memory", lambda: 2**30)
    with pytest.raises(lbsim.ConfigError, match=r"may use 1\.0 GB; split the sweep"):
        lbsim.sweep({**SHORT, "servers": 100_000, "sweep": {"seed": range(100)}})


def run_out(*arguments):
    raise MemoryError


@pytest.mark.parametrize(("owner", "name"), [(workers, "measure"), (sweep, "assemble")])
def test_running_out_of_memory_names_the_settings(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, run_out)
    with pytest.raises(lbsim.ConfigError, match="memory ran out; lower replications"):
        lbsim.simulate(**SHORT)
    result = CliRunner().invoke(main, ["run", "--load", "0.5", "--jobs", "9", "--warmup", "0"])
    assert result.exit_code in (1, 2)
    assert "ran out; lower replications" in result.output
