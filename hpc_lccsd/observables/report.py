"""From a request and an archive to the document that `hpc-lccsd properties --json` prints."""

from collections.abc import Iterator
from itertools import product
from typing import Any, cast

import numpy as np

from hpc_lccsd.errors import InputError
from hpc_lccsd.io.archive import Archive, open_archive
from hpc_lccsd.io.idle_keys import idle_request_keys
from hpc_lccsd.io.keys import CORE_KEYS, Request
from hpc_lccsd.io.property_fields import (
    Dispersion,
    Element,
    Polarizability,
    Report,
    TuneOut,
    ZeemanLevel,
)
from hpc_lccsd.io.request_checks import (
    listed_polarizabilities,
    named_states,
    polarized_states,
    split_off_core,
)
from hpc_lccsd.io.requests import read_request
from hpc_lccsd.io.values import LevelName, level_name
from hpc_lccsd.observables.decays import lifetime
from hpc_lccsd.observables.dispersion import Atom, dispersion
from hpc_lccsd.observables.element_rows import element_row, matrix_elements
from hpc_lccsd.observables.field_scan import FieldScan
from hpc_lccsd.observables.hyperfine_levels import HyperfineLevels
from hpc_lccsd.observables.light import Light, Substate
from hpc_lccsd.observables.moments import moments, oscillator_strengths
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.spectrum import OneElectronSpectrum
from hpc_lccsd.observables.operators import joins
from hpc_lccsd.observables.polarizability import Polarizabilities
from hpc_lccsd.observables.poles import KINDS
from hpc_lccsd.observables.spectrum import Spectrum, SpectrumOfOrbitals
from hpc_lccsd.observables.violation import edm_enhancement, parity_violation
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level


def open_spectrum(archive: Archive, request: Request) -> Spectrum:
    contents, names = archive.contents, named_states(request)
    electrons = contents.job["valence_electrons"]
    if request.names_core or (not electrons and not names):
        from hpc_lccsd.observables.closed_shell.spectrum import ClosedShellSpectrum

        return cast(Spectrum, ClosedShellSpectrum(archive, request))
    has_holes = electrons < 1 or bool(contents.holes)
    is_inside = any(name in map(str, archive.basis.settings.core) for name in names)
    if has_holes and (is_inside or (electrons < 1 and not (names and contents.levels))):
        from hpc_lccsd.observables.one_hole.spectrum import OneHoleSpectrum

        return cast(Spectrum, OneHoleSpectrum(archive, request))
    if request.pair_core is None:
        return OneElectronSpectrum(archive, request)
    from hpc_lccsd.observables.two_electrons.spectrum import TwoElectronSpectrum

    return TwoElectronSpectrum(archive, request)


def lowest_first(spectrum: Spectrum) -> list[Level]:
    return sorted(spectrum.levels, key=lambda x: spectrum.gap(x, spectrum.levels[0]).value)


class Properties:
    """Those of one request. Methods are collective."""

    def __init__(self, archive: Archive, request: Request) -> None:
        self.spectrum = spectrum = open_spectrum(archive, request)
        self._request, self._world, self._named = request, archive.world, spectrum.named
        self._e1, self._e2 = (Polarizabilities(spectrum, x) for x in ("E1", "E2"))
        self.light = Light(self._e1, request.polarization)
        self.hyperfine = HyperfineLevels(spectrum, request)
        self.scan = FieldScan(spectrum, self.hyperfine, request)

    def _for_magic(self, names: tuple[LevelName, LevelName]) -> list[list[Substate]]:
        """By F and m, if the request names an F, or lists both states among its sublevels."""
        listed = self._named(self._request.sublevels)
        by_f = all(self._named([x.state])[0] in listed or x.f is not None for x in names)

        def states(name: LevelName) -> list[Substate]:
            (level,) = self._named([name.state])
            if name.m is not None:
                return [self.hyperfine.named(name)]
            if by_f or name.f is not None:
                return [x for x in self.hyperfine.by_m(level) if name.f in (None, x.f)]
            return self.light.fine_sublevels(level)

        return list(map(states, names))

    def _tune_outs(self, window: list[float]) -> Iterator[TuneOut]:
        """The scalar ones, of the level's centre and of each F, and then those of the sublevels."""
        hyperfine, listed = self.hyperfine, self._named(self._request.sublevels)
        for level in self._named(self._request.tune_outs):
            fine = hyperfine.by_m(level) if level in listed else self.light.fine_sublevels(level)
            by_f = hyperfine.by_f(level) if hyperfine.is_known else []
            for state in [Substate(level), *by_f, *fine * (len(fine) > 1)]:
                yield from self.light.tune_outs(state, window)

    def _sublevels(self) -> Iterator[ZeemanLevel]:
        request = self._request
        for level, gauss in product(self._named(request.sublevels), request.fields):
            for state in self.hyperfine.by_m(level, gauss):
                (own,) = state.sublevels
                shifts = [
                    self.light.shift(state, x, request.intensity) for x in request.wavelengths
                ]
                yield {
                    "state": str(level), "magnetic_field": gauss, "f": own.f, "m": own.m,
                    "m_j": own.m_j, "value": own.energy_mhz, "uncertainty": own.uncertainty_mhz,
                    "light_shifts": shifts,
                }  # fmt: skip

    def polarizabilities(self, level: Level, wavelengths: list[float]) -> list[Polarizability]:
        return list(self._e1.table(level, wavelengths, "scalar", "tensor"))

    def atom(self, level: Level) -> Atom:
        return Atom(level, self._e1, self._e2)

    def _dispersion(self) -> list[Dispersion]:
        request, atoms = self._request, list(map(self.atom, self._named(self._request.dispersion)))
        pairs = [(atom, atom) for atom in atoms]
        if request.partner:
            archive = open_archive(request.partner, self._world)
            level = lowest_first(open_spectrum(archive, own := read_request({}, archive.contents)))[
                0
            ]
            keys = {"dispersion": str(level), "response": request.response}
            other = Properties(archive, Request.read(keys, own.pair_core))
            pairs += [(atom, other.atom(level)) for atom in atoms]
        found = [dispersion(*pair) for pair in pairs]
        if request.partner:
            self.spectrum.notes += [f"{request.partner}: {text}" for text in other.spectrum.notes]
        return found

    def _table(self, of: Polarizabilities, names: list[str], *kinds: str) -> list[Polarizability]:
        wavelengths = self._request.wavelengths
        return [row for s in self._named(names) for row in of.table(s, wavelengths, *kinds)]

    def report(self) -> Report:
        spectrum, request, light = self.spectrum, self._request, self.light
        anything = named_states(request) or request.moments or request.oscillator_strengths
        anything = anything or request.names_core
        names = request.operators or ([] if anything else ["E1"])
        listed = listed_polarizabilities(request)
        spectrum.notes += [f"{text}." for text in idle_request_keys(request, names)]
        named = [(level_name(a), level_name(b)) for a, b in request.transitions]
        pairs = [(self.hyperfine.named(a), self.hyperfine.named(b)) for a, b in named]
        weak = [self._named([a]) + self._named([b]) for a, b in request.parity_violation]
        window, kelvin, nucleus = request.window or [], request.temperature, self.hyperfine.nucleus
        single = cast(SpectrumOfOrbitals, spectrum)  # no other is asked for the weak interaction
        lines = dict.fromkeys((a.level, b.level) for a, b in pairs)
        magic = (light.magic(self._for_magic(pair), window) for pair in named if window)
        if isinstance(spectrum, OneElectronSpectrum) and self._world.size > 1:
            spectrum.prepare_polarizabilities(request)
        found: Report = {
            "species": spectrum.species,
            "amplitudes": spectrum.method.name,
            "scaled": request.scaled,
            "matrix_elements": [
                row for x in names for row in matrix_elements(spectrum, request, x)
            ],
            "lifetimes": [
                lifetime(spectrum, s, nucleus, kelvin) for s in self._named(request.lifetimes)
            ],
            "polarizabilities": self._table(self._e1, listed, "scalar", "tensor"),
            "differential_polarizabilities": [
                light.difference(a, b, nm, request.intensity)
                for a, b in pairs
                for nm in (None, *request.wavelengths)
            ],
            "blackbody_shifts": [light.blackbody(a, b, kelvin) for a, b in pairs],
            "magic_wavelengths": [row for rows in magic for row in rows],
            "vector_polarizabilities": self._table(self._e1, listed, "vector"),
            "quadrupole_polarizabilities": self._table(
                self._e2, request.quadrupole_polarizabilities, *KINDS
            ),
            "tune_outs": list(self._tune_outs(window)),
            "dispersion": self._dispersion(),
            "parity_violation": [parity_violation(single, a, b) for a, b in weak],
            "edm": [edm_enhancement(single, s) for s in self._named(request.edm)],
            "moments": list(moments(spectrum)) if request.moments else [],
            "oscillator_strengths": list(oscillator_strengths(spectrum))
            if request.oscillator_strengths
            else [],
            "sublevels": list(self._sublevels()),
            "sublevel_transitions": list(self.scan.transitions()),
            "clock_points": list(self.scan.clock_points()),
            "clock_lines": [row for a, b in lines for row in spectrum.clock_line(a, b, nucleus)],
            "constants": self.hyperfine.used(),
            "energies": [spectrum.energy(x) for x in spectrum.levels if x != CORE],
            "notes": [],
        }
        if len(spectrum.variants) == 1 and isinstance(spectrum, OneElectronSpectrum):
            spectrum.notes.append(
                "The uncertainties are rough: a higher method or measured energies would refine "
                "them."
            )
        if request.fields[1:] and any(
            x.f is not None and x.m is not None for pair in pairs for x in pair
        ):
            spectrum.notes.append(f"Differential polarizabilities are at {request.fields[0]:g} G.")
        found["notes"] = list(dict.fromkeys(spectrum.notes))
        return found


def _report(archive: Archive, request: Request) -> Report:
    found = (properties := Properties(archive, request)).report()
    if (path := request.plot) and (window := request.window):
        from hpc_lccsd.io import plots

        nm = np.linspace(window[0], window[1], 4000)
        curves = properties.light.curves(properties.spectrum.named(polarized_states(request)), nm)
        parts = found["species"], nm, curves, found["magic_wavelengths"]
        archive.world.on_root(lambda: plots.save(plots.polarizability_figure(*parts), path))
    if picture := request.zeeman_plot:
        from hpc_lccsd.io import plots

        scans = found["species"], properties.scan.curves(), found["clock_points"]
        archive.world.on_root(lambda: plots.save(plots.zeeman_figure(*scans), picture))
    return found


def report(archive: Archive, request: Request) -> Report:
    """The rows of the closed shell come after the others."""
    of_core, rest = split_off_core(request, not archive.contents.job["valence_electrons"])
    found, *others = (_report(archive, own) for own in (rest, of_core) if own)
    for other in others:
        for key in (*CORE_KEYS, "notes"):
            cast(dict[str, Any], found)[key] += cast(dict[str, Any], other)[key]
    return found


def custom_elements(archive: Archive, request: Request, operator: Operator) -> list[Element]:
    if (spectrum := open_spectrum(archive, request)).levels == [CORE]:
        raise InputError(
            f"the latest run in {archive.path} is of a closed shell; run one of its ions"
        )
    spectrum.dhf_element(operator, *spectrum.levels[:1] * 2)  # a faulty operator is always an error
    pairs = (x for x in product(spectrum.levels, spectrum.levels) if joins(operator, *x))
    return [element_row(spectrum, operator, pair, terms=True) for pair in pairs]
