"""The built-in operators, and an operator's matrix between all the orbitals."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hpc_lccsd.atom.units import SPEED_OF_LIGHT
from hpc_lccsd.errors import InputError
from hpc_lccsd.numerics.arrays import Bools, Floats
from hpc_lccsd.numerics.coupling import couples
from hpc_lccsd.observables.one_body import Operator, Wave
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.grid import Grid
from hpc_lccsd.orbitals.settings import BasisSettings
from hpc_lccsd.orbitals.splines import nuclear_charge
from hpc_lccsd.sectors.level import Level


def _integral(f: Floats, g: Floats, a: Wave, factor: Floats | float) -> Floats:
    return (f * (a.weights * factor)) @ g.T


def multipole(rank: int, radial: Callable[[Floats], Floats]) -> Operator:
    """A function of r times C^rank."""

    def reduced(a: Wave, b: Wave) -> Floats:
        f = radial(a.r) * Operator.c_tensor(a.kappa, rank, b.kappa)
        return _integral(a.large, b.large, a, f) + _integral(a.small, b.small, a, f)

    return Operator(rank, (-1) ** rank, reduced)


def electric(rank: int, power: int, sign: int = 1) -> Operator:
    return multipole(rank, lambda r: sign * r**power)


def _current(a: Wave, b: Wave, factor: Floats, rank: int = 1) -> Floats:
    """For rank 1, (r x alpha) / r times a radial factor, signed to point along L + 2S."""
    f = -(a.kappa + b.kappa) * Operator.c_tensor(-a.kappa, rank, b.kappa) * factor
    return _integral(a.large, b.small, a, f) + _integral(a.small, b.large, a, f)


def magnetic(rank: int) -> Operator:
    """In Bohr magnetons times bohr^(rank - 1)."""
    factor = 2 * SPEED_OF_LIGHT / (rank + 1)
    return Operator(rank, -((-1) ** rank), lambda a, b: _current(a, b, factor * a.r**rank, rank))


def _number(a: Wave, b: Wave) -> Floats:
    return np.sqrt(2 * abs(a.kappa)) * np.eye(len(a.energies))


def _velocity(a: Wave, b: Wave) -> Floats:
    """The commutator [h, r]. Divided by E_a - E_b, it is the velocity form of E1."""
    pq, qp = _integral(a.large, b.small, a, 1.0), _integral(a.small, b.large, a, 1.0)
    angular = SPEED_OF_LIGHT * Operator.c_tensor(a.kappa, 1, b.kappa)
    return angular * ((a.kappa - b.kappa) * (pq + qp) - (pq - qp))


@cache
def magnetic_hyperfine(ball: float) -> Operator:
    """The field of a uniformly magnetized ball of this radius [bohr], or of a point if it is 0."""
    return Operator(1, 1, lambda a, b: _current(a, b, a.r / np.maximum(a.r, ball) ** 3))


def weak(settings: BasisSettings) -> Operator:
    """i gamma^5 times the nucleus's density, which is real and antisymmetric."""

    def reduced(a: Wave, b: Wave) -> Floats:
        density = nuclear_charge(settings, Grid.of(a.weights)) / (4 * np.pi * a.r**2)
        f = np.sqrt(2 * abs(a.kappa)) * density
        return _integral(a.large, b.small, a, f) - _integral(a.small, b.large, a, f)

    return Operator(0, -1, reduced)


def _electron_edm(a: Wave, b: Wave) -> Floats:
    """2 i c beta gamma^5 p^2, times the electron's charge."""
    grid = Grid.of(a.weights)

    def squared(f: Floats, g: Floats, kappa: int) -> Floats:
        df, dg = (grid.derivative(x.T).T for x in (f, g))
        return _integral(df, dg, a, 1.0) + _integral(f, g, a, kappa * (kappa + 1) / a.r**2)

    both = squared(a.large, b.small, a.kappa) + squared(a.small, b.large, b.kappa)
    return 2 * SPEED_OF_LIGHT * np.sqrt(2 * abs(a.kappa)) * both


ELECTRON_EDM = Operator(0, -1, _electron_edm)
ELECTRIC_HYPERFINE = electric(2, -3, sign=-1)
R_SQUARED = electric(0, 2)
NUMBER = Operator(0, 1, _number)
MULTIPOLES = {
    **{f"E{rank}": electric(rank, rank) for rank in (1, 2, 3)},
    **{f"M{rank}": magnetic(rank) for rank in (1, 2, 3)},
    "E1v": Operator(1, -1, _velocity),
}
DECAYS = ("E1", "E2", "M1", "E3", "M2", "M3")


def decay_rate(multipole: str, omega: ArrayLike, element: ArrayLike, two_j_upper: int) -> Floats:
    """In atomic units. Zero unless omega > 0."""
    k = MULTIPOLES[multipole].rank
    factor = 2 * (k + 1) * (2 * k + 1) / (k * math.prod(range(1, 2 * k + 2, 2)) ** 2)
    if MULTIPOLES[multipole].parity != (-1) ** k:  # a magnetic one
        factor /= (2 * SPEED_OF_LIGHT) ** 2
    wave_number = np.maximum(omega, 0) / SPEED_OF_LIGHT
    return factor * wave_number ** (2 * k + 1) * np.square(element) / (two_j_upper + 1)


def joins(operator: Operator, a: Level, b: Level) -> bool:
    triangle = abs(a.two_j - b.two_j) <= 2 * operator.rank <= a.two_j + b.two_j
    return triangle and a.parity * b.parity == operator.parity


def allowed_waves(operator: Operator, waves: int) -> Bools:
    """[wave, wave]."""
    wave = np.arange(waves)
    return couples(wave[:, None], wave, operator.rank, int(operator.parity < 0))


def orbital_matrix(operator: Operator, basis: Basis) -> Floats:
    """<p||z||q> as [orbital, orbital]."""
    if operator.parity not in (1, -1) or operator.rank not in range(basis.waves + 1):
        raise InputError(f"an operator needs parity +1 or -1, and a rank from 0 to {basis.waves}")
    grid, size = basis.grid, basis.size
    waves = [
        Wave(kappa, basis.energies[i], basis.values[0, i], basis.values[1, i], grid.r, grid.weights)
        for i, kappa in enumerate(basis.settings.kappas)
    ]
    out = np.zeros((basis.waves, size, basis.waves, size))
    for a, b in np.argwhere(allowed_waves(operator, basis.waves)):
        block = np.asarray(operator.reduced(waves[a], waves[b]))
        if block.shape != (size, size) or np.iscomplexobj(block) or not np.isfinite(block).all():
            raise InputError(
                f"the operator must give a real, finite array of shape {(size, size)}, "
                f"and did not for kappa = {waves[a].kappa} and {waves[b].kappa}"
            )
        out[a, :, b] = block
    return out.reshape(basis.waves * size, -1)
