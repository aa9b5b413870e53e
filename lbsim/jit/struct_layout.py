"""Lays Native objects out as C structs, which Python and compiled code then share."""

import hashlib
import struct
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from lbsim.jit.fingerprint import members, reach_of_class
from lbsim.jit.objects import RECORD_CLASSES, CompileError, LaneRows, Native, data_address

WORD = 8
_SEAT_WORDS = 40
"""Objects start at multiples of this, so that their distances seldom vary between kernels."""
_BLOCK_SEATS = 20
_FORMATS = {"bool": "?7x", "int64": "q", "float64": "d"}
_SCALARS: dict[type, str] = {
    **dict.fromkeys((bool, np.bool_), "bool"),
    **dict.fromkeys((int, np.int64, np.int32, np.intp), "int64"),
    **dict.fromkeys((float, np.float64, np.float32), "float64"),
}


@dataclass(frozen=True)
class Vector:
    """Floats that are read and written together."""

    width: int


@dataclass(frozen=True, eq=False)
class Pointer:
    """A bare array: of scalars, vectors or records in place, or of pointers to objects."""

    element: "str | Vector | Layout"
    boxed: bool = False


@dataclass(frozen=True)
class Array:
    """A NumPy array, stored as its address and then its shape."""

    element: str
    dimensions: int


@dataclass(frozen=True, eq=False)
class Neighbour:
    """An object in the same block of memory, a fixed distance away: it takes no load to reach."""

    layout: "Layout"
    distance: int


@dataclass(frozen=True, eq=False)
class Distant:
    """An object in another block, `distance` from the address in the word that is `link` away.

    All the objects of a block use one link, so LLVM sees that they reach the same object.
    """

    layout: "Layout"
    link: int
    distance: int


@dataclass(frozen=True, eq=False)
class Layout:
    """A struct: the offset and kind of each field, and the methods and constants beside them."""

    owner: type
    digest: str
    size: int
    fields: dict[str, tuple[int, "Kind"]]
    members: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"{self.owner.__name__}.{self.digest}"


Kind = str | Vector | Pointer | Array | Neighbour | Distant | Layout


@dataclass(frozen=True)
class _Plan:
    """How to pack the objects whose attributes have the same names and Python types."""

    switches: tuple[str, ...]
    numbers: tuple[str, ...]
    references: tuple[str, ...]
    kinds: tuple[str, ...]
    packer: struct.Struct
    layouts: dict[tuple[Any, ...], tuple[Layout, type]] = field(default_factory=dict)


_plans: dict[tuple[Any, ...], _Plan] = {}
_layouts: dict[str, tuple[Layout, type]] = {}


class _Block:
    """Memory for objects that refer to each other."""

    def __init__(self) -> None:
        self.words = np.zeros(_BLOCK_SEATS * _SEAT_WORDS, np.int64)
        self.used = 0
        self.links: dict[_Block, tuple[int, int]] = {}
        """For each other block, where the first reference to it is, and the address there."""


def freeze(native: Native, block: _Block | None = None) -> Layout:
    """Move an object and those it holds into structs. Its attributes keep working."""
    values, cls = vars(native), type(native)
    if "_layout" in values:
        return values["_layout"]  # type: ignore[no-any-return]
    block = block or _Block()
    digest = values.get("_digest") or _class_digest(cast(Hashable, cls))
    shape = (digest, *values, *map(type, values.values()))
    plan = _plans.get(shape) or _plans.setdefault(shape, _plan(native))
    # Those it holds are seated first, so that an object's layout does not depend on its holder.
    for name in plan.references:
        if isinstance(values[name], Native):
            freeze(values[name], block)
    size = len(plan.numbers) + len(plan.references)
    if native.guarded:
        size += sum(max(getattr(values[name], "ndim", 0), 1) for name in plan.references)
    if block.used + size + WORD <= len(block.words):
        memory = block.words[block.used :]
        block.used += -(-size // _SEAT_WORDS) * _SEAT_WORDS
        values["_block"] = block
    else:
        memory = np.zeros(size + WORD, np.int64)
    values.update(_address=data_address(memory), _integers=memory.data)
    values["_reals"] = memory.view(np.float64).data
    words: list[int] = []
    start = address(native) + WORD * len(plan.numbers)
    kinds = [_refer(native, name, start, words) for name in plan.references]
    plan.packer.pack_into(memory.data, 0, *[values[name] for name in plan.numbers])
    memory[len(plan.numbers) :][: len(words)] = words
    key = (*[bool(values[name]) for name in plan.switches], *kinds)
    if key not in plan.layouts:
        plan.layouts.setdefault(key, _object_layout(cls, digest, plan, key))
    layout, frozen_class = plan.layouts[key]
    values["_layout"] = layout
    native.__class__ = frozen_class if layout.owner is cls else _frozen_class(cls, layout)
    return layout


def freeze_together(natives: Sequence[Native]) -> None:
    """Move several objects into one block."""
    block = _Block()
    for native in natives:
        freeze(native, block)


def address(native: Native) -> int:
    """Return where a frozen object's struct is."""
    return vars(native)["_address"]  # type: ignore[no-any-return]


def _plan(native: Native) -> _Plan:
    seen = {name: value for name, value in vars(native).items() if name[0] != "_"}
    switches = tuple(name for name in native.switches if name in seen)
    kinds = {
        name: _SCALARS[type(value)]
        for name, value in seen.items()
        if type(value) in _SCALARS and name not in switches
    }
    references = tuple(
        name for name, value in seen.items() if isinstance(value, np.ndarray | Native | list)
    )
    formats = "".join(_FORMATS[kind] for kind in kinds.values())
    return _Plan(switches, tuple(kinds), references, tuple(kinds.values()), struct.Struct(formats))


def _refer(native: Native, name: str, start: int, words: list[int]) -> Kind | None:
    """Add to the words at `start` those for an array, an object or a list, and return its kind."""
    values = vars(native)
    value = values[name]
    if isinstance(value, Native):
        words.append(address(value))
        return _way_to(value, native, start + WORD * (len(words) - 1))
    if isinstance(value, np.ndarray):
        if native.guarded:
            value = values[name] = _plain_array(type(native), name, value)
        words += [data_address(value), *value.shape] if native.guarded else [data_address(value)]
        if isinstance(value, LaneRows):
            return _vectors_of(value.shape[1])
        return _array_kind(value.dtype, value.ndim, native.guarded)
    if native.guarded or not value:
        return None
    layout = _common_layout(value)
    values[f"_{name}_addresses"] = pinned = np.array([address(item) for item in value], np.int64)
    words.append(data_address(pinned))
    return _boxes_of(layout)


def _way_to(held: Native, holder: Native, place: int) -> Kind:
    """Return how compiled code reaches an object, whose address its holder keeps at `place`."""
    layout, ours, theirs = freeze(held), vars(holder).get("_block"), vars(held).get("_block")
    if ours is None or theirs is None:
        return layout
    if ours is theirs:
        return _neighbour(layout, address(held) - address(holder))
    link, target = ours.links.setdefault(theirs, (place, address(held)))
    return _distant(layout, link - address(holder), address(held) - target)


@cache
def _distant(layout: Layout, link: int, distance: int) -> Distant:
    return Distant(layout, link, distance)


@cache
def _neighbour(layout: Layout, distance: int) -> Neighbour:
    return Neighbour(layout, distance)


@cache
def _boxes_of(layout: Layout) -> Pointer:
    return Pointer(layout, boxed=True)


@cache
def _vectors_of(width: int) -> Pointer:
    return Pointer(Vector(width))


@cache
def _class_digest(cls: Any) -> str:
    return reach_of_class(cls).digest


def _plain_array(cls: type, name: str, value: NDArray[Any]) -> NDArray[Any]:
    if value.dtype.kind not in "biuf" or value.dtype == np.float16:
        raise CompileError(f"{cls.__name__}.{name} must hold numbers, not {value.dtype}")
    return np.require(np.atleast_1d(value), value.dtype.newbyteorder("="), ["C", "W", "A"])


@cache
def _array_kind(dtype: np.dtype[Any], dimensions: int, guarded: bool) -> Kind:
    if guarded:
        return Array(dtype.name, dimensions)
    if dtype.fields is None:
        return Pointer(dtype.name)
    fields: dict[str, tuple[int, Kind]] = {
        name: (place[1], place[0].name) for name, place in dtype.fields.items()
    }
    return Pointer(Layout(RECORD_CLASSES[dtype.names], _digest(fields), dtype.itemsize, fields))


def _common_layout(natives: list[Native]) -> Layout:
    layout, *others = {freeze(native) for native in natives}
    if others:
        raise CompileError(
            f"{layout.owner.__name__}.setup must give every dispatcher the same attributes, "
            "of the same types"
        )
    return layout


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


def _object_layout(cls: type, code: str, plan: _Plan, key: tuple[Any, ...]) -> tuple[Layout, type]:
    switches = dict(zip(plan.switches, key, strict=False))
    kinds = zip(plan.numbers + plan.references, plan.kinds + key[len(switches) :], strict=True)
    fields, size = {}, 0
    for name, kind in kinds:
        if kind is not None:
            fields[name] = (size, kind)
            size += WORD * (1 + kind.dimensions if isinstance(kind, Array) else 1)
    rest = {name: value for name, value in members(cls).items() if name not in fields}
    layout = Layout(cls, _digest((code, switches, fields)), size, fields, rest | switches)
    return _layouts.setdefault(layout.digest, (layout, _frozen_class(cls, layout)))


def _frozen_class(cls: type, layout: Layout) -> type:
    properties = {
        name: _property(name, offset // WORD, kind)
        for name, (offset, kind) in layout.fields.items()
        if isinstance(kind, str) or (isinstance(kind, Pointer) and not kind.boxed)
    }
    return type(cls.__name__, (cls,), {**properties, "_is_frozen_twin": True})


def _property(name: str, position: int, kind: Kind) -> property:
    view = "_reals" if kind == "float64" else "_integers"

    def read_number(self: Native) -> Any:
        return self.__dict__[view][position]

    def write_number(self: Native, value: Any) -> None:
        self.__dict__[view][position] = value

    def write_array(self: Native, value: NDArray[Any]) -> None:
        if value.dtype != self.__dict__[name].dtype or not value.flags.c_contiguous:
            raise TypeError(f"{name} must stay a contiguous array of its first type")
        self.__dict__[name] = value
        self.__dict__[view][position] = data_address(value)

    if isinstance(kind, str):
        return property(read_number, write_number)
    return property(lambda self: self.__dict__[name], write_array)
