"""Van der Waals coefficients, as sums over the poles of two scalar polarizabilities."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.properties.polarizability import Polarizabilities
from hpc_lccsd.properties.poles import Poles
from hpc_lccsd.records.properties import Dispersion


@dataclass(frozen=True)
class Atom:
    state: Shell
    dipole: Polarizabilities
    quadrupole: Polarizabilities

    def poles(self, of: Polarizabilities) -> Poles:
        return of.parts(self.state, "scalar").total(of.spectrum.variant)

    def uncertainty(self, of: Polarizabilities, measure: Callable[[Poles], float]) -> float:
        return of.quote(of.parts(self.state, "scalar"), measure)["uncertainty"]


def overlap(a: Poles, b: Poles) -> float:
    """2 / pi times the integral of the two over imaginary frequency."""
    first, second = np.abs(a.gaps), np.abs(b.gaps)
    return float((a.strengths * first) @ (1 / np.add.outer(first, second)) @ (b.strengths * second))


def _doubts(own: Atom, other: Atom) -> tuple[float, float]:
    """What one atom's polarizabilities give C6 and C8."""
    dipole, quadrupole = (
        partial(overlap, other.poles(x)) for x in (other.dipole, other.quadrupole)
    )
    parts = own.uncertainty(own.dipole, quadrupole), own.uncertainty(own.quadrupole, dipole)
    return 1.5 * own.uncertainty(own.dipole, dipole), 3.75 * math.hypot(*parts)


def dispersion(a: Atom, b: Atom) -> Dispersion:
    """The two atoms' errors add in full, since one method made both. C3 is the first atom's."""
    (a1, a2), (b1, b2) = ((x.poles(x.dipole), x.poles(x.quadrupole)) for x in (a, b))
    of_c6, of_c8 = np.add(_doubts(a, b), _doubts(b, a)).tolist()
    wall = a.dipole.quote(
        a.dipole.parts(a.state, "scalar"), lambda x: x.strengths @ abs(x.gaps) / 8
    )
    return {
        "a": str(a.state), "b": str(b.state),
        "partner": b.dipole.spectrum.archive.ledger.physics["species"],
        "c6": 1.5 * overlap(a1, b1), "c6_uncertainty": of_c6,
        "c8": 3.75 * (overlap(a1, b2) + overlap(a2, b1)), "c8_uncertainty": of_c8,
        "c3": wall["value"], "c3_uncertainty": wall["uncertainty"],
    }  # fmt: skip
