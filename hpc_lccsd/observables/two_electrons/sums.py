"""What a sum over levels has beyond the listed ones, from the pair's response."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import Stop
from hpc_lccsd.numerics.uncertain import TRUNCATION, Uncertain
from hpc_lccsd.numerics.wigner import phase
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import MULTIPOLES
from hpc_lccsd.observables.poles import NO_POLES, Poles, multipole_poles
from hpc_lccsd.observables.spectrum import NEAR, Unstored
from hpc_lccsd.observables.two_electrons.elements import PairElements
from hpc_lccsd.observables.two_electrons.levels import PairLevels, reached, symmetry_of
from hpc_lccsd.pairs.hamiltonian import Block
from hpc_lccsd.pairs.vectors import Symmetry
from hpc_lccsd.sectors.level import Level

_STOP = Stop(1e-3, 60)  # a polarizability errs as its square
_BELOW = (0.25, 1.5)  # hartree, times the charge: the energies that serve imaginary frequencies
_TAIL_SHARE, _BLOCKED_SHARE, _MIXED_SHARE = 0.02, 0.2, 0.2  # their uncertainties
_STEP = 1e-3  # of a gap's error, for the derivative


class PairSums:
    """Methods are collective."""

    def __init__(self, levels: PairLevels, elements: PairElements) -> None:
        self._levels, self._elements, self._basis = levels, elements, levels.basis
        self._of_multipole = cache(self._multipole_terms)

    def _terms(
        self,
        ends: Sequence[tuple[Level, Operator]],
        energy: float,
        symmetries: list[Symmetry],
        as_polarizability: bool,
    ) -> list[tuple[int, Any, Any]]:
        """By symmetry: 2J, the gaps E_n - energy, and <n||first||its level> <n||second||its level>.

        The solve is for the second, which should be the smoother. A pair of terms may be complex.
        """
        levels, matrices = self._levels, [self._elements.dressed(x).whole for _, x in ends]

        def solve(alone: World, block: Block, count: int) -> tuple[int, Any, Any]:
            symmetry, sides = block.vectors.symmetry, []
            for (level, operator), z, name in zip(ends, matrices, ("left", "right"), strict=True):
                row = getattr(levels.solved[symmetry_of(level)], name)[level.place, None]
                vectors = levels.vectors[symmetry_of(level)]
                sides.append(vectors.acted(z, operator.rank, row, block.vectors)[0])
            shifts = [0.0]
            if as_polarizability:
                shifts += [-x * self._basis.settings.ion_charge for x in _BELOW]
                shifts += (NEAR * (block.energies[count : count + 1] - energy)).tolist()
            known = levels.solved[symmetry].right[:count] if count else np.zeros((0, len(sides[0])))
            poles, products = block.response(alone, known, sides, energy + np.array(shifts), _STOP)
            return 2 * symmetry.j, poles - energy, products

        counts = {x: sum(symmetry_of(y) == x for y in levels.levels) for x in symmetries}
        with levels.archive.world.meter.timing("response"):
            return levels.search.each(
                {x: n for x, n in counts.items() if levels.search.has(x)}, solve
            )

    def _multipole_terms(self, level: Level, multipole: str) -> list[tuple[int, Any, Any]]:
        operator, energy = MULTIPOLES[multipole], self._levels.records[level].energy
        symmetries = reached(symmetry_of(level), operator.rank, operator.parity)
        return self._terms([(level, operator)] * 2, energy, symmetries, True)

    def _blocked(self, level: Level, multipole: str) -> Poles:
        """The core's excitations into the orbitals that the pair holds, with a minus sign."""
        basis, symmetry, rank = self._basis, symmetry_of(level), MULTIPOLES[multipole].rank
        row = self._levels.solved[symmetry].right[level.place, None]
        density = self._levels.vectors[symmetry].density(row, row)[0]  # [wave, slot, slot]
        z = self._levels.ion.core_response(multipole).dressed[:, basis.core]
        z = z.reshape(basis.waves, basis.size, -1)
        squares = np.sum(z * (density @ z), axis=1) / (two_j(np.arange(basis.waves)) + 1)[:, None]
        occupied = np.einsum("wmm->wm", density) + 1e-30
        means = np.average(basis.energies, 1, occupied * basis.excited)
        gaps = (means[:, None] - basis.energies.flat[basis.core])[squares > 0]
        return Poles(gaps, -2 / (2 * rank + 1) * squares[squares > 0] / gaps)

    def polarizability(self, level: Level, multipole: str, kind: str) -> Unstored:
        levels, rank, tail = self._levels, MULTIPOLES[multipole].rank, NO_POLES
        for j, gaps, squares in self._of_multipole(level, multipole):
            tail += multipole_poles(kind, rank, level.two_j, np.full(len(gaps), j), gaps, squares)
        gap_error = max(levels.computed_gap(x, level).uncertainty for x in levels.every)
        errors = {
            TRUNCATION.named("tail", level): tail * _TAIL_SHARE,
            TRUNCATION.named("tail's gaps", level): (tail.moved(_STEP * gap_error) - tail)
            * (1 / _STEP),
        }
        lost = self._blocked(level, multipole)
        # Only the scalar part of the blocking is known, and it bounds the others.
        of_lost = lost * (_BLOCKED_SHARE if kind == "scalar" else kind == "tensor")
        return Unstored(
            tail=Uncertain(tail, errors),
            core=levels.ion.core_polarizability(multipole)
            if kind == "scalar"
            else Uncertain(NO_POLES),
            valence_core=Uncertain(
                lost if kind == "scalar" else NO_POLES,
                {TRUNCATION.named("blocked", level): of_lost},
            ),
            response=NO_POLES,
            gap_errors=np.full(len(tail.gaps), gap_error),
        )

    def second_order(
        self, far: Level, smooth: Operator, mixing: Operator, level: Level, j: int
    ) -> Uncertain:
        """The sum of <n||smooth||far> <n||mixing||level> / (E_level - E_n), over the n of one J."""
        levels, element = self._levels, self._elements.element
        symmetry = Symmetry(j, level.parity * mixing.parity)
        ends, energy = [(level, mixing), (far, smooth)], levels.records[level].energy
        terms = self._terms(ends, energy, [symmetry], False)
        rest = -sum(float(np.sum(np.real(products / gaps))) for _, gaps, products in terms)
        return sum(
            (
                element(smooth, n, far) * element(mixing, n, level) / levels.gap(level, n)
                for n in levels.levels
                if symmetry_of(n) == symmetry and n != level
            ),
            rest + TRUNCATION.error(_MIXED_SHARE * rest),
        )


def turned(bra: int, ket: int) -> Floats:
    """<bra||z||ket> over <ket||z||bra> for a Hermitian z, from the doubled J."""
    return phase(np.array(bra - ket))
