"""One large matrix product from the kernel of products.py, in blocks that stay in the cache.

It equals OpenBLAS on square matrices, and is faster on the narrow ones of the triples. Unlike
NumPy's product it can add to its result in place, which saves a pass over that.
"""

import numpy as np

from hpc_lccsd.numerics.arrays import REAL, Reals, kernel
from hpc_lccsd.numerics.products import multiply
from hpc_lccsd.numerics.simd import LANES, WORD

_VECTORS = 3  # across a panel of b
_DEPTH, _HEIGHT = 1024, 96  # of a block of a
_WORTH_COPYING = 48  # rows of a, from which b's panels are laid out one after the other


@kernel("void(f[:, :], f[:, :], f[:, :], b1)")
def _in_blocks(a: Reals, b: Reals, out: Reals, add: bool) -> None:
    (height, depth), width, wide = a.shape, b.shape[1], _VECTORS * LANES
    panels, deep = -(-width // wide), -(-depth // -(-depth // _DEPTH))
    copied = height >= _WORTH_COPYING or b.strides[1] != WORD
    raw = np.empty(copied * panels * deep * wide + LANES, REAL)
    start = -np.int64(raw.ctypes.data) // WORD % LANES
    laid_out = raw[start : start + len(raw) - LANES].reshape(copied * panels, deep, wide)
    for k in range(0, depth, deep):
        count = min(deep, depth - k)
        for panel in range(len(laid_out)):
            for i in range(count):
                source, target = b[k + i, panel * wide : (panel + 1) * wide], laid_out[panel, i]
                for j in range(len(source)):
                    target[j] = source[j]
        for row in range(0, height, _HEIGHT):
            block = a[None, row : row + _HEIGHT, k : k + count]
            for panel in range(panels):
                result = out[None, row : row + _HEIGHT, panel * wide : (panel + 1) * wide]
                if copied:
                    right = laid_out[panel : panel + 1, :count, : result.shape[2]]
                    multiply(block, None, right, result, add or k > 0)
                else:
                    own = b[None, k : k + count, panel * wide : (panel + 1) * wide]
                    multiply(block, None, own, result, add or k > 0)


def product(a: Reals, b: Reals, out: Reals | None = None, add: bool = False) -> Reals:
    """a @ b, into `out` or added to it. All are of one precision, and out's rows are contiguous."""
    out = np.empty((len(a), b.shape[1]), a.dtype) if out is None else out
    if (len(a), a.shape[1], b.shape[1]) != (len(out), len(b), out.shape[1]):
        raise ValueError("the shapes do not match")
    if b.size:
        _in_blocks(a, b, out, add)
    elif not add:
        out[:] = 0
    return out
