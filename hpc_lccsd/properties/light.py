"""Sublevels in light of any polarization: their shifts, and tune-out and magic wavelengths.

The light is taken to first order, so a magnetic field along z must outweigh any shift that
would mix the sublevels. A detuning counts from the sublevel to the centre of the other level.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.units import HZ_PER_HARTREE, SPEED_OF_LIGHT, WATTS_PER_CM2_PER_AU
from hpc_lccsd.job.values import components
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.properties.needs import NM_HARTREE
from hpc_lccsd.properties.polarizability import Parts, Polarizabilities
from hpc_lccsd.properties.poles import alignment, zeros
from hpc_lccsd.properties.resonances import core_excited_lines
from hpc_lccsd.records.properties import LightShift, MagicWavelength, TuneOut, Zero


@dataclass(frozen=True)
class Sublevel:
    state: Shell
    m: float | None  # None for the mean over all
    weights: Floats  # [m_j, rising]
    f: float | None = None
    energy_mhz: float = 0.0  # from the level's centre

    @classmethod
    def mean(cls, state: Shell, f: float | None = None, energy_mhz: float = 0.0) -> "Sublevel":
        return cls(state, None, np.full(state.two_j + 1, 1 / (state.two_j + 1)), f, energy_mhz)


class Light:
    def __init__(self, polarizabilities: Polarizabilities, polarization: str) -> None:
        self._alpha, self._variant = polarizabilities, polarizabilities.spectrum.variant
        x, y, z = np.array(components(polarization)) / np.linalg.norm(components(polarization))
        self._circular = float(2 * np.imag(np.conj(x) * y))
        self._along = float(3 * abs(z) ** 2 - 1) / 2

    def fine_sublevels(self, state: Shell) -> list[Sublevel]:
        """Those that the light tells apart."""
        unit, two_m = np.eye(state.two_j + 1), range(-state.two_j, state.two_j + 1, 2)
        every = [Sublevel(state, x / 2, weights) for x, weights in zip(two_m, unit, strict=True)]
        return every if self._circular else every[len(every) // 2 :]

    def _parts(self, level: Sublevel) -> Parts:
        state, two_m = level.state, np.arange(-level.state.two_j, level.state.two_j + 1, 2)
        shape = np.array([alignment(state.two_j, x) for x in two_m.tolist()])
        factors = {
            "tensor": self._along * level.weights @ shape,
            "vector": self._circular * level.weights @ two_m / (2 * state.two_j),
        }
        parts = self._alpha.parts(state, "scalar")
        for kind, factor in factors.items():
            if abs(factor) > 1e-14:
                parts = parts.plus(float(factor), self._alpha.parts(state, kind))
        return parts.from_above(1e6 * level.energy_mhz / HZ_PER_HARTREE)

    def shift(self, level: Sublevel, nm: float, intensity: float) -> LightShift:
        """In Hz, for an intensity in W/cm^2."""
        quote = self._alpha.at(self._parts(level), [level.state], NM_HARTREE / nm)
        hz = 2 * math.pi / SPEED_OF_LIGHT * intensity / WATTS_PER_CM2_PER_AU * HZ_PER_HARTREE
        return {
            "wavelength_nm": nm, "polarizability": quote["value"], "value": -hz * quote["value"],
            "uncertainty": hz * quote["uncertainty"],
        }  # fmt: skip

    def _zeros(self, parts: Parts, states: list[Shell], window: list[float]) -> Iterator[Zero]:
        low, high, total = (
            NM_HARTREE / window[1],
            NM_HARTREE / window[0],
            parts.total(self._variant),
        )
        for state in states:
            core_excited_lines(self._alpha.spectrum, state, low, high)
        for omega in reversed(zeros(total, low, high)):
            quote, step = (
                self._alpha.at(parts, states, omega),
                1e-4 * np.abs(np.abs(total.gaps) - omega).min(),
            )
            slope = (total(omega + step) - total(omega - step)) / (2 * step)
            in_nm = float(NM_HARTREE / omega**2 / abs(slope))
            yield {
                "value": NM_HARTREE / omega,
                "uncertainty": in_nm * quote["uncertainty"],
                "budget": {part: in_nm * size for part, size in quote["budget"].items()},
            }

    def tune_outs(self, level: Sublevel, window: list[float]) -> Iterator[TuneOut]:
        for zero in self._zeros(self._parts(level), [level.state], window):
            yield {"state": str(level.state), "f": level.f, "m": level.m, **zero}

    def magic(self, levels: list[list[Sublevel]], window: list[float]) -> Iterator[MagicWavelength]:
        """Hyperfine sublevels are paired only if the line's lowest multipole joins their m."""
        for a, b in product(*levels):
            rank = max(1, abs(a.state.l - b.state.l), abs(a.state.two_j - b.state.two_j) // 2)
            if a.f is not None and b.f is not None and abs((a.m or 0) - (b.m or 0)) > rank:
                continue
            own = self._parts(a)
            for zero in self._zeros(self._parts(b).plus(-1, own), [a.state, b.state], window):
                yield {
                    "a": str(a.state), "f_a": a.f, "m_a": a.m, "b": str(b.state), "f_b": b.f,
                    "m_b": b.m, **zero,
                    "polarizability": float(own.total(self._variant)(NM_HARTREE / zero["value"])),
                }  # fmt: skip

    def curves(self, states: list[Shell], nm: Floats) -> dict[str, Floats]:
        """By sublevel, with NaN at each line so that a plot does not join across it."""
        curves = {}
        for state in states:
            for level in (levels := self.fine_sublevels(state)):
                poles = self._parts(level).total(self._variant)
                values = poles(NM_HARTREE / nm)
                lines = np.searchsorted(nm, NM_HARTREE / np.abs(poles.gaps[poles.strengths != 0]))
                values[lines[(lines > 0) & (lines < len(nm))]] = np.nan
                m = f", {'m' if self._circular else '|m|'} = {2 * (level.m or 0):.0f}/2"
                curves[str(state) + m * (len(levels) > 1)] = values
        return curves
