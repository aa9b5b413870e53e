"""Turns a tree of Native objects into one machine-code function."""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import cgutils, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import nrt
from numba.core.typing.templates import signature
from numba.extending import intrinsic

from lbsim.jit import disk_cache
from lbsim.jit.methods import call_method, compile_method
from lbsim.jit.objects import Native
from lbsim.jit.struct_layout import Layout, address, freeze, freeze_together
from lbsim.jit.struct_types import StructType

N = TypeVar("N", bound=Native)

_OWN_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()

_loaded: dict[Layout, Any] = {}
_may_compile = ContextVar("may_compile", default=True)


class NotCachedError(Exception):
    """A kernel would have to be compiled. Its message is the kernel's key."""


@contextmanager
def cached_only() -> Iterator[None]:
    """Have this thread raise NotCachedError where it would compile."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


class Kernel:
    """Calls `root.run(task)` as machine code, without holding the GIL."""

    def __init__(self, root: Native) -> None:
        self._root = root
        self._entry: Callable[[int, int], None] | None = None
        if not numba.config.DISABLE_JIT:
            layout = freeze(root)
            self._entry = (_loaded.get(layout) or _obtain(layout)).entry_point

    def __call__(self, task: int) -> None:
        if self._entry is None:
            with np.errstate(all="ignore"):
                self._root.run(task)  # type: ignore[attr-defined]
        else:
            self._entry(address(self._root), task)


def grouped_by_layout(natives: Sequence[N], shared: Sequence[Native]) -> list[list[N]]:
    """Sort objects into groups that one list can hold. They may all refer to the `shared` ones."""
    if numba.config.DISABLE_JIT:
        return [list(natives)]
    freeze_together(shared)  # Seated apart, so that each of the others reaches them alike.
    groups: dict[Layout, list[N]] = {}
    for native in natives:
        groups.setdefault(freeze(native), []).append(native)
    return list(groups.values())


def _obtain(layout: Layout) -> Any:
    with global_compiler_lock:
        if layout not in _loaded:
            target = cpu_target.target_context
            machine = (sys.version, np.__version__, numba.__version__)
            recipe = (layout, _OWN_SOURCE, machine, target.codegen().magic_tuple())
            key = hashlib.sha256(repr(recipe).encode()).hexdigest()[:40]
            if (kept := disk_cache.read(key)) is not None:
                nrt.rtsys.initialize(target)
                result = compiler.CompileResult._rebuild(target, *pickle.loads(kept))
            elif not _may_compile.get():
                raise NotCachedError(key)
            else:
                result = _compile(layout, key)
                # Code that holds the address of a large global array is good in this process only.
                if not result.library.has_dynamic_globals:
                    disk_cache.write(key, serialize.dumps(result._reduce()))
            _loaded[layout] = result
    return _loaded[layout]


def _compile(layout: Layout, key: str) -> Any:
    arguments = (StructType(layout), types.int64)
    cpu_target.target_context.refresh()
    compile_method("run", arguments)

    def typed(typing_context: Any, place: Any, task: Any) -> Any:
        def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
            root = builder.inttoptr(values[0], cgutils.voidptr_t)
            call_method("run", context, builder, signature(None, *arguments), [root, values[1]])
            return context.get_dummy_value()

        return types.none(types.int64, types.int64), emit

    run = intrinsic(typed)

    def entry(place: int, task: int) -> None:
        run(place, task)

    entry.__qualname__ = f"kernel_{key}"
    options = {"nogil": True, "no_cfunc_wrapper": True}
    (result,) = numba.njit(types.none(types.int64, types.int64), **options)(
        entry
    ).overloads.values()
    return result
