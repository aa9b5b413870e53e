"""Each fault is refused before anything runs, with the setting and the mend."""

import re

import pandas as pd
import pytest

import lbsim
from lbsim.config.names import SETTINGS
from lbsim.config.settings import Settings
from lbsim.config.sweep import read_config
from lbsim.run.expand import resolve_points

TRACE = pd.DataFrame({"arrival": [0, 1, 2], "size": [1, 1, 1], "estimate": 1, "key": "k"})
NAN = float("nan")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"severs": 3}, "unknown setting 'severs'; did you mean 'servers'?"),
        (
            {"dispatch": "power-of-2"},
            "dispatch: unknown policy 'power-of-2'; did you mean 'power-of-d'",
        ),
        ({"dispatch": "power-of-d(replce=true)"}, "did you mean 'replace'?"),
        ({"dispatch": "jsq(d=2)"}, "jsq: unknown parameter 'd'"),
        ({"sizes": "wiebull"}, "did you mean 'weibull'?"),
        ({"dispatch": ["jsq", "random"]}, "list them under [sweep]"),
        ({"load": [0.5, 0.9]}, "list them under [sweep]"),
        ({"dispatch": ""}, "dispatch: cannot read ''"),
        ({"load": NAN}, "load = nan"),
        ({"load": -1}, "load = -1"),
        ({"load": "high"}, "load = 'high'"),
        ({"load": True}, "load: true is not"),
        ({"load": None}, "no jobs arrive"),
        (
            {"servers": 10**13},
            "servers = 10000000000000: it must be less than or equal to 4,000,000",
        ),
        ({"servers": 2.5}, "servers = 2.5"),
        ({"servers": 10**6, "cores": 10}, "servers x cores"),
        ({"speeds": []}, "speeds = []"),
        ({"speeds": [1, 0], "servers": 2}, "speeds = 0"),
        ({"speeds": [1, 2]}, "speeds lists 2 speeds but servers = 1"),
        ({"discipline": "round-robin(quantum=1e-12)"}, "quantum = 1e-12 cuts a mean job"),
        ({"discipline": "round-robin(quantum=nan)"}, "quantum = nan"),
        ({"users": 5}, "load and users cannot both be set"),
        ({"arrival_rate": 5}, "load and arrival_rate"),
        ({"think": 5}, "which needs users; set users"),
        ({"cores": 4, "capacity": 2}, "capacity = 2 is below cores = 4"),
        (
            {"cores": 2, "discipline": "las"},
            "discipline = las: it is defined for one core; set cores",
        ),
        ({"cores": 2, "discipline": "ps", "classes": [{"weight": 2}, {}]}, "weights need one core"),
        ({"dispatch": "central-queue", "view": "local"}, "central-queue and view cannot"),
        ({"dispatch": "power-of-d(d=2, replace=false)"}, "from servers = 1"),
        ({"dispatch": "sita(cutoffs=[2, 1])", "servers": 3}, "rising order"),
        ({"view": "stale"}, "period is missing"),
        ({"load": None, "users": 5, "capacity": 2}, "capacity is below users while think is 0"),
        ({"classes": [{"name": "a"}, {"name": "a"}]}, "two classes have one name"),
        ({"classes": [{"shar": 1}]}, "classes: entry 1: unknown key 'shar'; did you mean 'share'?"),
        ({"classes": [{"sizes": "constant"}], "sizes": "uniform"}, "sizes has no effect"),
        ({"slowdowns": {"factor": 2, "servers": [1]}}, "numbered 0 to 0"),
        ({"slowdowns": {"factor": 2, "every": 1e-9, "duration": 1e-9}}, "raise every or duration"),
        ({"jobs": 10**8, "record_jobs": True}, "record_jobs keeps at most 20,000,000"),
        ({"trace": TRACE, "sizes": "constant"}, "trace and sizes cannot both be set"),
        ({"trace": TRACE, "estimates": "blind"}, "trace and estimates cannot both be set"),
        ({"trace": TRACE, "keys": "zipf"}, "trace and keys cannot both be set"),
        ({"trace": TRACE, "jobs": 4}, "more than the 3 jobs of the trace"),
        ({"plugins": "absent.py"}, "plugins: absent.py: cannot read it"),
        ({"sweep": {"seed": []}}, "seed must list from 1"),
        ({"sweep": {"seed": range(1000), "servers": range(1, 1001)}}, "1,000,000 points is over"),
        ({"sweep": {"load": [0.5, -0.5]}}, "(at load = -0.5)"),
        ({"sweep": {"dispatch": ["power-of-d", "power-of-d(d=2)"]}}, "lists one value twice"),
        ({"sweep": {"dispatch.d": [1, 2]}}, "dispatch, which is not set"),
        ({"sweep": {"load.d": [1, 2]}}, "load has no parameters"),
        ({"sweep": {"case": [{"servers": 2}]}}, "each case must be a table with a name"),
    ],
)
def test_refused(changes, message):
    with pytest.raises(lbsim.ConfigError, match=re.escape(message)):
        resolve_points(read_config({"load": 0.5, **changes}))


@pytest.mark.parametrize(("text", "line"), [("load = 0.5\ndispatch = jsq\n", 2), ("load = [1,", 1)])
def test_broken_toml_gives_the_file_and_the_line(tmp_path, text, line):
    (tmp_path / "broken.toml").write_text(text)
    with pytest.raises(lbsim.ConfigError, match=rf"broken\.toml: not valid TOML.*line {line}"):
        lbsim.sweep(tmp_path / "broken.toml")


def test_every_setting_has_its_line():
    assert list(SETTINGS) == list(Settings.model_fields)
