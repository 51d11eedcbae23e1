"""The triples' L = g / (energy denominator), in double or single precision."""

from collections.abc import Callable

import numpy as np

from hpc_lccsd.kernels.arrays import Floats, kernel


def _compiled(real: str) -> Callable[..., Floats]:
    def divide(g: Floats, rows: Floats, columns: Floats) -> Floats:
        out = np.empty((len(rows), *g.shape), g.dtype)
        for i in range(len(g)):
            source = g[i]
            for m in range(len(rows)):
                target, gap = out[m, i], rows[m, i]
                for j in range(len(columns)):
                    target[j] = -source[j] / (gap + columns[j])
        return out

    divide.__qualname__ += real  # which names its entry in numba's cache
    return kernel(f"{real}[:, :, ::1]({real}[:, ::1], {real}[:, ::1], {real}[::1])")(divide)


_DIVIDE = {size: _compiled(f"f{size}") for size in (4, 8)}


def first_order(g: Floats, rows: Floats, columns: Floats) -> Floats:
    """[m, i, j] = -g[i, j] / (rows[m, i] + columns[j]), in the precision of g."""
    return _DIVIDE[g.itemsize](*(np.ascontiguousarray(a, g.dtype) for a in (g, rows, columns)))
