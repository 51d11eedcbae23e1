"""The response of the core in the random-phase approximation:

    (e_n - e_b - omega) X_nb + sum_rc (g~_ncbr X_rc + g~_nrbc Y_cr) = -z_nb

and its conjugate for Y. A and B are the matrices that multiply X and Y.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, eigh

from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import couples, multipole_factor, swap_sign, two_j
from hpc_lccsd.numerics.spherical_tensors import field_factor
from hpc_lccsd.numerics.wigner import phase
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.orbitals.lead_integrals import LeadIntegrals

CORE_SHARE = 0.05  # the uncertainty of what it gives
_DRESSED_WAVES = 9  # up to g: the higher ones stay outside the core, and are hardly occupied
_Perturbed = tuple[
    int, Floats, Floats
]  # a wave, and a hole's X and Y in it at the integrals' points


class Subspace(Protocol):
    @property
    def holes(self) -> Ints: ...

    @property
    def particles(self) -> list[Floats]:
        """By wave: [slot, orbital]."""


@dataclass(frozen=True)
class CoreResponse:
    """alpha(omega) = sum strengths / (1 - (omega / gaps)^2)."""

    gaps: Floats
    strengths: Floats
    dressed: Floats  # <n||z + dV||b> at omega = 0, as [orbital n, orbital b]


class Excitations:
    """Those of one electron of the core, of a rank and a parity."""

    def __init__(self, basis: Basis, coulomb: Coulomb, rank: int, odd: int) -> None:
        self._basis, self._coulomb, self._rank, self._odd = basis, coulomb, rank, odd
        orbitals = np.arange(basis.energies.size)
        waves, excited = orbitals // basis.size, basis.excited.ravel()
        i, self.particles = np.nonzero(couples(waves[basis.core, None], waves, rank, odd) & excited)
        self.holes = basis.core[i]
        self.gaps = basis.energies.flat[self.particles] - basis.energies.flat[self.holes]
        self._excited = [orbitals[(waves == w) & excited] for w in range(basis.waves)]
        self._index = np.full((len(orbitals),) * 2, -1)
        self._index[self.particles, self.holes] = np.arange(len(i))

    def fields(self, v: int) -> tuple[Floats, Floats]:
        """What X and Y add to <n||z||v>, as [orbital n, excitation], for the excited n."""
        basis, size, lead = self._basis, self._basis.size, LeadIntegrals(self._coulomb, v)
        core = [basis.core[basis.core // size == wave] for wave in np.unique(basis.core // size)]
        a, b = np.zeros((2, basis.energies.size, len(self.holes)))
        for n, c, r in product(self._excited, core, self._excited):
            wave_n, wave_c, wave_r = (int(x[0] // size) for x in (n, c, r))
            columns = self._index[r, c[:, None]].ravel()
            if columns[0] < 0 or not couples(wave_n, v // size, self._rank, self._odd):
                continue
            factor = field_factor(basis.waves, self._rank, wave_n, int(v // size))
            if len(J := np.flatnonzero(own := factor[wave_c, wave_r])):
                block = np.tensordot(own[J], lead.block(J, n, c, r), 1)
                a[np.ix_(n, columns)] = block.reshape(len(n), -1)
            own = factor[wave_r, wave_c] * phase(two_j(wave_c) - two_j(wave_r))
            if len(J := np.flatnonzero(own)):
                block = np.tensordot(own[J], lead.block(J, n, r, c), 1)
                b[np.ix_(n, columns)] = block.transpose(0, 2, 1).reshape(len(n), -1)
        return a, b

    @cached_property
    def matrices(self) -> tuple[Floats, Floats]:
        a, b = np.diag(self.gaps), np.zeros((len(self.gaps),) * 2)
        for hole in np.unique(self.holes).tolist():
            rows = self.holes == hole
            for matrix, field in zip((a, b), self.fields(hole), strict=True):
                matrix[rows] += field[self.particles[rows]]
        return a, b

    def _potential(self, wave: int, other: int, hole: int, pairs: list[_Perturbed]) -> Floats:
        """What one hole's perturbed orbitals add between two waves."""
        coulomb, size = self._coulomb, self._basis.size
        factor = field_factor(self._basis.waves, self._rank, wave, other)
        J, k = np.arange(factor.shape[2])[:, None], np.arange(len(coulomb.kernels))
        c, own = hole // size, coulomb.values[:, hole // size, hole % size]
        bra, ket, out = coulomb.values[:, wave], coulomb.values[:, other], np.zeros((size, size))
        for r, x, y in pairs:
            sign = phase(two_j(c) - two_j(r))
            # g~(m q; n s), with q and s the hole and X, or Y and the hole
            for q, s, first, second, weights in (
                (c, r, own, x, factor[c, r]),
                (r, c, y, own, sign * factor[r, c]),
            ):
                direct = weights @ multipole_factor(wave, q, other, s, J, k)
                exchange = weights @ (
                    swap_sign(other, s, J) * multipole_factor(wave, q, s, other, J, k)
                )
                field = np.tensordot(direct, coulomb.kernels @ np.sum(first * second, axis=0), 1)
                out += np.sum(bra * field @ ket.mT, axis=0)
                left, right = (
                    np.sum(u * v[:, None], axis=0) for u, v in ((bra, second), (ket, first))
                )
                out += left @ np.tensordot(exchange, coulomb.kernels, 1) @ right.T
        return out

    def _within(self, space: Subspace) -> Floats:
        """[excitation, one of the space]."""
        particles = block_diag(*space.particles)[self.particles]
        columns = np.hstack([particles * (self.holes == hole)[:, None] for hole in space.holes])
        return columns[:, columns.any(axis=0)]

    def static(self, z: Floats) -> Floats:
        """-X = -Y, for an electric multipole."""
        a, b = self.matrices
        return np.linalg.solve(a + b, z[self.particles, self.holes]).astype(float)

    def poles(self, z: Floats, space: Subspace | None = None) -> tuple[Floats, Floats]:
        """The gaps and strengths of an electric multipole, in the whole basis or in a space."""
        (a, b), source = self.matrices, z[self.particles, self.holes]
        if space:
            own = self._within(space)
            a, b, source = own.T @ a @ own, own.T @ b @ own, source @ own
        if not len(source):
            return source, source
        inverse_squares, modes = eigh(np.linalg.inv(a - b), a + b)
        strengths = 2 / (2 * self._rank + 1) * (source @ modes) ** 2
        return np.maximum(inverse_squares, 1e-30) ** -0.5, strengths

    def response(self, z: Floats) -> CoreResponse:
        """To an electric multipole."""
        dressed = np.zeros_like(z)
        dressed[self.particles, self.holes] = self.gaps * self.static(z)
        return CoreResponse(*self.poles(z), dressed)

    def field(self, z: Floats, without: Subspace | None = None) -> Floats:
        """What the core's static response to z adds to it, as [orbital, orbital].

        The part of that response which lies in a space may be left out.
        """
        basis, size, (a, b) = self._basis, self._basis.size, self.matrices
        up = z[self.particles, self.holes]
        down = z[self.holes, self.particles] * phase(
            two_j(self.holes // size) - two_j(self.particles // size)
        )
        even, odd = -np.linalg.solve(a + b, up + down) / 2, -np.linalg.solve(a - b, up - down) / 2
        if without:
            own = self._within(without)
            even, odd = (x - own @ (x @ own) for x in (even, odd))
        amplitudes = np.zeros((2, *z.shape))
        amplitudes[:, self.holes, self.particles] = even + odd, even - odd
        out, waves = np.zeros((basis.waves, size) * 2), np.arange(basis.waves)
        joined = np.argwhere(couples(waves[:, None], waves, self._rank, self._odd)).tolist()
        for hole in np.unique(self.holes).tolist():
            own = amplitudes[:, hole].reshape(2, basis.waves, size)
            pairs = [
                (r, own[0, r] @ self._coulomb.values[:, r], own[1, r] @ self._coulomb.values[:, r])
                for r in np.flatnonzero(own.any(axis=(0, 2))).tolist()
            ]
            for wave, other in (x for x in joined if max(x) < _DRESSED_WAVES):
                out[wave, :, other] += self._potential(wave, other, hole, pairs)
        return out.reshape(z.shape)
