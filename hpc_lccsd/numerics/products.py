"""Batches of small matrix products, on strided arrays where they lie.

The ring and the ladder are products with one side of about 35. BLAS copies such operands into
its own layout first, which costs as much as the arithmetic. This kernel keeps a block of the
result in vector registers and copies nothing.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_lccsd.numerics.arrays import DOUBLE, Ints, Precision, Reals, by_precision, kernel
from hpc_lccsd.numerics.simd import I64, LANES, REGISTERS, VECTOR_BYTES, WORD, Emitter

# The rows of a block that is 1, 2, ... vectors wide: as many as the registers hold.
_ROWS = (8, 8, 8, 6, 5) if REGISTERS == 32 else (6, 6, 4)
_MOST_VECTORS = len(_ROWS)
_CACHED_BYTES = 400_000
_LINE = 64  # bytes


def _emit_block(e: Emitter, rows: int, vectors: int, arguments: Any) -> None:
    """c[rows, vectors] (+)= a b, where the last vector has only `lanes` new columns.

    It overlaps the one before it, if there is one: a mask makes LLVM spill the wide blocks' sums.
    Meanwhile c, and a column of cache lines of a later b from `ahead` on, are fetched.
    """
    depth, a, a_row, a_step, b, b_step, c, c_row, lanes, add, ahead = arguments
    a, b, c, ahead = map(e.pointer, (a, b, c, ahead))
    mask = e.first_lanes(lanes) if vectors == 1 else None
    columns = [I64(e.lanes * j) for j in range(vectors)]
    if vectors > 1:
        columns[-1] = e.builder.add(columns[-2], lanes)
    sums = {(i, j): e.zero() for i in range(rows) for j in range(vectors)}

    def vector(matrix: Any, row: Any, stride: Any, j: int) -> Any:
        return e.moved(e.moved(matrix, row, stride), columns[j], e.word)

    for i, j in sums:
        e.prefetch(vector(c, i, c_row, j), to_write=True)
    with e.builder.if_then(e.builder.icmp_signed("!=", add, I64(0))):
        for (i, j), total in sums.items():
            e.builder.store(e.load(vector(c, i, c_row, j), mask=mask), total)
    with cgutils.for_range(e.builder, depth) as loop:
        if REGISTERS == 32:  # beside fewer products it costs more than it saves
            e.prefetch(e.moved(ahead, loop.index, b_step))
        right = [e.load(vector(b, loop.index, b_step, j), mask=mask) for j in range(vectors)]
        for i in range(rows):
            left = e.broadcast(e.moved(e.moved(a, loop.index, a_step), i, a_row))
            for j in range(vectors):
                e.add_product(sums[i, j], left, right[j])
    for (i, j), total in sums.items():
        e.store(total, vector(c, i, c_row, j), mask=mask)


@by_precision
def _block(precision: Precision) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        e, unpacked = Emitter(builder, precision), cgutils.unpack_tuple(builder, values[2])
        cases = {
            16 * width + height: partial(_emit_block, e, height, width, unpacked)
            for width, most in enumerate(_ROWS, 1)
            for height in range(1, most + 1)
        }
        e.switch(builder.add(builder.mul(values[1], I64(16)), values[0]), cases)

    def block(_: Any, rows: Any, vectors: Any, arguments: Any) -> Any:
        return types.void(types.int64, types.int64, types.UniTuple(types.int64, 11)), emit

    return intrinsic(block)


@kernel("void(f[:, :, :], optional(i8[:]), f[:, :, :], f[:, :, :], b1)")
def multiply(a: Reals, which: Ints | None, b: Reals, out: Reals, add: bool) -> None:
    """out[i] = a[which[i]] @ b[i], or with `add` out[i] += that. With no `which`, it is a[i].

    Items are done in order, so out[i] may be where b[i - 1] was. An element is summed in the same
    order whatever the shapes, so its rounding does not depend on how ranks share the columns.
    """
    count, height, width = out.shape
    if (count, a.shape[2], width) != b.shape or a.shape[1] != height:
        raise ValueError("the shapes do not match")
    if not out.size:
        return
    if width > 1 and ((b.size and b.strides[2] != WORD) or out.strides[2] != WORD):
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
    by_rows = across > 4 and depth * width * WORD < _CACHED_BYTES  # b stays cached, and out streams
    for item in range(count):
        first_a = a0 + (item if which is None else which[item]) * a_item
        for outer in range(down if by_rows else across):
            for inner in range(across if by_rows else down):
                i, j = (outer, inner) if by_rows else (inner, outer)
                row, rows = i * tall + min(i, taller), tall + (i < taller)
                column, used = LANES * (j * wide + min(j, wider)), wide + (j < wider)
                of_a = first_a + row * a_row, a_row, a_step
                of_b = b0 + item * b_item + WORD * column, b_step
                of_c = c0 + item * c_item + row * c_row + WORD * column, c_row
                lanes = min(LANES, width - column - (used - 1) * LANES)
                ahead = (
                    of_b[0] + (b_item if count > 1 else VECTOR_BYTES * used) + _LINE * (i % used)
                )
                _block(rows, used, (depth, *of_a, *of_b, *of_c, lanes, np.int64(add), ahead))


def aligned(*shape: int, precision: Precision = DOUBLE) -> Reals:
    """Work space whose rows each start on a cache line."""
    line = _LINE // precision.itemsize
    width = -(-shape[-1] // line) * line
    size = width * math.prod(shape[:-1])
    raw = np.empty(size + line, precision)
    start = -raw.ctypes.data // precision.itemsize % line
    return raw[start : start + size].reshape(*shape[:-1], width)[..., : shape[-1]]


def aligned_zeros(*shape: int, precision: Precision) -> Reals:
    (out := aligned(*shape, precision=precision)).fill(0)
    return out


def padded(array: Reals, precision: Precision) -> Reals:
    """An aligned copy, with zeros that make each row a whole number of cache lines."""
    line = _LINE // precision.itemsize
    out = aligned(*array.shape[:-1], -(-array.shape[-1] // line) * line, precision=precision)
    out[..., : array.shape[-1]], out[..., array.shape[-1] :] = array, 0
    return out
