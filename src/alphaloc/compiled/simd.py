"""Explicit 64-byte vectors for Numba. LLVM maps them to AVX-512, AVX2 or NEON.

Offsets count elements from the start of a C-contiguous array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

VECTOR_BITS = 512


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = VECTOR_BITS // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, target: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), target.as_pointer())


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, args[0], args[1], vector), align=1)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def load_line(typing: Any, array: Any, line: Any) -> Any:
    """The array's vector of that number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        first = _address(context, builder, array, args[0], args[1].type(0), vector)
        return builder.load(builder.gep(first, [args[1]]), align=1)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def byte_at(typing: Any, array: Any, offset: Any) -> Any:
    """Of an array of any type, counting in bytes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, array, args[0], args[1].type(0), ir.IntType(8))
        return builder.zext(builder.load(builder.gep(first, [args[1]])), args[1].type)

    return types.intp(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], args[2].type), align=1)

    return types.void(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def store_word(typing: Any, array: Any, offset: Any, word: Any) -> Any:
    """Eight bytes at any place, the lowest first."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], args[2].type), align=1)

    return types.void(array, types.intp, types.int64), generate


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), vector.count), None))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeated(builder, args[0], context.get_value_type(signature.return_type))

    return Vector(value)(value), generate


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def add(typing: Any, a: Any, b: Any) -> Any:
    whole = isinstance(a.dtype, types.Integer)
    return a(a, a), lambda context, builder, signature, args: builder.add(*args) if whole else builder.fadd(*args)


@intrinsic
def bit_and(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.and_(*args)


@intrinsic
def bit_or(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.or_(*args)


@intrinsic
def bit_xor(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.xor(*args)


@intrinsic
def bits_equal(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """A word that marks which of 64 whole numbers equal the value."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), 64)
        numbers = builder.load(_address(context, builder, array, args[0], args[1], vector), align=1)
        return builder.bitcast(
            builder.icmp_unsigned("==", numbers, _repeated(builder, args[2], vector)), ir.IntType(64)
        )

    return types.uint64(array, types.intp, array.dtype), generate


@intrinsic
def add_where(typing: Any, bits: Any, a: Any, b: Any) -> Any:
    """Of uint8 vectors: a + b in the lanes whose bit is set, and a in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), a.lanes))
        return builder.add(args[1], builder.select(mask, args[2], args[2].type(None)))

    return a(types.uint64, a, a), generate


@intrinsic
def widen(typing: Any, value: Any, like: Any) -> Any:
    """A uint8 vector as several of the type of the array `like`."""
    wide = Vector(like.dtype)
    result = types.UniTuple(wide, value.lanes // wide.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, kind = ir.VectorType(ir.IntType(32), wide.lanes), context.get_value_type(wide)
        convert = builder.zext if isinstance(like.dtype, types.Integer) else builder.uitofp
        picks = (lanes(list(range(start, start + wide.lanes))) for start in range(0, value.lanes, wide.lanes))
        parts = [convert(builder.shuffle_vector(args[0], args[0], pick), kind) for pick in picks]
        return context.make_tuple(builder, result, parts)

    return result(value, like), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        name = f"llvm.fmuladd.v{a.lanes}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return a(a, a, a), generate


def _decode_planes(builder: Any, start: Any, row_bytes: Any, sample: Any, table: list[Any]) -> Any:
    lanes = table[0].type.count

    def mask(offset: Any) -> Any:
        address = builder.bitcast(builder.gep(start, [offset]), ir.IntType(lanes).as_pointer())
        return builder.bitcast(builder.load(address, align=1), ir.VectorType(ir.IntType(1), lanes))

    low = builder.lshr(sample, sample.type(3))
    odd, upper = mask(low), mask(builder.add(low, builder.lshr(row_bytes, row_bytes.type(1))))
    zero, one, two, three = table
    return builder.select(upper, builder.select(odd, three, two), builder.select(odd, one, zero))


def _decode_dosages(builder: Any, start: Any, sample: Any, table: list[Any]) -> Any:
    vector = table[0].type
    narrow, wide = (ir.VectorType(ir.IntType(bits), vector.count) for bits in (16, 32))
    codes = builder.zext(
        builder.load(builder.bitcast(builder.gep(start, [sample]), narrow.as_pointer()), align=1), wide
    )
    values = builder.fadd(table[0], builder.fmul(table[1], builder.sitofp(codes, vector)))
    return builder.select(builder.icmp_signed("==", codes, wide([0xFFFF] * vector.count)), vector(None), values)


@intrinsic
def decode(typing: Any, stored: Any, row: Any, sample: Any, table: Any) -> Any:
    """A vector of one marker's values, from `sample` on. `table` is four vectors.

    A row of uint8 is two bit planes, and each lane picks from the table by its two bits. A row of uint16 is dosages,
    which count table[0] + table[1] × code, or 0 for the largest code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(stored)(context, builder, args[0])
        length = builder.extract_value(array.shape, 1)
        start, vectors = builder.gep(array.data, [builder.mul(args[1], length)]), cgutils.unpack_tuple(builder, args[3])
        if stored.dtype == types.uint8:
            return _decode_planes(builder, start, length, args[2], vectors)
        return _decode_dosages(builder, start, args[2], vectors)

    return table.dtype(stored, types.intp, types.intp, table), generate


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], ir.IntType(8))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(array, types.intp), generate


@intrinsic
def popcount(typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    """The place of the lowest set bit of a word that has one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), generate
