"""A digest of the code that a class runs, so that an edit never meets stale machine code.

It is taken from the code in memory, not from files. So it covers notebooks, and it follows the
constants and helper functions that the methods use, wherever they are defined.
"""

import dis
import hashlib
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"lbsim", "numba", "numpy", "pandas", "pydantic", "pydantic_core", "scipy"}


@dataclass(frozen=True)
class Reach:
    """The digest of some code, and the code objects and library objects that it reaches."""

    digest: str
    codes: tuple[CodeType, ...]
    libraries: tuple[Any, ...]

    @property
    def names(self) -> frozenset[str]:
        """Every global and attribute name that the code mentions."""
        return frozenset(name for code in self.codes for name in code.co_names)


def is_library(module: str | None) -> bool:
    """Tell whether a module is known by its version, so that its code need not be followed."""
    package = (module or "builtins").partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def members(cls: type) -> dict[str, Any]:
    """Return the attributes of a class and its bases, without the dunder ones."""
    return {
        name: value
        for base in reversed(cls.__mro__)
        for name, value in vars(base).items()
        if not name.startswith("__")
    }


def reach_of_class(cls: type) -> Reach:
    """Follow all methods and constants of a class."""
    return reach_of({"__qualname__": cls.__qualname__, **members(cls)})


def reach_of_methods(cls: type, names: Iterable[str]) -> Reach:
    """Follow some methods of a class, and its other methods that they call."""
    methods = {k: v for k, v in members(cls).items() if isinstance(v, FunctionType | property)}
    wanted = methods.keys() & names
    while True:
        reach = reach_of({name: methods[name] for name in wanted})
        called = reach.names & methods.keys()
        if called <= wanted:
            return reach
        wanted |= called


def reach_of(roots: dict[str, Any]) -> Reach:
    """Follow these functions and constants."""
    walk = Walk()
    for name, value in sorted(roots.items()):
        walk.add(name)
        # lbsim's class methods are never compiled, and their caches change as a process runs.
        if isinstance(value, classmethod) and is_library(value.__func__.__module__):
            continue
        value = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
        if isinstance(value, FunctionType):
            walk.function(value)
        else:
            walk.value(value, ())
    return Reach(walk.hash.hexdigest()[:32], tuple(walk.codes), tuple(walk.libraries))


def global_names(function: FunctionType) -> list[str]:
    """Return the globals that a function reads, apart from attributes that share their names."""
    read = [name for code in _nested_codes(function.__code__) for name in _names_loaded(code)]
    return [name for name in dict.fromkeys(read) if name in function.__globals__]


def names_in(function: FunctionType) -> tuple[str, ...]:
    """Return the global and attribute names that a function mentions."""
    codes = _nested_codes(function.__code__)
    return tuple(dict.fromkeys(name for code in codes for name in code.co_names))


@cache
def _names_loaded(code: CodeType) -> list[str]:
    return [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]


def _nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and those of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_codes(constant)


class Walk:
    """Adds code and constants to a hash, and notes what they reach."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.codes: list[CodeType] = []
        self.libraries: list[Any] = []
        self.seen: set[tuple[int, tuple[str, ...]]] = set()

    def add(self, *parts: object) -> None:
        self.hash.update(repr(parts).encode())

    def is_new(self, value: object, names: tuple[str, ...] = ()) -> bool:
        known = (id(value), names) in self.seen
        self.seen.add((id(value), names))
        return not known

    def function(self, function: FunctionType) -> None:
        self.add(function.__name__, getattr(function, "outlined", False))
        if not self.is_new(function):
            return
        codes = list(_nested_codes(function.__code__))
        self.codes += codes
        names = names_in(function)
        for code in codes:
            self.add(code.co_code, code.co_names, code.co_varnames, code.co_exceptiontable)
            self.value([c for c in code.co_consts if not isinstance(c, CodeType)], ())
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = {name: function.__globals__[name] for name in global_names(function)}
        self.value([function.__defaults__, function.__kwdefaults__, cells, used], names)

    def value(self, value: Any, names: tuple[str, ...]) -> None:
        if not isinstance(value, ModuleType):
            # Through numba.njit and functools.cache, to the function that they wrap.
            while not isinstance(value, type | FunctionType) and hasattr(value, "__wrapped__"):
                value = value.__wrapped__
        self.add(type(value).__name__)
        if isinstance(value, list | tuple):
            self.add(len(value), getattr(value, "_fields", None))
            for item in value:
                self.value(item, names)
        elif isinstance(value, dict):
            self.value(list(value.items()), names)
        elif isinstance(value, set | frozenset):
            self.add(sorted(map(repr, value)))
        elif isinstance(value, np.ndarray):
            self.add(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, ModuleType):
            self.namespace(value, value.__name__, names)
        elif isinstance(value, type):
            self.namespace(value, value.__module__, names)
        elif isinstance(value, FunctionType) and not is_library(value.__module__):
            self.function(value)
        elif callable(value) and hasattr(value, "__name__"):
            self.add(value.__name__)
            self.libraries.append(value)
        elif hasattr(value, "__dict__") and not is_library(type(value).__module__):
            self.namespace(value, type(value).__module__, names)
        else:
            self.add(value)

    def namespace(self, owner: Any, module: str, names: tuple[str, ...]) -> None:
        self.add(getattr(owner, "__name__", ""))
        if is_library(module):
            self.libraries.append(owner)
        elif self.is_new(owner, names):
            used = [(name, getattr(owner, name)) for name in names if hasattr(owner, name)]
            self.value([(name, getattr(item, "__func__", item)) for name, item in used], names)
