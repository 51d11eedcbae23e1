"""Levels with a hole in the core and two outer electrons, and how far they upset a valence state.

The SD equations hold these levels, but with an unrelaxed and uncorrelated hole, so at the wrong
energy. Here each gets a shift and an error, and a state is mixed with them across that error.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sd.low_block import Entries
from hpc_lccsd.sd.preconditioner import RelaxedOrbitals, low_amplitudes

# Shift and error [hartree] of the low block's levels, from the observed ones of docs/accuracy.md.
# An s hole blocks the s^2 -> p^2 correlation, which grows with the root of the charge. Any other
# hole lets its shell relax.
_S_HOLE, _OTHER_HOLE = (0.03, 0.015), (-0.05, 0.05)
_UPPER_TERMS = (0.3, 0.035)  # error: this share of the height above the lowest level, up to this
_REACH = 0.3  # hartree from a state, beyond which a level's error does not matter to it
_SHIFTS = np.linspace(-1, 1, 81)  # in units of each level's error


@dataclass(frozen=True)
class CoreExcitedLevel:
    wave: int  # whose j and parity it has
    energy: float  # from the ionization limit
    error: float
    orbitals: tuple[int, int, int]  # the hole and the particles of its leading configuration


@dataclass(frozen=True)
class Mixing:
    level: CoreExcitedLevel  # the one that matters most
    share: float  # of the state, that SD has in nearby core-excited levels
    change: float  # the rms share of the state that changes as the levels move within their errors
    energy: float  # the rms change of the state's energy


class CoreExcited:
    """Methods are collective."""

    def __init__(self, relaxed: RelaxedOrbitals) -> None:
        self._basis, self._relaxed = relaxed.system.basis, relaxed
        self.of_wave = cache(self._of_wave)

    @cached_property
    def _floor(self) -> float:
        """No level is lower: exchange and the shift take less than this off the monopole energy."""
        basis = self._basis
        lowest = self._relaxed.pair_energies.min() - basis.energies.flat[basis.core].max()
        return float(lowest) - 0.15 - 0.06 * basis.settings.ion_charge

    def reaches(self, energy: float) -> bool:
        """Whether a level can lie this low. In most atoms none does, and no more need be done."""
        return energy > self._floor

    def _orbital(self, wave: int) -> int:
        return (wave + 1) * self._basis.size - 1

    def _of_wave(self, wave: int) -> list[CoreExcitedLevel]:
        """In the order of the low block's eigenstates."""
        block = self._relaxed.low_block(self._orbital(wave))
        if not len(block.positions):
            return []
        layout = Layout(self._basis, np.array([self._orbital(wave)]))
        e = Entries.at(layout, block.positions[np.argmax(block.vectors**2, axis=0)])
        growth = np.sqrt(self._basis.settings.ion_charge)
        s_hole = e.hole[:, None] < self._basis.size
        shift, error = np.where(s_hole, growth * np.array(_S_HOLE), _OTHER_HOLE).T
        height = block.energies - block.energies[0]
        error = np.maximum(error, np.minimum(_UPPER_TERMS[0] * height, _UPPER_TERMS[1] * growth))
        leading = zip(e.hole.tolist(), e.m.tolist(), e.n.tolist(), strict=True)
        rows = zip((block.energies + shift).tolist(), error.tolist(), leading, strict=True)
        return [CoreExcitedLevel(wave, *row) for row in rows]

    def lowest(self, wave: int) -> float:
        """The energy of the first level, here or in the SD equations."""
        shifted = [level.energy for level in self.of_wave(wave)[:1]]
        return min([np.inf, *shifted, *self._relaxed.low_block(self._orbital(wave)).energies[:1]])

    def below(self, energy: float) -> list[CoreExcitedLevel]:
        """The levels that may lie below this energy, from the lowest up."""
        if not self.reaches(energy):
            return []
        levels = (level for wave in range(self._basis.waves) for level in self.of_wave(wave))
        return sorted((x for x in levels if x.energy - x.error < energy), key=lambda x: x.energy)

    def mixing(self, layout: Layout, vector: Floats, energy: float) -> Mixing | None:
        """For the SD state of this energy. Its amplitudes give its couplings to the levels."""
        orbital = int(layout.leads[0])
        levels = self.of_wave(orbital // layout.size)
        near = [i for i, x in enumerate(levels) if abs(x.energy - energy) < _REACH + x.error]
        if not near:
            return None
        amplitudes = low_amplitudes(self._relaxed, layout, vector)[near]
        couplings = (energy - self._relaxed.low_block(orbital).energies[near]) * amplitudes
        gaps, errors = np.array([(levels[i].energy - energy, levels[i].error) for i in near]).T
        state = np.append(1, amplitudes) / np.sqrt(1 + amplitudes @ amplitudes)
        moved, shifts = [], []
        for shift in _SHIFTS:
            # The first element makes `state` an eigenvector, at zero, if the levels are SD's.
            matrix = np.diag(np.append(-couplings @ amplitudes, gaps + shift * errors))
            matrix[1:, 0] = couplings
            energies, vectors = np.linalg.eigh(matrix)
            root = np.argmax(np.abs(state @ vectors))
            moved.append(vectors[:, root])
            shifts.append(energies[root])
        changed = 1 - (np.array(moved) @ state) ** 2
        strongest = np.argmax(np.mean(np.square(moved), axis=0)[1:])
        change, energy = (float(np.sqrt(np.mean(np.square(x)))) for x in (changed, shifts))
        return Mixing(levels[near[strongest]], float(1 - state[0] ** 2), change, energy)
