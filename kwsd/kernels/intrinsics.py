"""The operations of `simd` as numba intrinsics, on LLVM's generic vectors, which become AVX2, SSE or NEON."""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from kwsd.kernels.simd import LANES

_PART = ir.VectorType(ir.FloatType(), 8)
_WHOLE = ir.ArrayType(_PART, LANES // 8)


class Vector(types.Type):
    """The numba type of a vector."""

    def __init__(self) -> None:
        super().__init__(name="kwsd.Vector")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """The representation of a vector in LLVM: three parts of eight floats."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WHOLE)


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


def _part_pointers(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    first = builder.bitcast(_pointer(context, builder, signature, args), _PART.as_pointer())
    return [builder.gep(first, [ir.IntType(64)(i)]) for i in range(_WHOLE.count)]


def _map_parts(builder: Any, operation: Any, vectors: Any) -> Any:
    """Emit `operation(builder, *parts)` for the corresponding parts of the vectors."""
    unpacked = (cgutils.unpack_tuple(builder, vector, _WHOLE.count) for vector in vectors)
    return cgutils.pack_array(builder, [operation(builder, *parts) for parts in zip(*unpacked, strict=True)])


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_PART(None), value, ir.IntType(32)(0))
    part = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 8)(None))
    return cgutils.pack_array(builder, [part] * _WHOLE.count)


def _fused_multiply_add(builder: Any, x: Any, y: Any, z: Any) -> Any:
    return builder.fadd(builder.fmul(x, y, flags=["contract"]), z, flags=["contract"])


def _elementwise(operation: Any) -> Any:
    return lambda _, builder, __, args: _map_parts(builder, operation, args)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _part_pointers(context, builder, signature, args)
        return cgutils.pack_array(builder, [builder.load(pointer, align=4) for pointer in pointers])

    return Vector()(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for i, pointer in enumerate(_part_pointers(context, builder, signature, args)):
            builder.store(builder.extract_value(args[2], i), pointer, align=4)

    return types.none(array, types.int64, vector), generate


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, builder.load(_pointer(context, builder, signature, args)))

    return Vector()(array, types.int64), generate


@intrinsic
def zeros(_: Any) -> Any:
    return Vector()(), lambda *_: _WHOLE(None)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return Vector()(a, b, c), _elementwise(_fused_multiply_add)


@intrinsic
def add_scaled(_: Any, a: Any, factor: Any, b: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return _map_parts(builder, _fused_multiply_add, (_splat(builder, args[1]), args[2], args[0]))

    return Vector()(a, types.float32, b), generate


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return Vector()(a, b), _elementwise(ir.IRBuilder.fadd)


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    return Vector()(a, b), _elementwise(ir.IRBuilder.fsub)


@intrinsic
def lower_halves(_: Any, a: Any) -> Any:
    bits = ir.VectorType(ir.IntType(32), _PART.count)
    shift = bits([16] * bits.count)
    return Vector()(a), _elementwise(lambda build, x: build.bitcast(build.shl(build.bitcast(x, bits), shift), _PART))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return Vector()(a, b), _elementwise(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


@intrinsic
def total(_: Any, a: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        part = functools.reduce(builder.fadd, cgutils.unpack_tuple(builder, args[0], _WHOLE.count))
        lanes = (builder.extract_element(part, ir.IntType(32)(i)) for i in range(_PART.count))
        return functools.reduce(builder.fadd, lanes)

    return types.float32(a), generate
