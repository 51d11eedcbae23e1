"""The vector kernels against NumPy, for any shape and strides."""

import platform
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpc_lccsd.kernels.products import aligned, multiply
from hpc_lccsd.kernels.simd import LANES
from hpc_lccsd.sd.mixing import ROWS, Angular, mix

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


@given(
    shape=st.tuples(st.integers(1, 14), st.integers(1, 11), st.integers(1, 3), st.integers(1, 4))
)
def test_mixing_and_nothing_beyond_its_points(shape):
    count, columns, vectors, ranks = shape
    rng = np.random.default_rng(shape)
    dense = rng.normal(size=(ranks, count, count)) * rng.integers(2, size=(ranks, 1, count))
    z = rng.normal(size=(vectors, ranks, LANES))
    grid, used = (
        rng.normal(size=(count + 1, columns, 4 * LANES)),
        np.s_[:count, :, : vectors * LANES],
    )
    expected = grid.copy()
    expected[used] = np.einsum("kpq,ky,qcy->pcy", dense, np.hstack(list(z)), grid[used])
    work = np.empty((count, columns + ROWS, LANES))
    mix(*Angular.from_dense(dense, rng.permutation(count)), z, grid, work)
    assert_allclose(grid[:count], expected[:count], rtol=0, atol=1e-12)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_a_processor_with_narrow_vectors(tmp_path):
    check = (
        "import sys, pytest; from hpc_lccsd.kernels.simd import LANES;"
        f"sys.exit(LANES != 2 or pytest.main([{__file__!r}, '-k', 'nothing']))"
    )
    env = {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse2",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    assert "2 passed" in launch("-c", check, program=[sys.executable], env=env).out
