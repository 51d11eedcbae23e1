"""A sparse matrix times rows of fixed width, with each sum held in vector registers."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpc_lccsd.numerics.arrays import Floats, Ints, kernel

WIDTH = 64


@intrinsic
def _sum_row(
    _: Any, out: Any, to: Any, data: Any, rows: Any, factors: Any, shift: Any, add: Any
) -> Any:
    """out[to] (+)= sum_i factors[i] data[rows[i, 0] + shift rows[i, 1]]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, data, rows, factors = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 3, 4)
        )
        real, index = context.get_value_type(signature.args[0].dtype), ir.IntType(64)
        vector, lane = ir.VectorType(real, WIDTH), ir.IntType(32)

        def row(array: Any, number: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [number])

        target = row(out, values[1])
        total = cgutils.alloca_once_value(builder, vector(None))
        with builder.if_then(values[6]):
            builder.store(builder.load(target, align=4), total)
        with cgutils.for_range(builder, factors.nitems) as loop:
            at = builder.mul(loop.index, index(2))
            first, step = (
                builder.sext(
                    builder.load(builder.gep(rows.data, [builder.add(at, index(i))])), index
                )
                for i in (0, 1)
            )
            source = builder.load(
                row(data, builder.add(first, builder.mul(step, values[5]))), align=4
            )
            factor = builder.fptrunc(builder.load(builder.gep(factors.data, [loop.index])), real)
            factor = builder.insert_element(vector(None), factor, lane(0))
            factor = builder.shuffle_vector(factor, factor, ir.VectorType(lane, WIDTH)(None))
            product = builder.fmul(factor, source, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), target, align=4)

    return types.void(out, types.int64, data, rows, factors, types.int64, types.boolean), emit


@kernel("void(i8[:, ::1], i4[:, ::1], f8[::1], f[:, ::1], f[:, ::1], b1)")
def _sum(
    targets: Ints, sources: Ints, factors: Floats, data: np.ndarray, out: np.ndarray, add: bool
) -> None:
    """A target is (row, step, repeats, first source, last source + 1)."""
    for i in range(len(targets)):
        row, step, repeats, first, stop = targets[i]
        rows, own = sources[first:stop], factors[first:stop]
        for shift in range(repeats):
            _sum_row(out, row + shift * step, data, rows, own, shift, add)


class RowSums:
    """out[to + k step] += factor data[of + k step], for k below `repeats`.

    `to` and `of` are (row, step) for each entry. One target has one step and count.
    """

    def __init__(
        self, to: tuple[Ints, Ints], of: tuple[Ints, Ints], repeats: Ints, factors: Floats
    ) -> None:
        order = np.argsort(to[0], kind="stable")
        first = np.flatnonzero(np.diff(to[0][order], prepend=-1))
        lead, stop = order[first], np.append(first[1:], len(order))
        self._targets = np.stack([to[0][lead], to[1][lead], repeats[lead], first, stop], axis=1)
        self._written = int(repeats[lead].sum())
        self._sources, self._factors = np.stack(of, axis=1)[order].astype(np.int32), factors[order]

    def add(self, data: np.ndarray, out: np.ndarray) -> None:
        _sum(self._targets, self._sources, self._factors, data, out, True)

    def write(self, data: np.ndarray, out: np.ndarray) -> None:
        """As `add`, but to nothing: the rows that are no target become zero."""
        if len(out) > self._written:
            out.fill(0)
        _sum(self._targets, self._sources, self._factors, data, out, False)
