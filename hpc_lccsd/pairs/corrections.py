"""What is added to the levels at first order: high partial waves, Breit, and derivatives."""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from scipy.special import zeta

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave, parity
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.breit_integrals import LeadBreit
from hpc_lccsd.pairs.hamiltonian import Block
from hpc_lccsd.pairs.vectors import PairVectors
from hpc_lccsd.sd.equations import System

_CORRELATING = 0.01  # the most weight that the highest wave has, if it holds correlation alone
_BREIT_ORBITALS, _BREIT_WAVES = 5, 7  # of the valence space


@dataclass(frozen=True)
class Solved:
    """The lowest levels of one block."""

    vectors: PairVectors
    left: Floats
    right: Floats

    def mean(self, products: Floats) -> Floats:
        return np.sum(self.left * products, axis=1)


def partial_wave_tail(block: Block, solved: Solved, energies: Floats) -> Floats:
    """The waves above lmax, which add (l + 1/2)^-4 each, as the highest one does."""
    vectors, lmax = block.vectors, block.vectors.slots.settings.lmax
    highest = (l_of_wave(vectors.n) == lmax)[:, None, None]
    part = (vectors.tiles(solved.right) * highest).reshape(len(energies), -1)
    last = np.sum(part * (energies[:, None] * part - block.apply(part)), axis=1)
    last *= np.sum(part**2, axis=1) < _CORRELATING
    return last * (lmax + 0.5) ** 4 * zeta(4, lmax + 1.5)


def breit_matrices(system: System, orbitals: list[Floats], blocks: list[Solved]) -> list[Floats]:
    """The pair's own Breit interaction between the levels of each block. Collective.

    It is taken within the most occupied orbitals.
    """
    basis, waves = system.basis, min(_BREIT_WAVES, system.basis.waves)
    axes = np.array(
        [np.pad(x, ((0, 0), (0, _BREIT_ORBITALS)))[:, :_BREIT_ORBITALS] for x in orbitals]
    )
    settings = replace(basis.settings, orbitals=_BREIT_ORBITALS)
    small = Basis(settings, basis.grid, np.zeros(0), axes.mT @ basis.values)

    def by_waves(own: Solved, rows: Floats) -> Floats:
        """[level, wave, wave, orbital, orbital]."""
        first, second = own.vectors.first, own.vectors.second
        out = np.zeros((len(rows), *[basis.waves] * 2, *[_BREIT_ORBITALS] * 2))
        out[:, first, second] = axes[first].mT @ own.vectors.unfolded(rows) @ axes[second]
        return out

    left = np.concatenate([by_waves(own, own.left) for own in blocks])
    right = np.concatenate([by_waves(own, own.right) for own in blocks])
    J_values, of_level = np.unique(
        [own.vectors.symmetry.j for own in blocks for _ in own.left], return_inverse=True
    )
    every = np.arange(waves * _BREIT_ORBITALS).reshape(waves, -1)

    def with_lead(v: int) -> Floats:
        (wave, place), lead = divmod(v, _BREIT_ORBITALS), LeadBreit(small, v)
        total = np.zeros((len(left),) * 2)
        for m, n, q in product(range(waves), repeat=3):
            bra, ket = left[:, m, n], right[:, wave, q, place]
            if m <= n and parity(m, n) == parity(wave, q) and (bra.any((1, 2)) & ket.any(1)).any():
                block = lead.block(J_values, every[m], every[n], every[q])[of_level]
                total += np.einsum("lmn,lmnq->lq", bra, block) @ ket.T / (1 + (m == n))
        return total

    whole = np.sum(system.world.share(with_lead, every.ravel().tolist()), axis=0)
    edges = np.cumsum([0, *(len(own.left) for own in blocks)])
    return [whole[a:b, a:b] for a, b in pairwise(edges)]


class ChangedCore:
    """The frozen core's Hamiltonian in the orbitals of a slightly changed atom."""

    def __init__(self, system: System, basis: Basis) -> None:
        self._energies, self._integrals = basis.energies, system.integrals.of(basis.values)
        overlaps = np.sum(basis.values * basis.grid.weights @ system.basis.values.mT, axis=0)
        self._overlaps = np.zeros_like(overlaps)  # [wave, new, old], orthogonal outside the core
        for own, overlap, excited in zip(self._overlaps, overlaps, basis.excited, strict=True):
            u, _, v = np.linalg.svd(overlap[np.ix_(excited, excited)])
            own[np.ix_(excited, excited)] = u @ v

    def of_ion(self, wave: int, left: Floats, right: Floats) -> float:
        return float(
            (self._overlaps[wave] @ left * self._energies[wave]) @ (self._overlaps[wave] @ right)
        )

    def of_pair(self, solved: Solved) -> Floats:
        vectors, h = solved.vectors, self._energies[:, None] * np.eye(self._energies.shape[1])
        left, right = (vectors.on_both(self._overlaps, x) for x in (solved.left, solved.right))
        products = vectors.one_body(h, right) + vectors.repulsion(self._integrals, right)
        return np.sum(left * products, axis=1)
