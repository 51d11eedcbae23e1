"""Polarizabilities and black-body shifts.

A polarizability has four parts: the stored states (main), the core in the RPA, the core excitations
that the valence electron blocks (valence_core), and all else that the response finds (tail).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from hpc_lccsd.angular.coupling import l_of_wave, two_j
from hpc_lccsd.angular.wigner import phase
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.units import HZ_PER_HARTREE, KELVIN_PER_HARTREE
from hpc_lccsd.doubts.budget import OMITTED, TRUNCATION
from hpc_lccsd.errors import InputError
from hpc_lccsd.kernels.arrays import Floats, Ints
from hpc_lccsd.properties import shares
from hpc_lccsd.properties.needs import NM_HARTREE
from hpc_lccsd.properties.operators import MULTIPOLES
from hpc_lccsd.properties.poles import NO_POLES, Poles, blackbody_shift, multipole_poles
from hpc_lccsd.properties.resonances import core_excited_lines, note_resonances
from hpc_lccsd.properties.rpa import CoreResponse, core_response
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.properties.sums import Rest, Sums
from hpc_lccsd.properties.uncertainty import DHF_SHARE
from hpc_lccsd.records.properties import BlackbodyShift, Contribution, Polarizability, QuoteInParts

RESPONSE_SHARE = 0.05  # of what the response gives
BEYOND_RESPONSE = 0.15  # of its change from DHF
_CORE_SHARE = 0.05  # of the two parts that are in the RPA
_OWN_SHARE = 0.1  # of a line's doubt, beside what it shares with the rest of its multiplet
_STEP = 1e-4  # of a gap's doubt, for the derivative
_Source = tuple[str, ...]


@dataclass(frozen=True)
class Parts:
    main: dict[str, Poles]  # by variant
    rest: dict[str, Poles]  # tail, core and valence_core
    doubts: dict[_Source, Poles]  # the change that each of the independent errors would make

    def plus(self, factor: float, other: "Parts") -> "Parts":
        if not factor:
            return self
        return Parts(
            *(_plus(vars(self)[name], factor, poles) for name, poles in vars(other).items())
        )

    def from_above(self, energy: float) -> "Parts":
        """For a sublevel that lies higher by this energy, which only the stored lines feel."""
        main = {name: poles.from_above(energy) for name, poles in self.main.items()}
        lines = {
            k: x.from_above(energy) for k, x in self.doubts.items() if k[0] in ("element", "gap")
        }
        return Parts(main, self.rest, self.doubts | lines)

    def total(self, variant: str) -> Poles:
        return sum(self.rest.values(), self.main[variant])


def _plus(first: dict[Any, Poles], factor: float, second: dict[Any, Poles]) -> dict[Any, Poles]:
    return first | {key: first.get(key, NO_POLES) + x * factor for key, x in second.items()}


class Polarizabilities:
    """Those of one electric multipole. Methods are collective."""

    def __init__(self, spectrum: Spectrum, sums: Sums, name: str = "E1") -> None:
        self.spectrum, self._sums, self._name = spectrum, sums, name
        self._operator = MULTIPOLES[name]
        self.parts, self._core = cache(self._parts), cache(self._core_response)
        self._budgets: dict[_Source, Floats] = {}  # of the doubts that are not all truncation

    def _core_response(self) -> CoreResponse:
        spectrum, world = self.spectrum, self.spectrum.archive.world
        parts = spectrum.basis, spectrum.system.integrals.precise, spectrum.matrix(self._operator)
        with world.meter.timing("core polarizability"):
            return world.on_root(lambda: core_response(*parts, self._operator.rank))

    def _poles(self, state: Shell, kind: str, orbitals: Ints, gaps: Any, squares: Any) -> Poles:
        others = two_j(orbitals // self.spectrum.basis.size)
        return multipole_poles(kind, self._operator.rank, state.two_j, others, gaps, squares)

    def _stored_lines(self, state: Shell) -> Ints:
        lines = self.spectrum.dhf.lines(state, self._name)
        return np.flatnonzero(np.isin(self.spectrum.orbitals, lines.orbitals))

    def _line_doubts(self, state: Shell, kind: str) -> Iterator[tuple[_Source, Poles]]:
        """Of each stored line, under a name that both of its states use."""
        spectrum, v = self.spectrum, self.spectrum.position(state)
        for w in self._stored_lines(state):
            gap = spectrum.gaps(spectrum.variant)[w, v]
            z = abs(spectrum.values(self._operator)[spectrum.variant][w, v])
            z_doubt = shares.total(of_z := spectrum.element_budget(self._operator)[:, w, v])
            step = np.sign(gap) * _STEP * spectrum.uncertainty.gaps[w, v]
            line, stronger, wider = (
                self._poles(state, kind, spectrum.orbitals[[w]], np.array([g]), d**2)
                for g, d in ((gap, z), (gap, z + z_doubt), (gap + step, z))
            )
            pair = sorted(map(str, (state, spectrum.states[w])))
            of_gap = spectrum.uncertainty.gap_budget[:, w, v]
            multiplet = "element", *sorted(f"{x.n} {x.l}" for x in (state, spectrum.states[w]))
            self._budgets |= {multiplet: of_z, ("element", *pair): of_z, ("gap", *pair): of_gap}
            yield multiplet, stronger - line
            yield ("element", *pair), (stronger - line) * _OWN_SHARE
            yield ("gap", *pair), (wider - line) * (1 / _STEP)

    def _blocked(self, state: Shell, kind: str, holes: Ints) -> Poles:
        basis = self.spectrum.basis
        gaps = basis.energies.flat[holes] - basis.energy(state)
        return self._poles(
            state, kind, holes, gaps, self._core().dressed[basis.index(state), holes] ** 2
        )

    def _rest(self, state: Shell) -> Rest | None:
        return self._sums.rest(self._sums.of_multipole(state, self._name))

    def _unstored(self, state: Shell, kind: str, rest: Rest) -> tuple[Ints, Poles]:
        """The response's lines, and the orbitals that name them or -1."""
        (terms,) = rest.terms.values()
        squares = phase(two_j(terms.waves) - state.two_j) * terms.products
        orbitals = terms.waves * self.spectrum.basis.size
        return terms.orbitals, self._poles(state, kind, orbitals, terms.gaps, squares)

    def _tail(self, state: Shell, kind: str) -> tuple[Poles, list[Poles]]:
        """And its independent doubts."""
        spectrum, response, basis = self.spectrum, self._rest(state), self.spectrum.basis
        lines = spectrum.dhf.lines(state, self._name)
        unstored, l = (
            ~np.isin(lines.orbitals, spectrum.orbitals),
            l_of_wave(lines.orbitals // basis.size),
        )

        def in_dhf(chosen: np.ndarray) -> Poles:
            k = unstored & chosen
            return self._poles(
                state, kind, lines.orbitals[k], lines.gaps[k], lines.elements[k] ** 2
            )

        if not response:
            tails = [in_dhf(l <= state.l), in_dhf(l > state.l)]
            return tails[0] + tails[1], [x * DHF_SHARE for x in tails]
        beyond, within = in_dhf(l > basis.settings.lmax), in_dhf(l <= basis.settings.lmax)
        own = self._unstored(state, kind, response)[1] - self._blocked(state, kind, response.holes)
        if kind == "scalar":
            own -= response.core_alone
        doubts = [own * RESPONSE_SHARE, (own - within) * BEYOND_RESPONSE, beyond * DHF_SHARE]
        return own + beyond, doubts

    def _parts(self, state: Shell, kind: str) -> Parts:
        spectrum, core, w = self.spectrum, self._core(), self._stored_lines(state)
        v = spectrum.position(state)
        main = dict.fromkeys(spectrum.scales, NO_POLES)
        for name, z in spectrum.values(self._operator).items() if len(w) else ():
            gaps = spectrum.gaps(name)[w, v]
            main[name] = self._poles(state, kind, spectrum.orbitals[w], gaps, z[w, v] ** 2)
        (tail, of_tail), blocked = (
            self._tail(state, kind),
            self._blocked(state, kind, spectrum.basis.core),
        )
        ion = Poles(core.gaps, core.strengths) if kind == "scalar" else NO_POLES
        doubts: dict[_Source, Poles] = {}
        for source, poles in self._line_doubts(state, kind):
            doubts = _plus(doubts, 1, {source: poles})
        doubts |= {("tail", str(state), str(i)): x for i, x in enumerate(of_tail)}
        doubts |= {("core",): ion * _CORE_SHARE, ("blocked", str(state)): blocked * _CORE_SHARE}
        return Parts(main, {"tail": tail, "core": ion, "valence_core": blocked}, doubts)

    def quote(
        self, parts: Parts, measure: Callable[[Poles], Any], unknown: float = 0
    ) -> QuoteInParts:
        """A quantity that is linear in the polarizability, which may lack `unknown` bohr^3."""
        spectrum, constant = self.spectrum, Poles(np.array([1e9]), np.array([unknown]))
        rest = {name: float(measure(poles)) for name, poles in parts.rest.items()}
        main = {name: float(measure(poles)) for name, poles in parts.main.items()}
        budget, usual = shares.only(OMITTED, measure(constant)), shares.only(TRUNCATION, 1)
        for source, poles in parts.doubts.items():
            budget += shares.shared_as(self._budgets.get(source, usual), measure(poles))
        quote = spectrum.quote({name: x + sum(rest.values()) for name, x in main.items()}, budget)
        return {
            **quote, "main": main[spectrum.variant], "tail": rest["tail"], "core": rest["core"],
            "valence_core": rest["valence_core"],
        }  # fmt: skip

    def at(self, parts: Parts, states: list[Shell], omega: float) -> QuoteInParts:
        """At one frequency, for a sum of these states' polarizabilities."""
        quote = self.quote(
            parts, partial(Poles.__call__, omega=omega), self._unknown(states, omega)
        )
        if not math.isfinite(quote["value"]):
            raise InputError(
                f"{NM_HARTREE / omega:.10g} nm is exactly on a line of {states[0]}; move off it"
            )
        return quote

    def _unknown(self, states: list[Shell], omega: float) -> float:
        if self._name != "E1":
            return 0.0
        return math.hypot(*(core_excited_lines(self.spectrum, s, omega, omega) for s in states))

    def _contributions(self, state: Shell, kind: str, omega: float) -> list[Contribution]:
        spectrum = self.spectrum
        stored = spectrum.orbitals[self._stored_lines(state)]
        sets = {spectrum.method: (stored, self.parts(state, kind).main[spectrum.variant])}
        if rest := self._rest(state):
            sets["response"] = self._unstored(state, kind, rest)
        found: list[Contribution] = [
            {
                "to": str(spectrum.basis.shell(orbital)), "level": level,
                "wavelength_nm": float(NM_HARTREE / abs(gap)), "value": float(value),
            }
            for level, (orbitals, poles) in sets.items()
            for orbital, gap, value in zip(orbitals, poles.gaps, poles.terms(omega), strict=True)
            if orbital >= 0
        ]  # fmt: skip
        return sorted(found, key=lambda line: -abs(line["value"]))

    def table(
        self, state: Shell, wavelengths: list[float], *kinds: str
    ) -> Iterator[Polarizability]:
        for nm, kind in product([None, *wavelengths], kinds):
            if (kind == "tensor" and state.two_j == 1) or (kind == "vector" and not nm):
                continue
            omega = NM_HARTREE / nm if nm else 0.0
            quote = self.at(self.parts(state, kind), [state], omega)
            if nm:
                note_resonances(self.spectrum, state, self._stored_lines(state), nm)
            lines = self._contributions(state, kind, omega)
            yield {"state": str(state), "wavelength_nm": nm, "kind": kind, **quote, "lines": lines}

    def blackbody(self, a: Shell, b: Shell, kelvin: float) -> BlackbodyShift:
        """The electric-dipole shift of E_b - E_a, in Hz."""
        parts = self.parts(b, "scalar").plus(-1, self.parts(a, "scalar"))
        kt, unknown = kelvin / KELVIN_PER_HARTREE, self._unknown([a, b], 0.0)
        quote = self.quote(parts, lambda x: HZ_PER_HARTREE * blackbody_shift(x, kt), unknown)
        static = HZ_PER_HARTREE * blackbody_shift(
            parts.total(self.spectrum.variant), kt, static=True
        )
        return {"a": str(a), "b": str(b), "temperature": kelvin, "static": static, **quote}
