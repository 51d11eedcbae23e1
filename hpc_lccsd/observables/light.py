"""Substates in light of any polarization: their shifts, and tune-out and magic wavelengths.

The light is taken to first order, so a magnetic field along z must outweigh any shift that
would mix the sublevels.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np

from hpc_lccsd.atom.units import (
    HZ_PER_HARTREE,
    KELVIN_PER_HARTREE,
    NM_HARTREE,
    SPEED_OF_LIGHT,
    VOLTS_PER_METRE_PER_AU,
    WATTS_PER_CM2_PER_AU,
)
from hpc_lccsd.io.property_fields import (
    BlackbodyShift,
    DifferentialPolarizability,
    LightShift,
    MagicWavelength,
    Pair,
    TuneOut,
    Zero,
)
from hpc_lccsd.io.values import components
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.observables.multiplet import Sublevel
from hpc_lccsd.observables.polarizability import Parts, Polarizabilities
from hpc_lccsd.observables.poles import alignment, blackbody_shift, zeros
from hpc_lccsd.observables.resonances import core_excited_lines
from hpc_lccsd.observables.spectrum import line_rank
from hpc_lccsd.sectors.level import Level

_ISOTROPIC = (1 / 3, 1 / 3, 1 / 3)
_UNRESOLVED = 1e9 / HZ_PER_HARTREE  # components of a line, between which no zero is sought
_STARK = -HZ_PER_HARTREE / VOLTS_PER_METRE_PER_AU**2 / 2  # Hz / (V/m)^2 for each bohr^3


@dataclass(frozen=True)
class Substate:
    """With no `m`, the mean over m. With no `f`, the nucleus is left out, and m is that of J."""

    level: Level
    m: float | None = None
    f: float | None = None
    sublevels: tuple[Sublevel, ...] = ()  # that it is the mean of, if it has an F


def by_m_j(level: Level) -> list[Substate]:
    return [Substate(level, two_m / 2) for two_m in range(-level.two_j, level.two_j + 1, 2)]


def _pair(a: Substate, b: Substate) -> Pair:
    return {"a": str(a.level), "f_a": a.f, "m_a": a.m, "b": str(b.level), "f_b": b.f, "m_b": b.m}


def _levels(*states: Substate) -> list[Level]:
    """Those whose unknown lines do not cancel: two substates of one level share theirs."""
    levels = [state.level for state in states]
    return [level for level in levels if levels.count(level) == 1]


def _hertz(intensity: float) -> float:
    """The light shift for each bohr^3, at an intensity in W/cm^2."""
    return -2 * math.pi / SPEED_OF_LIGHT * intensity / WATTS_PER_CM2_PER_AU * HZ_PER_HARTREE


class Light:
    def __init__(self, polarizabilities: Polarizabilities, polarization: str) -> None:
        self._alpha, self._spectrum = polarizabilities, polarizabilities.spectrum
        x, y, z = np.array(components(polarization)) / np.linalg.norm(components(polarization))
        self._circular, across = float(2 * np.imag(np.conj(x) * y)), float(1 - abs(z) ** 2)
        self._fractions = (across - self._circular) / 2, 1 - across, (across + self._circular) / 2
        self._in_light = cache(self._parts_in_light)

    def fine_sublevels(self, level: Level) -> list[Substate]:
        """Those that the light tells apart."""
        return by_m_j(level)[0 if self._circular else (level.two_j + 1) // 2 :]

    def _parts_in_light(
        self, state: Substate, light: tuple[float, float, float], omega: float = 0.0
    ) -> Parts:
        """`light` has the fractions of sigma-, pi and sigma+, and `omega` is one that ionizes."""
        level, lines = state.level, None
        two_m = np.arange(-level.two_j, level.two_j + 1, 2)
        if state.sublevels:
            lines = self._spectrum.resolved_lines(state.sublevels, np.array(light))
        weights = lines.weights if lines else two_m / 2 == state.m
        shape = np.array([alignment(level.two_j, x) for x in two_m.tolist()])
        factors = {
            "tensor": (3 * light[1] - 1) / 2 * (weights @ shape),
            "vector": (light[2] - light[0]) * (weights @ two_m) / (2 * level.two_j or 1),
        }
        parts = self._alpha.parts_at(level, "scalar", omega)
        for kind, factor in factors.items():
            if abs(factor) > 1e-14:
                parts = parts.plus(float(factor), self._alpha.parts_at(level, kind, omega))
        return self._alpha.resolved(level, parts, lines) if lines else parts

    def _parts(self, state: Substate, nm: float | None = None) -> Parts:
        omega = NM_HARTREE / nm if nm else 0.0
        omega *= bool(self._alpha.ionizing(state.level, "scalar", omega))
        return self._in_light(state, _ISOTROPIC if state.m is None else self._fractions, omega)

    def shift(self, state: Substate, nm: float, intensity: float) -> LightShift:
        """In Hz, for an intensity in W/cm^2."""
        quote = self._alpha.at(self._parts(state, nm), [state.level], NM_HARTREE / nm)
        hz = _hertz(intensity)
        return {
            "wavelength_nm": nm, "polarizability": quote["value"], "value": hz * quote["value"],
            "uncertainty": abs(hz) * quote["uncertainty"],
        }  # fmt: skip

    def difference(
        self, a: Substate, b: Substate, nm: float | None, intensity: float
    ) -> DifferentialPolarizability:
        """That of b less that of a. What errs alike in both cancels in the uncertainty."""
        parts = self._parts(b, nm).plus(-1, self._parts(a, nm))
        quote = self._alpha.at(parts, _levels(a, b), NM_HARTREE / nm if nm else 0.0)
        value, error, hz = quote["value"], quote["uncertainty"], _hertz(intensity)
        return {
            **_pair(a, b), "wavelength_nm": nm, **quote,
            "stark_coefficient": _STARK * value, "stark_coefficient_uncertainty": -_STARK * error,
            "light_shift": hz * value if nm else None,
            "light_shift_uncertainty": -hz * error if nm else None,
        }  # fmt: skip

    def blackbody(self, a: Substate, b: Substate, kelvin: float) -> BlackbodyShift:
        """The electric-dipole shift of E_b - E_a, in Hz."""
        parts = self._in_light(b, _ISOTROPIC).plus(-1, self._in_light(a, _ISOTROPIC))
        kt, unknown = kelvin / KELVIN_PER_HARTREE, self._alpha.unknown(_levels(a, b), 0.0)
        quote = self._alpha.quote(parts, lambda x: HZ_PER_HARTREE * blackbody_shift(x, kt), unknown)
        static = HZ_PER_HARTREE * blackbody_shift(parts.poles, kt, static=True)
        return {**_pair(a, b), "temperature": kelvin, "static": static, **quote}

    def _zeros(self, parts: Parts, states: list[Substate], window: list[float]) -> Iterator[Zero]:
        low, high = NM_HARTREE / window[1], NM_HARTREE / window[0]
        total, resolved = parts.poles, any(state.sublevels for state in states)
        for state in states:
            core_excited_lines(self._spectrum, state.level, low, high)
        for omega in reversed(zeros(total, low, high, _UNRESOLVED * resolved)):
            quote = self._alpha.at(parts, _levels(*states), omega)
            step = 1e-4 * np.abs(np.abs(total.gaps) - omega).min()
            slope = (total(omega + step) - total(omega - step)) / (2 * step)
            in_nm = float(NM_HARTREE / omega**2 / abs(slope))
            yield {
                "value": NM_HARTREE / omega,
                "uncertainty": in_nm * quote["uncertainty"],
                "budget": {part: in_nm * size for part, size in quote["budget"].items()},
            }

    def tune_outs(self, state: Substate, window: list[float]) -> Iterator[TuneOut]:
        for zero in self._zeros(self._parts(state), [state], window):
            yield {"state": str(state.level), "f": state.f, "m": state.m, **zero}

    def magic(self, states: list[list[Substate]], window: list[float]) -> Iterator[MagicWavelength]:
        """Hyperfine sublevels are paired only if the line's lowest multipole joins their m."""
        for a, b in product(*states):
            rank = line_rank(self._spectrum, a.level, b.level)
            listed = a.sublevels and b.sublevels and len(states[0]) * len(states[1]) > 1
            if listed and abs((a.m or 0) - (b.m or 0)) > rank:
                continue
            own = self._parts(a)
            for zero in self._zeros(self._parts(b).plus(-1, own), [a, b], window):
                yield {
                    **_pair(a, b), **zero,
                    "polarizability": float(own.poles(NM_HARTREE / zero["value"])),
                }  # fmt: skip

    def curves(self, levels: list[Level], nm: Floats) -> dict[str, Floats]:
        """By sublevel, with NaN at each line so that a plot does not join across it."""
        curves = {}
        for level in levels:
            for state in (states := self.fine_sublevels(level)):
                poles = self._parts(state).poles
                values = poles(NM_HARTREE / nm)
                lines = np.searchsorted(nm, NM_HARTREE / np.abs(poles.gaps[poles.strengths != 0]))
                values[lines[(lines > 0) & (lines < len(nm))]] = np.nan
                m = f", {'m' if self._circular else '|m|'} = {Fraction(state.m or 0)}"
                curves[str(level) + m * (len(states) > 1)] = values
        return curves
