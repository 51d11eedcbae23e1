"""The exchange field of a closed core: Coulomb, and static Breit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.angular.coupling import c_tensor, kappa_of, opposite, two_j
from hpc_lccsd.basis.grid import Grid
from hpc_lccsd.kernels.arrays import Floats, Ints, kernel


@dataclass(frozen=True)
class _Term:
    """left(x) * integral over y of kernel_k(x, y) right(y) . f(y), for several core orbitals."""

    k: int
    left: Floats  # [component, x, core orbital]
    right: Floats
    inner: float = 1
    outer: float = 1


def _coulomb(wave: int, waves: Ints, core: Floats) -> Iterator[_Term]:
    """-sum_bk <a|C^k|b>^2 / [j_a] phi_b(x) Y^k_ba(x)."""
    for k in range(int(two_j(wave) + two_j(waves).max()) // 2 + 1):
        weight = c_tensor(wave, k, waves) ** 2 / (two_j(wave) + 1)
        if (used := weight > 0).any():
            yield _Term(k, -weight[used] * core[..., used], core[..., used])


def _breit(wave: int, waves: Ints, core: Floats) -> Iterator[_Term]:
    """Magnetic plus retardation terms (Johnson, Blundell and Sapirstein, PRA 37, 2764).

    With U = P_a Q_b - Q_a P_b, V = P_a Q_b + Q_a P_b and d = kappa_b - kappa_a, the currents of
    rank k are V, lower = U + d V / k and upper = -U + d V / (k + 1). A closed shell has no
    current, so the Breit field has no direct part.
    """
    v = core[::-1]
    u = v * np.array([1, -1])[:, None, None]
    difference, total = kappa_of(waves) - kappa_of(wave), kappa_of(waves) + kappa_of(wave)
    for k in range(1, int(two_j(wave) + two_j(waves).max()) // 2 + 1):
        weight = (c_tensor(opposite(wave), k, waves) * total) ** 2 / (two_j(wave) + 1)
        if (used := weight > 0).any():
            yield _Term(k, weight[used] / (k * (k + 1)) * v[..., used], v[..., used])
        weight = c_tensor(wave, k, waves) ** 2 / (two_j(wave) + 1) * k * (k + 1) / (2 * k + 1)
        if (used := weight > 0).any():
            w = weight[used]
            lower = (u + difference / k * v)[..., used]
            upper = (difference / (k + 1) * v - u)[..., used]
            yield _Term(k - 1, w / (2 * k - 1) * lower, lower)
            yield _Term(k + 1, w / (2 * k + 3) * upper, upper)
            for order, sign in ((k - 1, -0.5), (k + 1, 0.5)):
                yield _Term(order, sign * w * upper, lower, outer=0)
                yield _Term(order, sign * w * lower, upper, inner=0)


@kernel("f8[:, :, ::1](f8[:, :, :], f8[:, :, ::1])")
def _densities(right: Floats, functions: Floats) -> Floats:
    out = np.empty((right.shape[1], right.shape[2], functions.shape[2]))
    for x in range(out.shape[0]):
        for b in range(out.shape[1]):
            large, small = right[0, x, b], right[1, x, b]
            for f in range(out.shape[2]):
                out[x, b, f] = large * functions[0, x, f] + small * functions[1, x, f]
    return out


@kernel("void(f8[:, :, :], f8[:, :, ::1], f8[:, :, ::1])")
def _accumulate(left: Floats, potentials: Floats, out: Floats) -> None:
    for x in range(potentials.shape[0]):
        for b in range(potentials.shape[1]):
            for component in range(2):
                factor = left[component, x, b]
                for f in range(potentials.shape[2]):
                    out[component, x, f] += factor * potentials[x, b, f]


def exchange(
    grid: Grid, waves: Ints, core: Floats, wave: int, functions: Floats, breit: bool
) -> Floats:
    """The exchange field acting on functions [component, x, f] of one wave, times the weights.

    `core` holds the core orbitals [component, x, b], whose waves are `waves`.
    """
    functions = np.ascontiguousarray(functions)
    out = np.zeros_like(functions)
    step = max(1, 128 // functions.shape[2])  # keeps the densities in cache
    for term in (*_coulomb(wave, waves, core), *(_breit(wave, waves, core) if breit else ())):
        for first in range(0, term.left.shape[2], step):
            part = np.s_[..., first : first + step]
            density = _densities(term.right[part], functions)
            potentials = grid.potential(term.k, density, term.inner, term.outer)
            _accumulate(term.left[part], potentials, out)
    return out
