"""Takes back what a built-in policy declares of itself from a subclass that acts otherwise."""

from functools import partial
from types import FunctionType

from lbsim.config.pluggable import is_built_in
from lbsim.engine.policy import Policy
from lbsim.jit.fingerprint import names_in, reach_of_methods

_DECLARATIONS = (
    "routing",
    "shares",
    "looks_at_work",
    "needs_score",
    "order",
    "blocked_by",
    "overhead",
)
_LABELS = {"name", "shown", "switches", "check", "rank_rises", "runs_to_completion", *_DECLARATIONS}
"""What a subclass can override without changing how jobs are treated."""
_PREEMPTING = {"stop", "start_slice", "share"}


def withdraw_declarations(policy: Policy) -> None:
    """Give a policy the empty declarations in place of inherited ones that may no longer hold."""
    cls = type(policy)
    if not (changed := _changes(policy)):
        return
    may_preempt = not _PREEMPTING.isdisjoint(reach_of_methods(cls, changed).names)
    for name in _DECLARATIONS + ("runs_to_completion",) * may_preempt:
        owners = [parent for parent in cls.__mro__ if name in vars(parent)]
        built_in = list(filter(is_built_in, owners))
        if len(built_in) > 1 and owners[0] is built_in[0]:
            vars(policy)[name] = partial(vars(built_in[-1])[name], policy)


def _changes(policy: Policy) -> set[str]:
    """Return the methods and constants of its built-in base that a policy replaces."""
    parents = type(policy).__mro__
    base = next(parent for parent in parents if issubclass(parent, Policy) and is_built_in(parent))
    parameters = base.parameters().model_fields.keys()
    own = {name for parent in parents[: parents.index(base)] for name in vars(parent)}
    changed = {
        name
        for name in own - parameters - _LABELS
        if not name.startswith("_") and hasattr(base, name)
        if vars(policy).get(name, getattr(type(policy), name)) is not getattr(base, name)
    }
    setup = type(policy).setup
    if "setup" in changed and not base.defines("setup") and isinstance(setup, FunctionType):
        # Where the base has no state, new state changes nothing, unless it hides an attribute.
        touched = set(names_in(setup)) - _LABELS
        if not any(hasattr(base, name) or name in parameters for name in touched):
            changed.remove("setup")
    return changed
