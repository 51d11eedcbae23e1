"""The second-order energy of a valence state:

E2 = - sum_J [J]/[v] 1/2 sum_mnb G^J(mn,vb)^2 / (e_m + e_n - e_v - e_b)
     + sum_J [J]/[v] 1/2 sum_bcn G^J(bc,vn)^2 / (e_v + e_n - e_b - e_c)

For a hole v, the same sum is minus its second-order energy.
"""

from itertools import combinations_with_replacement

import numpy as np

from hpc_lccsd.numerics.arrays import DOUBLE, Floats, Ints, Precision
from hpc_lccsd.numerics.coupling import couples, l_of_wave, two_j
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.orbitals.lead_integrals import LeadBlocks, LeadIntegrals


def least_gap(basis: Basis) -> float:
    """Of a hole's denominators. Two holes repel each other, which the orbital energies leave out,
    so an inner hole would have false poles among the states of the cavity."""
    return float(basis.energies[basis.excited].min() - basis.energies[~basis.excited].max()) / 2


def by_partial_wave(
    world: World,
    basis: Basis,
    coulomb: Coulomb,
    v: int,
    further: LeadBlocks | None = None,
    precision: Precision = DOUBLE,
) -> Floats:
    """E2 by l, the highest partial wave among the excited orbitals.

    `further` is another interaction, which is added to Coulomb's. `precision` is the integrals'.
    """
    lead, e, wave_v = LeadIntegrals(coulomb, v, precision), basis.energies.ravel(), v // basis.size
    orbitals = np.arange(e.size).reshape(basis.energies.shape)
    excited = [row[mask] for row, mask in zip(orbitals, basis.excited, strict=True)]
    core = [row[~mask] for row, mask in zip(orbitals, basis.excited, strict=True) if not mask.all()]
    J_values, waves = np.arange(basis.waves + 1), np.arange(basis.waves)[:, None]
    allowed = couples(waves[:, None], waves, J_values, np.arange(2)[:, None, None, None])
    even, odd = allowed[:, :, :, None] & allowed[:, None, None, wave_v]
    both = even | odd  # [m, n, q, J]

    def term(m: Ints, n: Ints, q: Ints) -> float:
        wm, wn, wq = m[0] // basis.size, n[0] // basis.size, q[0] // basis.size
        J = J_values[both[wm, wn, wq]]
        if not len(J):
            return 0.0
        block = lead.block(J, m, n, q) + (further.block(J, m, n, q) if further else 0)
        squares = np.tensordot(2 * J + 1, block**2, 1)
        gaps = e[v] + e[q] - e[m, None, None] - e[n, None]
        if v in basis.core and m[0] in basis.core:
            gaps = np.maximum(gaps, least_gap(basis))
        return np.sum(squares / gaps) / (two_j(wave_v) + 1) / (2 if wm == wn else 1)

    out = np.zeros(basis.settings.lmax + 1)
    with world.meter.timing("second order"):
        for pairs, thirds in ((excited, core), (core, excited)):
            work = [(*mn, q) for mn in combinations_with_replacement(pairs, 2) for q in thirds]
            for m, n, q in work[world.rank :: world.size]:
                out[l_of_wave((q if pairs is core else n)[0] // basis.size)] += term(m, n, q)
    return world.sum(out)
