"""Batches of small matrix products, on strided arrays where they lie.

The ring and the ladder are products with one side of about 35. BLAS copies such operands into
its own layout first, which costs as much as the arithmetic. This kernel keeps a block of the
result in vector registers and copies nothing.
"""

import math
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_lccsd.arrays import Floats, Ints, kernel

_FEATURES = config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
LANES = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2
# The rows of a block that is 1, 2, ... vectors wide: as many as the registers hold.
_ROWS = (8, 8, 8, 6, 5) if LANES == 8 or "+neon" in _FEATURES else (6, 6)
_MOST_VECTORS = len(_ROWS)
_CACHED_WORDS = 50_000

_I64, _I32, _REAL = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR, _MASK = ir.VectorType(_REAL, LANES), ir.VectorType(ir.IntType(1), LANES)


def _emit_block(builder: Any, rows: int, vectors: int, arguments: Any) -> None:
    """c[rows, vectors] (+)= a b. Addresses and strides are in bytes; the last vector is masked."""
    depth, a, a_row, a_step, b, b_step, c, c_row, lanes, add = arguments

    def call(name: str, result: Any, *values: Any) -> Any:
        signature = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
        return builder.call(function, values)

    def splat(value: Any) -> Any:
        one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _I32(0))
        return builder.shuffle_vector(one, one, ir.VectorType(_I32, LANES)(None))

    def moved(address: Any, count: Any, stride: Any) -> Any:
        return builder.gep(address, [builder.mul(count, stride)])

    def vector_at(address: Any, j: int) -> Any:
        return builder.bitcast(builder.gep(address, [_I64(8 * LANES * j)]), _VECTOR.as_pointer())

    def load(address: Any, j: int) -> Any:
        if j < vectors - 1:
            return builder.load(vector_at(address, j), align=8)
        values = vector_at(address, j), _I32(8), mask, _VECTOR(None)
        return call(f"masked.load.v{LANES}f64.p0", _VECTOR, *values)

    a, b, c = (builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in (a, b, c))
    mask = builder.icmp_signed("<", ir.VectorType(_I64, LANES)(list(range(LANES))), splat(lanes))
    cells = [(i, j) for i in range(rows) for j in range(vectors)]
    sums = {cell: cgutils.alloca_once_value(builder, _VECTOR(None)) for cell in cells}
    with builder.if_then(builder.icmp_signed("!=", add, _I64(0))):
        for i, j in cells:
            builder.store(load(moved(c, _I64(i), c_row), j), sums[i, j])
    with cgutils.for_range(builder, depth) as loop:
        right = [load(moved(b, loop.index, b_step), j) for j in range(vectors)]
        for i in range(rows):
            address = moved(moved(a, loop.index, a_step), _I64(i), a_row)
            left = splat(builder.load(builder.bitcast(address, _REAL.as_pointer())))
            for j in range(vectors):
                values = left, right[j], builder.load(sums[i, j])
                builder.store(call(f"fmuladd.v{LANES}f64", _VECTOR, *values), sums[i, j])
    for i, j in cells:
        value, target = builder.load(sums[i, j]), vector_at(moved(c, _I64(i), c_row), j)
        if j < vectors - 1:
            builder.store(value, target, align=8)
        else:
            call(f"masked.store.v{LANES}f64.p0", ir.VoidType(), value, target, _I32(8), mask)


@intrinsic
def _block(_: Any, rows: Any, vectors: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        unpacked, end = cgutils.unpack_tuple(builder, values[2]), builder.append_basic_block()
        switch = builder.switch(builder.add(builder.mul(values[1], _I64(16)), values[0]), end)
        for width, most in enumerate(_ROWS, 1):
            for height in range(1, most + 1):
                switch.add_case(16 * width + height, block := builder.append_basic_block())
                builder.position_at_end(block)
                _emit_block(builder, height, width, unpacked)
                builder.branch(end)
        builder.position_at_end(end)

    return types.void(types.int64, types.int64, types.UniTuple(types.int64, 10)), emit


@kernel("void(f8[:, :, :], optional(i8[:]), f8[:, :, :], f8[:, :, :], b1)")
def multiply(a: Floats, which: Ints | None, b: Floats, out: Floats, add: bool) -> None:
    """out[i] = a[which[i]] @ b[i], or with `add` out[i] += that. With no `which`, it is a[i].

    Items are done in order, so out[i] may be where b[i - 1] was.
    """
    count, height, width = out.shape
    if (count, a.shape[2], width) != b.shape or a.shape[1] != height:
        raise ValueError("the shapes do not match")
    if not out.size:
        return
    if width > 1 and ((b.size and b.strides[2] != 8) or out.strides[2] != 8):
        raise ValueError("the rows of b and of out must be contiguous")
    depth, vectors = a.shape[2], -(-width // LANES)
    # Blocks of nearly equal size: the first `wider` have one vector more, and likewise `taller`.
    across = -(-vectors // _MOST_VECTORS)
    down = -(-height // _ROWS[-(-vectors // across) - 1])
    (wide, wider), (tall, taller) = divmod(vectors, across), divmod(height, down)
    a0, b0, c0 = np.int64(a.ctypes.data), np.int64(b.ctypes.data), np.int64(out.ctypes.data)
    (a_item, a_row, a_step), (b_item, b_step, _), (c_item, c_row, _) = (
        a.strides,
        b.strides,
        out.strides,
    )
    by_rows = across > 4 and depth * width < _CACHED_WORDS  # b stays in the cache, and out streams
    for item in range(count):
        first_a = a0 + (item if which is None else which[item]) * a_item
        for outer in range(down if by_rows else across):
            for inner in range(across if by_rows else down):
                i, j = (outer, inner) if by_rows else (inner, outer)
                row, rows = i * tall + min(i, taller), tall + (i < taller)
                column, used = LANES * (j * wide + min(j, wider)), wide + (j < wider)
                of_a = first_a + row * a_row, a_row, a_step
                of_b = b0 + item * b_item + 8 * column, b_step
                of_c = c0 + item * c_item + row * c_row + 8 * column, c_row
                lanes = width - column - (used - 1) * LANES
                _block(rows, used, (depth, *of_a, *of_b, *of_c, lanes, np.int64(add)))


def aligned(*shape: int) -> Floats:
    """Work space whose rows each start on a cache line."""
    width = -(-shape[-1] // 8) * 8
    size = width * math.prod(shape[:-1])
    raw = np.empty(size + 8)
    start = -raw.__array_interface__["data"][0] // 8 % 8
    return raw[start : start + size].reshape(*shape[:-1], width)[..., : shape[-1]]
