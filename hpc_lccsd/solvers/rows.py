"""Products with a solver's history, which may be held in single precision."""

import numpy as np

from hpc_lccsd.kernels.arrays import Floats

_PIECE = 1 << 14  # numbers at a time. The sums over the pieces are in double precision.


def dots(rows: np.ndarray, vector: np.ndarray) -> Floats:
    if rows.dtype == np.float64:
        return rows @ vector
    pieces = (slice(first, first + _PIECE) for first in range(0, len(vector), _PIECE))
    return sum((rows[:, piece] @ vector[piece] for piece in pieces), np.zeros(len(rows)))


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(dots(a[None], b)[0])


def add_rows(weights: Floats, rows: np.ndarray, out: np.ndarray) -> np.ndarray:
    own = weights.astype(out.dtype)
    for first in range(0, len(out), _PIECE):
        out[first : first + _PIECE] += own @ rows[: len(own), first : first + _PIECE]
    return out
