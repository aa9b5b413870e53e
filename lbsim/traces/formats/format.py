"""What a format file may say. docs/reference/format-files.md explains each key."""

from typing import Any

from pydantic import Field, field_validator

from lbsim.config.checked import Checked
from lbsim.config.errors import unknown
from lbsim.config.units import SHORT_NAME

Names = tuple[str, ...]
Signature = dict[str, str]
"""Columns that must be there (`a|b` for either), each with a pattern for most of its cells."""


class SkipRule(Checked):
    """Rows that are not jobs: those that meet the first condition that applies to the file."""

    reason: str
    when: Names = ()
    numbered_parts: str = ""
    unless_all: bool = False
    otherwise: str = ""


class Extract(Checked):
    """Columns that a pattern's groups find inside another column."""

    column: str
    pattern: str


class Sample(Checked):
    """A small file, and the jobs that it holds."""

    text: str
    arrival: tuple[float, ...]
    size: tuple[float, ...]
    server: Names = ()
    keys: dict[str, Any] = Field(default_factory=dict)


class Format(Checked):
    """How one tool's files are recognised, and what their columns mean."""

    name: str = ""
    tool: str = ""

    patterns: Names = ()
    markers: Names = ()
    unmatched: str = "not matching the pattern"
    unlabelled: dict[str, str] = Field(default_factory=dict)

    row: str = ""
    fields: Names = ()
    separator: str = Field(default="", max_length=1)
    quotes: bool = True
    comment: str = ""

    records: Names = ()
    keyed_lists: dict[str, tuple[str, str]] = Field(default_factory=dict)
    lookups: dict[str, str] = Field(default_factory=dict)
    inherited: Names = ()
    elements: Names = ()

    signatures: tuple[Signature, ...] = ()
    weak_signatures: tuple[Signature, ...] = ()
    aliases: dict[str, Names] = Field(default_factory=dict)
    extract: tuple[Extract, ...] = ()

    starts: Names = ()
    ends: Names = ()
    size: Names = ()
    estimate: Names = ()
    server: Names = ()
    pool: Names = ()
    server_within_pool: bool = False
    thread: str = ""
    units: dict[str, str] = Field(default_factory=dict)
    response_times: bool = False
    resolution: float | None = Field(default=None, gt=0)
    skip: tuple[SkipRule, ...] = ()

    notes: dict[str, str] = Field(default_factory=dict)
    advice: str = ""
    samples: tuple[Sample, ...] = ()

    def columns_for(self, role: str) -> Names:
        """Return the columns or formulas that may play a role, best first."""
        roles = {"size": self.size, "estimate": self.estimate, "server": self.server}
        return (roles | {"arrival": self.starts + self.ends, "pool": self.pool}).get(role, ())

    @field_validator(
        "patterns", "starts", "ends", "size", "estimate", "server", "pool", mode="before"
    )
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("skip", "extract", "samples", mode="before")
    @classmethod
    def _tables(cls, value: Any, info: Any) -> Any:
        kinds: dict[str, type[Checked]] = {"skip": SkipRule, "extract": Extract, "samples": Sample}
        tables = value if isinstance(value, list) else [value]
        return [kinds[info.field_name].from_table(table) for table in tables]

    @field_validator("units")
    @classmethod
    def _units(cls, units: dict[str, str]) -> dict[str, str]:
        for unit in units.values():
            if unit not in SHORT_NAME:
                raise unknown("unit", unit, set(SHORT_NAME.values()))
        return {column: SHORT_NAME[unit] for column, unit in units.items()}


PLAIN = Format()
"""A table of which nothing is known."""
