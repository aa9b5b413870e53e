import tomllib

import pytest

from lbsim.config.sweep import read_config
from lbsim.run.expand import resolve_points

CONFIG = """
servers = 10
dispatch = "Power_of_D(replace = false)"
[sweep]
load = [0.5, 0.9]
dispatch.d = [1, 2]
"""


def labels(source, *overrides):
    return [point.labels for point in resolve_points(read_config(source, overrides))]


def test_axes_multiply_and_a_dotted_axis_varies_one_parameter():
    points = resolve_points(read_config(tomllib.loads(CONFIG)))
    assert [tuple(point.labels.items()) for point in points] == [
        (("load", load), ("dispatch.d", d)) for load in (0.5, 0.9) for d in (1, 2)
    ]
    assert points[1].model.resolved["dispatch"] == "power-of-d(d=2, replace=false)"


def test_set_fixes_an_axis_or_makes_one():
    found = labels(
        tomllib.loads(CONFIG), "load=0.7", "dispatch.d=3", 'sizes=["Weibull", "constant"]'
    )
    assert found == [{"sizes": "weibull(shape=0.5)"}, {"sizes": "constant"}]


def test_cases_change_settings_together():
    cases = [{"name": "many", "servers": 4}, {"name": "one fast", "speeds": 4}]
    points = resolve_points(read_config({"arrival_rate": 2, "sweep": {"case": cases}}))
    assert [(p.labels["case"], p.model.load) for p in points] == [("many", 0.5), ("one fast", 0.5)]


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        ("speeds", [2, [1, 0.25]]),
        ("capacity", ["none", 3]),
        ("view", ["LOCAL", {"name": "stale", "period": 2.0}]),
        ("arrivals", ["batch", "erlang(k=3)"]),
        ("slowdowns", ["none", {"factor": 2, "servers": [1]}]),
        ("classes", [[{"name": 'a "b"', "sizes": "pareto"}, {"weight": 2}], [{}]]),
    ],
)
def test_labels_and_resolved_settings_can_be_pasted_back(setting, values):
    base = {"servers": 2, "load": 0.5}
    config = read_config({**base, "sweep": {setting: values}})
    points = resolve_points(config)
    assert labels(tomllib.loads(config.as_toml())) == [point.labels for point in points]
    for point in points:
        for table in ({**base, **point.labels}, point.model.resolved):
            (again,) = resolve_points(read_config(table))
            assert again.model.resolved == point.model.resolved
