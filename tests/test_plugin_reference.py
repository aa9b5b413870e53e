"""docs/reference/plugins.md names the whole plug-in interface, and nothing that does not exist."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

from lbsim import plugin
from lbsim.engine.policy import Policy
from lbsim.model.policy_hints import OFFERS

PAGE = (Path(__file__).parents[1] / "docs/reference/plugins.md").read_text(encoding="utf-8")
ARGUMENTS = {
    "system": plugin.System,
    "job": plugin.Job,
    "servers": plugin.Servers,
    "server": plugin.Server,
    "fleet": plugin.Fleet,
}
SECTIONS = {
    Policy: "What all policies share",
    plugin.Distribution: "What all policies share",
    plugin.Dispatch: "Dispatch policies",
    plugin.Ranked: "Ranked disciplines",
    plugin.Discipline: "General disciplines",
    plugin.Backoff: "Back-offs",
    plugin.RetryBudget: "Retry budgets",
    plugin.Health: "Health rules",
    plugin.Sampler: "Distributions and arrival processes",
    plugin.ArrivalProcess: "Distributions and arrival processes",
    plugin.FinishedJob: "Metrics",
}
OF_THE_ENGINE = {"guarded", "returns", "is_local", "watches_ranks", "from_table"}


def public_members(cls):
    """Return what a class defines above the line at which the engine's part begins."""
    source = inspect.getsource(cls).partition("# The rest is the engine's.")[0]
    (definition,) = ast.parse(source).body
    names = set(OFFERS[cls].names) if cls in OFFERS else set()
    for node in definition.body if cls is not plugin.Job else ():
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names.add((node.targets[0] if isinstance(node, ast.Assign) else node.target).id)
    return {name for name in names - OF_THE_ENGINE - {"switches"} if not name.startswith("_")}


def spelling(cls, name):
    """Return a member's name and, for a method, its arguments."""
    member = getattr(cls, name, None)
    if inspect.isfunction(member):
        return f"{name}({', '.join(list(inspect.signature(member).parameters)[1:])})"
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return name + "()" * any(f.name == name and "Callable" in str(f.type) for f in fields)


def test_every_exported_name_is_there():
    assert [name for name in plugin.__all__ if not re.search(f"`{name}[`(]", PAGE)] == []
    assert [order.name for order in plugin.Order if f"`{order.name}`" not in PAGE] == []


@pytest.mark.parametrize("argument", ARGUMENTS)
def test_the_tables_give_exactly_the_members_of_each_argument(argument):
    cls = ARGUMENTS[argument]
    first_cells = " ".join(re.findall(r"^\|([^|]*)\|", PAGE, re.M))
    listed = set(re.findall(rf"`{argument}\.([^`]+)`", first_cells))
    assert listed == {spelling(cls, name) for name in public_members(cls)}


@pytest.mark.parametrize("cls", SECTIONS, ids=lambda cls: cls.__name__)
def test_each_section_gives_its_hooks_declarations_and_attributes(cls):
    section = PAGE.partition(f"\n## {SECTIONS[cls]}\n")[2].partition("\n## ")[0]
    inherited = public_members(plugin.Discipline) if cls is plugin.Ranked else set()
    members = [spelling(cls, name) for name in sorted(public_members(cls) - inherited)]
    assert members
    assert [member for member in members if f"`{member}`" not in section] == []
