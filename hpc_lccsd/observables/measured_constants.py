"""The measured hyperfine constants and g factors that are held, or that a request gives."""

import csv
from decimal import Decimal
from functools import cache
from importlib.resources import files

from hpc_lccsd.errors import InputError
from hpc_lccsd.io.keys import Request
from hpc_lccsd.observables.hyperfine import nucleus_of
from hpc_lccsd.observables.multiplet import DIPOLE, QUADRUPOLE, ZEEMAN
from hpc_lccsd.observables.spectrum import Spectrum
from hpc_lccsd.sectors.level import Level

QUANTITIES = {DIPOLE: "hfs_A", QUADRUPOLE: "hfs_B", ZEEMAN: "g_J"}
_UNSTATED = 10  # units of the last digit, for a held value that has no uncertainty


@cache
def held_measurements(species: str, isotope: int) -> list[dict[str, str]]:
    lines = (files("hpc_lccsd") / "data/measurements.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return [x for x in rows if x["species"] == species and x["isotope"] in ("", str(isotope))]


def last_digit(text: str) -> float:
    return 10.0 ** int(Decimal(text).as_tuple().exponent)


def measured_constants(
    spectrum: Spectrum, request: Request
) -> dict[tuple[Level, str], tuple[float, float, str]]:
    """Each with its uncertainty and its source. A held A or B goes with the held nucleus."""
    nucleus, usual = (nucleus_of(spectrum.physics, x) for x in (request, Request()))
    fits = {
        DIPOLE: (nucleus.spin, nucleus.magnetic_moment) == (usual.spin, usual.magnetic_moment),
        QUADRUPOLE: (nucleus.spin, nucleus.quadrupole_moment)
        == (usual.spin, usual.quadrupole_moment),
        ZEEMAN: True,
    }
    levels, found = {str(level): level for level in spectrum.levels}, {}
    held = held_measurements(spectrum.species, spectrum.physics["isotope"])
    for source, quantity in QUANTITIES.items():
        for row in held if fits[source] and request.constants == "measured" else ():
            if row["quantity"] == quantity and row["a"] in levels:
                error = float(row["uncertainty"] or _UNSTATED * last_digit(row["value"]))
                found[levels[row["a"]], source] = float(row["value"]), error, row["source"]
        for name, value in getattr(request, key := quantity.lower()).items():
            level, least = spectrum.named([name])[0], 2 if source == QUADRUPOLE else 1
            two_i = least if source == ZEEMAN or nucleus.spin is None else 2 * nucleus.spin
            if level not in spectrum.levels or min(level.two_j, two_i) < least:
                raise InputError(
                    f"{key} names {name}, which is not stored, or has no such constant with this "
                    "nucleus; remove it"
                )
            found[level, source] = value, last_digit(repr(value).removesuffix(".0")), "given"
    return found
