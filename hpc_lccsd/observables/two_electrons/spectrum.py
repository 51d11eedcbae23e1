"""The `Spectrum` of two valence electrons, from a result file."""

from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np

from hpc_lccsd.atom.shells import LETTERS
from hpc_lccsd.atom.units import NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import ClockQuantity, Quote
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.uncertain import Uncertain
from hpc_lccsd.observables.hyperfine import Nucleus
from hpc_lccsd.observables.multiplet import Constants, Multiplet, Sublevel
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import MULTIPOLES, R_SQUARED, joins
from hpc_lccsd.observables.spectrum import NEAR, CoreExcitedLine, Line, ResolvedLines, Term
from hpc_lccsd.observables.two_electrons.clock_lines import ClockLines
from hpc_lccsd.observables.two_electrons.elements import PairElements
from hpc_lccsd.observables.two_electrons.levels import PairLevels, reached, symmetry_of
from hpc_lccsd.observables.two_electrons.sublevels import PairSublevels
from hpc_lccsd.observables.two_electrons.sums import PairSums
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty.pair_checks import open_core_levels


class TwoElectronSpectrum(PairLevels):
    """What it calls DHF is the bare operator, between the correlated levels of the pair."""

    def __init__(self, archive: Archive, request: Request) -> None:
        if request.scaled:
            raise InputError(
                "with two valence electrons, scaled is a key of the run; give --scaled to that"
            )
        super().__init__(archive, request)
        self.variants: Sequence[Hashable] = [self.method.name]
        self._elements = elements = PairElements(self)
        self._sums = sums = PairSums(self, elements)
        self._clock = ClockLines(self, elements, sums)
        self.element, self.unstored = cache(elements.element), sums.polarizability
        self._in_field = cache(lambda *field: PairSublevels(self, elements, *field))
        self._open_core = cache(
            lambda: open_core_levels(self.record, self.basis, self.ion.checks.core_excited)
        )

    def quote(self, x: Uncertain) -> Quote:
        value = float(x.value)
        variants = {self.method.name: value}
        return Quote(value=value, uncertainty=x.uncertainty, budget=x.budget, variants=variants)

    def term(self, level: Level) -> Term:
        if not (name := self.records[level].multiplet):
            return Term(level, level.two_j // 2, 0)
        return Term(name[0], LETTERS.index(name[1][1].lower()), (int(name[1][0]) - 1) / 2)

    def index(self, level: Level) -> int:
        return self.every.index(level)

    def level_at(self, index: int) -> Level:
        return self.every[index]

    def dhf_energy(self, level: Level) -> float:
        return self.computed[level].value

    def correlation(self, level: Level) -> float:
        return sum(self.records[level].correlation)

    def square_radius(self, level: Level) -> float:
        return self.dhf_element(R_SQUARED, level, level) / (level.two_j + 1) ** 0.5

    def dhf_element(self, operator: Operator, a: Level, b: Level) -> float:
        self.ion.matrix(operator)  # which refuses a faulty one
        if not joins(operator, a, b):
            return 0.0
        return float(
            self._elements.bare(operator, symmetry_of(a), symmetry_of(b))[a.place, b.place]
        )

    def terms(self, operator: Operator, a: Level, b: Level) -> tuple[dict[str, float], float]:
        parts = self._elements.parts(operator, a, b)
        return {"core_response": parts["response"], "from_the_ion": parts["fitted"]}, 1.0

    def warn_of(self, operator: Operator) -> None:
        if any(self.records[level].open_core for level in self.levels):
            self.notes.append(
                "Core-excited levels may take a part of a line's strength, which is then too large "
                "here. A static polarizability is less affected, since it sums over both."
            )

    def lines(self, level: Level, multipole: str) -> list[Line]:
        operator = MULTIPOLES[multipole]
        return [
            Line(x, self.gap(x, level).value, self.dhf_element(operator, x, level))
            for x in self.levels
            if x != level and joins(operator, x, level)
        ]

    def shortest_wavelength(self, level: Level) -> float:
        symmetries = reached(symmetry_of(level), 1, -1)
        listed = {(symmetry_of(x), x.place) for x in self.levels}
        others = (x for x in self.search.levels if (symmetry_of(x), x.place) not in listed)
        gaps = (
            x.energy - self.records[level].energy for x in others if symmetry_of(x) in symmetries
        )
        return NM_HARTREE / (NEAR * min([10, *map(abs, gaps)]))

    def core_excited_lines(
        self, level: Level, multipole: str, reach: float | None = None
    ) -> list[CoreExcitedLine]:
        """One for the lowest such level, as if it had the right J and parity."""
        energy, own = self.records[level].energy, self._open_core()
        if not own or own.energy - own.error > energy + (reach or 0):
            return []
        element = float(np.abs(self.ion.dhf.matrix(multipole)[own.hole]).max())
        return [CoreExcitedLine(own.energy - energy, own.error, element, f"those with {own.text}")]

    def ionizing(self, level: Level, kind: str, omega: float) -> None:
        """Such light has been refused."""

    def induced_decays(self, level: Level, nucleus: Nucleus) -> list[tuple[Level, Uncertain]]:
        """For a level that has no allowed E1 decay."""
        lower = [x for x in self.levels if self.gap(x, level).value < 0]
        if not (nucleus.spin and lower) or any(joins(MULTIPOLES["E1"], x, level) for x in lower):
            return []
        if nucleus.magnetic_moment is None:
            self.notes.append(f"{level} lacks its hyperfine-induced decays; give magnetic_moment.")
        elif level.two_j:
            self.notes.append(
                f"The hyperfine-induced decays of {level} are E1 alone, in the mean over F."
            )
        near = (x for x in lower if x.parity != level.parity and abs(x.two_j - level.two_j) <= 6)
        found = ((x, self._clock.induced(x, level, nucleus)) for x in near)
        return [(x, square) for x, square in found if square.value]

    def clock_line(self, a: Level, b: Level, nucleus: Nucleus) -> list[ClockQuantity]:
        if a.two_j or b.two_j or a == b:
            return []
        return [
            {"a": str(a), "b": str(b), "quantity": name, "unit": unit, **self.quote(x)}
            for name, x, unit in self._clock.quantities(a, b, nucleus)
        ]

    def multiplet(
        self, level: Level, nucleus: Nucleus, gauss: float, constants: Constants
    ) -> Multiplet:
        return self._in_field(nucleus, gauss, constants).of(level)

    def resolved_lines(self, sublevels: Sequence[Sublevel], light: Floats) -> ResolvedLines:
        return sublevels[0].multiplet.atom.lines(sublevels, light)
