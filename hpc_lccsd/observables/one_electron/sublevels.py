"""An atom's sublevels in a magnetic field, and the dipole lines between them.

Within a doublet of stored states the elements are the method's. All others are those of
model_levels.py, which a hyperfine one takes in the ratio that its wave's lowest stored state has.
"""

from functools import cache, cached_property, partial

import numpy as np

from hpc_lccsd.atom.shells import Shell, kappas_of
from hpc_lccsd.atom.units import ELECTRON_ANOMALY
from hpc_lccsd.errors import InputError
from hpc_lccsd.numerics.arrays import Bools, Floats
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.observables.hyperfine import MHZ_PER_HARTREE, Nucleus
from hpc_lccsd.observables.multiplet import (
    DIAMAGNETIC,
    DIPOLE,
    GAPS,
    STEP,
    ZEEMAN,
    Constants,
    Fields,
    Multiplet,
)
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.elements import Elements
from hpc_lccsd.observables.one_electron.gaps import Gaps
from hpc_lccsd.observables.one_electron.model_levels import in_polarized_core
from hpc_lccsd.observables.one_electron.states import States
from hpc_lccsd.observables.operators import orbital_matrix
from hpc_lccsd.observables.spectrum import DHF_SHARE
from hpc_lccsd.observables.zeeman import Doublet
from hpc_lccsd.sectors.level import Level

_COUPLED = 1e-4  # an amplitude from which a level is diagonalized, and no longer of first order
_MIXED = 0.1  # a weight outside its doublet, from which a sublevel has lost its n and l
_UNKNOWN_SPLITTING = 2.0  # of the model's fine structure, which may even have the wrong sign


class Sublevels:
    """Levels are numbered as the orbitals of `basis`. Methods are collective."""

    def __init__(
        self,
        states: States,
        gaps: Gaps,
        elements: Elements,
        nucleus: Nucleus,
        gauss: float,
        constants: Constants,
    ) -> None:
        self.states, self._stored_gaps, self.stored_elements = states, gaps, elements
        self._nucleus, self._gauss, self._constants = nucleus, gauss, constants
        correlation = np.array([states.correlation(x, states.method) for x in states.levels])
        self.basis = basis = states.archive.world.on_root(
            lambda: in_polarized_core(states.dhf.basis, states.orbitals, correlation)
        )
        self.energies = MHZ_PER_HARTREE * basis.energies.ravel()
        self.doublet, self.gaps = cache(self._doublet), cache(self._gaps)
        self._others = cache(self._strongly_coupled)

    @cached_property
    def _bound(self) -> Bools:
        basis = self.states.dhf.basis
        held = np.array([basis.holds(basis.shell(p)) for p in range(len(self.energies))])
        held[self.states.orbitals] = True
        return held & basis.excited.ravel()

    def levels_of(self, state: Shell) -> list[int]:
        """Both j of its n and l, unless one is in the core."""
        both = (self.basis.index(Shell(state.n, kappa)) for kappa in kappas_of(state.l))
        return [level for level in both if self.basis.excited.flat[level]]

    def _elements(self, operator: Operator, scaled: bool) -> Floats:
        orbitals, size = self.states.orbitals, self.basis.size
        z = orbital_matrix(operator, self.basis)
        if not z[np.ix_(orbitals, orbitals)].any():
            return z
        stored = self.stored_elements.of(operator).values
        for wave in np.unique(orbitals // size) if scaled else ():
            v = np.argmin(np.where(orbitals // size == wave, orbitals, np.inf))
            if own := z[orbitals[v], orbitals[v]]:
                level = self.states.levels[v]
                ratio = self._constants(level, DIPOLE).ratio if operator.rank == 1 else 1
                z[(slice(wave * size, (wave + 1) * size),) * 2] *= ratio * stored[v, v] / own
        names = np.array([(x.orbital.n, x.orbital.l) for x in self.states.levels])
        a, b = np.nonzero((names[:, None] == names).all(axis=2))
        z[orbitals[a], orbitals[b]] = stored[a, b]
        return z

    @cached_property
    def _fields(self) -> Fields:
        stored = {level: self.states.index(level) for level in self.states.levels}
        elements = self._elements, partial(orbital_matrix, basis=self.basis)
        two_js = two_j(np.arange(len(self.energies)) // self.basis.size)
        return Fields(stored, two_js, *elements, self._nucleus, self._gauss, self._constants)

    @property
    def sources(self) -> list[str]:
        return self._fields.sources

    def _uncertainty(self, state: Shell, source: str) -> float:
        """Relative, of one of the terms as it is computed."""
        if source == DIAMAGNETIC:  # half of what takes <r^2> from DHF to the model
            return abs(1 - self.basis.energy(state) / self.states.dhf.basis.energy(state))
        if (level := self.states.level_of(state)) in self.states.levels:
            return self._constants(level, source).computed_error
        return 2 * ELECTRON_ANOMALY if source == ZEEMAN else DHF_SHARE

    def _gaps(self, state: Shell) -> tuple[Floats, Floats]:
        """From a stored state to every level, and their uncertainties. In MHz."""
        states, level, own = self.states, self.states.level_of(state), self.basis.index(state)
        e, partners = self.basis.energies.ravel(), self.levels_of(state)
        gaps, shifts = e - e[own], e - states.dhf.basis.energies.ravel()
        errors = DHF_SHARE * np.hypot(shifts, shifts[own])
        errors[partners] = _UNKNOWN_SPLITTING * np.abs(gaps[partners])
        for other in states.levels:
            gap = self._stored_gaps.computed(other, level)
            gaps[states.index(other)], errors[states.index(other)] = gap.value, gap.uncertainty
        measured = states.dhf.measured - states.dhf.measured[own]
        precision = self._stored_gaps.measured_errors(level)
        # A table may leave a fine structure unresolved, which we then know better.
        better = self._bound & (precision < np.where(np.isin(range(len(e)), partners), errors, 1))
        better &= (measured != 0) | (np.arange(len(e)) == own)
        gaps, errors = np.where(better, measured, gaps), np.where(better, precision, errors)
        errors[own] = 0
        return MHZ_PER_HARTREE * gaps, MHZ_PER_HARTREE * errors

    def _strongly_coupled(self, state: Shell) -> list[int]:
        """The bound levels beyond its doublet."""
        own, j = self.levels_of(state), two_j(np.arange(len(self.energies)) // self.basis.size)
        if not self._bound[own].all():
            return []
        sizes = sum(
            (np.abs(x.reduced[:, own]) for _, x in self._fields.couplings), np.zeros((1, 1))
        )
        near = sizes > _COUPLED * np.sqrt(j + 1)[:, None] * np.abs(
            self.energies[:, None] - self.energies[own]
        )
        return [p for p in np.flatnonzero(near.any(axis=1) & self._bound).tolist() if p not in own]

    def _doublet(self, state: Shell, origin: Shell, source: str | None) -> Doublet:
        """That of `state`, with energies from the stored state `origin`.

        With a `source`, it is moved by STEP of that uncertainty.
        """
        own, others = self.levels_of(state), self._others(state)
        perturbation = self._fields.moved(
            self.basis.size, source, partial(self._uncertainty, state)
        )
        gaps, errors = self.gaps(origin)
        energies = gaps + STEP * errors * np.sign(gaps) if source == GAPS else gaps
        return Doublet(perturbation, own, others, energies[own + others])

    def of(self, level: Level) -> Multiplet:
        doublet, state = self.doublet(level.orbital, level.orbital, None), level.orbital
        moved = {source: self.doublet(state, state, source) for source in self.sources}
        found = Multiplet(level, self.basis.index(state), self._gauss, doublet, moved, self)
        changes = np.array([x.energies - doublet.energies for x in moved.values()])
        by_gaps = np.abs(changes[-1]) > 0.5 * np.linalg.norm(changes, axis=0)
        self._check(state, doublet, found.columns, by_gaps)
        return found

    def _check(self, state: Shell, doublet: Doublet, chosen: np.ndarray, by_gaps: Bools) -> None:
        weights = {
            p: np.sum(doublet.part(p)[:, chosen] ** 2, axis=0).max() for p in self._others(state)
        }
        if weights and sum(weights.values()) > _MIXED:
            other = self.basis.shell(max(weights, key=weights.__getitem__))
            raise InputError(
                f"a field of {self._gauss:g} G mixes {state} so strongly with {other} that its "
                "sublevels have no n and l; use a weaker magnetic_field"
            )
        gaps, errors = self.gaps(state)
        for level in self.levels_of(state):
            if by_gaps[chosen].any() and errors[level] > 0.2 * abs(gaps[level]):
                other = self.basis.shell(level)
                self.states.notes.append(
                    f"The sublevels of {state} depend on its distance from {other}, which is "
                    f"{abs(gaps[level]):.4g} +- {errors[level]:.2g} MHz. To narrow them, repeat "
                    f"the run with --states {other}, and give both levels with --experiment."
                )
