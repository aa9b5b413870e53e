"""The user's own metrics: functions of a job, given from Python or named in a plug-in file."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, update_wrapper
from types import FunctionType, ModuleType
from typing import Any, Literal, overload

from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.own_metrics import OwnMetric
from lbsim.config.spec import Spec, normal_name, parse_spec
from lbsim.config.values import in_plain_numbers
from lbsim.jit.fingerprint import is_library
from lbsim.jit.user_digest import digest_of

Function = Callable[..., Any]
Better = Literal["lower", "higher"]
Unit = Literal["number", "time"]

_FROM_PYTHON = "python-function"
"""How settings spell a function that no file holds."""


class Marked:
    """A function with the options of its metric."""

    def __init__(self, function: Function, traits: OwnMetric) -> None:
        update_wrapper(self, function, updated=())
        self.function, self.traits = function, traits

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)


@overload
def metric(
    function: Function, /, *, better: Better = ..., unit: Unit = ..., failures: bool = ...
) -> Marked: ...
@overload
def metric(
    *, better: Better = ..., unit: Unit = ..., failures: bool = ...
) -> Callable[[Function], Marked]: ...
def metric(function: Function | None = None, /, **options: Any) -> Any:
    """Give options to a function of a job that `metrics` names. It also works as a decorator.

    Args:
        better: Whether a `lower` or a `higher` mean is better.
        unit: `time` if the values are times, so that they are shown in ms, s or min.
        failures: Whether the function is also given the jobs that were dropped or that failed.
    """
    with within("metric"):
        traits = OwnMetric.from_table(options, "option")
        if not (function is None or callable(function)):
            raise ConfigError(f'{brief(function)} is no function; write metric(f, better="higher")')
    return partial(Marked, traits=traits) if function is None else Marked(function, traits)


@dataclass(frozen=True)
class JobMetric:
    """One entry of `metrics`, resolved."""

    name: str
    traits: OwnMetric
    function: Function
    parameters: Mapping[str, Any]
    spelling: str
    """The spec that stands for it in resolved settings."""
    digest: str
    """Of the function's code, and of all that it reads."""

    def bound(self) -> Function:
        """Return it as a function of the job alone."""
        return partial(self.function, **self.parameters) if self.parameters else self.function

    @property
    def file(self) -> str:
        """The file that defines the function, if that is known."""
        function = inspect.unwrap(getattr(self.function, "func", self.function))
        code = getattr(function, "__code__", getattr(type(function).__call__, "__code__", None))
        return code.co_filename if code else ""


def resolve_metrics(
    entries: Mapping[str, object], plugins: Iterable[ModuleType]
) -> tuple[JobMetric, ...]:
    """Check the entries of `metrics`. Names are looked up among the plug-in files' functions."""
    known: dict[str, list[Function]] = {}
    for module in plugins:
        for name, function in functions_in(module).items():
            known.setdefault(name, []).append(function)
    found = []
    for name, entry in entries.items():
        with within(name):
            found.append(_resolved(name, entry, known))
    return tuple(found)


def functions_in(module: ModuleType) -> dict[str, Function]:
    """Return the functions of a plug-in file that could be metrics, by the names of specs."""
    return {
        normal_name(name): value
        for name, value in vars(module).items()
        if isinstance(value, Marked | partial)
        or (isinstance(value, FunctionType) and not is_library(value.__module__))
        if not name.startswith("_")
    }


def _resolved(name: str, entry: object, known: Mapping[str, list[Function]]) -> JobMetric:
    spec = Spec(_FROM_PYTHON) if callable(entry) else in_plain_numbers(parse_spec(entry))
    function = entry if callable(entry) else _named(spec.name, known)
    traits = OwnMetric()
    if isinstance(function, Marked):
        traits, function = function.traits, function.function
    parameters = dict(sorted(spec.parameters.items()))
    options = {key: parameters.pop(key) for key in OwnMetric.model_fields if key in parameters}
    marked = traits.model_dump(exclude_defaults=True)
    traits = OwnMetric.from_table(marked | options)
    _check_signature(function, parameters)
    digest = digest_of(function)
    shown = {"code": digest[:8]} if callable(entry) else parameters
    said = marked | traits.model_dump(exclude_defaults=True)
    shown = shown | {key: item for key, item in traits if key in said}
    return JobMetric(name, traits, function, parameters, str(Spec(spec.name, shown)), digest)


def _named(name: str, known: Mapping[str, list[Function]]) -> Function:
    if name == _FROM_PYTHON:
        raise ConfigError(
            "it was a function in Python, and settings do not hold its code; pass the function "
            "again, or define it in a file that plugins lists"
        )
    if not known:
        raise ConfigError(
            f"no plug-in file defines a function {name.replace('-', '_')}(job); write it in a "
            "Python file, and list that file in plugins"
        )
    if name not in known:
        raise unknown("function", name.replace("-", "_"), (n.replace("-", "_") for n in known))
    if any(function is not known[name][0] for function in known[name]):
        raise ConfigError("two plug-in files define a function of that name; rename one")
    return known[name][0]


def _check_signature(function: Function, parameters: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(None, **parameters)
    except TypeError as error:
        raise ConfigError(
            f"its function takes {signature}, and cannot be called ({error}); it must take the "
            'job first, and each other parameter needs a default or a value, as in "late(factor=2)"'
        ) from None
