"""Van der Waals coefficients, as sums over pairs of lines, one of each atom.

The energy is -C6 / R^6 - C8 / R^8, in the mean over the sublevels. Gaps have their signs, so a line
up in one atom and a line down in the other may nearly cancel in a denominator.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpc_lccsd.io.property_fields import Dispersion
from hpc_lccsd.observables.operators import MULTIPOLES
from hpc_lccsd.observables.polarizability import STEP, Polarizabilities
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.observables.spectrum import (
    Spectrum,
)
from hpc_lccsd.sectors.level import Level

_TOO_NEAR = 0.2  # a relative uncertainty, from which a pair of lines may be resonant


@dataclass(frozen=True)
class Atom:
    level: Level
    dipole: Polarizabilities
    quadrupole: Polarizabilities

    @property
    def spectrum(self) -> Spectrum:
        return self.dipole.spectrum

    def poles(self, of: Polarizabilities) -> Poles:
        return of.parts(self.level, "scalar").poles

    def uncertainty(self, of: Polarizabilities, measure: Callable[[Poles], float]) -> float:
        """With that of the gaps to levels that are not stored, which a near resonance feels."""
        rest, parts = of.unstored(self.level, "scalar"), of.parts(self.level, "scalar")
        of_gaps = measure(rest.tail.value.moved(STEP * rest.gap_errors) - rest.tail.value) / STEP
        return math.hypot(of.quote(parts, measure)["uncertainty"], of_gaps)

    def own_quadrupole(self) -> tuple[float, float]:
        """Strength times gap of the E2 line to itself, and its uncertainty."""
        if self.level.two_j < 2:
            return 0.0, 0.0
        z = self.spectrum.quote(self.spectrum.element(MULTIPOLES["E2"], self.level, self.level))
        factor = 2 / (5 * (self.level.two_j + 1)) * abs(z["value"])
        return factor * abs(z["value"]), 2 * factor * z["uncertainty"]


def pair_sum(a: Poles, b: Poles, swap: tuple[int, int] | None = None) -> float:
    """Of s_a s_b gap_a gap_b / (gap_a + gap_b), without the pair that leads to the orbitals `swap`.

    For positive gaps it is 2 / pi times the integral of the two over imaginary frequency.
    """
    gaps = np.add.outer(a.gaps, b.gaps)
    if swap:
        gaps[np.ix_(a.to == swap[0], b.to == swap[1])] = np.inf
    return float((a.strengths * a.gaps) @ (1 / gaps) @ (b.strengths * b.gaps))


def _swap(own: Atom, other: Atom) -> tuple[int, int] | None:
    """Like atoms that trade their states keep their energy, so that is a first-order effect."""
    first, second = own.spectrum, other.spectrum
    if first.z != second.z or own.level.sector != other.level.sector:
        return None
    return first.index(other.level), second.index(own.level)


def _from_one_side(own: Atom, other: Atom) -> tuple[float, float, float, float]:
    """C6, the part of C8 with the other's quadrupole, and what `own` gives their uncertainties."""
    dipole, quadrupole = (
        partial(pair_sum, b=other.poles(x), swap=_swap(own, other))
        for x in (other.dipole, other.quadrupole)
    )
    lines, static = own.poles(own.dipole), float(other.poles(other.dipole)(0.0))
    induced = other.own_quadrupole()[0]  # its permanent quadrupole polarizes `own`

    def with_quadrupole(poles: Poles) -> float:
        return quadrupole(poles) + induced * float(poles(0.0))

    of_c8 = math.hypot(
        own.uncertainty(own.dipole, with_quadrupole),
        own.uncertainty(own.quadrupole, dipole),
        static * own.own_quadrupole()[1],
    )
    of_c6 = own.uncertainty(own.dipole, dipole)
    return 1.5 * dipole(lines), 3.75 * with_quadrupole(lines), 1.5 * of_c6, 3.75 * of_c8


def dispersion(a: Atom, b: Atom) -> Dispersion:
    """The two atoms' errors add in full, since one method made both. C3 is the first atom's."""
    both, c8, of_c6, of_c8 = np.add(_from_one_side(a, b), _from_one_side(b, a)).tolist()
    wall = a.dipole.quote(a.dipole.parts(a.level, "scalar"), lambda x: x.strengths @ x.gaps / 8)
    pair, notes = f"{a.level} with {b.level}", a.spectrum.notes
    if any(x.spectrum.term(x.level).l for x in (a, b)):
        notes.append(
            f"C6 and C8 of {pair} are means over the sublevels. Each molecular state has its own."
        )
    if _swap(a, b) and a.level != b.level:
        notes.append(
            f"{pair} can trade their excitation, which gives an interaction of either sign that "
            "C6 and C8 leave out, as C3 / R^3 does for an s and a p state."
        )
    if of_c6 > _TOO_NEAR * abs(both / 2):
        notes.append(
            f"C6 of {pair} is poorly known, as it is where a line up nearly matches a line down; "
            "store the nearest states above and below, or give their energies with --experiment."
        )
    return {
        "a": str(a.level), "b": str(b.level),
        "partner": b.spectrum.species,
        "c6": both / 2, "c6_uncertainty": of_c6, "c8": c8, "c8_uncertainty": of_c8,
        "c3": wall["value"], "c3_uncertainty": wall["uncertainty"],
    }  # fmt: skip
