import pytest

from lbsim.run.parallel import machine

VERSION_ONE = "9:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/\n"
QUOTA = {"cpu.cfs_quota_us": "250000", "cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize("unified", ["", "0::/user.slice\n"])
@pytest.mark.parametrize(
    ("memory", "cpu"),
    [("memory/slurm/job_7", "cpu,cpuacct/slurm/job_7"), ("memory", "cpu")],
    ids=["batch job", "container"],
)
def test_limits_of_version_one_control_groups(tmp_path, monkeypatch, memory, cpu, unified):
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(16), raising=False)
    files = {
        "self": VERSION_ONE + unified,
        "memory/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job_8/memory.limit_in_bytes": "1",
        f"{memory}/memory.limit_in_bytes": "123456",
        **{f"{cpu}/{name}": text for name, text in QUOTA.items()},
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (machine.usable_cores(), machine.usable_memory()) == (3, 123456)


def test_a_limit_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (54321, resource.RLIM_INFINITY))
    assert machine.usable_memory() == 54321
