"""The vector kernels against NumPy, for any shape and strides."""

import platform
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hpc_lccsd.numerics.arrays import DOUBLE, SINGLE
from hpc_lccsd.numerics.blocked import product
from hpc_lccsd.numerics.products import aligned, multiply
from hpc_lccsd.numerics.simd import LANES
from hpc_lccsd.numerics.squares import copy_square
from hpc_lccsd.sd.mixing import ROWS, VECTORS, Angular, mix

from commands import launch

PRECISIONS = st.sampled_from([SINGLE, DOUBLE])
ROUNDING = {SINGLE: 5e-5, DOUBLE: 1e-12}


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 20), st.integers(0, 12), st.integers(1, 200)),
    add=st.booleans(),
    transposed=st.booleans(),
    picked=st.booleans(),
    real=PRECISIONS,
)
def test_product_and_nothing_outside_it(shape, add, transposed, picked, real):
    count, height, depth, width = shape
    rng = np.random.default_rng(shape)
    a, b = rng.normal(size=(count, height, depth)), rng.normal(size=(count, depth, width + 3))
    a, b = a.astype(real), b.astype(real)
    if transposed:
        a = a.transpose(0, 2, 1).copy().transpose(0, 2, 1)
    which = rng.integers(count, size=count) if picked else None
    around = rng.normal(size=(count, height + 2, width + 2)).astype(real)
    expected, inner = around.copy(), np.s_[:, 1:-1, 1:-1]
    expected[inner] = (a[which] if picked else a) @ b[..., :width] + add * around[inner]
    multiply(a, which, b[..., :width], around[inner], add)
    assert_allclose(around, expected, rtol=0, atol=ROUNDING[real])


@given(
    height=st.sampled_from([0, 1, 7, 47, 48, 97, 200]),
    depth=st.sampled_from([0, 1, 33, 1024, 1025, 2051]),
    width=st.integers(0, 110),
    add=st.booleans(),
    orders=st.tuples(st.sampled_from("CF"), st.sampled_from("CF")),
    real=PRECISIONS,
)
def test_a_product_in_blocks(height, depth, width, add, orders, real):
    rng = np.random.default_rng([height, depth, width])
    a, b = rng.normal(size=(height, depth)) / (1 + depth) ** 0.5, rng.normal(size=(depth, width))
    a, b = (x.astype(real, order) for x, order in zip((a, b), orders, strict=True))
    around = rng.normal(size=(height + 2, width + 2)).astype(real)
    expected, inner = around.copy(), np.s_[1:-1, 1:-1]
    expected[inner] = a @ b + add * around[inner]
    product(a, b, around[inner], add)
    assert_allclose(around, expected, rtol=0, atol=ROUNDING[real])
    assert_allclose(product(a, b), a @ b, rtol=0, atol=ROUNDING[real])


@given(size=st.integers(1, 37), step=st.integers(1, 2), flipped=st.booleans(), real=PRECISIONS)
def test_a_square_and_nothing_outside_it(size, step, flipped, real):
    source, around = np.random.default_rng(size).normal(size=(2, 40, 80)).astype(real)
    inner, expected = np.s_[1 : size + 1, 2 : 2 + step * size : step], around.copy()
    expected[inner] = source[:size, :size].T if flipped else source[:size, :size]
    copy_square(source[:size, :size], around[inner], flipped)
    assert np.array_equal(around, expected)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="shapes"):
        multiply(aligned(1, 2, 3), None, aligned(1, 4, 5), aligned(1, 2, 5), False)
    with pytest.raises(ValueError, match="shapes"):
        product(np.ones((2, 3)), np.ones((4, 5)))


@given(
    shape=st.tuples(st.integers(1, 14), st.integers(1, 11), st.integers(1, 3), st.integers(1, 4)),
    real=PRECISIONS,
)
def test_mixing_and_nothing_beyond_its_points(shape, real):
    (count, columns, vectors, ranks), lanes = shape, LANES.of(real)
    rng = np.random.default_rng(shape)
    dense = rng.normal(size=(ranks, count, count)) * rng.integers(2, size=(ranks, 1, count))
    z = rng.normal(size=(vectors, ranks, lanes))
    grid, used = (
        rng.normal(size=(count + 1, columns, 4 * lanes)),
        np.s_[:count, :, : vectors * lanes],
    )
    expected = grid.copy()
    expected[used] = np.einsum("kpq,ky,qcy->pcy", dense, np.hstack(list(z)), grid[used])
    work, grid = np.empty((count, VECTORS * (columns + ROWS), lanes), real), grid.astype(real)
    *where, factors = Angular.from_dense(dense, rng.permutation(count))
    mix(*where, factors.astype(real), z.astype(real), grid, work)
    assert_allclose(grid[:count], expected[:count], rtol=0, atol=ROUNDING[real])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
@pytest.mark.long
def test_a_processor_with_narrow_vectors(tmp_path):
    check = (
        "import sys, pytest; from hpc_lccsd.numerics.simd import LANES; import numpy;"
        f"sys.exit(LANES.of(numpy.dtype(float)) != 2 "
        f"or pytest.main([{__file__!r}, '-k', 'nothing']))"
    )
    env = {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse2",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    assert "3 passed" in launch("-c", check, program=[sys.executable], env=env).out
