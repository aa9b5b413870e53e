"""Splits a sweep's axes into those that name a policy and those that make a scenario."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lbsim.config.dotted_keys import split_key, with_tier_keys
from lbsim.config.errors import ConfigError, brief, unknown
from lbsim.config.spec import normal_key, normal_keys
from lbsim.config.sweep import CASE
from lbsim.config.swept_labels import with_swept
from lbsim.config.values import parse_value
from lbsim.results.compare.matching import Matcher, setting_of, whole_of
from lbsim.results.compare.paired import Sample, samples
from lbsim.results.failures import outcomes
from lbsim.results.metrics import Row, how_to_get, metric_named
from lbsim.results.tables import Tables
from lbsim.results.units import INCIDENTS

NAMED_POLICIES = ("dispatch", "discipline", CASE)
"""The settings whose values say what they are without the setting's name."""
_CHOICES = (
    *("retry_budget", "hedge", "cancel", "retries", "retry_elsewhere", "backoff"),
    *("timeout", "try_timeout", "health", "slow_start", "max_conns", "subset"),
)
POLICY_SETTINGS = ("dispatch", "discipline", *_CHOICES, CASE)
"""What an operator chooses."""
_CONDITIONS = ("try_sizes", "patience", "error_rate", "network", "outages", "surges", "cache")
"""What requests meet. Nobody chooses an outage, so these compete only if nothing else does."""
By = str | Sequence[str] | None


def policy_axes(axes: Iterable[str]) -> list[str]:
    """Return the axes that name a policy, unless the user says otherwise."""
    return [axis for axis in axes if setting_of(axis) in POLICY_SETTINGS]


def rival_axes(axes: Sequence[str]) -> list[str]:
    """Return the axes to compare by: the policies, or failing those what requests meet."""
    return policy_axes(axes) or [axis for axis in axes if setting_of(axis) in _CONDITIONS]


def _value_of(label: object) -> object:
    return parse_value(label) if isinstance(label, str) and label.startswith("[") else label


class Scenarios:
    """The points of a sweep, as policies that meet in scenarios."""

    def __init__(self, results: Tables, metric: str, by: By, baseline: object = None) -> None:
        self.metric, self.axes = metric_named(metric, results.own_metrics), list(results.axes)
        self.samples = samples(results)
        has_run = any(sample.row["status"] != "failed" for sample in self.samples)
        mend = how_to_get(self.metric)
        if mend and has_run and self.metric not in self.samples[0].row:
            raise ConfigError(f"these results have no {self.metric}; {mend}, and run them again")
        self._outcomes, self._units = outcomes(results.summary), results.units
        self._settings, self._matcher = list(map(with_tier_keys, results.settings)), Matcher()
        self._policy_keys = {whole_of(a) for a in self.axes if setting_of(a) in NAMED_POLICIES}
        self._names: dict[str, dict[int, str]] = {}
        self.by = policy_axes(self.axes) if by is None else self._axes_named(by)
        self._wanted = {} if baseline is None else self._read(baseline)
        self.by = self.by or self._axes_of(self._wanted, self.axes) or rival_axes(self.axes)
        if not self.by:
            raise ConfigError(
                "no policies to compare; list several of dispatch or discipline under [sweep]"
                + f", or name the axis to compare by: {', '.join(self.axes)}" * bool(self.axes)
            )

    def each(self) -> list[list[Sample]]:
        """Return the points of each scenario, in the sweep's order."""
        return self._groups(self.by)

    def baselines(self) -> dict[int, Sample]:
        """Return each point's baseline: the same point but for the axes the baseline names."""
        chosen = {}
        for group in self._groups(self._axes_of(self._wanted, self.by) or self.by):
            if found := next((s for s in group if self._has(s.row, self._wanted)), None):
                chosen.update({sample.row["point"]: found for sample in group})
        return chosen

    def label(self, row: Row) -> str:
        """Return the name of a point's policy."""
        parts = []
        for axis in self.by:
            setting, whole, tier = setting_of(axis), whole_of(axis), split_key(axis).tier
            name = axis.removeprefix(f"tiers.{tier}.")
            if name in NAMED_POLICIES:
                text = self._policy_names(axis)[row["point"]]
            elif setting in NAMED_POLICIES:
                text = self._policy_names(whole)[row["point"]]
            elif axis != whole and whole in self.by:
                continue  # The spec's own label spells out its parameters.
            elif setting in _CHOICES and isinstance(row[axis], float):
                text = f"{name} = {row[axis]:.12g}"
            elif name in INCIDENTS:
                text = f"{name} = {self._units.label(axis, row[axis])}"
            else:
                text = f"{name} = {row[axis]}"
            if tier:
                text = f"{self._settings[row['point']][f'tiers.{tier}.name']}: {text}"
            parts.append(text)
        return " + ".join(dict.fromkeys(parts))

    def _policy_names(self, key: str) -> dict[int, str]:
        """Return each point's policy, with its swept parameters, which older folders leave out."""
        if key not in self._names:
            rows = [sample.row for sample in self.samples]
            dotted = {split_key(a).parameter: a for a in self.axes if a.startswith(f"{key}.")}
            holders = (row if key in row else self._settings[row["point"]] for row in rows)
            labels = [str(holder.get(key)) for holder in holders]
            given = [{p: _value_of(row[axis]) for p, axis in dotted.items()} for row in rows]
            labels = with_swept(labels, given, list(dotted)) if dotted else labels
            self._names[key] = {row["point"]: text for row, text in zip(rows, labels, strict=True)}
        return self._names[key]

    def outcomes(self, row: Row) -> dict[str, float]:
        """Return a point's goodput, failures and tries, if requests can fail in this sweep."""
        names = (name + suffix for name in self._outcomes for suffix in ("", "_ci"))
        return {name: row.get(name, math.nan) for name in names}

    def heading(self, row: Row) -> dict[str, Any]:
        """Return the columns that a point's row of a comparison starts with."""
        return {**{name: row[name] for name in (*self.axes, "point")}, "policy": self.label(row)}

    def _groups(self, varying: Sequence[str]) -> list[list[Sample]]:
        # The label of a spec spells out its parameters, so it varies with them.
        spelt = {whole_of(axis) for axis in varying if split_key(axis).parameter}
        groups: dict[tuple[str, ...], list[Sample]] = {}
        for sample in self.samples:
            key = tuple(
                str(sample.row[axis]).partition("(")[0] if axis in spelt else str(sample.row[axis])
                for axis in self.axes
                if axis not in varying
            )
            groups.setdefault(key, []).append(sample)
        return list(groups.values())

    def _axes_named(self, by: str | Sequence[str]) -> list[str]:
        keys = [normal_key(key) for key in (by if isinstance(by, list | tuple) else [by])]
        for key in keys:
            if not self._axes_of([key], self.axes):
                raise unknown("axis", key, self.axes)
        return self._axes_of(keys, self.axes)

    @staticmethod
    def _axes_of(keys: Iterable[str], axes: Sequence[str]) -> list[str]:
        return [axis for axis in axes if {axis, whole_of(axis), setting_of(axis)} & set(keys)]

    def _has(self, row: Row, wanted: Mapping[str, Any]) -> bool:
        # A plug-in that is not loaded is matched as text, with or without its swept defaults.
        settings, labels = self._settings[row["point"]], {axis: row[axis] for axis in self.axes}
        named = {key: self._policy_names(key)[row["point"]] for key in self._policy_keys}
        views = {**settings, **labels, **named}, {**labels, **settings}
        return all(
            any(self._matcher.has(view, key, value) for view in views)
            for key, value in wanted.items()
        )

    def _read(self, baseline: object) -> dict[str, Any]:
        """Return the baseline as values of axes."""
        if isinstance(baseline, Mapping) and "name" not in baseline:
            readings = [normal_keys(baseline)]
            named = self._axes_named(list(readings[0]))
            if self.by and (outside := [axis for axis in named if axis not in self.by]):
                raise ConfigError(
                    f"baseline: {outside[0]} distinguishes scenarios, not policies; compare by "
                    f"{outside[0]}, or leave it out"
                )
        else:
            axes = self.by or self.axes
            keys = dict.fromkeys([*axes, *(whole_of(axis) for axis in axes if "." in axis)])
            readings = [{key: baseline} for key in keys]
        found = [r for r in readings if any(self._has(sample.row, r) for sample in self.samples)]
        if len(found) > 1:
            first, second = (next(iter(reading)) for reading in found[:2])
            raise ConfigError(
                f"baseline {brief(baseline)} is a value of both {first} and {second}; "
                f'say which, as in {{"{first}" = ...}}'
            )
        if not found:
            values = (str(s.row[axis]) for axis in self.by or self.axes for s in self.samples)
            choices = ", ".join(list(dict.fromkeys(values))[:20]) or "a sweep with several points"
            raise ConfigError(
                f"baseline {brief(baseline)} is at no point of the sweep; choose from {choices}"
            )
        return found[0]
