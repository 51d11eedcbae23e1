"""How the other electrons relax around a hole v, at first order:

r_nbc = g_vnbc / (e_v + e_n - e_b - e_c)
"""

from itertools import combinations_with_replacement, product

import numpy as np

from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import couples, parity, two_j
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.orbitals.lead_integrals import LeadIntegrals
from hpc_lccsd.sd.second_order import least_gap


class Relaxation:
    """Nothing here is collective."""

    def __init__(self, basis: Basis, coulomb: Coulomb, v: int) -> None:
        self._basis, self._v, size = basis, v, basis.size
        lead, J = LeadIntegrals(coulomb, v), np.arange(basis.waves + 1)
        core = [basis.core[basis.core // size == wave] for wave in np.unique(basis.core // size)]
        # The holes, the wave of n, and [J, b, c, slot] with the weights of its square.
        self._blocks: list[tuple[Ints, Ints, int, Floats]] = []
        for (b, c), wave in product(combinations_with_replacement(core, 2), range(basis.waves)):
            waves, odd = (b[0] // size, c[0] // size), parity(v // size, wave)
            own = J[couples(*waves, J, odd) & couples(v // size, wave, J, odd)]
            if len(own):
                counts = (2 * own + 1) / (two_j(v // size) + 1) / (1 + (b is c))
                block = lead.block(own, b, c, wave * size + np.arange(size))
                self._blocks.append((b, c, wave, block * counts[:, None, None, None] ** 0.5))

    def energy(self, space: CompactSpace | None = None) -> float:
        """What it lowers the ion by at second order, in a space or in the whole basis."""
        basis, e, total = self._basis, self._basis.energies, 0.0
        space = space or CompactSpace(
            basis.core, unit_vectors(basis, np.flatnonzero(basis.excited))
        )
        for b, c, wave, block in self._blocks:
            own, inside = (
                space.particles[wave],
                np.outer(*(np.isin(x, space.holes) for x in (b, c))),
            )
            gaps = e.flat[self._v] + e[wave] @ own**2 - (e.flat[b][:, None] + e.flat[c])[..., None]
            total += np.sum(((block @ own) ** 2 / np.maximum(gaps, least_gap(basis)))[:, inside])
        return float(total)

    def density(self, holes: Ints) -> Floats:
        """[wave, slot, slot], of unit trace.

        Two holes repel each other, which the orbital energies leave out. So the hole's own gaps
        count for half, and those that the outermost hole would have for the other half.
        """
        basis, e = self._basis, self._basis.energies
        found = np.zeros((2, *e.shape, basis.size))
        for own, level in zip(found, (e.flat[self._v], e.flat[basis.core].max()), strict=True):
            for b, c, wave, block in self._blocks:
                gaps = level + e[wave] - (e.flat[b][:, None] + e.flat[c])[..., None]
                r = block * basis.excited[wave] / np.maximum(gaps, least_gap(basis))
                r = r[:, np.outer(np.isin(b, holes), np.isin(c, holes))].reshape(-1, basis.size)
                own[wave] += r.T @ r
        return np.tensordot(0.5 / np.einsum("iwmm->i", found), found, 1)
