"""The poles of a hyperfine sublevel's polarizability: one for each sublevel that the light reaches.

Both ends of a line have the other levels mixed in, by the nucleus and by the field. So these hold
the third order, with one hyperfine interaction and two dipoles, and not just the detunings.
"""

from collections.abc import Sequence
from functools import cache
from itertools import chain

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.numerics.uncertain import TRUNCATION, Source, Uncertain
from hpc_lccsd.observables.hyperfine import MHZ_PER_HARTREE
from hpc_lccsd.observables.multiplet import DIAMAGNETIC, GAPS, NUCLEAR, STEP, Components, Sublevel
from hpc_lccsd.observables.one_electron.model_levels import screened_dipole
from hpc_lccsd.observables.one_electron.sublevels import Sublevels
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.observables.poles import NO_POLES, Poles
from hpc_lccsd.observables.spectrum import ResolvedLines
from hpc_lccsd.observables.zeeman import Doublet, Vectors, of_electron

_LEAST_SHARE = 1e-4  # of the static sum, for a line that is not stored
_MIXING_SHARE = 0.03  # the uncertainty of what the model's levels add to a stored line
_UNSTORED_SHARE = 0.2  # and of what resolving changes in a line that is not stored
_FAR = "other levels"


class SublevelLines:
    """Methods are collective."""

    def __init__(self, sublevels: Sublevels, core_polarizability: float) -> None:
        self._sublevels, self._basis = sublevels, sublevels.basis
        self._stored = sublevels.states.orbitals
        self._model = orbital_matrix(screened_dipole(self._basis, core_polarizability), self._basis)
        self._dipoles, self._reached = cache(self._dipoles_of), cache(self._reached_from)
        self._acted, self._components = cache(self._acted_on), cache(self._components_of)

    def _dipoles_of(self, state: Shell) -> Floats:
        """The model's, with the method's own from its doublet to the stored states."""
        z, orbitals = self._model.copy(), self._stored
        if not z[orbitals, self._basis.index(state)].any():
            return z
        stored = self._sublevels.stored_elements.of(MULTIPOLES["E1"]).values
        own = np.isin(orbitals, self._sublevels.levels_of(state))
        z[np.ix_(orbitals, orbitals[own])] = stored[:, own]
        return z

    def _reached_from(self, state: Shell) -> tuple[list[Shell], list[Shell]]:
        """A level of each doublet that it has lines to: those with a stored one, and the others."""
        basis, stored = self._basis, self._stored
        squares = self._model[:, basis.index(state)] ** 2 * basis.excited.ravel()
        sizes = squares / np.abs(np.where(squares, self._sublevels.gaps(state)[0], 1))
        weak = np.flatnonzero(sizes > _LEAST_SHARE * sizes.sum())
        first, second = (
            {(x.n, x.l): x for x in map(basis.shell, levels.tolist())}
            for levels in (stored[squares[stored] > 0], weak)
        )
        return list(first.values()), [x for name, x in second.items() if name not in first]

    def _with_others(self, doublet: Doublet, source: str | None) -> Vectors:
        share = 1 + STEP * _MIXING_SHARE * (source == _FAR)
        return doublet.wave_functions(self._sublevels.energies / share)

    def _acted_on(self, state: Shell, source: str | None) -> tuple[Doublet, Vectors]:
        """Its doublet, and d_q times the sublevels, as [slot, (m_j m_I), (q sublevel)] by wave."""
        doublet, size = self._sublevels.doublet(state, state, source), self._basis.size
        z = self._dipoles(state).reshape((self._basis.waves, size) * 2)
        found: Vectors = {}
        for ket, vectors in self._with_others(doublet, source).items():
            for bra in np.flatnonzero(z[:, :, ket].any(axis=(1, 2))).tolist():
                j, two_i = (int(two_j(bra)), int(two_j(ket))), doublet.perturbation.two_i
                radial = np.tensordot(z[bra, :, ket], vectors, 1)
                parts = (of_electron(j[0], 1, q, j[1], two_i) for q in (-1, 0, 1))
                found[bra] = found.get(bra, 0) + np.concatenate([x @ radial for x in parts], axis=2)
        return doublet, found

    def _components_of(
        self, state: Shell, other: Shell, source: str | None, theirs: str | None
    ) -> Components:
        """To the doublet of `other`, with one of the two moved by a source of uncertainty."""
        own, acted = self._acted(state, source)
        upper = self._sublevels.doublet(other, state, theirs)
        amplitudes = sum(
            np.tensordot(vectors, acted[wave], ((0, 1), (0, 1)))
            for wave, vectors in self._with_others(upper, theirs).items()
            if wave in acted
        )
        squares = np.reshape(amplitudes, (len(upper.level), 3, -1)).swapaxes(0, 1) ** 2
        gaps = (upper.energies[:, None] - own.energies) / MHZ_PER_HARTREE
        return Components(upper.level, gaps, squares)

    def _between_centres(self, state: Shell, vectors: Floats, levels: Ints) -> Components:
        v, two_i = self._basis.index(state), len(vectors) // (state.two_j + 1) - 1
        squares = [
            [
                self._dipoles(state)[w, v] ** 2
                * np.sum((of_electron(j, 1, q, state.two_j, two_i) @ vectors) ** 2, axis=0)
                for w, j in zip(levels, two_j(levels // self._basis.size).tolist(), strict=True)
            ]
            for q in (-1, 0, 1)
        ]
        gaps = self._sublevels.gaps(state)[0][levels, None] + 0 * vectors[0]
        return Components(levels, gaps / MHZ_PER_HARTREE, np.array(squares))

    def _errors(self, state: Shell, columns: list[int], light: Floats) -> dict[Source, Poles]:
        """Through the stored lines."""

        def change(other: Shell, source: str | None, theirs: str | None) -> Poles:
            moved = self._components(state, other, source, theirs).poles(columns, light)
            plain = self._components(state, other, None, None).poles(columns, light)
            return (moved - plain) * (1 / STEP)

        others, sources, errors = self._reached(state)[0], self._sublevels.sources, {}
        for source in (*sources, _FAR):
            changes = (change(other, source, None) for other in others)
            errors[TRUNCATION.named(source, state)] = sum(changes, NO_POLES)
        for other in others:
            for source in (x for x in sources if x not in (GAPS, DIAMAGNETIC, NUCLEAR)):
                errors[TRUNCATION.named(source, other)] = change(other, None, source)
        return errors

    def of(self, sublevels: Sequence[Sublevel], light: Floats) -> ResolvedLines:
        state = sublevels[0].multiplet.level.orbital
        columns = [sublevel.column for sublevel in sublevels]
        lines = (self._components(state, x, None, None) for x in chain(*self._reached(state)))
        every = sum((line.poles(columns, light) for line in lines), NO_POLES)
        is_stored = np.isin(every.to, self._stored)
        doublet = self._sublevels.doublet(state, state, None)
        vectors = doublet.part(self._basis.index(state))[:, columns]
        vectors = vectors / np.linalg.norm(vectors, axis=0)
        gained = every[~is_stored]
        if len(gained.gaps):
            centres = self._between_centres(state, vectors, np.unique(gained.to))
            gained -= centres.poles(range(len(columns)), light)
        return ResolvedLines(
            Uncertain(every[is_stored], self._errors(state, columns, light)),
            Uncertain(gained, {TRUNCATION.named("not stored", state): gained * _UNSTORED_SHARE}),
            np.mean(vectors**2, axis=1).reshape(state.two_j + 1, -1).sum(axis=1),
        )
