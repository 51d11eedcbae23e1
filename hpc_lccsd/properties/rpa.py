"""The electric response of the core in the random-phase approximation:

    (e_n - e_b - omega) X_nb + sum_rc (g~_ncbr X_rc + g~_nrbc Y_cr) = -z_nb

and its conjugate for Y. A and B are the matrices that multiply X and Y.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import eigh

from hpc_lccsd.angular.coupling import couples, two_j
from hpc_lccsd.angular.tensors import field_factor
from hpc_lccsd.angular.wigner import phase
from hpc_lccsd.basis.orbitals import Basis
from hpc_lccsd.integrals.coulomb import Coulomb
from hpc_lccsd.integrals.lead import LeadIntegrals
from hpc_lccsd.kernels.arrays import Floats, Ints


@dataclass(frozen=True)
class CoreResponse:
    """alpha(omega) = sum strengths / (1 - (omega / gaps)^2)."""

    gaps: Floats
    strengths: Floats
    dressed: Floats  # <n||z + dV||b> at omega = 0, as [orbital n, orbital b]


def _matrices(
    basis: Basis, coulomb: Coulomb, excited: list[Ints], holes: Ints, particles: Ints, rank: int
) -> tuple[Floats, Floats]:
    size, J_values = basis.size, np.arange(basis.waves + 1)
    core = [basis.core[basis.core // size == wave] for wave in np.unique(basis.core // size)]
    index = np.full((basis.energies.size,) * 2, -1)
    index[particles, holes] = np.arange(len(holes))
    a, b = np.zeros((2, len(holes), len(holes)))
    for hole in basis.core:
        lead = LeadIntegrals(coulomb, hole)
        for n, c, r in product(excited, core, excited):
            rows, columns = index[n, hole], index[r, c[:, None]].ravel()
            if rows[0] < 0 or columns[0] < 0:
                continue
            wave_c, wave_r, place = c[0] // size, r[0] // size, np.ix_(rows, columns)
            factor = field_factor(basis.waves, rank, int(n[0] // size), int(hole // size))
            j = J_values[factor[wave_c, wave_r] != 0]
            a[place] = (
                np.tensordot(factor[wave_c, wave_r, j], lead.block(j, n, c, r), 1).reshape(
                    len(n), -1
                )
                if len(j)
                else 0
            )
            j = J_values[factor[wave_r, wave_c] != 0]
            signed = factor[wave_r, wave_c, j] * phase(two_j(wave_c) - two_j(wave_r))
            b[place] = (
                np.tensordot(signed, lead.block(j, n, r, c), 1)
                .transpose(0, 2, 1)
                .reshape(len(n), -1)
                if len(j)
                else 0
            )
    return a, b


def core_response(basis: Basis, coulomb: Coulomb, multipole: Floats, rank: int = 1) -> CoreResponse:
    orbitals = np.arange(basis.energies.size)
    waves, e = orbitals // basis.size, basis.energies.ravel()
    i, particles = np.nonzero(
        couples(waves[basis.core, None], waves, rank, rank % 2) & basis.excited.ravel()
    )
    holes = basis.core[i]
    if not len(holes):
        return CoreResponse(np.zeros(0), np.zeros(0), np.zeros_like(multipole))
    excited = [orbitals[(waves == w) & basis.excited.ravel()] for w in np.unique(waves[particles])]
    a, b = _matrices(basis, coulomb, excited, holes, particles, rank)
    gaps, z = e[particles] - e[holes], multipole[particles, holes]
    a += np.diag(gaps)
    inverse_squares, modes = eigh(np.linalg.inv(a - b), a + b)
    overlaps = z @ modes
    dressed = np.zeros_like(multipole)
    dressed[particles, holes] = gaps * (modes @ overlaps)
    return CoreResponse(
        np.maximum(inverse_squares, 1e-30) ** -0.5, 2 / (2 * rank + 1) * overlaps**2, dressed
    )
