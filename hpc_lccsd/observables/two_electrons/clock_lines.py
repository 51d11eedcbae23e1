"""Dipole lines that J forbids, and that the nucleus or a magnetic field opens."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from hpc_lccsd.atom.units import (
    ELECTRON_ANOMALY,
    HZ_PER_HARTREE,
    MHZ_PER_GAUSS,
    PROTON_MASS,
    SECONDS_PER_AU,
    SPEED_OF_LIGHT,
    WATTS_PER_CM2_PER_AU,
)
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.uncertain import OMITTED, ZERO, Uncertain
from hpc_lccsd.observables.hyperfine import MHZ_PER_HARTREE, PER_BARN, PER_MAGNETON, Nucleus
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import ELECTRIC_HYPERFINE, MULTIPOLES, R_SQUARED, decay_rate
from hpc_lccsd.observables.two_electrons.elements import PairElements
from hpc_lccsd.observables.two_electrons.levels import PairLevels, reached, symmetry_of
from hpc_lccsd.observables.two_electrons.sums import PairSums, turned
from hpc_lccsd.observables.zeeman import of_electron, with_nucleus
from hpc_lccsd.sectors.level import Level

_E1, _M1 = MULTIPOLES["E1"], MULTIPOLES["M1"]
_WITH_ANOMALY = 1 + 2 * ELECTRON_ANOMALY  # of M1 between two levels, which the spin alone joins
_PER_TESLA = 1e4 * MHZ_PER_GAUSS / MHZ_PER_HARTREE  # a Bohr magneton, in hartree
_AT_THE_NUCLEUS = 2.5  # times Z / c^2: what QED, Breit and its shape may do to its field
_Angular = Callable[[int, int], Floats]  # between the (m_J m_I) of two doubled J


def _square(amplitudes: Uncertain) -> Uncertain:
    value = amplitudes.value
    return amplitudes.linear(lambda x: 2 * float(np.sum(x * value))) - float(np.sum(value**2))


class ClockLines:
    """Methods are collective."""

    def __init__(self, levels: PairLevels, elements: PairElements, sums: PairSums) -> None:
        self._levels, self._elements, self._sum = levels, elements, cache(sums.second_order)

    def _mixed(
        self,
        b: Level,
        operator: Operator,
        a: Level,
        mixing: Operator,
        angular: _Angular,
        two_i: int,
    ) -> Uncertain:
        """[q, sublevel of b, sublevel of a] of a vector operator, at first order in `mixing`."""

        def vector(bra: int, ket: int) -> Floats:
            return np.array([of_electron(bra, 1, q, ket, two_i) for q in (-1, 0, 1)])

        def between(far: Level, level: Level) -> Iterator[tuple[int, Uncertain]]:
            for symmetry in reached(symmetry_of(level), mixing.rank, 1):
                if symmetry in reached(symmetry_of(far), 1, operator.parity):
                    yield 2 * symmetry.j, self._sum(far, operator, mixing, level, symmetry.j)

        none = Uncertain(0 * vector(b.two_j, a.two_j))
        terms = [
            (x, turned(b.two_j, n) * vector(b.two_j, n) @ angular(n, a.two_j))
            for n, x in between(b, a)
        ]
        terms += [
            (x, turned(b.two_j, n) * angular(b.two_j, n) @ vector(n, a.two_j))
            for n, x in between(a, b)
        ]
        return sum((x.linear(partial(np.multiply, factors)) for x, factors in terms), none)

    def _by_nucleus(self, b: Level, operator: Operator, a: Level, nucleus: Nucleus) -> Uncertain:
        two_i, total = round(2 * (nucleus.spin or 0)), ZERO
        omitted = _AT_THE_NUCLEUS * nucleus.z / SPEED_OF_LIGHT**2
        for mixing, moment, error in (
            (
                nucleus.dipole_operator,
                PER_MAGNETON * (nucleus.magnetic_moment or 0),
                nucleus.magnetic_uncertainty,
            ),
            (
                ELECTRIC_HYPERFINE,
                PER_BARN * (nucleus.quadrupole_moment or 0),
                nucleus.quadrupole_uncertainty,
            ),
        ):
            if moment and two_i >= mixing.rank:
                size = moment / MHZ_PER_HARTREE + OMITTED.error(
                    math.hypot(error, omitted) * moment / MHZ_PER_HARTREE
                )
                angular = partial(with_nucleus, rank=mixing.rank, two_i=two_i)
                total += self._mixed(b, operator, a, mixing, angular, two_i) * size
        return total

    def induced(self, lower: Level, upper: Level, nucleus: Nucleus) -> Uncertain:
        """The square of a reduced element that gives the rate's mean over the upper F and m."""
        return _square(self._by_nucleus(lower, _E1, upper, nucleus)) / (2 * (nucleus.spin or 0) + 1)

    def _g_factor(self, level: Level, nucleus: Nucleus) -> Uncertain:
        """What mixing adds for J = 0, where the energy is g mu_B B m."""
        moment = self._by_nucleus(level, _M1, level, nucleus)
        return moment.linear(lambda x: _WITH_ANOMALY * float(x[1, -1, -1]) / (nucleus.spin or 1))

    def _quadratic(self, level: Level) -> Uncertain:
        """In hartree / T^2, for J = 0."""
        mixing = self._sum(level, _M1, _M1, level, 1) * (_WITH_ANOMALY**2 / 3)
        return (mixing + self._elements.element(R_SQUARED, level, level) / 3) * _PER_TESLA**2

    def quantities(
        self, a: Level, b: Level, nucleus: Nucleus
    ) -> Iterator[tuple[str, Uncertain, str]]:
        """Of a line between levels with J = 0, each with its name and its unit."""
        omega = abs(self._levels.gap(b, a).value)
        per_square = float(decay_rate("E1", omega, 1, 0)) / SECONDS_PER_AU
        if nucleus.spin and nucleus.magnetic_moment:
            if a.parity != b.parity:
                yield "hyperfine-induced rate", self.induced(a, b, nucleus) * per_square, "1/s"
            own = (1 + OMITTED.error(nucleus.g_uncertainty)) * (-nucleus.g_factor / PROTON_MASS)
            first, second = (self._g_factor(x, nucleus) + own for x in (a, b))
            yield "g_F of a", first, "1"
            yield "g_F of b", second, "1"
            yield "linear Zeeman shift", (second - first) * (1e6 * MHZ_PER_GAUSS), "Hz/G for m = 1"
        shift = (self._quadratic(b) - self._quadratic(a)) * MHZ_PER_HARTREE
        yield "quadratic Zeeman shift", shift, "MHz/T^2"
        if a.parity != b.parity:
            angular = cache(lambda bra, ket: of_electron(bra, 1, 0, ket, 0))
            dipole = self._mixed(b, _E1, a, _M1, angular, 0).linear(lambda x: float(x[1, 0, 0]))
            dipole = abs(dipole) * (_WITH_ANOMALY * _PER_TESLA)
            field = math.sqrt(8 * math.pi / SPEED_OF_LIGHT * 1e-3 / WATTS_PER_CM2_PER_AU)
            yield "field-induced dipole", dipole, "e a0/T"
            yield "field-induced rate", dipole * dipole * per_square, "1/(s T^2)"
            yield (
                "field-induced Rabi frequency",
                dipole * (field * HZ_PER_HARTREE),
                "Hz/(T (mW/cm^2)^0.5)",
            )
