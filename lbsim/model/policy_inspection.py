"""Reads a policy's code for what it needs of the engine, and for what it must not do."""

import dis
import random
from dataclasses import dataclass
from itertools import pairwise
from types import CodeType

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.config.pluggable import is_built_in
from lbsim.engine.job import Job
from lbsim.engine.policy import Policy
from lbsim.engine.servers.discipline import Discipline
from lbsim.jit import OFFERED
from lbsim.jit.fingerprint import Reach, reach_of_class, reach_of_methods
from lbsim.model.near_misses import check_near_misses
from lbsim.model.policy_hints import OFFERS

OFFERED.update(OFFERS)

_HOOKS = {
    "dispatch": "choose score reply failure idle",
    "discipline": "arrive depart withdraw expire alarm rank next_break",
    "backoff": "delay",
    "retry_budget": "allow request success failure",
    "health": "start sent success failure alarm",
}
"""The compiled methods of each kind of policy. The first one is needed, unless it has a default."""
_SECRETS = {"true_size", "run_goal", "run_end"}
_WRITES = {"STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE"}
_WRITING_CALLS = {"remember", "set", "fill", "sort"}
_ENGINE_FIELDS = {*Job.__annotations__, "count", "cores", "dispatcher", "dispatchers", "index"}


@dataclass(frozen=True)
class Findings:
    """The digest of a policy's code, and the attribute names that its hooks use."""

    digest: str
    names: frozenset[str]
    loses_track: bool = False
    """Whether it is a discipline whose state could go wrong when a job is taken from it."""
    takes_cores_as_equal: bool = False


def inspect_policy(cls: type[Policy]) -> Findings:
    """Check a policy's class before anything is compiled."""
    hooks = reach_of_methods(cls, _HOOKS[cls._setting].split())
    if not is_built_in(cls):
        check_near_misses(cls, hooks.names)
    needed = set(_HOOKS[cls._setting].split()[:1])
    needed |= {"score"} if "best" in hooks.names and "best" not in _state_names(cls) else set()
    needed |= {"expire"} if "start_slice" in hooks.names else set()
    needed |= {"rank"} if hasattr(cls, "rank") and issubclass(cls, Discipline) else set()
    for hook in sorted(needed):
        if "NotImplementedError" in getattr(cls, hook).__code__.co_names:
            raise ConfigError(f"{cls.__name__} needs a method named {hook}; add it")
    if secrets := hooks.names & _SECRETS:
        raise ConfigError(
            f"{cls.__name__} reads {min(secrets)}, but a policy sees estimates only; "
            "use job.estimate"
        )
    if "book" in hooks.names and hooks.names & {"start", "start_slice", "share", "append", "push"}:
        raise ConfigError(
            f"{cls.__name__} calls server.book, so it cannot also start, share or queue them"
        )
    if _draws_unseeded(hooks):
        raise ConfigError(
            f"{cls.__name__} draws from an unseeded generator, so its results could not be "
            "repeated; use servers.uniform(), servers.random() or server.uniform(job)"
        )
    for code in hooks.codes:
        steps = list(dis.get_instructions(code))
        for before, step in pairwise(steps):
            is_own = "self" in str(before.argval) or step.argval in _state_names(cls)
            if step.opname == "STORE_ATTR" and step.argval in _ENGINE_FIELDS and not is_own:
                raise ConfigError(
                    f"{cls.__name__}.{code.co_name} assigns to {step.argval}, which belongs to "
                    "the engine; keep state in attributes of self"
                )
    loses_track = issubclass(cls, Discipline) and _loses_track(cls, hooks)
    return Findings(
        reach_of_class(cls).digest, hooks.names, loses_track, _takes_cores_as_equal(cls)
    )


def _own_code(cls: type[Policy], methods: list[str]) -> list[CodeType]:
    """Return the code that some methods reach, but for that of a built-in base."""
    base = next(base for base in cls.__mro__ if issubclass(base, Policy) and is_built_in(base))
    inherited = reach_of_class(base).codes
    return [code for code in reach_of_methods(cls, methods).codes if code not in inherited]


def _takes_cores_as_equal(cls: type[Policy]) -> bool:
    """Tell whether a user's code reads `cores` where that is one number for all servers."""
    if is_built_in(cls):
        return False
    methods = ["setup"] + ([] if issubclass(cls, Discipline) else _HOOKS[cls._setting].split())
    names = {name for code in _own_code(cls, methods) for name in code.co_names}
    return "cores" in names and names.isdisjoint(("cores_of", "server_cores"))


def _loses_track(cls: type[Discipline], hooks: Reach) -> bool:
    """Tell whether a user's hooks keep any state, with no `withdraw` of theirs to mend it."""
    if not is_built_in(cls.withdraw):
        return False
    own = _own_code(cls, _HOOKS[cls._setting].split())
    names = {name for code in own for name in code.co_names}
    steps = {step.opname for code in own for step in dis.get_instructions(code)}
    # An alarm may have been set for a job in the queue.
    times_queue = "set_alarm" in names and not hooks.names.isdisjoint(("append", "push"))
    return times_queue or bool(steps & _WRITES or names & _WRITING_CALLS)


def _state_names(cls: type[Policy]) -> set[str]:
    steps = dis.get_instructions(cls.setup)
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def _draws_unseeded(hooks: Reach) -> bool:
    for library in hooks.libraries:
        owner = getattr(library, "__self__", library)
        if owner is random or owner is np.random or isinstance(owner, random.Random):
            return True
    steps = [step.argval for code in hooks.codes for step in dis.get_instructions(code)]
    return any(pair in (("np", "random"), ("numpy", "random")) for pair in pairwise(steps))
