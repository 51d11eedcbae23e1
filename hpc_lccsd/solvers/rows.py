"""Products with a solver's history, which may be held in single precision. Sums are in double."""

import numpy as np

from hpc_lccsd.kernels.arrays import Floats, Reals, kernel

_PIECE = 2048  # numbers at a time, which stay in the first cache
_SUMS = 32  # side by side, so that they fill the vector registers
_CAST = 1 << 16  # numbers at a time, for a vector in single precision


@kernel("void(f[:, ::1], i8, f8[::1], f8[::1])")
def _add_dots(rows: Reals, offset: int, vector: Floats, out: Floats) -> None:
    sums = np.zeros((len(rows), _SUMS))
    for first in range(0, len(vector), _PIECE):
        piece = vector[first : first + _PIECE]
        whole = len(piece) - len(piece) % _SUMS
        for i in range(len(rows)):
            row, own = rows[i, offset + first :], sums[i]
            for start in range(0, whole, _SUMS):
                for j in range(_SUMS):
                    own[j] += row[np.uint64(start + j)] * piece[np.uint64(start + j)]
            for j in range(whole, len(piece)):
                own[0] += row[j] * piece[j]
    for i in range(len(rows)):
        out[i] += sums[i].sum()


@kernel("void(f[:, ::1], i8, f8[::1], f8[::1])")
def _add_rows(rows: Reals, offset: int, weights: Floats, out: Floats) -> None:
    for first in range(0, len(out), _PIECE):
        piece = out[first : first + _PIECE]
        for i in range(len(weights)):
            row, weight = rows[i, offset + first :], weights[i]
            for j in range(len(piece)):
                piece[j] += weight * row[j]


@kernel("f8(f[::1], f[::1])")
def absolute_dot(a: Reals, b: Reals) -> float:
    sums, whole = np.zeros(_SUMS), len(a) - len(a) % _SUMS
    for start in range(0, whole, _SUMS):
        for j in range(_SUMS):
            sums[j] += abs(a[np.uint64(start + j)] * b[np.uint64(start + j)])
    for j in range(whole, len(a)):
        sums[0] += abs(a[j] * b[j])
    return sums.sum()


def dots(rows: Reals, vector: Reals) -> Floats:
    out = np.zeros(len(rows))
    for first in range(0, len(vector), _CAST):
        _add_dots(rows, first, np.asarray(vector[first : first + _CAST], float), out)
    return out


def dot(a: Reals, b: Reals) -> float:
    return float(dots(a[None], b)[0])


def add_rows(weights: Floats, rows: Reals, out: Reals) -> Reals:
    weights = np.ascontiguousarray(weights)
    for first in range(0, len(out), _CAST):
        _add_rows(rows, first, weights, piece := np.asarray(out[first : first + _CAST], float))
        if piece.dtype != out.dtype:
            out[first : first + _CAST] = piece
    return out
