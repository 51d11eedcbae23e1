"""A complete set of levels for the valence electron, for sums that reach far into the continuum.

They are the DHF orbitals in the further potential -s / (r^2 + a^2)^2 of the polarized core, with a
the rms radius of its outermost orbital. In each wave, s gives the lowest stored state its computed
energy. A core of polarizability alpha adds -alpha r / (r^2 + a^2)^(3/2) to the dipole r.
"""

from dataclasses import replace

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import multipole
from hpc_lccsd.orbitals.basis import Basis

_NEWTON_STEPS = 6


def core_square_radius(basis: Basis) -> float:
    r, outermost = basis.grid.r, basis.core[np.argmax(basis.energies.flat[basis.core])]
    return float(np.sum(basis.radial(basis.shell(outermost)) ** 2 * r**2 * basis.grid.weights))


def _softened(basis: Basis) -> Floats:
    """r^2 + a^2."""
    return basis.grid.r**2 + core_square_radius(basis)


def screened_dipole(basis: Basis, core_polarizability: float) -> Operator:
    return multipole(1, lambda r: r - core_polarizability * r / _softened(basis) ** 1.5)


def in_polarized_core(basis: Basis, orbitals: Ints, correlation: Floats) -> Basis:
    """`orbitals` are the stored states, and `correlation` their correlation energies."""
    shape, waves = basis.grid.weights / _softened(basis) ** 2, np.arange(basis.waves)
    potentials = -np.sum(basis.values * shape @ basis.values.mT, axis=0)

    def solved(wave: int, strength: float) -> tuple[Floats, Floats]:
        own = basis.excited[wave]
        matrix = np.diag(basis.energies[wave]) + strength * potentials[wave]
        energies, vectors = basis.energies[wave].copy(), np.eye(basis.size)
        energies[own], vectors[np.ix_(own, own)] = np.linalg.eigh(matrix[np.ix_(own, own)])
        return energies, vectors * np.where(np.diag(vectors) < 0, -1, 1)

    strengths = np.full(basis.waves, np.nan)
    for wave in np.unique(orbitals // basis.size):
        lowest = np.argmin(np.where(orbitals // basis.size == wave, orbitals, np.inf))
        slot, strengths[wave] = orbitals[lowest] % basis.size, 0.0
        for _ in range(_NEWTON_STEPS):
            energies, vectors = solved(wave, strengths[wave])
            lacking = basis.energies[wave, slot] + correlation[lowest] - energies[slot]
            slope = vectors[:, slot] @ potentials[wave] @ vectors[:, slot]
            strengths[wave] = max(0, strengths[wave] + lacking / slope)
    # A wave with no stored state goes by the nearest in l that has one.
    distance = np.abs(l_of_wave(waves)[:, None] - l_of_wave(waves)) - np.eye(len(waves))
    strengths = strengths[np.argmin(np.where(np.isnan(strengths), np.inf, distance), axis=1)]
    energies, vectors = map(np.array, zip(*map(solved, waves.tolist(), strengths), strict=True))
    return replace(basis, energies=energies, values=vectors.mT @ basis.values)
