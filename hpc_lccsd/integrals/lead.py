"""Blocks of antisymmetrized integrals that share one orbital."""

import numpy as np

from hpc_lccsd.angular.coupling import c_tensor, multipole_factor, swap_sign, two_j
from hpc_lccsd.arrays import Floats, Ints
from hpc_lccsd.integrals.coulomb import Coulomb


class LeadIntegrals:
    """G^J(mn,vq) for one orbital v, from the potentials of its pair densities."""

    def __init__(self, coulomb: Coulomb, v: int) -> None:
        self._coulomb, self._wave = coulomb, v // coulomb.size
        waves, size = coulomb.values.shape[1:3]
        self._density = coulomb.density(np.arange(waves * size), np.array([v]))
        self._density = self._density.reshape(waves, size, -1)
        self._ranks = np.arange(len(coulomb.kernels))
        self._potentials: dict[int, tuple[Ints, Floats]] = {}

    def _potential(self, wave: int) -> tuple[Ints, Floats]:
        """The ranks k that join a wave to v, and Z^k rho_mv as [k, m, x]."""
        if wave not in self._potentials:
            k = np.flatnonzero(c_tensor(wave, self._ranks, self._wave))
            self._potentials[wave] = k, self._density[wave] @ self._coulomb.kernels[k]
        return self._potentials[wave]

    def _direct(self, totals: Ints, m: Ints, n: Ints, q: Ints) -> Floats:
        """g^J(mn,vq) as [J, m, n, q]."""
        size = self._coulomb.size
        k, potential = self._potential(m[0] // size)
        waves = m[0] // size, n[0] // size, self._wave, q[0] // size
        factor = multipole_factor(*waves, totals[:, None], k)
        if not factor.any():
            return np.zeros((len(totals), len(m), len(n), len(q)))
        rho = self._coulomb.density(n[:, None], q)
        mixed = np.tensordot(factor, potential[:, m % size], 1).reshape(-1, rho.shape[2])
        return (mixed @ rho.reshape(-1, rho.shape[2]).T).reshape(len(totals), len(m), len(n), -1)

    def block(self, totals: Ints, m: Ints, n: Ints, q: Ints) -> Floats:
        """[J, m, n, q]. Each of m, n and q lists orbitals of one wave."""
        size = self._coulomb.size
        sign = swap_sign(m[0] // size, n[0] // size, totals)[:, None, None, None]
        exchange = self._direct(totals, n, m, q).transpose(0, 2, 1, 3)
        return self._direct(totals, m, n, q) + sign * exchange

    def mean_field(self, m: Ints) -> Floats:
        """g~_mrvs averaged over the magnetic states of r and s, as [m, wave, r, s]:

        R^0(mrvs) - sum_k <v|C^k|r>^2 / ([v][r]) R^k(mrsv)
        """
        coulomb, size = self._coulomb, self._coulomb.size
        direct = self._density[self._wave, m % size] @ coulomb.kernels[0]
        out = np.empty((len(m), len(self._density), size, size))
        for wave in range(len(self._density)):
            r = wave * size + np.arange(size)
            k, potential = self._potential(wave)
            weight = (
                c_tensor(self._wave, k, wave) ** 2 / (two_j(self._wave) + 1) / (two_j(wave) + 1)
            )
            exchange = coulomb.density(m[:, None], r) @ np.tensordot(weight, potential, 1).T
            out[:, wave] = (coulomb.density(r[:, None], r) @ direct.T).transpose(2, 0, 1)
            out[:, wave] -= exchange.transpose(0, 2, 1)
        return out
