"""Teaches Numba to read and write the fields of a Layout.

A struct is one pointer, with no reference count. Each load and store carries its field's name as
alias information, which lets LLVM keep values in registers as a C compiler would.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model
from numba.np.arrayobj import populate_array

from lbsim.jit.struct_layout import WORD, Array, Distant, Kind, Layout, Neighbour, Pointer, Vector

_WORD = ir.IntType(64)


class StructType(types.Type):  # type: ignore[misc]
    """The address of an object or of a record."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        super().__init__(repr(layout))


class PointerType(types.Type):  # type: ignore[misc]
    """A bare array. Arrays held under different names are taken never to overlap."""

    def __init__(self, pointer: Pointer, label: str) -> None:
        self.pointer = pointer
        self.element_label = f"{label}[]"
        super().__init__(f"{label}[{pointer.element}]")


class LanesType(types.Type):  # type: ignore[misc]
    """A vector of floats, or a mask: a vector of truths."""

    def __init__(self, width: int, is_mask: bool = False) -> None:
        self.width, self.is_mask = width, is_mask
        super().__init__(f"{'mask' if is_mask else 'lanes'}{width}")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        lane = ir.IntType(1) if kind.is_mask else ir.DoubleType()
        super().__init__(manager, kind, ir.VectorType(lane, kind.width))


register_model(LanesType)(_LanesModel)
register_model(StructType)(models.OpaqueModel)
register_model(PointerType)(models.OpaqueModel)


def value_type(kind: Kind, label: str = "") -> Any:
    """Return the type that reading a field gives. All integers are read as 64 bits."""
    if isinstance(kind, Layout):
        return StructType(kind)
    if isinstance(kind, Neighbour | Distant):
        return StructType(kind.layout)
    if isinstance(kind, Pointer):
        return PointerType(kind, label)
    if isinstance(kind, Vector):
        return LanesType(kind.width)
    if isinstance(kind, Array):
        return types.Array(_scalar(kind.element), kind.dimensions, "C")
    return types.int64 if kind == "int32" else _scalar(kind)


def label_of(layout: Layout, name: str) -> str:
    """Name a field for alias analysis."""
    return f"{layout.owner.__name__}.{name}"


def load(context: Any, builder: Any, place: Any, kind: Kind, label: str) -> Any:
    """Emit the code that reads a field."""
    if isinstance(kind, str | Vector):
        stored = _stored(kind)
        typed = builder.bitcast(place, context.get_data_type(stored).as_pointer())
        value = builder.load(typed, align=_alignment(kind))
        value.set_metadata("tbaa", alias_tag(builder.module, label))
        return context.cast(builder, value, stored, value_type(kind))
    pointer = _load_fixed(builder, place, cgutils.voidptr_t)
    if not isinstance(kind, Array):
        return pointer
    array = context.make_array(value_type(kind))(context, builder)
    shape = [
        _load_fixed(builder, shifted(builder, place, WORD * (1 + axis)), _WORD)
        for axis in range(kind.dimensions)
    ]
    strides = [_WORD(context.get_abi_sizeof(array.data.type.pointee))]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    data = builder.bitcast(pointer, array.data.type)
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def store(
    context: Any, builder: Any, place: Any, kind: str | Vector, label: str, value: Any
) -> None:
    """Emit the code that writes a value, already of `value_type(kind)`, to a field."""
    value = context.cast(builder, value, value_type(kind), _stored(kind))
    written = builder.store(
        value, builder.bitcast(place, value.type.as_pointer()), _alignment(kind)
    )
    written.set_metadata("tbaa", alias_tag(builder.module, label))


def shifted(builder: Any, pointer: Any, offset: Any) -> Any:
    """Emit `pointer + offset`, in bytes."""
    return builder.gep(pointer, [_WORD(offset) if isinstance(offset, int) else offset], True)


def _scalar(name: str) -> Any:
    return types.boolean if name == "bool" else getattr(types, name)


def _alignment(kind: str | Vector) -> int | None:
    """LLVM would take a vector to start at a multiple of its whole size."""
    return WORD if isinstance(kind, Vector) else None


def _stored(kind: str | Vector) -> Any:
    if isinstance(kind, Vector):
        return LanesType(kind.width)
    return types.int64 if kind == "bool" else _scalar(kind)


def _load_fixed(builder: Any, place: Any, of: Any) -> Any:
    # Only Python replaces arrays and objects, and never during a call.
    value = builder.load(builder.bitcast(place, of.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def alias_tag(module: Any, label: str) -> Any:
    """Return the metadata that tells LLVM which accesses may overlap: those of one label."""
    root = module.add_metadata([ir.MetaDataString(module, "lbsim")])
    kind = module.add_metadata([ir.MetaDataString(module, label), root, _WORD(0)])
    return module.add_metadata([kind, kind, _WORD(0)])


def element_at(builder: Any, array: PointerType, start: Any, index: Any) -> Any:
    """Emit the address of an element of a bare array."""
    pointer = array.pointer
    if isinstance(pointer.element, str):
        stride = _stored(pointer.element).bitwidth // 8
    elif isinstance(pointer.element, Vector):
        stride = WORD * pointer.element.width
    else:
        stride = WORD if pointer.boxed else pointer.element.size
    return shifted(builder, start, builder.mul(index, _WORD(stride), flags=["nsw"]))


class _Index(AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, kws: Any) -> Any:
        if not (isinstance(args[0], PointerType) and isinstance(args[1], types.Integer)):
            return None
        element = value_type(args[0].pointer.element)
        if len(args) == 2:
            return signature(element, args[0], types.int64)
        return signature(types.none, args[0], types.int64, element)


def _get_item(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    place, pointer = element_at(builder, call.args[0], *arguments), call.args[0].pointer
    if isinstance(pointer.element, Layout) and not pointer.boxed:
        return place
    return load(context, builder, place, pointer.element, call.args[0].element_label)


def _copy_record(context: Any, builder: Any, layout: Layout, source: Any, target: Any) -> None:
    """Field by field, so that each keeps its alias class."""
    for name, (offset, kind) in layout.fields.items():
        assert isinstance(kind, str)
        label = label_of(layout, name)
        value = load(context, builder, shifted(builder, source, offset), kind, label)
        store(context, builder, shifted(builder, target, offset), kind, label, value)


def _set_item(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    array, value = call.args[0], arguments[2]
    place, element = element_at(builder, array, *arguments[:2]), array.pointer.element
    if isinstance(element, Layout):
        _copy_record(context, builder, element, value, place)
    else:
        store(context, builder, place, element, array.element_label, value)
    return context.get_dummy_value()


infer_global(operator.getitem)(_Index)
infer_global(operator.setitem)(_Index)
lower_builtin(operator.getitem, PointerType, types.Integer)(_get_item)
lower_builtin(operator.setitem, PointerType, types.Integer, types.Any)(_set_item)
