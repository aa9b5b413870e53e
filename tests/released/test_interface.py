import json

import pytest
from released.interface import HERE, PARTS, TRACE, breaks

import lbsim

RELEASED = json.loads((HERE / "interface.json").read_text())
FOLLOW_THE_OBJECTIVE = [
    f"{place}: the default of {name} was 'mean_response', and is None"
    for place, name in [
        ("lbsim.Results.compare()", "metric"),
        ("lbsim.Results.ranking()", "metric"),
        ("lbsim compare()", "--metric"),
    ]
]
"""None stands for the objective. test_results_folder.py holds that to be what it was."""


@pytest.mark.parametrize("part", RELEASED)
def test_nothing_released_is_gone(part, request):
    if part != "simulated_theory_keys":
        request.getfixturevalue("interpreted")
    found = breaks(RELEASED[part], PARTS[part]())
    assert [text for text in found if text not in FOLLOW_THE_OBJECTIVE] == []


def test_empirical_sizes_keep_their_parameters(interpreted):
    """No catalog holds this spec, as it reads a file."""
    sizes = {"name": "empirical", "path": str(TRACE), "size": "estimate", "where": "size > 1"}
    results = lbsim.simulate(sizes={**sizes, "mean": 3}, load=0.5, jobs=10, warmup=0, workers=1)
    assert results.summary["throughput_theory"][0] == pytest.approx(0.5 / 3)


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (["a", "b=1", "*", "c=2"], None),
        (["a=0", "b=1", "c=2", "d=3", "*", "e=4", "**keywords"], None),
        (["a", "b=1", "*"], "c is gone"),
        (["a", "d=3", "b=1", "*", "c=2"], "the order was"),
        (["a", "*", "b=1", "c=2"], "the order was"),
        (["a", "b=2", "*", "c=2"], "the default of b was 1, and is 2"),
        (["a", "b", "*", "c=2"], "the default of b was 1, and is gone"),
        (["a", "b=1", "*", "c=2", "d"], "d is new, and required"),
    ],
)
def test_only_changes_that_stop_a_caller_are_breaks(today, fault):
    found = breaks({"f()": ["a", "b=1", "*", "c=2"]}, {"f()": today, "new": ["name"]})
    assert [fault in text for text in found] == [True] * bool(fault)
