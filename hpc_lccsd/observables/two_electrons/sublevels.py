"""The sublevels of two valence electrons, and the dipole lines between them.

A level is diagonalized with the listed levels of its configuration, whose elements are all known.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.uncertain import TRUNCATION, Uncertain
from hpc_lccsd.observables.hyperfine import MHZ_PER_HARTREE, Nucleus
from hpc_lccsd.observables.multiplet import (
    DIAMAGNETIC,
    GAPS,
    STEP,
    Components,
    Constants,
    Fields,
    Multiplet,
    Sublevel,
)
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import MULTIPOLES, joins
from hpc_lccsd.observables.poles import NO_POLES, Poles
from hpc_lccsd.observables.spectrum import ResolvedLines
from hpc_lccsd.observables.two_electrons.elements import PairElements
from hpc_lccsd.observables.two_electrons.levels import PairLevels, symmetry_of
from hpc_lccsd.observables.zeeman import Doublet, of_electron
from hpc_lccsd.sectors.level import Level

_ROUGH = 0.03  # the uncertainty of a bare operator's elements, and of the levels that are left out


class PairSublevels:
    """Levels are numbered as `every` has them. Methods are collective."""

    def __init__(
        self,
        levels: PairLevels,
        elements: PairElements,
        nucleus: Nucleus,
        gauss: float,
        constants: Constants,
    ) -> None:
        self._levels, self._elements, self._constants = levels, elements, constants
        self._gauss, self._index = gauss, {level: i for i, level in enumerate(levels.every)}
        two_js = np.array([level.two_j for level in levels.every])
        stored = {level: self._index[level] for level in levels.levels}
        self._fields = Fields(stored, two_js, self._matrix, self._bare, nucleus, gauss, constants)
        self._doublet = cache(self._doublet_of)

    def _together(self, level: Level) -> list[Level]:
        def configuration(x: Level) -> object:
            return (self._levels.records[x].multiplet or [x])[0]

        return [x for x in self._levels.levels if configuration(x) == configuration(level)]

    def _pairs(self, operator: Operator) -> list[tuple[Level, Level]]:
        every = ((a, b) for a in self._levels.levels for b in self._together(a))
        return [pair for pair in every if joins(operator, *pair)]

    def _matrix(self, operator: Operator, _: bool) -> Floats:
        z = np.zeros((len(self._index),) * 2)
        for a, b in self._pairs(operator):
            z[self._index[a], self._index[b]] = self._elements.element(operator, a, b).value
        return z

    def _bare(self, operator: Operator) -> Floats:
        z = np.zeros((len(self._index),) * 2)
        for a, b in self._pairs(operator):
            own = self._elements.bare(operator, symmetry_of(a), symmetry_of(b))
            z[self._index[a], self._index[b]] = own[a.place, b.place]
        return z

    def _error(self, level: Level, source: str) -> float:
        """Relative. With J = 0 it has no constant of its own, and only mixing counts."""
        own = 0.0 if source == DIAMAGNETIC else self._constants(level, source).computed_error
        return own or _ROUGH

    def _doublet_of(self, level: Level, origin: Level, source: str | None) -> Doublet:
        """With energies from the level `origin`, and a `source` moved by STEP of its error."""
        levels, together = self._levels, self._together(level)
        own = [
            x for x in together if levels.records[x].multiplet == levels.records[level].multiplet
        ]
        every = own + [x for x in together if x not in own]
        gaps = [levels.gap(x, origin) if x != origin else Uncertain(0.0) for x in every]
        moved = [x.value + STEP * x.uncertainty * np.sign(x.value) * (source == GAPS) for x in gaps]
        perturbation = self._fields.moved(1, source, lambda name: self._error(level, name))
        indices = [self._index[x] for x in every]
        energies = MHZ_PER_HARTREE * np.array(moved)
        return Doublet(perturbation, indices[: len(own)], indices[len(own) :], energies)

    def of(self, level: Level) -> Multiplet:
        moved = {source: self._doublet(level, level, source) for source in self._fields.sources}
        own = self._doublet(level, level, None)
        return Multiplet(level, self._index[level], self._gauss, own, moved, self)

    def _components(self, level: Level, other: Level, source: str | None) -> Components:
        """To the sublevels of the term of `other`."""
        lower, upper = self._doublet(level, level, source), self._doublet(other, level, source)
        amplitudes = np.zeros((3, len(upper.level), len(lower.level)))
        for a, b in product(self._together(level), self._together(other)):
            if z := self._elements.element(MULTIPOLES["E1"], b, a).value:
                two_i = lower.perturbation.two_i
                bra = upper.part(self._index[b])
                ket = lower.part(self._index[a])
                angular = np.array([of_electron(b.two_j, 1, q, a.two_j, two_i) for q in (-1, 0, 1)])
                amplitudes += z * bra.T @ angular @ ket
        gaps = (upper.energies[:, None] - lower.energies) / MHZ_PER_HARTREE
        return Components(upper.level, gaps, amplitudes**2)

    def lines(self, sublevels: Sequence[Sublevel], light: Floats) -> ResolvedLines:
        levels, level = self._levels, sublevels[0].multiplet.level
        columns = [sublevel.column for sublevel in sublevels]
        joined = (x for x in levels.levels if joins(MULTIPOLES["E1"], x, level))
        terms = {levels.records[x].multiplet or x: x for x in joined}

        def poles(source: str | None) -> Poles:
            each = (
                self._components(level, x, source).poles(columns, light) for x in terms.values()
            )
            return sum(each, NO_POLES)

        plain = poles(None)
        errors = {
            TRUNCATION.named(source, level): (poles(source) - plain) * (1 / STEP)
            for source in self._fields.sources
            if source != GAPS  # whose error each line has already
        }
        squares = self._doublet(level, level, None).part(self._index[level])[:, columns] ** 2
        weights = np.mean(squares / squares.sum(axis=0), axis=1).reshape(level.two_j + 1, -1)
        return ResolvedLines(Uncertain(plain, errors), Uncertain(NO_POLES), weights.sum(axis=1))
