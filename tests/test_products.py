"""The product kernel against NumPy, for any shape and strides."""

import platform
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpc_lccsd.products import aligned, multiply

from commands import launch


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(0, 12), st.integers(1, 200)),
    add=st.booleans(),
    transposed=st.booleans(),
    picked=st.booleans(),
)
def test_product_and_nothing_outside_it(shape, add, transposed, picked):
    count, height, depth, width = shape
    rng = np.random.default_rng(shape)
    a, b = rng.normal(size=(count, height, depth)), rng.normal(size=(count, depth, width + 3))
    if transposed:
        a = a.transpose(0, 2, 1).copy().transpose(0, 2, 1)
    which = rng.integers(count, size=count) if picked else None
    around = rng.normal(size=(count, height + 2, width + 2))
    expected, inner = around.copy(), np.s_[:, 1:-1, 1:-1]
    expected[inner] = (a[which] if picked else a) @ b[..., :width] + add * around[inner]
    multiply(a, which, b[..., :width], around[inner], add)
    assert_allclose(around, expected, rtol=0, atol=1e-12)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="shapes"):
        multiply(aligned(1, 2, 3), None, aligned(1, 4, 5), aligned(1, 2, 5), False)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_a_processor_with_narrow_vectors(tmp_path):
    check = (
        "import numpy as np; from hpc_lccsd.products import *;"
        "a, b = np.random.default_rng(0).random((2, 1, 37, 37)); c = np.ones_like(a);"
        "multiply(a, None, b, c, True); print(LANES, np.allclose(c, a @ b + 1))"
    )
    env = {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse2",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    assert launch("-c", check, program=[sys.executable], env=env).out.split() == ["2", "True"]
