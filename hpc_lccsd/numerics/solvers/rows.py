"""Products with a solver's history, which may be held in single precision. Sums are in double."""

import numpy as np

from hpc_lccsd.numerics.arrays import DOUBLE, Floats, Reals, kernel

_PIECE = 2048  # numbers at a time, which stay in the first cache
_CAST = 1 << 16  # numbers at a time, for a vector in single precision


@kernel("void(f[:, ::1], i8, f8[::1], f8[::1])", any_order=True)
def _add_dots(rows: Reals, offset: int, vector: Floats, out: Floats) -> None:
    for first in range(0, len(vector), _PIECE):
        piece = vector[first : first + _PIECE]
        for i in range(len(rows)):
            row, total = rows[i, offset + first :], 0.0
            for j in range(len(piece)):
                total += row[j] * piece[j]
            out[i] += total


@kernel("void(f[:, ::1], i8, f8[::1], f8[::1])")
def _add_rows(rows: Reals, offset: int, weights: Floats, out: Floats) -> None:
    for first in range(0, len(out), _PIECE):
        piece = out[first : first + _PIECE]
        for i in range(len(weights)):
            row, weight = rows[i, offset + first :], weights[i]
            for j in range(len(piece)):
                piece[j] += weight * row[j]


@kernel("f8(f[::1], f[::1])", any_order=True)
def absolute_dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for j in range(len(a)):
        total += abs(a[j] * b[j])
    return total


def _firsts(vector: Reals) -> range:
    """Of the parts that are made double at a time."""
    return range(0, len(vector), len(vector) + 1 if vector.dtype == DOUBLE else _CAST)


def dots(rows: Reals, vector: Reals) -> Floats:
    out = np.zeros(len(rows))
    for first in (firsts := _firsts(vector)):
        _add_dots(rows, first, np.asarray(vector[first : first + firsts.step], float), out)
    return out


def dot(a: Reals, b: Reals) -> float:
    return float(dots(a[None], b)[0])


def add_rows(weights: Floats, rows: Reals, out: Reals) -> Reals:
    weights = np.ascontiguousarray(weights)
    for first in (firsts := _firsts(out)):
        own = out[first : first + firsts.step]
        _add_rows(rows, first, weights, piece := np.asarray(own, float))
        if piece.dtype != out.dtype:
            own[:] = piece
    return out


def add_multiple(factor: float, vector: Reals, out: Reals) -> None:
    add_rows(np.array([factor]), vector[None], out)


def all_dots(rows: Reals, vectors: Reals) -> Floats:
    """[row, vector]. The vectors may leave out their last zeros."""
    if len(vectors) > 1 and rows.dtype == DOUBLE:
        return rows[:, : vectors.shape[1]] @ vectors.T
    return np.column_stack([dots(rows, vector) for vector in vectors])


def add_combinations(weights: Floats, rows: Reals, out: Reals) -> Reals:
    """out += weights @ the first rows."""
    if len(out) > 1 and rows.dtype == DOUBLE:
        out += weights @ rows[: weights.shape[1]]
    else:
        for own, target in zip(weights, out, strict=True):
            add_rows(own, rows, target)
    return out


def set_combinations(weights: Floats, rows: Reals, out: Reals) -> None:
    if weights.size == 1:
        np.multiply(rows[:1], weights.item(), out=out)
    else:
        out[:] = 0
        add_combinations(weights, rows, out)
