"""Polarizabilities, magic wavelengths and black-body shifts.

A polarizability has four parts: the stored states (main), the rest of the DHF basis (tail), the
core in the RPA, and the core excitations that the valence electron blocks (valence_core).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from hpc_lccsd.angular.coupling import l_of_wave, two_j
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.units import HZ_PER_HARTREE, KELVIN_PER_HARTREE
from hpc_lccsd.doubts.budget import OMITTED, TRUNCATION
from hpc_lccsd.errors import InputError
from hpc_lccsd.kernels.arrays import Floats, Ints
from hpc_lccsd.properties import shares
from hpc_lccsd.properties.needs import NM_HARTREE
from hpc_lccsd.properties.operators import MULTIPOLES
from hpc_lccsd.properties.poles import Poles, alignment, blackbody_shift, dipole_poles, zeros
from hpc_lccsd.properties.resonances import core_excited_lines, note_resonances
from hpc_lccsd.properties.rpa import CoreResponse, core_response
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.properties.uncertainty import DHF_SHARE
from hpc_lccsd.records.properties import (
    BlackbodyShift,
    MagicWavelength,
    Polarizability,
    QuoteInParts,
)

_CORE_SHARE = 0.05  # of the two parts that are in the RPA
_STEP = 1e-4  # of a gap's doubt, for the derivative
_NO_POLES = Poles(np.zeros(0), np.zeros(0))
_Source = tuple[str, ...]


@dataclass(frozen=True)
class Parts:
    main: dict[str, Poles]  # by variant
    rest: dict[str, Poles]  # tail, core and valence_core
    doubts: dict[_Source, Poles]  # the change that each of the independent errors would make

    def plus(self, factor: float, other: "Parts") -> "Parts":
        return Parts(
            *(_plus(vars(self)[name], factor, poles) for name, poles in vars(other).items())
        )

    def total(self, variant: str) -> Poles:
        return sum(self.rest.values(), self.main[variant])


def _plus(first: dict[Any, Poles], factor: float, second: dict[Any, Poles]) -> dict[Any, Poles]:
    return first | {key: first.get(key, _NO_POLES) + x * factor for key, x in second.items()}


class Polarizabilities:
    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        self._parts = cache(self._parts_of)
        self._budgets: dict[_Source, Floats] = {}  # of the doubts that are not all truncation

    @cached_property
    def _core(self) -> CoreResponse:
        spectrum, world = self._spectrum, self._spectrum.archive.world
        coulomb, dipole = spectrum.system.integrals.precise, spectrum.matrix(MULTIPOLES["E1"])
        with world.meter.timing("core polarizability"):
            return world.on_root(lambda: core_response(spectrum.basis, coulomb, dipole))

    def _stored_lines(self, state: Shell) -> Ints:
        lines = self._spectrum.dhf.lines(state, "E1")
        return np.flatnonzero(np.isin(self._spectrum.orbitals, lines.orbitals))

    def _line_doubts(self, state: Shell, kind: int) -> Iterator[tuple[_Source, Poles]]:
        """Of each stored line, under a name that both of its states use."""
        spectrum, v = self._spectrum, self._spectrum.position(state)
        for w in self._stored_lines(state):
            other, gap = spectrum.states[w], spectrum.gaps(spectrum.variant)[w, v]
            z = abs(spectrum.values(MULTIPOLES["E1"])[spectrum.variant][w, v])
            z_doubt = shares.total(of_z := spectrum.element_budget(MULTIPOLES["E1"])[:, w, v])
            step = np.sign(gap) * _STEP * spectrum.uncertainty.gaps[w, v]
            line, stronger, wider = (
                dipole_poles(state.two_j, np.array([other.two_j]), np.array([g]), np.array([d]))[
                    kind
                ]
                for g, d in ((gap, z), (gap, z + z_doubt), (gap + step, z))
            )
            pair = sorted(map(str, (state, other)))
            of_gap = spectrum.uncertainty.gap_budget[:, w, v]
            self._budgets |= {("element", *pair): of_z, ("gap", *pair): of_gap}
            yield ("element", *pair), stronger - line
            yield ("gap", *pair), (wider - line) * (1 / _STEP)

    def _part(self, state: Shell, kind: int) -> Parts:
        """`kind` is 0 for the scalar and 1 for the tensor."""
        spectrum, basis, core = self._spectrum, self._spectrum.basis, self._core
        lines, v, w = (
            spectrum.dhf.lines(state, "E1"),
            spectrum.position(state),
            self._stored_lines(state),
        )

        def poles(two_j: Ints, gaps: Floats, dipoles: Floats) -> Poles:
            return dipole_poles(state.two_j, two_j, gaps, dipoles)[kind]

        j = two_j(spectrum.orbitals[w] // basis.size)
        main = {
            name: poles(j, spectrum.gaps(name)[w, v], z[w, v])
            for name, z in spectrum.values(MULTIPOLES["E1"]).items()
        }
        unstored, l = (
            ~np.isin(lines.orbitals, spectrum.orbitals),
            l_of_wave(lines.orbitals // basis.size),
        )
        tails = [
            poles(lines.two_j[k], lines.gaps[k], lines.elements[k])
            for k in (unstored & (l < state.l), unstored & (l > state.l))
        ]
        blocked = poles(
            two_j(basis.core // basis.size),
            basis.energies.flat[basis.core] - basis.energy(state),
            core.dressed[basis.index(state), basis.core],
        )
        ion = _NO_POLES if kind else Poles(core.gaps, core.strengths)
        doubts: dict[_Source, Poles] = dict(self._line_doubts(state, kind))
        doubts |= {("tail", str(state), str(i)): x * DHF_SHARE for i, x in enumerate(tails)}
        doubts |= {("core",): ion * _CORE_SHARE, ("blocked", str(state)): blocked * _CORE_SHARE}
        return Parts(
            main, {"tail": tails[0] + tails[1], "core": ion, "valence_core": blocked}, doubts
        )

    def _parts_of(self, state: Shell) -> tuple[Parts, Parts]:
        return self._part(state, 0), self._part(state, 1)

    def sublevels(self, state: Shell) -> Iterator[tuple[float, Parts]]:
        """Each |m|, and its polarizability in light polarized along the axis."""
        scalar, tensor = self._parts(state)
        for two_m in range(1, state.two_j + 1, 2):
            yield two_m / 2, scalar.plus(alignment(state.two_j, two_m), tensor)

    def _quote(self, parts: Parts, measure: Callable[[Poles], Any], unknown: float) -> QuoteInParts:
        """A quantity that is linear in the polarizability, which may lack `unknown` bohr^3."""
        spectrum, constant = self._spectrum, Poles(np.array([1e9]), np.array([unknown]))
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

    def _unknown(self, states: list[Shell], omega: float) -> float:
        return math.hypot(*(core_excited_lines(self._spectrum, s, omega, omega) for s in states))

    def table(self, state: Shell, wavelengths: list[float]) -> Iterator[Polarizability]:
        kinds = list(zip(("scalar", "tensor"), self._parts(state), strict=True))
        for nm, (kind, parts) in product([None, *wavelengths], kinds[: 1 + (state.two_j > 1)]):
            omega = NM_HARTREE / nm if nm else 0.0
            quote = self._quote(
                parts, partial(Poles.__call__, omega=omega), self._unknown([state], omega)
            )
            if nm:
                note_resonances(self._spectrum, state, self._stored_lines(state), nm)
            if not math.isfinite(quote["value"]):
                raise InputError(f"{nm} nm is exactly on a line of {state}; move off it")
            yield {"state": str(state), "wavelength_nm": nm, "kind": kind, **quote}

    def blackbody(self, a: Shell, b: Shell, kelvin: float) -> BlackbodyShift:
        """The electric-dipole shift of E_b - E_a, in Hz."""
        parts, kt = self._parts(b)[0].plus(-1, self._parts(a)[0]), kelvin / KELVIN_PER_HARTREE
        unknown = self._unknown([a, b], 0.0)
        quote = self._quote(parts, lambda x: HZ_PER_HARTREE * blackbody_shift(x, kt), unknown)
        static = HZ_PER_HARTREE * blackbody_shift(
            parts.total(self._spectrum.variant), kt, static=True
        )
        return {"a": str(a), "b": str(b), "temperature": kelvin, "static": static, **quote}

    def magic(self, a: Shell, b: Shell, window: list[float]) -> Iterator[MagicWavelength]:
        variant = self._spectrum.variant
        for state in (a, b):
            core_excited_lines(
                self._spectrum, state, NM_HARTREE / window[1], NM_HARTREE / window[0]
            )
        for (m_a, of_a), (m_b, of_b) in product(self.sublevels(a), self.sublevels(b)):
            parts = of_b.plus(-1, of_a)
            difference = parts.total(variant)
            for omega in reversed(
                zeros(difference, NM_HARTREE / window[1], NM_HARTREE / window[0])
            ):
                at_omega = partial(Poles.__call__, omega=omega)
                quote = self._quote(parts, at_omega, self._unknown([a, b], omega))
                ratio = (omega / difference.gaps) ** 2
                per_log = abs(np.sum(2 * ratio * difference.strengths / (1 - ratio) ** 2))
                in_nm = float(NM_HARTREE / omega / per_log)
                yield {
                    "a": str(a), "m_a": m_a, "b": str(b), "m_b": m_b,
                    "value": NM_HARTREE / omega,
                    "uncertainty": in_nm * quote["uncertainty"],
                    "budget": {part: in_nm * size for part, size in quote["budget"].items()},
                    "polarizability": float(of_a.total(variant)(omega)),
                }  # fmt: skip

    def curves(self, states: list[Shell], nm: np.ndarray) -> dict[str, np.ndarray]:
        """By sublevel, with NaN at each line so that a plot does not join across it."""
        curves = {}
        for state in states:
            for m, parts in self.sublevels(state):
                poles = parts.total(self._spectrum.variant)
                values = poles(NM_HARTREE / nm)
                lines = np.searchsorted(nm, NM_HARTREE / np.abs(poles.gaps[poles.strengths != 0]))
                values[lines[(lines > 0) & (lines < len(nm))]] = np.nan
                curves[f"{state}, |m| = {2 * m:.0f}/2" if state.two_j > 1 else str(state)] = values
        return curves
