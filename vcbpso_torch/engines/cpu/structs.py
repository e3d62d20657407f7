"""Addresses and sizes as the kernels see them: one block of memory.

Numba takes long to compile functions of many arrays, and long to call them. A struct is one pointer, whose fields read
as attributes. Arrays are flat pointers with no bounds, and those read in lanes are padded.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Struct = Any  # in annotations, a value of a StructType
Pointer = Any
BITS = types.CPointer(types.uint8)
FLOATS = types.CPointer(types.float32)
DOUBLES = types.CPointer(types.float64)
WORDS = types.CPointer(types.uint32)
LONGS = types.CPointer(types.int64)
I64 = ir.IntType(64)


class StructType(types.Type):
    """The Numba type of a struct. Each field is an int64 or a pointer."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        super().__init__(name)
        self.fields = fields
        self.places = {field: place for place, field in enumerate(fields)}


class StructMemory:
    """The Python side. It keeps alive whatever it points to."""

    def __init__(self, struct_type: StructType, **fields: Any) -> None:
        self._places = struct_type.places
        self.fields = np.zeros(len(self._places), dtype=np.int64)
        self.address: int = self.fields.ctypes.data
        self.kept: dict[str, Any] = {}
        self.set(**fields)

    def set(self, **fields: Any) -> None:
        """Integers, or contiguous arrays and tensors."""
        for name, value in fields.items():
            if not isinstance(value, int):
                self.kept[name] = value
                value = value.ctypes.data if isinstance(value, np.ndarray) else value.data_ptr()
            self.fields[self._places[name]] = value


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, struct_type: StructType) -> None:
        super().__init__(manager, struct_type, I64.as_pointer())


@infer_getattr
class _StructAttributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> Any:
        return struct_type.fields.get(name)


@lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, struct_type: StructType, struct: Any, name: str) -> Any:
    value = builder.load(builder.gep(struct, [I64(struct_type.places[name])]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it is not read again after each store
    kind = struct_type.fields[name]
    return value if kind == types.int64 else builder.inttoptr(value, context.get_value_type(kind))


def converter_to(kind: Any) -> Any:
    """A function of compiled code, from an address to a pointer or a struct."""

    def typed(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(kind))

        return kind(types.int64), emit

    return intrinsic(typed)


def pointer_to(dtype: str) -> Any:
    return converter_to(types.CPointer(getattr(types, dtype)))


bits_at = converter_to(BITS)
floats_at = converter_to(FLOATS)
doubles_at = converter_to(DOUBLES)
words_at = converter_to(WORDS)
longs_at = converter_to(LONGS)


@intrinsic
def address_of(typing: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(builder.gep(values[0], [values[1]]), I64)

    return types.int64(pointer, types.intp), emit


@intrinsic
def call(typing: Any, address: Any, *arguments: Any) -> Any:
    """Call another kernel, which takes and returns int64, by its address. It is then compiled once for all callers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, packed_numbers = values
        numbers = [builder.extract_value(packed_numbers, place) for place in range(len(arguments))]
        kernel = builder.inttoptr(target, ir.FunctionType(I64, [I64] * len(numbers)).as_pointer())
        return builder.call(kernel, numbers)

    packed = types.StarArgTuple.from_types([types.int64] * len(arguments))
    return types.int64(types.int64, packed), emit
