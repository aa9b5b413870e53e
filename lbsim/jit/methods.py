"""Compiles the methods of structs, as compiled code reaches them."""

import inspect
import linecache
import re
from difflib import get_close_matches
from functools import cache, partial
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
from numba import types
from numba.core import compiler, errors, ir
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
)

from lbsim.config.errors import unknown
from lbsim.jit.fingerprint import global_names, is_library, names_in, reach_of
from lbsim.jit.fragments import Fragment, link
from lbsim.jit.objects import OFFERED, CompileError
from lbsim.jit.struct_layout import Distant, Layout, Neighbour
from lbsim.jit.struct_types import StructType, label_of, load, shifted, store, value_type

_compiling: list[Any] = []
"""The methods being compiled, callers first. Numba's compiler lock guards it."""


@cache
def compile_method(name: str, arguments: tuple[Any, ...]) -> Any:
    """Compile a method, or a property, of the struct that is the first argument."""
    layout: Layout = arguments[0].layout
    method = layout.members[name]
    method = getattr(method, "fget", method)
    guarded = getattr(layout.owner, "guarded", False)
    flags = compiler.Flags()
    flags.nrt = flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline = not hasattr(method, "outlined")
    flags.boundscheck = guarded
    flags.error_model = "python" if guarded else "numpy"
    target = cpu_target.target_context
    _compiling.append(method)
    try:
        body = compiler.run_frontend(_with_compiled_helpers(method, {}))
        _fix_switches(body, layout)
        library = Fragment(target.codegen(), method.__qualname__)
        library.is_outlined = not flags.forceinline
        result = compiler.compile_ir(
            cpu_target.typing_context, target, body, arguments, None, flags, {}, library=library
        )
    except CompileError:
        raise
    except Exception as error:
        raise _readable(error, method) from error
    finally:
        _compiling.pop()
    if guarded and (fault := _silent_conversion(result, layout, name)):
        raise _readable(TypeError(fault), method)
    return result


def _silent_conversion(result: Any, layout: Layout, name: str) -> str:
    """Return where Numba would turn a value into another type without a word, or ""."""
    wanted = getattr(layout.owner, "returns", {}).get(name)
    got = result.signature.return_type
    if wanted and not isinstance(got, types.Integer if wanted is int else types.Number):
        return f"it must return a {'whole ' * (wanted is int)}number on every path, not {got}"
    typed = result.type_annotation
    for block in typed.blocks.values():
        for write in block.find_insts(ir.SetAttr):
            target, value = typed.typemap[write.target.name], typed.typemap[write.value.name]
            kind = target.layout.fields[write.attr][1] if isinstance(target, StructType) else None
            if kind == "int64" and isinstance(value, types.Float):
                return f"{write.attr} began as a whole number; start it as a float, like 0.0"
            if kind == "bool" and not isinstance(value, types.Boolean):
                return f"{write.attr} began as True or False; start it as a number"
    return ""


def call_method(name: str, context: Any, builder: Any, call: Any, values: Any) -> Any:
    """Emit a call to a method."""
    result = compile_method(name, tuple(call.args))
    link(context, result.library)
    entry = builder.function.entry_basic_block
    before, is_in_entry = len(entry.instructions), builder.block is entry
    value = context.call_internal(builder, result.fndesc, result.signature, values)
    if result.library.is_outlined and not is_in_entry:
        # Numba zeroes the places of a call's results on entry, even if the call is seldom made.
        added = entry.instructions[before:]
        entry.instructions[before:] = [each for each in added if each.opname != "store"]
    return value


def _fix_switches(body: Any, layout: Layout) -> None:
    """Replace `self.switch` by its value, so that Numba drops the dead branch before typing."""
    for block in body.blocks.values():
        for statement in block.find_insts(ir.Assign):
            read = statement.value
            if (
                getattr(read, "op", None) == "getattr"
                and read.value.name == body.arg_names[0]
                and isinstance(layout.members.get(read.attr), bool)
            ):
                statement.value = ir.Const(layout.members[read.attr], read.loc)


def _with_compiled_helpers(function: Any, done: dict[Any, Any]) -> Any:
    """Copy a function so that the plain functions it calls are compiled too, and afresh."""
    # A cached kernel imports its functions' modules, and a plug-in's may not exist by then.
    scope = {**function.__globals__, "__name__": __name__}
    cells = tuple(CellType() for _ in function.__closure__ or ())
    twin = FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    # Machine code is linked by name, so an edited function needs a new one.
    twin.__qualname__ = f"{function.__name__}_{reach_of({'': function}).digest}"
    done[function] = numba.njit(boundscheck=True)(twin)
    names = [name for name in names_in(function) if not name.startswith("__")]

    def compiled(value: Any, around: tuple[Any, ...] = ()) -> Any:
        if _is_users_namespace(value) and value not in around:
            # Numba looks a module's attributes up as it compiles, so a stand-in will do.
            stand_in = ModuleType(value.__name__)
            for name in filter(partial(hasattr, value), names):
                setattr(stand_in, name, compiled(getattr(value, name), (*around, value)))
            return stand_in
        helper = value.py_func if numba.extending.is_jitted(value) else value
        if not isinstance(helper, FunctionType) or is_library(helper.__module__):
            return value
        if helper not in done:
            _with_compiled_helpers(helper, done)
        return done[helper]

    for name in global_names(function):
        scope[name] = compiled(function.__globals__[name])
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = compiled(original.cell_contents)
    return twin


def _is_users_namespace(value: Any) -> bool:
    """Tell whether this is a module, or a plain class that only holds functions and constants."""
    if isinstance(value, ModuleType):
        return not is_library(value.__name__)
    is_plain = type(value) is type and value.__bases__ == (object,)
    return is_plain and not is_library(value.__module__)


def _readable(error: Exception, method: Any) -> CompileError:
    text = re.sub(r"\x1b\[[0-9;]*m|[._][0-9a-f]{24,}", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    useful = [line for line in lines if line and not line.startswith("Failed in nopython")]
    reason = useful[0] if useful else type(error).__name__
    if call := re.search(r">>> (.*)", text):
        reason = f"{call[1]} is not supported in compiled code"
    if misuse := re.search(r"Misuse: (.*)", text):
        reason = misuse[1]
    file, line = method.__code__.co_filename, method.__code__.co_firstlineno
    if place := re.search(rf'File ".*{re.escape(file.rpartition("/")[2])}", line (\d+)', text):
        line = int(place[1])
    source = linecache.getline(file, line).strip()
    readable = CompileError(
        f"{method.__qualname__} does not compile ({file}, line {line}): {reason}"
        + (f"\n    {source}" if source else "")
    )
    readable.in_library = is_library(method.__module__)
    return readable


@cache
def _method_template(name: str) -> Any:
    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = (StructType, name)

        def generic(self, args: Any, kws: Any) -> Any:
            declared = inspect.signature(self.this.layout.members[name])
            try:
                bound = declared.bind(self.this, *args, **kws).arguments
            except TypeError as error:
                raise errors.TypingError(f"Misuse: {name}(): {error}") from None
            folded = tuple(
                types.unliteral(bound[key]) if key in bound else types.Omitted(parameter.default)
                for key, parameter in declared.parameters.items()
            )
            try:
                result = compile_method(name, folded)
            except CompileError as error:
                if is_library(_compiling[-1].__module__) or not error.in_library:
                    raise
                # The engine's own method failed, so the fault is in how a policy called it.
                given = ", ".join(str(argument).partition(".")[0] for argument in folded[1:])
                raise errors.TypingError(f"Misuse: {name}() does not take ({given})") from error
            call = templates.signature(result.signature.return_type, *folded)
            return call.replace(pysig=declared).as_method()

    lower_builtin(Call.key, StructType, types.VarArg(types.Any))(partial(call_method, name))
    return Call


@infer_getattr
class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        layout = struct.layout
        if name in layout.fields:
            return value_type(layout.fields[name][1], label_of(layout, name))
        member = layout.members.get(name)
        if isinstance(member, property):
            return compile_method(name, (struct,)).signature.return_type
        if isinstance(member, FunctionType):
            return types.BoundFunction(_method_template(name), struct)
        if isinstance(member, bool | int | float):
            return numba.typeof(member)
        raise errors.TypingError(_no_such_attribute(layout, name))


def _no_such_attribute(layout: Layout, name: str) -> str:
    if getattr(layout.owner, "guarded", False):
        near = get_close_matches(name, layout.fields, n=1, cutoff=0.8)
        rule = f"self.{name} must be a parameter, or a number or NumPy array that setup assigns"
        return f"{rule}; did you mean {near[0]!r}?" if near else rule
    valid = [key for key in (*layout.fields, *layout.members) if key[0] != "_"]
    for offer in (OFFERED[base] for base in layout.owner.__mro__ if base in OFFERED):
        if name in offer.advice:
            return f"unknown attribute {name!r}; {offer.advice[name]}"
        valid = list(offer.names)
    return str(unknown("attribute", name, valid))


def _get_attribute(context: Any, builder: Any, struct: StructType, value: Any, name: str) -> Any:
    layout = struct.layout
    if name in layout.fields:
        offset, kind = layout.fields[name]
        if isinstance(kind, Neighbour):
            return shifted(builder, value, kind.distance)
        if isinstance(kind, Distant):
            linked = load(context, builder, shifted(builder, value, kind.link), kind.layout, name)
            return shifted(builder, linked, kind.distance)
        return load(context, builder, shifted(builder, value, offset), kind, label_of(layout, name))
    member = layout.members[name]
    if isinstance(member, property):
        return call_method(name, context, builder, templates.signature(None, struct), [value])
    return context.get_constant(numba.typeof(member), member)


def _set_attribute(context: Any, builder: Any, call: Any, values: Any, name: str) -> None:
    layout, given = call.args[0].layout, call.args[1]
    offset, kind = layout.fields.get(name, (0, None))
    if not isinstance(kind, str):
        raise errors.TypingError(f"{name} cannot be replaced; only numbers set in setup can")
    value = context.cast(builder, values[1], given, value_type(kind))
    store(
        context, builder, shifted(builder, values[0], offset), kind, label_of(layout, name), value
    )


lower_getattr_generic(StructType)(_get_attribute)
lower_setattr_generic(StructType)(_set_attribute)
