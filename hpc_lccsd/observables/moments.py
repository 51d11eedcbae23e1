"""g factors, quadrupole moments and oscillator strengths."""

import math
from collections.abc import Iterator
from itertools import product

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.units import ELECTRON_ANOMALY, ELECTRON_MASSES_PER_U, NM_HARTREE, SPEED_OF_LIGHT
from hpc_lccsd.io.property_fields import Moment, OscillatorStrength, Quote
from hpc_lccsd.numerics.uncertain import OMITTED, TRUNCATION
from hpc_lccsd.numerics.wigner import three_j
from hpc_lccsd.observables.operators import MULTIPOLES, joins
from hpc_lccsd.observables.spectrum import (
    Spectrum,
)
from hpc_lccsd.sectors.level import Level


def g_factor(spectrum: Spectrum, level: Level) -> Quote:
    """With the free electron's anomaly.

    Its correlation is a relativistic remnant, to which the states of negative energy and Breit add
    as much again. So all of it is in doubt.
    """
    j, (_, l, s), operator = level.two_j / 2, spectrum.term(level), MULTIPOLES["M1"]
    size = math.sqrt(j * (j + 1) * (2 * j + 1))
    z = spectrum.element(operator, level, level)
    spin = z.value / size - 1  # which holds where terms mix, and then has an error of its own
    if s == 0.5:
        spin, z = 0.5 + (s * (s + 1) - l * (l + 1)) / (2 * j * (j + 1)), z.without_errors()
    z += TRUNCATION.error(z.value - spectrum.dhf_element(operator, level, level))
    mass = nucleus.mass_u(spectrum.z, spectrum.physics["isotope"]) * ELECTRON_MASSES_PER_U
    omitted = math.hypot(2 * spectrum.dhf_energy(level) / SPEED_OF_LIGHT**2, (1 - spin) / mass)
    return spectrum.quote(z / size + 2 * ELECTRON_ANOMALY * spin + OMITTED.error(omitted))


def moments(spectrum: Spectrum) -> Iterator[Moment]:
    for level in (x for x in spectrum.levels if x.two_j):
        yield {"state": str(level), "kind": "g_J", **g_factor(spectrum, level)}
        if (j := level.two_j) > 1:
            factor = -float(three_j(j, 4, j, -j, 0, j))
            z = spectrum.element(MULTIPOLES["E2"], level, level)
            yield {"state": str(level), "kind": "quadrupole", **spectrum.quote(factor * z)}


def oscillator_strengths(spectrum: Spectrum) -> Iterator[OscillatorStrength]:
    """Of absorption."""
    for a, b in product(spectrum.levels, repeat=2):
        if joins(MULTIPOLES["E1"], a, b) and (gap := spectrum.gap(b, a)).value > 0:
            z = spectrum.element(MULTIPOLES["E1"], a, b)
            yield {
                "a": str(a), "b": str(b), "wavelength_nm": float(NM_HARTREE / gap.value),
                **spectrum.quote(2 / (3 * a.two_j + 3) * gap * z * z),
            }  # fmt: skip
