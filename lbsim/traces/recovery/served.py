"""The `served` key: how the servers that wrote a log worked."""

from typing import ClassVar, Literal

from pydantic import Field

from lbsim.config.component import Catalog, Component


class Served(Component):
    """A model of the logged servers."""

    shown: ClassVar[tuple[str, ...]] = ("cores",)
    in_words: ClassVar[str]

    cores: int = Field(1, ge=1, le=10**7)
    speeds: Literal["equal", "fitted"] = "equal"
    check: bool = True


class Fcfs(Served):
    """Each core serves one job at a time, and the rest wait in order of arrival."""

    name = "fcfs"
    in_words = "a core runs one job at a time, and the rest wait in turn"


class Ps(Served):
    """All jobs run at once, and share the cores equally."""

    name = "ps"
    in_words = "all its jobs run at once, and share its cores"


SERVED = Catalog[Served]("model of the servers", [Fcfs, Ps])
