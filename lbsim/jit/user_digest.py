"""A digest of any object of the user's, so that an edit never meets a stored result.

Unlike compiled code, plain Python may read anything: a table, a frozen distribution, an instance
with state. So objects are taken apart as `pickle` would take them, and functions are followed.
"""

import uuid
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from lbsim.jit.fingerprint import Walk, is_library

_ATOMS = (type(None), int, float, complex, str, bytes, bytearray, range, np.generic, np.dtype)


def digest_of(value: object) -> str:
    """Return a digest of a function, class or instance, and of all the code and data it reaches.

    It is the same in a new process. What cannot be followed gets a new digest each time.
    """
    walk = _WholeWalk()
    try:
        walk.value(value, ())
    except Exception:
        return uuid.uuid4().hex
    return walk.hash.hexdigest()[:32]


class _WholeWalk(Walk):
    def __init__(self) -> None:
        super().__init__()
        self._met: dict[int, tuple[int, object]] = {}
        """Holding each object keeps its id from being used again."""

    def value(self, value: Any, names: tuple[str, ...]) -> None:
        kind = type(value)
        self.add(kind.__name__)
        if isinstance(value, _ATOMS):
            self.add(value)
        elif kind in (list, tuple):
            self.add(len(value))
            for item in value:
                self.value(item, names)
        elif kind is dict:
            self.value(list(value.items()), names)
        elif kind in (set, frozenset):
            self.add(sorted(map(digest_of, value)))
        elif kind is np.ndarray:
            self._array(value, names)
        elif isinstance(value, ModuleType):
            self.namespace(value, value.__name__, names)
        elif id(value) in self._met:
            self.add(self._met[id(value)][0])
        else:
            self._met[id(value)] = len(self._met), value
            self._object(value, names)

    def _array(self, array: Any, names: tuple[str, ...]) -> None:
        self.add(array.dtype, array.shape)
        if array.dtype.hasobject:
            self.value(array.tolist(), names)
        else:
            self.hash.update(array.tobytes())

    def _object(self, value: Any, names: tuple[str, ...]) -> None:
        if isinstance(value, type):
            self._class(value)
        elif isinstance(value, FunctionType):
            if is_library(value.__globals__.get("__name__", "__main__")):
                self.add(value.__module__, value.__qualname__)
                self.value(getattr(value, "__wrapped__", None), names)
            else:
                self.function(value)
                self.value(vars(value), names)
        elif isinstance(value, property):
            self.value(value.fget, names)
        elif isinstance(value, cached_property):
            self.value(value.func, names)
        elif is_library(type(value).__module__) and hasattr(value, "__wrapped__"):
            self.value(value.__wrapped__, names)
        elif value is not np.random.random.__self__:  # type: ignore[attr-defined]
            # That is NumPy's own generator, which each of SciPy's distributions holds.
            self._parts(value, names)

    def _class(self, cls: type) -> None:
        for base in cls.__mro__:
            self.add(base.__qualname__)
            own = {} if is_library(base.__module__) else vars(base)
            for name, member in sorted(own.items()):
                is_internal = name.startswith(("__", "_abc_"))
                if isinstance(member, FunctionType) or not is_internal:
                    self.value((name, member), ())

    def _parts(self, value: Any, names: tuple[str, ...]) -> None:
        self.value(type(value), names)
        try:
            parts = value.__reduce_ex__(4)
        except TypeError:
            self.value((repr(value), getattr(value, "__dict__", None)), names)
            return
        if not isinstance(parts, str):
            parts = [*parts[:3], *(items and list(items) for items in parts[3:5])]
        self.value(parts, names)
