"""Array types, and the decorator that compiles loops over them."""

import re
from collections.abc import Callable
from types import FunctionType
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


class _ByPrecision(dict[np.dtype, Callable[..., Any]]):
    def __init__(self, function: Any, signature: str) -> None:
        self._function, self._signature = function, signature

    def __missing__(self, precision: np.dtype) -> Callable[..., Any]:
        own = FunctionType(self._function.__code__, self._function.__globals__)
        self[precision] = kernel(re.sub(r"\bf\b", f"f{precision.itemsize}", self._signature))(own)
        return self[precision]


def kernel_by_precision(signature: str) -> Callable[[Callable[..., Any]], _ByPrecision]:
    """Kernels by dtype, each compiled when it is first wanted. `f` stands for that type."""
    return lambda function: _ByPrecision(function, signature)
