"""Array types, and the decorator that compiles loops over them."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from hpc_lccsd.kernels.cache import compile_cached

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function at import, for one signature, through numba's cache if that works.

    With one signature a cache index has one entry, so concurrent writers cannot cross entries.
    """

    def compile_function(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return compile_cached(function, signature, _OPTIONS)
        except Exception:  # no writable cache folder, or a damaged entry; real faults recur below
            return numba.njit(signature, **_OPTIONS)(function)

    return compile_function
