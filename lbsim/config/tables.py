"""The settings that are tables or small specs of their own: classes, incidents and views."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, field_validator, model_validator

from lbsim.config.checked import Checked
from lbsim.config.component import Catalog, Component
from lbsim.config.spec import parse_spec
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


class SpecText(str):
    """The spec of a distribution, in a field that otherwise holds a time."""

    built: Component | None = None
    """The distribution itself, if it was given as an object."""


class Spell(Checked):
    """Which servers go bad, and when: what `slowdowns` and `outages` have in common."""

    servers: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(None, min_length=1)
    share: Annotated[float, Field(gt=0, le=1)] | None = None
    start: Annotated[Time, Field(ge=0, le=1e30)] = 0.0
    duration: PositiveTime | InstanceOf[SpecText] | None = None
    every: PositiveTime | None = None

    @field_validator("servers", mode="before")
    @classmethod
    def _not_a_count(cls, value: Any) -> Any:
        if isinstance(value, int):
            raise ValueError("list the servers' numbers, from 0, as in [0, 1]; or give a share")
        return value

    @field_validator("duration", mode="before")
    @classmethod
    def _time_or_spec(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return SpecText(parse_spec(value))
        is_named = isinstance(value, str) and value.strip()[:1].isalpha()
        if not (is_named or isinstance(value, Component)):
            return value
        text = SpecText(value)
        text.built = None if is_named else value
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.servers is not None and self.share is not None:
            raise ValueError("servers and share both choose the servers; keep one")
        if self.every is not None and self.duration is None:
            raise ValueError("every needs a duration, which is how long each incident lasts")
        if self.every is None and self.has_random_duration:
            raise ValueError(
                "a duration that is a distribution needs every, the mean time between incidents; "
                "for a single incident, give a fixed time"
            )
        return self

    def chosen(self, servers: int) -> list[int]:
        """Return the servers that it strikes: server 0 unless told."""
        if self.share is not None:
            return list(range(max(1, round(self.share * servers))))
        return sorted(set(self.servers or (0,)))

    @property
    def has_random_duration(self) -> bool:
        return isinstance(self.duration, str)

    @property
    def last_change(self) -> float:
        """The time after which the system no longer changes in kind."""
        return self.start + (0.0 if self.every else float(self.duration or 0.0))


class Slowdown(Spell):
    """One entry of `slowdowns`: some servers run `factor` times slower for a time."""

    factor: Annotated[float, Field(ge=1, le=1e9)]


class Outage(Spell):
    """One entry of `outages`: some servers do no work for a time."""

    mode: Literal["refuse", "hang", "pause"] = "refuse"

    @model_validator(mode="after")
    def _resumes(self) -> Self:
        if self.mode == "pause" and self.duration is None:
            raise ValueError(
                'mode = "pause" needs a duration, after which work resumes; for a server that '
                'never comes back, use "refuse" or "hang"'
            )
        return self


class View(Component):
    """What dispatchers see of the servers."""

    @property
    def is_local(self) -> bool:
        return False

    @property
    def refresh_period(self) -> float | None:
        return None


class Fresh(View):
    """Dispatchers see the true state of every server, with no delay."""

    name = "fresh"


class Local(View):
    """Each dispatcher sees only the unfinished jobs that it sent itself."""

    name = "local"

    @property
    def is_local(self) -> bool:
        return True


class Stale(View):
    """Dispatchers see a snapshot of the true state, which is taken every `period`."""

    name = "stale"
    period: PositiveTime

    @property
    def refresh_period(self) -> float | None:
        return self.period


VIEWS: Catalog[View] = Catalog("view", [Fresh, Local, Stale])


class Lru(Component):
    """Each server caches its `size` most recent keys. A hit multiplies the job's size by `hit`."""

    name = "lru"
    shown = ("hit",)
    size: Annotated[int, Field(ge=1, le=10**9)]
    hit: Annotated[float, Field(ge=1e-9, le=1)] = 0.1


CACHES: Catalog[Lru] = Catalog("kind of cache", [Lru])
