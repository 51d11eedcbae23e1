"""From a request and an archive to the document that `hpc-lccsd properties --json` prints."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from hpc_lccsd.atom.nucleus import measured
from hpc_lccsd.atom.shells import Shell, parse_state, parse_states
from hpc_lccsd.basis.settings import lmax_for
from hpc_lccsd.doubts.keys import idle_request_keys
from hpc_lccsd.errors import InputError
from hpc_lccsd.job.keys import Request
from hpc_lccsd.job.plan import listed_polarizabilities, named_states, polarized_states
from hpc_lccsd.properties import zeeman
from hpc_lccsd.properties.decays import lifetime
from hpc_lccsd.properties.dispersion import Atom, dispersion
from hpc_lccsd.properties.element_rows import element_rows, matrix_elements, spin_and_moment
from hpc_lccsd.properties.light import Light, Sublevel
from hpc_lccsd.properties.moments import g_factor, moments, oscillator_strengths
from hpc_lccsd.properties.one_body import Operator
from hpc_lccsd.properties.polarizability import Polarizabilities
from hpc_lccsd.properties.poles import KINDS
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.properties.sums import Sums
from hpc_lccsd.properties.violation import edm_enhancement, parity_violation
from hpc_lccsd.records.properties import (
    Dispersion,
    Element,
    Polarizability,
    Report,
    TuneOut,
    ZeemanLevel,
)
from hpc_lccsd.storage.archive import Archive, open_archive


def _check_states(spectrum: Spectrum, request: Request) -> None:
    named = parse_states(named_states(request))
    if inside := [str(state) for state in named if state in spectrum.basis.settings.core]:
        raise InputError(f"{inside[0]} is inside the core; name a valence state")
    lmax = spectrum.basis.settings.lmax
    if beyond := [state for state in named if state.l > lmax]:
        wanted = lmax_for(beyond[0].l)
        fix = f"solve it with --lmax {wanted}" if wanted >= beyond[0].l else "name a lower l"
        raise InputError(
            f"{beyond[0]} is beyond the lmax = {lmax} of {spectrum.archive.path}; {fix}"
        )
    missing = [state for state in named if state not in spectrum.states]
    if not missing:
        missing = [k for k in spectrum.dhf.required() if k not in spectrum.states]
    if missing:
        names = ",".join(map(str, dict.fromkeys(missing)))
        raise InputError(
            f"the properties need {names}, which {spectrum.archive.path} lacks; repeat its run "
            f"with --states {names} --method {spectrum.method}, which adds to the file"
        )
    if beyond := spectrum.dhf.beyond_lmax():
        spectrum.notes.append(
            f"lmax = {lmax} leaves out {', '.join(map(str, beyond))}, whose lines matter and are "
            f"taken in DHF; solve with --lmax {lmax_for(max(state.l for state in beyond))}."
        )


def lowest_state(spectrum: Spectrum) -> Shell:
    return spectrum.states[int(np.argmin(spectrum.gaps(spectrum.variant)[:, 0]))]


class Properties:
    """Those of one request. Methods are collective."""

    def __init__(self, archive: Archive, request: Request) -> None:
        self.spectrum, self._request = Spectrum(archive, request), request
        _check_states(self.spectrum, request)
        self._sums = Sums(self.spectrum, request.response)
        self._e1, self._e2 = (Polarizabilities(self.spectrum, self._sums, x) for x in ("E1", "E2"))
        self.light, self._zeeman = Light(self._e1, request.polarization), cache(self._zeeman_levels)

    def nucleus(self) -> tuple[float, float, float]:
        """Its spin, and its magnetic and quadrupole moments."""
        request, mass = self._request, self.spectrum.archive.ledger.physics["isotope"]
        held = measured(self.spectrum.basis.settings.z, mass)
        spin, moment = spin_and_moment(self.spectrum, request)
        if spin is None and held.spin == 0:
            return 0.0, 0.0, 0.0
        if spin is None or moment is None:
            raise InputError(
                f"the hyperfine levels need the nucleus of mass number {mass}, which is not held; "
                "give spin and magnetic_moment"
            )
        quadrupole = request.quadrupole_moment
        if quadrupole is None and spin == held.spin:
            quadrupole = held.quadrupole_moment
        if quadrupole is None and spin > 0.5:
            self.spectrum.notes.append("The hyperfine levels lack B; give quadrupole_moment.")
        return spin, moment, quadrupole or 0.0

    def constants(self, state: Shell) -> zeeman.Constants:
        spin, _, quadrupole = self.nucleus()
        request = self._request.model_copy(update={"quadrupole_moment": quadrupole})

        def own(name: str, exists: bool) -> tuple[float, float]:
            rows = matrix_elements(self.spectrum, request, name) if exists else []
            return next(
                ((r["value"], r["uncertainty"]) for r in rows if r["a"] == str(state)), (0, 0)
            )

        g, has_b = g_factor(self.spectrum, state), bool(quadrupole) and state.two_j > 1
        return zeeman.Constants(
            own("hfs_A", spin > 0), own("hfs_B", has_b), (g["value"], g["uncertainty"])
        )

    def _zeeman_levels(self, state: Shell) -> list[tuple[Sublevel, float]]:
        parts = *self.nucleus()[:2], self.constants(state), self._request.magnetic_field
        return sorted(zeeman.sublevels(state, *parts), key=lambda x: (x[0].f, x[0].m))

    def _levels(self, *states: Shell) -> list[list[Sublevel]]:
        """By F and m, if the request lists all these states so."""
        if set(states) <= set(parse_states(self._request.sublevels)):
            return [[level for level, _ in self._zeeman(state)] for state in states]
        return [self.light.fine_sublevels(state) for state in states]

    def _tune_outs(self, window: list[float]) -> Iterator[TuneOut]:
        """The scalar ones, of the level's centre and of each F, and then those of the sublevels."""
        for state in parse_states(self._request.tune_outs):
            levels, (fine,) = [Sublevel.mean(state)], self._levels(state)
            if None not in spin_and_moment(self.spectrum, self._request):
                free = zeeman.sublevels(state, *self.nucleus()[:2], self.constants(state), 0.0)
                by_f = {level.f or 0.0: level.energy_mhz for level, _ in free}
                levels += [Sublevel.mean(state, *own) for own in sorted(by_f.items())]
            for level in levels + fine * (len(fine) > 1):
                yield from self.light.tune_outs(level, window)

    def _sublevels(self) -> Iterator[ZeemanLevel]:
        request = self._request
        for state in parse_states(request.sublevels):
            for level, uncertainty in self._zeeman(state):
                shift = partial(self.light.shift, level, intensity=request.intensity)
                yield {
                    "state": str(state), "f": level.f, "m": level.m, "value": level.energy_mhz,
                    "uncertainty": uncertainty,
                    "light_shifts": list(map(shift, request.wavelengths)),
                }  # fmt: skip

    def atom(self, state: Shell) -> Atom:
        return Atom(state, self._e1, self._e2)

    def _dispersion(self) -> list[Dispersion]:
        request, atoms = self._request, list(map(self.atom, parse_states(self._request.dispersion)))
        if any(x.state.l or x.state != lowest_state(self.spectrum) for x in atoms):
            self.spectrum.notes.append(
                "Outside a lowest s state, C6, C8 and C3 are means over the sublevels, and lack "
                "the resonant parts, from decays and from an exchange of excitation."
            )
        pairs = [(atom, atom) for atom in atoms]
        if request.partner:
            archive = open_archive(request.partner, self.spectrum.archive.world)
            state = lowest_state(Spectrum(archive, Request()))
            other = Properties(archive, Request(dispersion=[str(state)], response=request.response))
            pairs += [(atom, other.atom(state)) for atom in atoms]
        found = [dispersion(*pair) for pair in pairs]
        if request.partner:
            self.spectrum.notes += [f"{request.partner}: {text}" for text in other.spectrum.notes]
        return found

    def _table(self, of: Polarizabilities, names: list[str], *kinds: str) -> list[Polarizability]:
        wavelengths = self._request.wavelengths
        return [row for s in parse_states(names) for row in of.table(s, wavelengths, *kinds)]

    def report(self) -> Report:
        spectrum, request, sums, light = self.spectrum, self._request, self._sums, self.light
        anything = named_states(request) or request.moments or request.oscillator_strengths
        names, listed = (
            request.operators or ([] if anything else ["E1"]),
            listed_polarizabilities(request),
        )
        spectrum.notes += [f"{text}." for text in idle_request_keys(request, names)]
        pairs, weak = (
            [(parse_state(a), parse_state(b)) for a, b in own]
            for own in (request.transitions, request.parity_violation)
        )
        window, kelvin = request.window or [], request.temperature
        magic = (light.magic(self._levels(*pair), window) for pair in pairs if window)
        found: Report = {
            "species": spectrum.archive.ledger.physics["species"],
            "amplitudes": spectrum.method,
            "scaled": request.scaled,
            "matrix_elements": [
                row for x in names for row in matrix_elements(spectrum, request, x)
            ],
            "lifetimes": [lifetime(spectrum, s, kelvin) for s in parse_states(request.lifetimes)],
            "polarizabilities": self._table(self._e1, listed, "scalar", "tensor"),
            "blackbody_shifts": [self._e1.blackbody(a, b, kelvin) for a, b in pairs],
            "magic_wavelengths": [row for rows in magic for row in rows],
            "vector_polarizabilities": self._table(self._e1, listed, "vector"),
            "quadrupole_polarizabilities": self._table(
                self._e2, request.quadrupole_polarizabilities, *KINDS
            ),
            "tune_outs": list(self._tune_outs(window)),
            "dispersion": self._dispersion(),
            "parity_violation": [parity_violation(spectrum, sums, a, b) for a, b in weak],
            "edm": [edm_enhancement(spectrum, sums, s) for s in parse_states(request.edm)],
            "moments": list(moments(spectrum)) if request.moments else [],
            "oscillator_strengths": list(oscillator_strengths(spectrum))
            if request.oscillator_strengths
            else [],
            "sublevels": list(self._sublevels()),
            "energies": spectrum.energies(),
            "notes": [],
        }
        if len(spectrum.scales) == 1:
            spectrum.notes.append(
                "The uncertainties are rough: a higher method or measured energies would refine "
                "them."
            )
        found["notes"] = list(dict.fromkeys(spectrum.notes))
        return found


def report(archive: Archive, request: Request) -> Report:
    found = (properties := Properties(archive, request)).report()
    if (path := request.plot) and (window := request.window):
        from hpc_lccsd.display import plots

        nm = np.linspace(window[0], window[1], 4000)
        curves = properties.light.curves(parse_states(polarized_states(request)), nm)
        parts = found["species"], nm, curves, found["magic_wavelengths"]
        archive.world.on_root(lambda: plots.save(plots.polarizability_figure(*parts), path))
    return found


def custom_elements(archive: Archive, request: Request, operator: Operator) -> list[Element]:
    spectrum = Spectrum(archive, request)
    spectrum.elements(operator)  # a faulty operator is an error even if it joins no states
    return list(element_rows(spectrum, operator, np.ones((len(spectrum.states),) * 2), terms=True))
