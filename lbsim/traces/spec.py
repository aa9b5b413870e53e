"""The `trace` setting."""

import math
import re
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, InstanceOf, field_validator

from lbsim.config.checked import Checked
from lbsim.config.errors import ConfigError, brief, unknown
from lbsim.config.spec import normal_keys, normal_name
from lbsim.config.units import SHORT_NAME
from lbsim.traces.formats.catalog import PLAIN_SYNTAXES, format_names, is_format_file
from lbsim.traces.source import Source

# These names must stay, whatever becomes of the files in formats/builtin.
FirstFormats = Literal[
    "auto", "csv", "jsonl", "parquet", "swf", "sacct", "jmeter", "envoy", "haproxy", "nginx"
]
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


class TraceSpec(Checked):
    """A trace and how to read it."""

    path: InstanceOf[Source]
    arrival: str | None = None
    size: str | None = None
    estimate: str | None = None
    job_class: str | None = Field(None, alias="class")
    key: str | None = None
    server: str | None = None
    served: Any = None
    spread: bool | None = None
    where: str | None = None
    columns: tuple[str, ...] | None = None
    pattern: str | None = None
    arrival_unit: str | None = None
    size_unit: str | None = None
    stamp: Literal["auto", "start", "end"] = "auto"
    window: Any = None
    scale: Literal["arrivals", "sizes"] = "arrivals"
    resample: bool | int = False
    format: FirstFormats | str = "auto"
    separator: str | None = None
    quotes: bool = True
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    time_format: str | None = None
    encoding: str | None = None

    @classmethod
    def parse(cls, value: object, base: Path) -> Self:
        """Check a path (relative to `base`), a DataFrame, or a table with either as `path`."""
        if isinstance(value, cls):
            return value
        table = normal_keys(value) if isinstance(value, Mapping) else {"path": value}
        if "path" not in table:
            raise ConfigError('path is missing; add path = "..."')
        return cls.from_table({**table, "path": Source.of(table["path"], base)})

    def table(self) -> dict[str, Any]:
        """Return the keys that are not at their default, as JSON can hold them."""
        keys = self.model_dump(mode="json", by_alias=True, exclude={"path"}, exclude_defaults=True)
        return {"path": str(self), **keys}

    def names_positions(self) -> bool:
        """Tell whether a column is chosen by its position, so that lines are split into fields."""
        return any(re.search(r"(?i)\bfield_?\d", text or "") for text in (self.arrival, self.size))

    def __str__(self) -> str:
        return self.path.label

    @field_validator("arrival", "size", "estimate", "job_class", "key", "server", mode="before")
    @classmethod
    def _position(cls, value: Any) -> Any:
        is_position = type(value) is int or (isinstance(value, str) and value.isdecimal())
        return f"field{value}" if is_position else value

    @field_validator("format")
    @classmethod
    def _format(cls, value: str) -> str:
        valid = ["auto", *PLAIN_SYNTAXES, *format_names()]
        name = {"istio": "envoy", "postgresql": "postgres"}.get(
            normal_name(value), normal_name(value)
        )
        if name not in valid and not is_format_file(value):
            raise ValueError(
                f"{unknown('format', value, valid)} (or give a .toml file of your own)"
            )
        return name if name in valid else value

    @field_validator("columns", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        return value.split(",") if isinstance(value, str) else value

    @field_validator("arrival_unit", "size_unit")
    @classmethod
    def _unit(cls, value: str | None) -> str | None:
        if value is not None and value.strip().lower() not in SHORT_NAME:
            raise unknown("unit", value, set(SHORT_NAME.values()))
        return value and SHORT_NAME[value.strip().lower()]

    @field_validator("window")
    @classmethod
    def _edges(cls, value: Any) -> tuple[float | str, ...] | None:
        if value is None:
            return None
        edges = value.split("..") if isinstance(value, str) else value
        edges = list(edges) if isinstance(edges, list | tuple) else [edges]
        if len(edges) not in (1, 2):
            raise ValueError("give [start, end], or one length from the first arrival")
        return tuple(_edge(edge) for edge in [0, *edges][-2:])

    @field_validator("resample", mode="plain")
    @classmethod
    def _block(cls, value: Any) -> bool | int:
        value = value.item() if type(value).__module__ == "numpy" else value
        if isinstance(value, bool) or (isinstance(value, int) and value >= 1):
            return value
        raise ValueError(f"give true, false or a block length in jobs, not {brief(value)}")

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = value and _SEPARATORS.get(value.lower(), value)
        if value is not None and (len(value) != 1 or value in '"\r\n'):
            raise ValueError('give one character, "tab" or "space"')
        return value

    @field_validator("encoding")
    @classmethod
    def _codec(cls, value: str | None) -> str | None:
        try:
            b"text".decode(value or "utf-8", "replace")
        except (LookupError, UnicodeError):
            raise ValueError(f'{brief(value)} is unknown; give one such as "cp1251"') from None
        return value


def _edge(edge: Any) -> float | str:
    """Keep a window's edge as seconds, or as text to be read with the trace; "" is open."""
    if isinstance(edge, date):
        return edge.isoformat()
    if edge is None:
        return ""
    try:
        seconds = edge.total_seconds() if isinstance(edge, timedelta) else float(edge)
    except (TypeError, ValueError, OverflowError):
        if isinstance(edge, str):
            return edge.strip()
        seconds = math.nan
    if isinstance(edge, bool) or not seconds >= 0:
        raise ValueError(f'{brief(edge)} is not a time; give seconds, "90m" or a date')
    return "" if seconds == math.inf else int(seconds) if seconds.is_integer() else seconds
