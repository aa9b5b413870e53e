"""The settings that are tables or small specs of their own: classes, slowdowns and views."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from lbsim.config.checked import Checked
from lbsim.config.component import Catalog, Component
from lbsim.config.units import Dimension, Time

Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
PositiveTime = Annotated[Positive, Dimension.TIME]
PositiveRate = Annotated[Positive, Dimension.RATE]


class ClassTable(Checked):
    """One entry of `classes`."""

    name: Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)] | None = (
        None
    )
    share: Positive | None = None
    sizes: Any = None
    priority: Annotated[int, Field(ge=1, le=10**6)] | None = None
    weight: Annotated[float, Field(ge=1e-3, le=1e6)] = 1.0


class Slowdown(Checked):
    """One entry of `slowdowns`: some servers run `factor` times slower for a time."""

    servers: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(None, min_length=1)
    share: Annotated[float, Field(gt=0, le=1)] | None = None
    factor: Annotated[float, Field(ge=1, le=1e9)]
    start: Annotated[Time, Field(ge=0, le=1e30)] = 0.0
    duration: PositiveTime | None = None
    every: PositiveTime | None = None

    @field_validator("servers", mode="before")
    @classmethod
    def _not_a_count(cls, value: Any) -> Any:
        if isinstance(value, int):
            raise ValueError("list the servers' numbers, from 0, as in [0, 1]; or give a share")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.servers is not None and self.share is not None:
            raise ValueError("servers and share both choose the servers; keep one")
        if self.every is not None and self.duration is None:
            raise ValueError("every needs a duration, the length of each slow spell")
        return self

    def chosen(self, servers: int) -> list[int]:
        """Return the servers that it strikes: server 0 unless told."""
        if self.share is not None:
            return list(range(max(1, round(self.share * servers))))
        return sorted(set(self.servers or (0,)))

    @property
    def lasting_rate(self) -> float:
        """The share of its speed that a chosen server has in the long run."""
        if self.duration is None:
            return 1 / self.factor
        if self.every is None:
            return 1.0
        return (self.every + self.duration / self.factor) / (self.every + self.duration)

    @property
    def last_change(self) -> float:
        """The time after which the system no longer changes in kind."""
        return self.start + (0.0 if self.every else self.duration or 0.0)


class View(Component):
    """What dispatchers see of the servers."""

    @property
    def is_local(self) -> bool:
        return False

    @property
    def refresh_period(self) -> float | None:
        return None


class Fresh(View):
    """The true state, at once."""

    name = "fresh"


class Local(View):
    """Only the dispatcher's own outstanding jobs."""

    name = "local"

    @property
    def is_local(self) -> bool:
        return True


class Stale(View):
    """A snapshot of the true state, taken every `period`."""

    name = "stale"
    period: PositiveTime

    @property
    def refresh_period(self) -> float | None:
        return self.period


VIEWS: Catalog[View] = Catalog("view", [Fresh, Local, Stale])
