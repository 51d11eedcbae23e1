"""The particle ladder's middle step: at each point (x, y), channels mix by sum_k Z^k(x,y) A[k].

The vectors run along y, so a panel of one column fills them as well as a wide one. A few rows of
the matrix are made at a time, from the k that those rows have, and are used while in the cache.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_lccsd.kernels.arrays import Floats, Ints, Precision, Reals, by_precision, kernel
from hpc_lccsd.kernels.simd import LANES, REGISTERS, VECTOR_BYTES, Emitter

ROWS, _COLUMNS = (6, 4) if REGISTERS == 32 else (4, 3)


class Angular(NamedTuple):
    """A[k, row, channel] by blocks of rows: a sparse matrix in CSR form."""

    rows: Ints  # [block, ROWS]: channels; the last block is filled with the channel after the last
    starts: Ints  # [(block, channel) + 1], into the terms
    ranks: Ints  # [term]: k
    factors: Reals  # [term, ROWS]

    @classmethod
    def from_dense(cls, dense: Floats, order: Ints) -> "Angular":
        """Rows that are neighbours in `order` should have much the same k."""
        count = len(order)
        rows = np.append(order, np.full(-count % ROWS, count)).reshape(-1, ROWS)
        blocks = np.pad(dense, [(0, 0), (0, 1), (0, 0)])[:, rows].transpose(1, 3, 0, 2)
        present = blocks.any(axis=3)
        starts = np.append(0, np.cumsum(present.sum(axis=2)))
        return cls(rows, starts, np.nonzero(present)[2].copy(), blocks[present])


@by_precision
def _form(precision: Precision) -> Any:
    """matrix[channel, row] = sum over the channel's terms of factors[term, row] z[ranks[term]]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        e, (count, *addresses) = (
            Emitter(builder, precision),
            cgutils.unpack_tuple(builder, values[0]),
        )
        starts, ranks, factors, z, matrix = map(e.pointer, addresses)
        with cgutils.for_range(builder, count) as channel:
            first, stop = (e.integer(e.moved(starts, i, 8), channel.index) for i in (0, 1))
            sums = [e.zero() for _ in range(ROWS)]
            with cgutils.for_range(builder, stop, start=first) as term:
                z_k = e.load(e.moved(z, e.integer(ranks, term.index), VECTOR_BYTES))
                factor = e.moved(factors, term.index, e.word * ROWS)
                for i, total in enumerate(sums):
                    e.add_product(total, e.broadcast(e.moved(factor, i, e.word)), z_k)
            for i, total in enumerate(sums):
                e.store(total, e.moved(matrix, channel.index, VECTOR_BYTES * ROWS), i)

    def form(_: Any, arguments: Any) -> Any:
        return types.void(types.UniTuple(types.int64, 6)), emit

    return intrinsic(form)


def _emit_product(e: Emitter, columns: int, arguments: Any) -> None:
    count, matrix, source, source_step, rows, out, out_row, out_column = arguments
    matrix, source, rows, out = map(e.pointer, (matrix, source, rows, out))
    sums = {(i, j): e.zero() for i in range(ROWS) for j in range(columns)}
    with cgutils.for_range(e.builder, count) as channel:
        right = [e.load(e.moved(source, channel.index, source_step), j) for j in range(columns)]
        for i in range(ROWS):
            left = e.load(e.moved(matrix, channel.index, VECTOR_BYTES * ROWS), i)
            for j in range(columns):
                e.add_product(sums[i, j], left, right[j])
    for (i, j), total in sums.items():
        e.store(total, e.moved(e.moved(out, e.integer(rows, i), out_row), j, out_column))


@by_precision
def _product(precision: Precision) -> Any:
    """out[rows[i], column] = sum over channels of matrix[channel, i] source[channel, column]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        e, unpacked = Emitter(builder, precision), cgutils.unpack_tuple(builder, values[1])
        widths = range(1, _COLUMNS + 1)
        e.switch(values[0], {n: partial(_emit_product, e, n, unpacked) for n in widths})

    def product(_: Any, columns: Any, arguments: Any) -> Any:
        return types.void(types.int64, types.UniTuple(types.int64, 8)), emit

    return intrinsic(product)


@kernel("void(i8[:, ::1], i8[::1], i8[::1], f[:, ::1], f[:, :, ::1], f[:, :, ::1], f[:, :, ::1])")
def mix(
    rows: Ints, starts: Ints, ranks: Ints, factors: Reals, z: Reals, grid: Reals, work: Reals
) -> None:
    """Mix grid[channel + 1 spare, column, y] in place, for the y of z[vector, k, lane].

    The first four are an `Angular`. `work` is [channel, column + ROWS, lane].
    """
    count, columns = len(work), grid.shape[1]
    source = work.reshape(-1)[: count * columns * LANES].reshape(count, columns, LANES)
    at_source, at_grid = np.int64(source.ctypes.data), np.int64(grid.ctypes.data)
    matrix, terms = (
        at_source + source.nbytes,
        (np.int64(ranks.ctypes.data), np.int64(factors.ctypes.data)),
    )
    parts = -(-columns // _COLUMNS)
    wide, wider = divmod(columns, parts)
    for vector in range(len(z)):
        y = np.uint64(vector * LANES)
        for channel in range(count):
            for column in range(columns):
                for lane in range(LANES):
                    source[channel, column, lane] = grid[channel, column, y + np.uint64(lane)]
        z_y = np.int64(z.ctypes.data) + vector * z.strides[0]
        for block in range(len(rows)):
            _form((count, np.int64(starts.ctypes.data) + 8 * block * count, *terms, z_y, matrix))
            targets = np.int64(rows.ctypes.data) + 8 * ROWS * block
            for part in range(parts):
                column = part * wide + min(part, wider)
                of_source = at_source + VECTOR_BYTES * column, source.strides[0]
                out = at_grid + column * grid.strides[1] + VECTOR_BYTES * vector
                _product(
                    wide + (part < wider),
                    (count, matrix, *of_source, targets, out, *grid.strides[:2]),
                )
