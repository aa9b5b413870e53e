"""Joins the points' results into the tables of a sweep."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lbsim.config.sweep import SweepConfig
from lbsim.config.values import inline_toml
from lbsim.model.assumptions import shared_assumptions
from lbsim.results.results import Results
from lbsim.results.tables import TABLES
from lbsim.run.episode_lengths import length_warnings
from lbsim.run.expand import Point, axis_columns, setting_label, swept_labels
from lbsim.run.point import PointResult
from lbsim.run.units import find_units, load_warnings, trace_warnings
from lbsim.stats.breakdowns import Columns

_ALWAYS_SHOWN = ("servers", "cores", "load", "dispatch", "discipline", "sizes")
_ALWAYS_THERE = ("mean_response", "mean_response_ci", "mean_response_theory")


def assemble(
    config: SweepConfig, points: Sequence[Point], results: Sequence[PointResult]
) -> Results:
    """Build the Results of points and their results, given in the same order."""
    axes = axis_columns(config)
    labels = pd.DataFrame({axis: _column([p.labels[axis] for p in points]) for axis in axes})
    labels["point"] = np.arange(len(points))
    tables: dict[str, Any] = {
        name: _table(labels, [result.tables.get(name, {}) for result in results])
        for name in TABLES[1:]
    }
    warnings = dict.fromkeys(text for point in points for text in point.model.workload.warnings)
    units = find_units(config, points)
    return Results(
        summary=_summary(config, labels, points, results),
        **tables,
        axes=tuple(axes),
        settings=[point.model.resolved for point in points],
        title=config.title or (config.path.stem if config.path else ""),
        config=config.as_toml(),
        assumptions=shared_assumptions(point.model for point in points),
        warnings=(
            *warnings,
            *trace_warnings(units, points),
            *load_warnings(config, points),
            *length_warnings(points, results),
        ),
        units=units,
    )


def _column(values: list[Any]) -> list[Any]:
    """Give a column one type: numbers beside text, such as 10 and "none", become text."""
    if not any(isinstance(value, str) for value in values):
        return values
    return [value if isinstance(value, str) else inline_toml(value) for value in values]


def _summary(
    config: SweepConfig,
    labels: pd.DataFrame,
    points: Sequence[Point],
    results: Sequence[PointResult],
) -> pd.DataFrame:
    widest = max((result.summary for result in results), key=len)
    names = dict.fromkeys([*_ALWAYS_THERE, *widest, *(n for r in results for n in r.summary)])
    columns: dict[str, Any] = {}
    for name in names:
        is_text = isinstance(widest.get(name), str)
        blank = (
            "" if is_text else 0 if name in ("jobs", "warmup", "unfinished", "starved") else np.nan
        )
        columns[name] = [result.summary.get(name, blank) for result in results]
    # Beside points that repeat tries, one that only fans out has a try for each piece.
    for at, point in enumerate(points if "tries" in columns else ()):
        if point.model.tiers and "mean_response" in results[at].summary:
            columns["tries"][at] = results[at].summary.get(
                "tries", point.model.tiers[0].plan.fanout
            )
    for setting in (setting for setting in _ALWAYS_SHOWN if setting not in labels):
        if setting == "load":
            columns[setting] = [point.model.load or np.nan for point in points]
        else:
            canonical = [setting_label(point.model, setting) for point in points]
            columns[setting] = _column(swept_labels(config, setting, canonical))
    return pd.concat([labels, pd.DataFrame(columns)], axis=1)


def _table(labels: pd.DataFrame, parts: Sequence[Columns]) -> pd.DataFrame:
    sizes = [len(next(iter(part.values()), ())) for part in parts]
    columns = {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(size, np.nan)
                for part, size in zip(parts, sizes, strict=True)
                if size
            ]
        )
        for name in dict.fromkeys(name for part in compress(parts, sizes) for name in part)
    }
    repeated = labels.take(np.repeat(np.arange(len(parts)), sizes)).reset_index(drop=True)
    return pd.concat([repeated, pd.DataFrame(columns, copy=False)], axis=1)
