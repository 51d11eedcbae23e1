"""The head of a data sheet: the isotope, its main lines, and its hyperfine structure."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import constants

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.shells import LETTERS
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.atom.units import CM_PER_HARTREE, HZ_PER_HARTREE, MHZ_PER_GAUSS, NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io import plots
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.table_layout import Cell, Document, Table
from hpc_lccsd.numerics.uncertain import Uncertain
from hpc_lccsd.observables.multiplet import ZEEMAN
from hpc_lccsd.observables.report import Properties, lowest_first
from hpc_lccsd.observables.spectrum import Spectrum
from hpc_lccsd.sectors.level import Level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAIN_BRANCH, _MAIN_LINES, _LONGEST_NM = 3e-3, 18, 2e4
_INFRARED_NM = 1700
_HYPERFINE_LEVELS, _ZEEMAN_LEVELS = 6, 3  # from the lowest up
_WEAK_FIELD = 1e-3  # gauss
_RAISED = str.maketrans("0123456789+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺")
_PREFIXES = dict(
    zip(range(-15, 13, 3), ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True)
)


class _Line(NamedTuple):
    lower: Level
    upper: Level
    lifetime: Document
    decay: Document


def isotope_name(spectrum: Spectrum) -> str:
    symbol = parse_species(spectrum.species).symbol
    mass, charge = str(spectrum.physics["isotope"]), spectrum.species.removeprefix(symbol)
    return mass.translate(_RAISED) + symbol + charge.translate(_RAISED)


def _in_fitting_unit(value: float, relative: float, unit: str, highest: int = 12) -> Cell:
    power = int(np.clip(3 * math.floor(math.log10(value) / 3), -15, highest))
    return Cell(value, ".5g", relative * value, (_PREFIXES[power] + unit, 10.0**power))


def _main_lines(spectrum: Spectrum, found: Document) -> list[_Line]:
    """From the lowest upper level up, each with its strongest multipole."""
    levels, lines = {str(x): x for x in lowest_first(spectrum)}, dict[tuple[str, str], _Line]()
    for row in sorted(found["lifetimes"], key=lambda x: list(levels).index(x["state"])):
        for decay in row["decays"]:
            strong = decay["branching"] > _MAIN_BRANCH and decay["wavelength_nm"] < _LONGEST_NM
            if strong and decay["to"] in levels:
                own = _Line(levels[decay["to"]], levels[row["state"]], row, decay)
                lines.setdefault((decay["to"], row["state"]), own)
    return list(lines.values())[:_MAIN_LINES]


def _line_row(spectrum: Spectrum, line: _Line) -> list[Cell]:
    gap, tau, decay = spectrum.gap(line.upper, line.lower), line.lifetime["value"], line.decay
    nm, of_gap = NM_HARTREE / gap.value, gap.uncertainty / gap.value
    thz, of_tau = gap.value * HZ_PER_HARTREE / 1e12, line.lifetime["uncertainty"] / tau
    of_branch, saturation = decay["branching_uncertainty"], Cell(None, "g")
    if "E1" in decay["operator"]:
        watts = (
            math.pi * constants.h * constants.c / (3 * (nm * 1e-9) ** 3 * tau * decay["branching"])
        )
        error = math.hypot(of_tau, 3 * of_gap, (of_branch or 0) / decay["branching"])
        saturation = _in_fitting_unit(watts / 1e4, error, "W/cm²")
    is_whole = decay["branching"] + (of_branch or 0) > 1 - 1e-7 and (of_branch or 0) < 1e-6
    return [
        Cell(str(line.lower), ""), Cell(str(line.upper), ""), Cell(decay["operator"], ""),
        Cell(nm, ".7g", of_gap * nm), Cell(thz, ".7g", of_gap * thz),
        _in_fitting_unit(1 / (2 * math.pi * tau), of_tau, "Hz"),
        _in_fitting_unit(tau, of_tau, "s", highest=0),
        Cell(decay["branching"], ".5g", None if is_whole else of_branch), saturation,
    ]  # fmt: skip


def _diagram(spectrum: Spectrum, lines: list[_Line]) -> "Figure":
    """With two valence electrons, the singlets run to the left and the triplets to the right."""

    def place(level: Level) -> tuple[float, float]:
        _, l, s = spectrum.term(level)
        return s, l if s else -l

    def rung(level: Level) -> plots.Rung:
        (_, l, s), name = spectrum.term(level), str(level)
        j = Fraction(level.two_j, 2)
        label = name.replace(str(j), f"$_{{{j}}}$")
        if s != 0.5:
            label = name.split()[0] + f", J = {j}" * bool(s and l)
        energy = CM_PER_HARTREE * spectrum.gap(level, ground).value
        return plots.Rung(energy, f"$^{{{2 * s + 1:g}}}${LETTERS[l].upper()}", label)

    ground = lowest_first(spectrum)[0]
    # Of a multiplet's lines in the far infrared, the first stands for all.
    drawn = {
        (spectrum.term(x.lower), spectrum.term(x.upper)) if nm > _INFRARED_NM else nm: (
            str(x.lower), str(x.upper), nm, x.decay["operator"] == "E1"
        )
        for x in reversed(lines)
        for nm in [x.decay["wavelength_nm"]]
    }  # fmt: skip
    levels = {str(level): rung(level) for level in sorted(spectrum.levels, key=place)}
    return plots.level_figure(levels, list(drawn.values())[::-1])


def _number(x: Uncertain | None) -> Cell:
    return Cell(float(x.value), ".6g", x.uncertainty) if x else Cell(None, ".6g")


def _hyperfine_rows(properties: Properties, level: Level) -> Iterator[list[Cell]]:
    multiplet, below = properties.hyperfine.multiplet(level, _WEAK_FIELD), None
    values, g_j = multiplet.at(0.0), properties.hyperfine.constant(level, ZEEMAN)
    for k, own in enumerate(multiplet.sublevels):
        if own.m == own.f:
            energy, slope = (values.linear(lambda x: x[i, k]) for i in (0, 1))  # noqa: B023
            first = below is None
            yield [
                Cell(str(level) * first, ""),
                Cell(g_j.value if first and level.two_j else None, ".8g", g_j.uncertainty),
                Cell(str(Fraction(own.f)), "g"),
                _number(energy if level.two_j else None),
                _number(below and energy - below),
                _number(slope / (own.m * MHZ_PER_GAUSS) if own.m else None),
                _number(slope / own.m if own.m else None),
            ]
            below = energy


def _isotope(properties: Properties) -> str:
    spectrum, own = properties.spectrum, properties.hyperfine.nucleus
    facts = [f"Mass of the nucleus {nucleus.mass_u(spectrum.z, spectrum.physics['isotope']):.5f} u"]
    if own.spin is not None:
        facts.append(f"nuclear spin {Fraction(own.spin)}")
    if own.magnetic_moment:
        facts.append(f"magnetic moment {own.magnetic_moment:g} nuclear magnetons")
    if own.quadrupole_moment:
        facts.append(f"quadrupole moment {own.quadrupole_moment:g} barn")
    return (
        f"{', '.join(facts)}. Rates and polarizabilities are computed in {spectrum.method.title}, "
        "with measured energies where they are known. Digits in brackets are the uncertainty of "
        "the last ones, and a heading sorts its table."
    )


def lead(properties: Properties, found: Document) -> list[str | Table | tuple[str, "Figure"]]:
    """Collective."""
    spectrum = properties.spectrum
    parts: list[str | Table | tuple[str, Figure]] = [_isotope(properties)]
    if lines := _main_lines(spectrum, found):
        headings = [
            "lower",
            "upper",
            "type",
            "vacuum nm",
            "THz",
            "Γ/2π",
            "lifetime",
            "branching",
            "I_sat",
        ]
        parts.append(Table("Main lines", headings, [_line_row(spectrum, x) for x in lines]))
        parts.append(
            "Γ and the lifetime are those of the upper level. I_sat = πhcΓ / (3λ^3 b), with b "
            "the branching, is that of a two-level atom, such as two stretched sublevels make."
        )
    parts.append(("Levels", _diagram(spectrum, lines)))
    if properties.hyperfine.is_known:
        levels = lowest_first(spectrum)[:_HYPERFINE_LEVELS]
        headings = [
            "level",
            "g_J",
            "F",
            "shift [MHz]",
            "above the last F [MHz]",
            "g_F",
            "MHz/G for each m",
        ]
        rows = [row for level in levels for row in _hyperfine_rows(properties, level)]
        parts.append(Table("Hyperfine structure", headings, rows))
    return parts


def breit_rabi(properties: Properties, request: Request) -> "Figure | None":
    """Each level up to where the field outweighs its nucleus, unless the request has a range."""

    def fields(level: Level) -> np.ndarray:
        if request.fields[1:]:
            return np.linspace(request.fields[0], request.fields[-1], 100)
        energies = [x.energy_mhz for x in properties.hyperfine.multiplet(level, 0.0).sublevels]
        g_j = max(0.5, abs(properties.hyperfine.constant(level, ZEEMAN).value))
        return np.linspace(0, np.clip(2 * np.ptp(energies) / (g_j * MHZ_PER_GAUSS), 1, 2e4), 100)

    spectrum = properties.spectrum
    levels = [level for level in lowest_first(spectrum) if level.two_j][:_ZEEMAN_LEVELS]
    if not (properties.hyperfine.is_known and levels):
        return None
    scans = []
    for level in spectrum.named(request.sublevels) or levels:
        try:
            scans.append(properties.scan.curve(level, fields(level)))
        except InputError as error:
            spectrum.notes.append(f"No sublevels of {level} are drawn: {error}.")
    return plots.zeeman_figure("", scans, []) if scans else None
