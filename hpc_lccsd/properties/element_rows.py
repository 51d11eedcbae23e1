"""Matrix elements and hyperfine constants as the rows of a report."""

from collections.abc import Iterator

import numpy as np

from hpc_lccsd.angular.wigner import three_j
from hpc_lccsd.atom.nucleus import measured
from hpc_lccsd.atom.units import FM_PER_BOHR, HZ_PER_HARTREE, PROTON_MASS, SPEED_OF_LIGHT
from hpc_lccsd.basis.splines import magnetization_radius
from hpc_lccsd.errors import InputError
from hpc_lccsd.job.keys import Request
from hpc_lccsd.job.methods import METHODS
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.properties import operators
from hpc_lccsd.properties.one_body import Operator
from hpc_lccsd.properties.orthogonal import partners
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.records.properties import Element

_UNITS = {"E1": "e a0", "E1v": "e a0", "E2": "e a0^2", "E3": "e a0^3"}
_UNITS |= {"M1": "mu_B", "M2": "mu_B a0", "M3": "mu_B a0^2"}
_MHZ = HZ_PER_HARTREE / 1e6
_BARN = 100 / FM_PER_BOHR**2


def element_rows(
    spectrum: Spectrum,
    operator: Operator,
    factor: Floats,
    terms: bool,
    dhf_factor: Floats | None = None,
    hyperfine: bool = False,
) -> Iterator[Element]:
    """The allowed elements [a, b], times `factor`, for which that is not zero."""
    waves = spectrum.orbitals // spectrum.basis.size
    wanted = operators.allowed_waves(operator, spectrum.basis.waves)[np.ix_(waves, waves)] & (
        factor != 0
    )
    if not wanted.any():
        return
    values, elements = spectrum.values(operator), spectrum.elements(operator)[spectrum.method]
    budget, scale = spectrum.element_budget(operator), spectrum.scales[spectrum.variant]
    if hyperfine and METHODS[spectrum.method].embedded:  # lower methods have larger errors
        budget = budget + spectrum.uncertainty.of_hyperfine_constants(operator)
    parts = elements.terms(scale)
    for a, b in np.argwhere(wanted):
        f = factor[a, b]
        row: Element = {
            "a": str(spectrum.states[a]),
            "b": str(spectrum.states[b]),
            "dhf": float(elements.dhf[a, b] * (f if dhf_factor is None else dhf_factor[a, b])),
            **spectrum.quote(
                {name: f * z[a, b] for name, z in values.items()}, f**2 * budget[:, a, b]
            ),
        }
        if terms:
            row["terms"] = {"dhf": float(f * elements.dhf[a, b])}
            row["terms"] |= {name: float(f * term[a, b]) for name, term in parts.items()}
            row["normalization"] = float(elements.divisor(scale)[a, b])
        yield row


def _multipole(spectrum: Spectrum, name: str, terms: bool) -> Iterator[Element]:
    """Each pair once. The other order differs by (-1)^(j_a - j_b)."""
    factor, dhf_factor = np.triu(np.ones((len(spectrum.states),) * 2)), None
    if name == "E1v":
        dhf = spectrum.basis.energies.flat[spectrum.orbitals]
        factor, dhf_factor = (
            np.divide(factor, gaps, out=np.zeros_like(factor), where=gaps != 0)
            for gaps in (spectrum.computed_gaps(spectrum.method), dhf[:, None] - dhf)
        )
    if name == "M1" and (lacking := ",".join(map(str, partners(spectrum.states)[1]))):
        spectrum.notes.append(
            "M1 between states of one l but another n and j holds a false part, from their "
            f"overlap; to take it out, repeat the run with --states {lacking}."
        )
    for row in element_rows(spectrum, operators.MULTIPOLES[name], factor, terms, dhf_factor):
        yield {"operator": name, "unit": _UNITS[name], **row}


def spin_and_moment(spectrum: Spectrum, request: Request) -> tuple[float | None, float | None]:
    """A held moment goes with the held spin, and with no other."""
    known = measured(spectrum.basis.settings.z, spectrum.archive.ledger.physics["isotope"])
    if known.magnetic_moment is None or request.spin not in (None, known.spin):
        return request.spin, request.magnetic_moment
    given = request.magnetic_moment
    return known.spin, known.magnetic_moment if given is None else given


def _dipole_constant(spectrum: Spectrum, request: Request) -> tuple[Operator, Floats, str]:
    physics, j = spectrum.archive.ledger.physics, np.array([s.two_j for s in spectrum.states]) / 2
    spin, moment = spin_and_moment(spectrum, request)
    if (spin is None) != (moment is None):
        raise InputError(
            f"hfs_A needs both spin and magnetic_moment, since no such nucleus of mass number "
            f"{physics['isotope']} is held; give both"
        )
    rms = (
        physics["nuclear_radius"]
        if request.magnetization_radius is None
        else request.magnetization_radius
    )
    factor = _MHZ / (2 * PROTON_MASS * SPEED_OF_LIGHT) / np.sqrt(j * (j + 1) * (2 * j + 1))
    operator = operators.magnetic_hyperfine(magnetization_radius(rms))
    nucleus = f"hfs_A: mass number {physics['isotope']}, magnetized ball of rms radius {rms:g} fm"
    if spin is None or moment is None:
        spectrum.notes.append(
            f"{nucleus}. Give spin and magnetic_moment for A itself, not A / g_I."
        )
        return operator, factor, "MHz/g_I"
    spectrum.notes.append(f"{nucleus}, spin {spin:g}, moment {moment:g} nuclear magnetons.")
    return operator, factor * moment / spin, "MHz"


def _quadrupole_constant(spectrum: Spectrum, request: Request) -> tuple[Operator, Floats, str]:
    j, moment = np.array([s.two_j for s in spectrum.states]), request.quadrupole_moment
    factor = 2 * _MHZ * _BARN * three_j(j, 4, j, -j, 0, j)
    if moment is None:
        held = measured(spectrum.basis.settings.z, spectrum.archive.ledger.physics["isotope"])
        if held.quadrupole_moment:
            spectrum.notes.append(
                f"For B itself, give quadrupole_moment; it is {held.quadrupole_moment:g} barn."
            )
        return operators.ELECTRIC_HYPERFINE, factor, "MHz/barn"
    return operators.ELECTRIC_HYPERFINE, factor * moment, "MHz"


def _zeroed(row: Element) -> Element:
    zero: Element = {**row, "unit": "MHz", "dhf": 0.0, "value": 0.0, "uncertainty": 0.0}
    zero["variants"] = dict.fromkeys(row["variants"], 0.0)
    zero["budget"] = dict.fromkeys(row["budget"], 0.0)
    if "terms" in row:
        zero["terms"] = dict.fromkeys(row["terms"], 0.0)
    return zero


def matrix_elements(spectrum: Spectrum, request: Request, name: str) -> list[Element]:
    if name in operators.MULTIPOLES:
        rows = list(_multipole(spectrum, name, request.terms))
    else:
        constant = _dipole_constant if name == "hfs_A" else _quadrupole_constant
        operator, factor, unit = constant(spectrum, request)
        found = element_rows(
            spectrum, operator, np.diag(factor), request.terms, hyperfine=name == "hfs_A"
        )
        rows = [{"operator": name, "unit": unit, **row} for row in found]
        if name == "hfs_B" and spin_and_moment(spectrum, request)[0] == 0.5:
            spectrum.notes.append("hfs_B is zero: a nucleus of spin 1/2 has no quadrupole moment.")
            rows = [_zeroed(row) for row in rows]
    if not rows:
        spectrum.notes.append(f"{name} has no element among the stored states.")
    return rows
