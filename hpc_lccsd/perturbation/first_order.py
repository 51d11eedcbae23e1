"""The triples' L = g / (energy denominator), in double or single precision."""

import numpy as np

from hpc_lccsd.kernels.arrays import Floats, kernel


@kernel("f[:, :, ::1](f[:, ::1], f[:, ::1], f[::1])")
def _divide(g: Floats, rows: Floats, columns: Floats) -> Floats:
    out = np.empty((len(rows), *g.shape), g.dtype)
    for i in range(len(g)):
        source = g[i]
        for m in range(len(rows)):
            target, gap = out[m, i], rows[m, i]
            for j in range(len(columns)):
                target[j] = -source[j] / (gap + columns[j])
    return out


def first_order(g: Floats, rows: Floats, columns: Floats) -> Floats:
    """[m, i, j] = -g[i, j] / (rows[m, i] + columns[j]), in the precision of g."""
    return _divide(*(np.ascontiguousarray(a, g.dtype) for a in (g, rows, columns)))
