"""The properties that a data sheet shows: what was asked for, and all else that the file allows."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_lccsd.atom.units import NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io import plots
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.request_checks import check_request, listed_polarizabilities, polarized_states
from hpc_lccsd.io.requests import read_request
from hpc_lccsd.io.table_layout import Document
from hpc_lccsd.observables.measured_constants import held_measurements
from hpc_lccsd.observables.one_electron.spectrum import OneElectronSpectrum
from hpc_lccsd.observables.report import Properties, lowest_first, open_spectrum
from hpc_lccsd.observables.spectrum import (
    Spectrum,
)
from hpc_lccsd.sectors.level import Level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IDLE = "polarization does nothing", "magnetic_field does nothing"  # but they shape its pictures
_POLARIZED = 3  # states, from the lowest up
_LASERS, _LONGEST = (1064.0, 1550.0), 1650.0  # nm: those of common traps, and where a curve ends


def _lacking(spectrum: Spectrum, level: Level, keys: Mapping[str, Any]) -> str | None:
    """Why the file cannot give a level's polarizability with these keys, if that is so."""
    request = Request.read(keys)
    if not isinstance(spectrum, OneElectronSpectrum):
        shortest = spectrum.shortest_wavelength(level)
        is_near = any(nm < shortest for nm in request.wavelengths + (request.window or []))
        return "the light nears lines to levels that are not stored" if is_near else None
    try:
        names = ",".join(
            map(str, spectrum.lacking(Request.read({"polarizabilities": str(level), **keys})))
        )
    except InputError as error:
        return str(error)
    return f"repeat the run with --states {names}" if names else None


def _clock_keys(spectrum: Spectrum, states: list[Level]) -> dict[str, Any]:
    """For the line from a ground state with J = 0 to the next such level, if that is metastable."""
    ground, upper = states[0], next((x for x in states[1:6] if not x.two_j), None)
    if ground.two_j or not upper or upper.parity == ground.parity:
        return {}
    shortest = 1.01 * max(map(spectrum.shortest_wavelength, (ground, upper)))
    window = [shortest, _LONGEST] if shortest < _LONGEST else None
    return {"transitions": f"{ground}:{upper}", "window": window}


def _requests(archive: Archive, given: Mapping[str, Any]) -> tuple[list[Request], list[str]]:
    """What was asked for and all else that the stored states allow, with notes on the rest.

    No state that the sheet adds may get it refused. So those whose lines near the light are not
    stored go into a second request, which has no light.
    """
    asked = read_request(given, archive.contents)
    read = partial(Request.read, core=asked.pair_core)
    plain = {key: given[key] for key in ("amplitudes", "scaled", "response") if key in given}
    states = lowest_first(spectrum := open_spectrum(archive, read(plain)))
    whole = states
    if isinstance(spectrum, OneElectronSpectrum):
        whole = [s for s in states if set(spectrum.main_decays(s)) <= set(states)]
    keys: dict[str, Any] = {"operators": "E1,hfs_A", "moments": True, "oscillator_strengths": True}
    keys |= {"lifetimes": list(map(str, whole)) or None} | dict(given)
    if not (asked.tune_outs or asked.transitions):  # the window is then only the picture's
        keys |= {"window": None}
    light = {key: keys.get(key) for key in ("window", "wavelengths")}
    if not (polarized_states(asked) or asked.wavelengths or asked.window):
        keys |= _clock_keys(spectrum, states)
    lit, dark, notes = list[str](), list[str](), []
    for level in [] if asked.polarizabilities else states[:_POLARIZED]:
        name = str(level)
        if not (cause := _lacking(spectrum, level, plain | light)):
            lit.append(name)
        elif static_cause := _lacking(spectrum, level, plain):
            notes.append(f"The polarizability of {name} is left out; for it, {static_cause}.")
        else:
            dark.append(name)
            notes += [f"{name} has only its static polarizability: {cause}."] * bool(
                asked.wavelengths
            )
    main = read({"polarizabilities": lit or None} | keys | {"plot": None})
    if not polarized_states(main) + main.quadrupole_polarizabilities:
        main = main.model_copy(update={"wavelengths": []})
    check_request(main)
    if dark := [name for name in dark if name not in listed_polarizabilities(main)]:
        static = read(plain | {"polarizabilities": dark})
        return [main, static.model_copy(update={"polarization": asked.polarization})], notes
    return [main], notes


def add_experiment(found: Document, isotope: int) -> Iterator[str]:
    """To the rows that have a measurement. Yields the sources."""
    known = {
        (row["quantity"], frozenset({row["a"], row["b"]} - {""})): row
        for row in held_measurements(found["species"], isotope)
    }
    static = [
        r for r in found["polarizabilities"] if r["kind"] == "scalar" and not r["wavelength_nm"]
    ]
    for quantity, row, unit in (
        *((row["operator"], row, 1) for row in found["matrix_elements"]),
        *(("lifetime", row, 1e-9) for row in found["lifetimes"]),
        *(("alpha0", row, 1) for row in static),
        *((row["kind"], row, 1) for row in found["moments"]),
    ):
        states = frozenset(row[key] for key in ("state", "a", "b") if key in row)
        if own := known.get((quantity, states)):
            value = unit * float(own["value"])
            row["experiment"] = np.copysign(value, row["value"]) if quantity == "E1" else value
            row["experiment_uncertainty"] = unit * float(own["uncertainty"] or 0)
            yield own["source"]


def _curves(
    sources: Mapping[Level, Properties], window: list[float] | None, magic: list[Any]
) -> "Figure | None":
    """Each ends where the light nears a line to a state that is not stored."""
    if not sources:
        return None
    shortest = [own.spectrum.shortest_wavelength(state) for state, own in sources.items()]
    first, properties = next(iter(sources.items()))
    gaps = {abs(x.element): abs(x.gap) for x in properties.spectrum.lines(first, "E1")}
    strongest = NM_HARTREE / gaps[max(gaps)] if gaps else 0.0
    low, high = window or (
        max(min(shortest), strongest / 2),
        max(_LONGEST, 2.2 * strongest, 1.3 * min(shortest)),
    )
    nm, curves = np.linspace(low, high, 4000), dict[str, np.ndarray]()
    for (state, properties), limit in zip(sources.items(), shortest, strict=True):
        if limit < nm[-2]:
            own = properties.light.curves([state], nm)
            curves |= {name: np.where(nm >= limit, x, np.nan) for name, x in own.items()}
    if not curves:
        return None
    figure = plots.polarizability_figure("", nm, curves, magic)
    for laser in (x for x in _LASERS if low < x < high):
        figure.axes[0].axvline(laser, color="0.3", linestyle=":", linewidth=1)
        figure.axes[0].annotate(
            f"{laser:g} nm", (laser, 1.01), xycoords=("data", "axes fraction"), ha="center"
        )
    return figure


def gather(
    archive: Archive, given: Mapping[str, Any]
) -> tuple[Properties, Document, "Figure | None"]:
    """The properties as an object and as a report, and the picture of the polarizabilities."""
    requests, notes = _requests(archive, given)
    every = [Properties(archive, request) for request in requests]
    sources = dict[Level, Properties]()
    found: Document = dict(every[0].report())
    for request, own in zip(requests, every, strict=True):
        sources = dict.fromkeys(own.spectrum.named(polarized_states(request)), own) | sources
    for own in every[1:]:
        found["polarizabilities"] += own.report()["polarizabilities"]
    order = lowest_first(every[0].spectrum)
    sources = {level: sources[level] for level in order if level in sources}
    for level, own in () if requests[0].wavelengths else sources.items():
        lasers = [nm for nm in _LASERS if nm > own.spectrum.shortest_wavelength(level)]
        found["polarizabilities"] += [
            x for x in own.polarizabilities(level, lasers) if x["wavelength_nm"]
        ]
    window = Request.read({"window": given.get("window")}).window
    if not (curves := _curves(sources, window, found["magic_wavelengths"])):
        notes.append("No curve is drawn: the light nears lines to states that are not stored.")
    notes += [text for own in every for text in own.spectrum.notes]
    found["notes"] = [text for text in found["notes"] + notes if not text.startswith(IDLE)]
    return every[0], found, curves
