"""Finds names in a policy that were meant as a hook or an attribute, and would do nothing.

A name counts only if it is close to one that the policy lacks, is of the same sort, and is read by
none of the policy's code. So helpers, parameters and state may be called anything.
"""

import dis
import inspect
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import pairwise
from types import FunctionType

from pydantic.fields import FieldInfo

from lbsim.config.errors import ConfigError
from lbsim.config.pluggable import is_built_in
from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.policy import Policy
from lbsim.engine.requests.hooks import Backoff, Health, RetryBudget
from lbsim.engine.servers.discipline import Discipline
from lbsim.engine.servers.ranked import Ranked
from lbsim.jit.fingerprint import reach_of

_METHODS = {
    Policy: {"setup": "init initialize initialise reset prepare", "check": "validate"},
    Dispatch: {
        "choose": "select pick route dispatch choice choose_server",
        "score": "",
        "reply": "response complete completion finish done depart departure",
        "idle": "",
        "routing": "",
        "shares": "",
        "looks_at_work": "",
        "needs_score": "",
    },
    Backoff: {"delay": "wait backoff"},
    RetryBudget: {"allow": "", "request": "", "success": "reply", "failure": "fail failed error"},
    Health: {"start": "", "sent": "send", "success": "reply", "failure": "fail failed error"},
    Ranked: {"rank": "priority key score", "next_break": "breaks"},
}
"""For each kind of policy, the methods that lbsim calls, each with other words for it."""
_DISCIPLINE_METHODS = {
    "arrive": "arrival enqueue",
    "depart": "departure complete completion finish done leave",
    "withdraw": "cancel cancelled canceled abandon renege",
    "expire": "expiry timeout",
    "alarm": "timer",
    "order": "",
    "runs_to_completion": "",
    "blocked_by": "",
    "overhead": "",
}
_CALLED_ONLY_AFTER = {"score": "best", "expire": "start_slice", "alarm": "set_alarm"}
_ATTRIBUTES: dict[str, tuple[type | tuple[type, ...], str]] = {
    "shown": ((tuple, list), ""),
    "switches": ((tuple, list), ""),
    "pools": (bool, "pooled"),
    "preemptive": (int, "preempt preempts preemption preemptible preemptable"),
    "rank_rises": (int, "rises rising"),
}
_LEAST_LIKENESS = 0.8
_NOT_THE_POLICY = ("job", "server", "servers", "system")


def check_near_misses(cls: type[Policy], used_by_hooks: frozenset[str]) -> None:
    """Raise ConfigError for a name that nothing reads, and that resembles one lbsim would read."""
    for name, complaint in _suspects(cls, used_by_hooks):
        if not _is_read(cls, name):
            raise ConfigError(f"{cls.__name__} has {complaint}")


def _suspects(cls: type[Policy], used_by_hooks: frozenset[str]) -> Iterator[tuple[str, str]]:
    """Yield each name that may be a mistake, and what to say if it is."""
    own = dict(_own_members(cls))
    if issubclass(cls, Discipline) and not issubclass(cls, Ranked) and "arrive" not in own:
        for name in sorted(own.keys() & {"rank", "preemptive"}):
            yield name, f"{name}, which only Ranked uses; subclass Ranked"
    defined = own.keys() | {
        step.argval
        for function in own.values()
        if isinstance(function, FunctionType)
        for step in dis.get_instructions(function)
        if step.opname == "STORE_ATTR"
    }
    methods = {
        name: words
        for name, words in _methods_of(cls).items()
        if name not in _CALLED_ONLY_AFTER or _CALLED_ONLY_AFTER[name] in used_by_hooks
    }
    for name in sorted(defined - {*_methods_of(cls), *_ATTRIBUTES}):
        value = own.get(name, True)
        is_method = isinstance(value, FunctionType | staticmethod | classmethod)
        for right, words in (methods if is_method else _attributes_like(cls, value)).items():
            if right not in defined and _resembles(name, right, words):
                what = f"the {'method' if is_method else 'attribute'} {name}, which nothing uses"
                yield name, f"{what}; did you mean {right!r}? If not, start its name with _"


def _is_read(cls: type[Policy], name: str) -> bool:
    """Tell whether any of the policy's code reads an attribute, or has its name as text."""
    definitions = {  # Those that are overridden too, as `super()` reaches them.
        f"{place}.{key}": value
        for place, base in enumerate(cls.__mro__[:-1])
        for key, value in vars(base).items()
        if isinstance(value, FunctionType | property | staticmethod | classmethod)
    }
    for code in reach_of(definitions).codes:
        if name in code.co_consts:
            return True
        for before, step in pairwise(dis.get_instructions(code) if name in code.co_names else ()):
            is_load = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval == name
            if is_load and before.argval not in _NOT_THE_POLICY:
                return True
    return False


def _own_members(cls: type[Policy]) -> Iterator[tuple[str, object]]:
    for base in reversed(cls.__mro__[:-1]):
        if not is_built_in(base):
            yield from dict.fromkeys(inspect.get_annotations(base), True).items()
            for name, value in vars(base).items():
                yield name, value.default if isinstance(value, FieldInfo) else value


def _methods_of(cls: type[Policy]) -> dict[str, str]:
    found = dict(_DISCIPLINE_METHODS) if issubclass(cls, Discipline) else {}
    for kind, methods in _METHODS.items():
        found |= methods if issubclass(cls, kind) else {}
    return found


def _attributes_like(cls: type[Policy], value: object) -> dict[str, str]:
    return {
        name: words
        for name, (sort, words) in _ATTRIBUTES.items()
        if hasattr(cls, name) and isinstance(value, sort)
    }


def _resembles(name: str, right: str, other_words: str) -> bool:
    if name.startswith("_"):
        return False
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    core = re.sub(r"^(on|is|handle|get|do)_|_(job|hook)$", "", spaced).replace("_", "")
    plain = right.replace("_", "")
    is_shuffled = sorted(core) == sorted(plain) and core[0] == plain[0]
    is_one_off = len(core) == len(plain) and sum(map(str.__ne__, core, plain)) == 1
    is_alike = SequenceMatcher(None, core, plain).ratio() >= _LEAST_LIKENESS
    # A plain word such as `reset` may be a method for use from outside; `on_done` is not.
    is_hook_like = core != name or right in ("choose", "rank", "arrive", *_ATTRIBUTES)
    is_synonym = is_hook_like and core in other_words.replace("_", "").split()
    return is_shuffled or is_one_off or is_alike or is_synonym
