"""For the Alkali Rydberg Calculator: two tables of values, and a class that reads them."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from itertools import product
from pathlib import Path
from string import Template
from typing import Any

from hpc_lccsd import __version__
from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.units import ELECTRON_MASSES_PER_U, PROTON_MASS
from hpc_lccsd.observables.multiplet import DIPOLE, QUADRUPOLE
from hpc_lccsd.observables.operators import MULTIPOLES, joins
from hpc_lccsd.observables.report import Properties
from hpc_lccsd.observables.spectrum import Spectrum
from hpc_lccsd.sectors.level import Level

_THEORY = 1  # ARC's code for a source
_SOURCE = f"hpc-lccsd {__version__}"
_CLASSES = {  # ARC's, by species and mass number
    "Li": {6: "Lithium6", 7: "Lithium7"},
    "Na": {23: "Sodium"},
    "K": {39: "Potassium39", 40: "Potassium40", 41: "Potassium41"},
    "Rb": {85: "Rubidium85", 87: "Rubidium87"},
    "Cs": {133: "Caesium"},
}


def _numbers(level: Level) -> list[float]:
    return [level.orbital.n, level.orbital.l, level.two_j / 2]


def _dipoles(spectrum: Spectrum) -> Iterator[list[Any]]:
    """ARC's radial functions are positive at large r, and ours at small r."""
    operator, method = MULTIPOLES["E1"], spectrum.method.title
    for a, b in product(spectrum.levels, repeat=2):
        if joins(operator, a, b) and spectrum.gap(a, b).value < 0:
            quote = spectrum.quote(spectrum.element(operator, a, b))
            z = quote["value"] * (-1) ** (a.orbital.nodes + b.orbital.nodes)
            yield [
                *_numbers(a),
                *_numbers(b),
                z,
                method,
                _THEORY,
                quote["uncertainty"],
                _SOURCE,
                "",
            ]


def _hyperfine_constants(properties: Properties) -> Iterator[list[Any]]:
    method = properties.spectrum.method.title
    for level in properties.spectrum.levels:
        both = [properties.hyperfine.constant(level, x) for x in (DIPOLE, QUADRUPOLE)]
        hertz = [1e6 * x.value for x in both] + [1e6 * x.uncertainty for x in both]
        comment = "A and B from " + " and ".join(x.measured_by or method for x in both)
        yield [*_numbers(level), *hertz, _THEORY * (not both[0].measured_by), comment, _SOURCE, ""]


def _csv(header: str, rows: Iterable[Sequence[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header.split(","), *rows])
    return text.getvalue()


def _module(properties: Properties) -> str | None:
    """None if ARC has no class for the species."""
    spectrum, (spin, _, _) = properties.spectrum, properties.hyperfine.spin_and_moments()
    species, mass = spectrum.physics["species"], spectrum.physics["isotope"]
    if not (classes := _CLASSES.get(species)):
        spectrum.notes.append(
            f"ARC has no class for {species}, only for {', '.join(_CLASSES)}, so the tables come "
            "without one; name them in a class of your own."
        )
        return None
    z, nearest = spectrum.z, min(classes, key=lambda known: abs(known - mass))
    name = base = classes[nearest]
    own: dict[str, Any] = {}
    if mass != nearest or spin != nucleus.measured(z, mass).spin:
        name = f"{base.rstrip('0123456789')}{mass}"
        own = {
            "elementName": repr(f"{species}{mass}"),
            "I": spin,
            "gI": -properties.hyperfine.nucleus.g_factor / PROTON_MASS,
            "mass": f"{nucleus.mass_u(z, mass) + z / ELECTRON_MASSES_PER_U} * atomic_mass",
            "abundance": 0.0,
            "hyperfineStructureData": '""',
        }
        spectrum.notes.append(
            f"ARC lacks this nucleus. The class {name} has its spin, moment and mass, but the "
            f"energies of ARC's {base}, and hyperfine constants only for the stored states."
        )
    return Template((files("hpc_lccsd") / "exports/arc_atom.template").read_text()).substitute(
        title=f"{species} of mass number {mass} in {spectrum.method.title}",
        source=_SOURCE,
        imports="\nfrom scipy.constants import atomic_mass" * bool(own),
        name=name,
        base=base,
        nucleus="\n" * bool(own) + "".join(f"    {key} = {x}\n" for key, x in own.items()),
    )


def files_for_arc(properties: Properties, folder: Path) -> dict[Path, str | None]:
    """A module that an earlier export left must go, or it would read another atom's tables."""
    return {
        folder / "literature_dme.csv": _csv(
            "n1,l1,j1,n2,l2,j2,reduced element (a.u.),comment,theory,accuracy,source,doi",
            _dipoles(properties.spectrum),
        ),
        folder / "hfs_data.csv": _csv(
            "n,l,j,A (Hz),B (Hz),error A (Hz),error B (Hz),theory,comment,source,doi",
            _hyperfine_constants(properties),
        ),
        folder / "arc_atom.py": _module(properties),
    }
