"""Default isotopes, charge radii and moments."""

from dataclasses import dataclass

import periodictable

from hpc_lccsd.errors import InputError

SKIN_FM = 2.3  # distance over which the Fermi density falls from 90 % to 10 %


@dataclass(frozen=True)
class Measured:
    radius_fm: float  # rms charge radius
    spin: float
    magnetic_moment: float  # nuclear magnetons


# By (Z, A). From the IAEA Nuclear Data Section's tables of radii and moments (2024).
MEASURED = {
    (3, 7): Measured(2.444, 1.5, 3.256407),
    (11, 23): Measured(2.9936, 1.5, 2.2175),
    (20, 43): Measured(3.4954, 3.5, -1.31733),
    (37, 85): Measured(4.2036, 2.5, 1.35306),
    (37, 87): Measured(4.1989, 1.5, 2.75129),
    (55, 133): Measured(4.8041, 3.5, 2.5778),
    (56, 137): Measured(4.8314, 1.5, 0.9375),
}


def possible_mass(z: int, mass: int) -> bool:
    return 1.5 * z <= mass <= 3 * z + 5


def mass_number(z: int, chosen: int | None) -> int:
    """The chosen isotope, or the most abundant, or for unstable elements a long-lived one."""
    if chosen is not None:
        if not possible_mass(z, chosen):
            raise InputError(
                f"mass number {chosen} is not possible for Z = {z}; try {mass_number(z, None)}"
            )
        return chosen
    if z > 118:
        return round(2.5 * z)
    element = periodictable.elements[z]
    abundant = max(element, key=lambda isotope: isotope.abundance)
    return int(abundant.isotope) if abundant.abundance else round(element.mass)


def charge_radius_fm(z: int, mass: int) -> float:
    """The measured rms radius where we hold one, else the usual fit in A^(1/3)."""
    known = MEASURED.get((z, mass))
    return known.radius_fm if known else round(0.836 * mass ** (1 / 3) + 0.570, 4)


def describe(z: int, mass: int, radius_fm: float) -> str:
    """The isotope, its radius, and where that comes from."""
    source = "measured" if (z, mass) in MEASURED else "from a formula, not measured"
    if radius_fm != charge_radius_fm(z, mass):
        source = "as given"
    return f"mass number {mass}, rms charge radius {radius_fm:g} fm ({source})"
