"""The settings of one point, checked alone and against each other. Specs are resolved later."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from lbsim.config.checked import Checked
from lbsim.config.errors import within
from lbsim.config.percentiles import Percentile, in_order, metric_spelling, read_percentiles
from lbsim.config.schedule import SCHEDULES, IncidentSpan, Surge, incident_spans
from lbsim.config.tables import ClassTable, Outage, Positive, PositiveRate, PositiveTime, Slowdown
from lbsim.config.values import parse_value

MAX_CORES = 4_000_000
MAX_VIEW_CELLS = 10_000_000
MAX_CLASSES = 256
MAX_JOBS = 10**12
MAX_RECORDED_JOBS = 20_000_000
MAX_FANOUT = 10_000
MAX_RETRIES = 1000
DEFAULT_PRECISION = 0.01

Count = Annotated[int, Field(ge=1, le=MAX_CORES)]
Places = Annotated[int, Field(ge=1, le=10**9)]

_TABLES = {"classes": ClassTable, "slowdowns": Slowdown, "outages": Outage, "surges": Surge}
_EXCLUSIVE = (
    ("jobs", "until", "both set the length of the run"),
    ("load", "arrival_rate", "both set the arrival rate"),
    ("load", "users", "in a closed system, the load follows from the users and their think time"),
    (
        "arrival_rate",
        "users",
        "in a closed system, the arrival rate follows from the users and their think time",
    ),
    ("arrivals", "users", "in a closed system, think sets the arrivals"),
    ("trace", "users", "the trace gives the arrivals"),
    ("trace", "arrivals", "the trace gives the arrivals"),
    ("trace", "arrival_rate", "the trace gives the arrivals, which load can rescale"),
    ("trace", "sizes", "the trace gives the sizes"),
)


class Settings(Checked):
    """One point's settings. None stands for a setting that is left out."""

    servers: Count = 1
    cores: Count | tuple[Count, ...] = 1
    speeds: tuple[Annotated[float, Field(ge=1e-15, le=1e15)], ...] = Field((1.0,), min_length=1)
    capacity: Places | tuple[Places, ...] | None = None
    slowdowns: tuple[Slowdown, ...] = Field((), max_length=16)
    outages: tuple[Outage, ...] = Field((), max_length=16)
    cache: Any = None
    dispatch: Any = "random"
    discipline: Any = "fcfs"
    dispatchers: Annotated[int, Field(ge=1, le=10_000)] = 1
    dispatcher_shares: tuple[Positive, ...] | None = Field(None, min_length=1)
    view: Any = "fresh"
    load: Annotated[float, Field(ge=1e-6, le=1000)] | None = None
    arrival_rate: PositiveRate | None = None
    surges: tuple[Surge, ...] = Field((), max_length=16)
    users: Count | None = None
    think: Any = None
    arrivals: Any = None
    sizes: Any = None
    estimates: Any = None
    classes: tuple[ClassTable, ...] = Field((), max_length=MAX_CLASSES)
    keys: Any = None
    trace: Any = None
    timeout: PositiveTime | None = None
    try_timeout: PositiveTime | None = None
    patience: Any = None
    cancel: Literal["never", "queued", "always"] | None = None
    error_rate: Annotated[float, Field(ge=0, le=1)] | None = None
    retries: Annotated[int, Field(ge=0, le=MAX_RETRIES)] | None = None
    retry_elsewhere: bool | None = None
    backoff: Any = None
    retry_budget: Any = None
    hedge: Any = None
    try_sizes: Literal["same", "fresh"] | None = None
    network: Any = None
    health: Any = None
    slow_start: PositiveTime | None = None
    max_conns: Annotated[int, Field(ge=1, le=10**9)] | None = None
    subset: Count | None = None
    fanout: Annotated[int, Field(ge=1, le=MAX_FANOUT)] | None = None
    quorum: Annotated[int, Field(ge=1, le=MAX_FANOUT)] | None = None
    threads: Annotated[int, Field(ge=1, le=10**9)] | None = None
    tiers: Any = None
    jobs: Annotated[int, Field(ge=1, le=MAX_JOBS)] | None = None
    until: PositiveTime | None = None
    warmup: Annotated[int, Field(ge=0, le=MAX_JOBS)] | None = None
    replications: Annotated[int, Field(ge=1, le=10_000)] | None = None
    objective: str | None = None
    precision: Annotated[float, Field(ge=1e-5, lt=1)] | None = None
    max_jobs: Annotated[int, Field(ge=100, le=MAX_JOBS)] = 500_000_000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    variance_reduction: bool = True
    slo: PositiveTime | None = None
    percentiles: tuple[str, ...] = ()
    metrics: Any = None
    timeline: Annotated[int, Field(ge=0, le=10_000)] | None = None
    record_jobs: bool = False
    memory_limit: Annotated[float, Field(ge=0.001, le=256)] = 2.0
    plugins: tuple[Path, ...] = ()

    @property
    def incident_spans(self) -> list[IncidentSpan]:
        return incident_spans(vars(self))

    @property
    def is_episode(self) -> bool:
        """Whether the run follows a course in time, and does not seek a steady state."""
        return self.until is not None or bool(self.incident_spans)

    def percentiles_with(self, usual: Iterable[str]) -> tuple[Percentile, ...]:
        """Return the percentiles to report: the usual ones, those asked for, and the objective."""
        return in_order((*usual, *self.percentiles, self.objective or ""))

    @model_validator(mode="before")
    @classmethod
    def _without_unset(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if not is_unset(key, value)}

    @field_validator("speeds", "plugins", "classes", *SCHEDULES, mode="before")
    @classmethod
    def _as_list(cls, value: Any, info: ValidationInfo) -> Any:
        if type(value).__module__ == "numpy":
            value = value.tolist()
        if isinstance(value, str) and info.field_name != "plugins":
            value = parse_value(value)
        items = list(value) if isinstance(value, list | tuple) else [value]
        table = _TABLES.get(str(info.field_name))
        for position, item in enumerate(items if table else ()):
            with within(f"entry {position + 1}"):
                items[position] = table.from_table(item)  # type: ignore[union-attr]
        return items

    @field_validator("objective")
    @classmethod
    def _as_column(cls, name: str) -> str:
        return metric_spelling(name)

    @field_validator("percentiles", mode="before")
    @classmethod
    def _as_columns(cls, value: Any) -> list[str]:
        return read_percentiles(value)

    @field_validator("cores", "capacity", mode="wrap")
    @classmethod
    def _one_or_each(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Check a list's values one by one, and take a list of equal ones as that value."""
        if type(value).__module__ == "numpy":
            value = value.tolist()
        if isinstance(value, str) and value.lstrip().startswith("["):
            value = parse_value(value)
        if not isinstance(value, list | tuple):
            return check(value)
        if not value or any(isinstance(item, list | tuple | None) for item in value):
            raise ValueError("give a number, or a list of numbers to repeat over the servers")
        values = tuple(map(check, value))
        return values if len(set(values)) > 1 else values[0]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for first, second, reason in _EXCLUSIVE:
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"{first} and {second} cannot both be set: {reason}; remove one")
        if all(source is None for source in (self.load, self.arrival_rate, self.users, self.trace)):
            raise ValueError("no jobs arrive; set load (say 0.9), arrival_rate, users or trace")
        if self.surges and self.users is not None:
            raise ValueError(
                "surges and users cannot both be set: in a closed system, the arrival rate "
                "follows from the users and their think time; remove surges, or set load in place "
                "of users"
            )
        if self.think is not None and self.users is None:
            raise ValueError(
                "think is the think time of a closed system, which needs users; set users"
            )
        if len(self.dispatcher_shares or ()) not in (0, self.dispatchers):
            raise ValueError(
                f"dispatcher_shares lists {len(self.dispatcher_shares or ())} shares but "
                f"dispatchers = {self.dispatchers}; give one share for each dispatcher"
            )
        self._check_servers()
        return self

    def _check_servers(self) -> None:
        known = f"subset = {self.subset}" if self.subset else f"servers = {self.servers}"
        if (self.fanout or 1) > (self.subset or self.servers):
            raise ValueError(
                f"fanout = {self.fanout} needs as many distinct servers, but {known}; lower fanout"
            )
        if (self.quorum or 1) > (self.fanout or 1):
            raise ValueError(
                f"quorum = {self.quorum} asks for more answers than fanout = {self.fanout or 1} "
                "can give; lower quorum, or raise fanout"
            )
        if (self.subset or 0) > self.servers:
            raise ValueError(
                f"subset = {self.subset} is more than servers = {self.servers}; lower it"
            )
        cores, capacity = as_pattern(self.cores), as_pattern(self.capacity)
        for setting, pattern in (("speeds", self.speeds), ("cores", cores), ("capacity", capacity)):
            if len(pattern) > self.servers:
                noun = "speeds" if setting == "speeds" else "values"
                raise ValueError(
                    f"{setting} lists {len(pattern)} {noun} but servers = {self.servers}; "
                    f"raise servers, or list the {noun} under [sweep] to try each"
                )
        period = min(math.lcm(len(cores), len(capacity)), self.servers)
        for server in range(period):
            places, needed = capacity[server % len(capacity)], cores[server % len(cores)]
            if places < needed:
                raise ValueError(
                    f"capacity = {places} is below cores = {needed}"
                    + f" at server {server}" * (period > 1)
                    + "; capacity counts the jobs in service too, so raise it"
                )
        if self.servers * max(cores) > MAX_CORES:
            raise ValueError(f"servers x cores is over the limit of {MAX_CORES:,}; lower one")
        if self.servers * self.dispatchers > MAX_VIEW_CELLS:
            raise ValueError(
                f"servers x dispatchers is over the limit of {MAX_VIEW_CELLS:,}; lower one"
            )
        for setting in ("slowdowns", "outages"):
            last = max((max(rule.servers or (0,)) for rule in getattr(self, setting)), default=0)
            if last >= self.servers:
                raise ValueError(
                    f"{setting} names server {last}, but with servers = "
                    f"{self.servers} they are numbered 0 to {self.servers - 1}"
                )


def as_pattern(value: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """Return `cores` or `capacity` as the list that is repeated to fill the servers."""
    return value if isinstance(value, tuple) else (value,) if value else ()


def is_unset(key: str, value: object) -> bool:
    """TOML has no null, so a sweep says "none" or "auto"."""
    word = "auto" if key in ("jobs", "warmup") else "none"
    words = ("auto", "none") if key == "until" else (word,)
    return value is None or (isinstance(value, str) and value.strip().lower() in words)
