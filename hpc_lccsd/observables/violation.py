"""The parity-violating E1 amplitude, and the enhancement of the electron's EDM."""

import math

from hpc_lccsd.atom.units import FERMI_CONSTANT, SPEED_OF_LIGHT
from hpc_lccsd.io.property_fields import Violation
from hpc_lccsd.numerics.uncertain import OMITTED, TRUNCATION, ZERO, Uncertain
from hpc_lccsd.numerics.wigner import phase, three_j
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import ELECTRON_EDM, MULTIPOLES, joins
from hpc_lccsd.observables.spectrum import (
    DHF_SHARE,
    SpectrumOfOrbitals,
)
from hpc_lccsd.sectors.level import Level

_SKIN = 0.013  # of E_PNC over (Z alpha)^2, for neutrons that reach 3 % beyond the protons


def _amplitude(
    spectrum: SpectrumOfOrbitals,
    b: Level,
    scalar: Operator,
    a: Level,
    two_m: int,
    unit: float,
    omitted: float,
) -> Violation:
    """Between the sublevels m of two levels. `omitted` is a relative uncertainty."""

    def element(operator: Operator, bra: Level, ket: Level) -> Uncertain:
        z = spectrum.element(operator, bra, ket)
        # All the elements of the pseudoscalar go with the density at the nucleus.
        return z.correlated_as("nucleus") if operator is scalar else z

    unit *= -float(phase(b.two_j - two_m) * three_j(b.two_j, 2, a.two_j, -two_m, 0, two_m))
    orders = (MULTIPOLES["E1"], scalar, a), (scalar, MULTIPOLES["E1"], b)
    main, rest, dhf = ZERO, ZERO, 0.0
    for (outer, inner, level), (in_dhf, unstored) in zip(
        orders, spectrum.mixed_dipole(b, scalar, a), strict=True
    ):
        between = [n for n in spectrum.levels if joins(outer, b, n) and joins(inner, n, a)]
        terms = (
            element(outer, b, n) * element(inner, n, a) / spectrum.gap(n, level) for n in between
        )
        stored, factor = sum(terms, ZERO), unit / math.sqrt(level.two_j + 1)
        if level.two_j > 1:  # then the pseudoscalar acts through the core alone
            stored += TRUNCATION.error(DHF_SHARE * stored.value)
        main, rest, dhf = main + factor * stored, rest + factor * unstored, dhf + factor * in_dhf
    quote = spectrum.quote(main + rest + OMITTED.error(omitted * (main.value + rest.value)))
    return {
        "a": str(a), "b": str(b), **quote,
        "dhf": dhf, "main": float(main.value), "rest": float(rest.value),
    }  # fmt: skip


def _omitted(spectrum: SpectrumOfOrbitals) -> float:
    """Relative: QED at the nucleus, and Breit if that is left out."""
    return 2 * spectrum.z / SPEED_OF_LIGHT**2 * math.hypot(0.5, not spectrum.physics["breit"])


def parity_violation(spectrum: SpectrumOfOrbitals, a: Level, b: Level) -> Violation:
    """|E_PNC| for m = 1/2, in 1e-11 i e a0 (-Q_W / N)."""
    z, weak = spectrum.z, spectrum.weak_interaction()
    unit = 1e11 * FERMI_CONSTANT * (spectrum.physics["isotope"] - z) / math.sqrt(8)
    omitted = math.hypot(_omitted(spectrum), _SKIN * (z / SPEED_OF_LIGHT) ** 2)
    found = _amplitude(spectrum, b, weak, a, 1, unit, omitted)
    if max(a.two_j, b.two_j) > 1:
        spectrum.notes.append(
            f"In E_PNC of {a} to {b}, the weak interaction reaches a state of j > 1/2 through the "
            "core alone, and half of that part is in the uncertainty. Calculations with the RPA on "
            "Brueckner orbitals make that part up to twice as large, and E_PNC of Cs 6s to 5d3/2 "
            "about 12 % larger."
        )
    return found if found["value"] > 0 else _amplitude(spectrum, b, weak, a, 1, -unit, omitted)


def edm_enhancement(spectrum: SpectrumOfOrbitals, level: Level) -> Violation:
    """The atom's dipole moment at m = j, over the electron's."""
    spectrum.notes.append(
        "The EDM enhancement cannot be checked by experiment. Its part `rest` is a sum of terms "
        "that nearly cancel. For Rb and Cs, published calculations lie 1 to 9 % above our CCSDT."
    )
    return _amplitude(spectrum, level, ELECTRON_EDM, level, level.two_j, 1.0, _omitted(spectrum))
