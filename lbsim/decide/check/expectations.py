"""The `[[expect]]` tables of a config, checked and tied to its points before anything runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from lbsim.config.checked import Checked
from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.own_metrics import OwnMetrics
from lbsim.config.percentiles import metric_spelling
from lbsim.config.spec import normal_key, normal_keys
from lbsim.config.sweep import SweepConfig
from lbsim.config.units import in_seconds, looks_like_quantity, quantity
from lbsim.decide.check.rows import ROW_KEYS, RowChoice, row_choices
from lbsim.decide.check.selection import Selector, flat_settings
from lbsim.results import metrics
from lbsim.results.units import dimensions_of_column
from lbsim.run.expand import Point
from lbsim.run.objectives import own_metrics_in

_VALUES = ("near", "below", "above")
_Status = Literal["ok", "imprecise", "unstable", "infinite-mean", "collapsed", "metastable"]
_ASSERTIONS = (*_VALUES, "better_than", "status")


class Expect(Checked):
    """One `[[expect]]` table."""

    name: str = ""
    metric: str = "mean_response"
    where: dict[str, Any] = Field(default_factory=dict)
    near: Any = None
    tolerance: Annotated[float, Field(ge=0, lt=1)] | None = None
    below: float | None = None
    above: float | None = None
    better_than: Any = None
    status: _Status | None = None

    @classmethod
    def read(cls, table: object, own: OwnMetrics) -> Self:
        """Check a table, whose values may be in the units that its metric takes."""
        if not isinstance(table, Mapping):
            return cls.from_table(table)
        table = normal_keys(table)
        with within("metric"):
            metric = _known_metric(table.get("metric", "mean_response"), own)
        for key in _VALUES:
            if looks_like_quantity(table.get(key)):
                with within(f"{key}, for {metric}"):
                    table[key] = in_seconds(table[key], *dimensions_of_column(metric, own))
        return cls.from_table(table | {"metric": metric} if "metric" in table else table)

    @field_validator("near")
    @classmethod
    def _theory_or_number(cls, value: object) -> object:
        if isinstance(value, str) and normal_key(value) == "theory":
            return "theory"
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise ValueError(f'{brief(value)} is neither "theory" nor a finite number')
        return float(value)

    @model_validator(mode="after")
    def _one_assertion(self) -> Self:
        assertions = [
            assertion for assertion in _ASSERTIONS if getattr(self, assertion) is not None
        ]
        if not assertions:
            raise ValueError(f"it expects nothing; add one of {', '.join(_ASSERTIONS)}")
        if len(assertions) > 1:
            raise ValueError(
                f"{' and '.join(assertions)} are both set; give each its own [[expect]]"
            )
        if self.tolerance is not None and self.near is None:
            raise ValueError("tolerance goes only with near; remove it")
        if self.status is None and "metric" not in self.model_fields_set:
            raise ValueError('metric is missing; add one, such as metric = "mean_response"')
        if self.better_than is not None:
            metrics.require_direction(self.metric)
        return self


def _known_metric(name: object, own: OwnMetrics) -> str:
    metric, others = metric_spelling(name), ("fraction", "try_share", *metrics.ONLY_OF_TIERS, *own)
    if not (metrics.is_metric(metric) or metric in others):
        raise unknown("metric", name, (*metrics.METRICS, *others))
    return metric


@dataclass(frozen=True)
class Assertion:
    """An expectation at one row of one point."""

    expect: Expect
    title: str
    point: int
    row: RowChoice
    rival: int | None = None
    """The point to be better than."""


def read_assertions(config: SweepConfig, points: Sequence[Point]) -> list[Assertion]:
    """Check a config's expectations against its points, raising ConfigError for the first fault."""
    with within(config.path):
        if not isinstance(config.expect, list | tuple):
            raise ConfigError("expect must be a list of tables; write [[expect]], in two brackets")
        if not config.expect:
            return []
        selector, assertions = Selector(config, points), []
        own = own_metrics_in(point.model for point in points)
        for number, table in enumerate(config.expect, 1):
            name = table.get("name") if isinstance(table, Mapping) else None
            with within(f"expect {number}" + f" ({brief(name)})" * bool(name)):
                expect = Expect.read(table, own)
                title = expect.name or f"expect {number}"
                assertions += _assertions(expect, title, selector, points, own)
    return assertions


def expects_units(config: SweepConfig) -> bool:
    """Tell whether an expected value carries a unit. Read the assertions first."""
    return any(quantity(normal_keys(table).get(key)) for table in config.expect for key in _VALUES)


def _assertions(
    expect: Expect, title: str, selector: Selector, points: Sequence[Point], own: OwnMetrics
) -> list[Assertion]:
    with within("where"):
        settings = flat_settings(expect.where)
        rows = row_choices(settings, None if expect.status else expect.metric, own)
        chosen = selector.matching({k: v for k, v in settings.items() if k not in ROW_KEYS})
        for point in chosen:
            for row in rows:
                row.check(points[point].model, expect.metric)
    if expect.near == "theory" and rows[0].table.startswith("by_"):
        raise ConfigError(f"the table {rows[0].table} has no theory; give near a number")
    if expect.better_than is None:
        return [Assertion(expect, title, point, row) for point in chosen for row in rows]
    with within("better_than"):
        pairs = selector.rivals(chosen, expect.better_than)
        for _, rival in pairs:
            for row in rows:
                row.check(points[rival].model, expect.metric)
    return [Assertion(expect, title, point, row, rival) for point, rival in pairs for row in rows]
