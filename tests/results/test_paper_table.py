import math
import re
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from lbsim.config.errors import ConfigError
from lbsim.results.results import Results
from lbsim.results.rounding import rounded
from lbsim.results.units import Units

NAN = math.nan
USUAL = {
    **{"mean_response": 0.012345, "mean_response_ci": 0.00042, "mean_response_theory": 0.0125},
    **{"p99_response": 0.2, "p99_response_ci": 0.0123, "loss_rate": 0.0, "loss_rate_ci": NAN},
    **{"utilization": 0.9, "utilization_ci": 0.002, "jobs": 10**6, "status": "ok"},
    **{"withheld": "", "theory_kind": "exact", "theory_contradicted": ""},
}


def results(*rows):
    summary = pd.DataFrame([{"point": at, **USUAL, **row} for at, row in enumerate(rows)])
    axes = tuple(name for name in ("load", "case") if name in summary)
    empty = [pd.DataFrame()] * 8
    return Results(summary, *empty, axes=axes, settings=[{}] * len(rows), units=Units(True))


def cells(markdown):
    """Read a table back with a real parser, which must find nothing but text in it."""
    rows = []
    for token in MarkdownIt().enable(["table", "strikethrough"]).parse(markdown):
        if token.type == "table_close":
            break
        rows += [[]] * (token.type == "tr_open")
        if token.type == "inline":
            assert {child.type for child in token.children} <= {"text"}
            rows[-1].append("".join(child.content for child in token.children))
    return rows


@pytest.mark.parametrize(
    ("value", "half_width", "expected"),
    [
        (1.23456, 0.0123, ("1.235", "0.012", 0)),
        (12345.6, 1234, ("12,300", "1,200", 0)),
        (2, 0.0996, ("2.00", "0.10", 0)),
        (-0.0004, 0.21, ("0.00", "0.21", 0)),
        (3.21e-6, 4.4e-7, ("3.21", "0.44", -6)),
        (1.23456, NAN, ("1.235", "", 0)),
        (5, 1e-15, ("5", "", 0)),
    ],
)
def test_rounding(value, half_width, expected):
    assert rounded(value, half_width) == expected


@settings(max_examples=50)
@given(st.floats(1e-20, 1e20), st.floats(1e-6, 10), st.sampled_from([1, -1]))
def test_rounding_moves_nothing_by_over_a_twentieth_of_the_interval(size, share, sign):
    found = rounded(sign * size, size * share)
    for text, exact in zip(found[:2], (sign * size, size * share), strict=True):
        shown = float(Decimal(text.replace(",", "")).scaleb(found.power))
        assert abs(shown - exact) <= 0.0501 * size * share


def test_units_digits_and_statuses():
    unsteady = {"mean_response_ci": NAN, "p99_response_ci": NAN}
    table = results(
        {"load": 0.5},
        {"load": 0.9, "status": "imprecise"},
        {"load": 1.5, "status": "unstable", **unsteady},
        {"load": 0.7, "status": "infinite-mean", "mean_response_ci": NAN},
        {"load": 0.8, "p99_response_ci": NAN, "withheld": "p99_response: too few, so raise jobs"},
    )
    text = table.table()
    assert cells(text) == [
        ["load", "mean response time (ms)", "99th-percentile response time (ms)"],
        ["0.5", "12.35 ± 0.42", "200 ± 12"],
        ["0.9", "12.35 ± 0.42 †", "200 ± 12 †"],
        ["1.5", "unstable", "unstable"],
        ["0.7", "infinite", "200 ± 12 ‡"],
        ["0.8", "12.35 ± 0.42", "200 §"],
    ]
    assert re.search(r"95%.*† Imprecise.*‡ The mean.*§ No interval: too few\.", text, re.S)
    assert cells(table.table(metrics="Utilization"))[3] == ["1.5", "0.9000 ± 0.0020 ‡"]
    assert repr(text) == text
    assert "12.35 ± 0.42<sup>†</sup>" in text._repr_html_()


def test_failures_are_never_hidden():
    table = results(
        {"case": "a", "loss_rate": 0.2, "loss_rate_ci": 0.01}, {"case": "b", "loss_rate_ci": 3e-5}
    )
    assert [row[-1] for row in cells(table.table())[1:]] == ["0.200 ± 0.010", "< 3 × 10⁻⁵"]  # noqa: RUF001
    assert "† Over 1% of the requests failed" in table.table(metrics=["p99_response"])


def test_policies_across_with_theory():
    table = results(
        {"load": 0.5, "case": "a"},
        {"load": 0.5, "case": "b", "theory_kind": "limit"},
        {"load": 0.9, "case": "a", "mean_response_theory": NAN},
    )
    text = table.table(across="case", theory=True)
    assert cells(text) == [
        ["load", "a", "theory", "b", "theory"],
        ["0.5", "12.35 ± 0.42", "12.50", "12.35 ± 0.42", "12.50 †"],
        ["0.9", "12.35 ± 0.42", "", "", ""],
    ]
    assert "mean response time (ms)" in text


@settings(max_examples=40)
@given(st.text("ab_*`[]()|<>&#;!$~\\/", min_size=1, max_size=12))
def test_a_name_stays_text(name):
    text = results({"case": name}).table()
    assert cells(text)[1][0] == name
    assert "<b" not in text._repr_html_()


def test_latex():
    text = results({"case": r"[1] 5% a_b & \input{x} $<--"}, {"case": "a\nb"}).table("latex")
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert lines[1:3] == [r"\begin{tabular}{lrr}", r"\toprule"]
    assert lines[5] == (
        r"{[}1{]} 5\% a\_b \& \textbackslash{}input\{x\} \$$<$-{}- & $12.35 \pm 0.42$ & "
        r"$200 \pm 12$ \\"
    )
    assert lines[6].startswith(r"a\textbackslash{}nb &")
    assert text.isascii()
    assert text._repr_html_() is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"format": "html"}, "latex, markdown"),
        ({"metrics": ["p75_wait"]}, "set percentiles"),
        ({"metrics": "mean_respnse"}, "did you mean"),
        ({"metrics": []}, "lists nothing"),
        ({"across": "seed"}, "unknown axis"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ConfigError, match=message):
        results({"load": 0.5}).table(**arguments)
