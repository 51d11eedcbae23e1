"""The dipole response of a state to light that ionizes it.

No cavity holds the continuum. So the electron moves in a local model of the core, on a fine grid
that turns into the complex plane beyond the state, which makes its wave go outward. The model has
the DHF core's charge, a local exchange and the core's polarization. In each wave, the last two
are scaled to give one level its measured or computed energy.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal, solve_banded

from hpc_lccsd.atom.shells import Shell, wave_index
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import c_tensor, two_j
from hpc_lccsd.observables.one_electron.model_levels import core_square_radius, in_polarized_core
from hpc_lccsd.observables.one_electron.states import States

_PHASE_STEP = 0.05  # radians, at the most, from one point to the next
_ABSORBED = 25.0  # the exponent by which the outgoing wave falls
_SCALES, _NEWTON_STEPS = (0.0, 3.0), 6
_HIGHEST_FIT = 3  # levels above the lowest of a wave, among which a measured one is sought


class Model(NamedTuple):
    """The first of `MODELS` gives the value, and the others its errors."""

    polarization: float = 1.0  # its share in the potential, before that is scaled
    screening: float = 1.0  # of the dipole, by the core
    lowest: bool = False  # whether a wave is fitted to its lowest level, or to a high one


MODELS = Model(), Model(polarization=0.5), Model(screening=0.7), Model(lowest=True)


class Continuum:
    """For one state and one frequency. Nothing here is collective."""

    def __init__(self, states: States, state: Shell, omega: float, core: float) -> None:
        """`core` is the core's static polarizability."""
        self._states, self._state, self._omega, self._core = states, state, omega, core
        basis, charge = states.dhf.basis, states.basis.settings.ion_charge
        correlation = np.array([states.correlation(x, states.method) for x in states.levels])
        self._rough = in_polarized_core(basis, states.orbitals, correlation)
        n = max(state.n, max(shell.n for shell in basis.settings.core) + _HIGHEST_FIT + 3)
        edge = math.sqrt((2 * n**2 + 25 * n) / charge)  # of x, which is the root of r
        length = _ABSORBED / math.sqrt(8 * charge)
        fastest = math.sqrt(8 * basis.settings.z + 8 * omega * (edge + 3 * length) ** 2)
        x = np.arange(0, edge + 3 * length, _PHASE_STEP / fastest)
        r = (x + 0.5j * np.maximum(x - edge, 0) ** 2 / (np.abs(x - edge) + length)) ** 2
        self._r, self._weights, self._links = r[1:-1], (r[2:] - r[:-2]) / 2, 0.5 / np.diff(r)
        self._inside = int(np.sum(x[1:-1] < edge))
        self._set_potentials()
        self._potential, self._bound = cache(self._fitted), cache(self._level)

    def _set_potentials(self) -> None:
        basis, r, grid = self._states.basis, self._r, self._states.basis.grid
        orbitals = basis.values.reshape(2, -1, len(grid.r))[:, basis.core]
        density = (two_j(basis.core // basis.size) + 1) @ np.sum(orbitals**2, axis=0)
        screened = grid.r * grid.potential(0, density) / grid.weights - basis.settings.z
        exchange = -((3 * density / (4 * np.pi**2 * grid.r**2)) ** (1 / 3))
        outside = grid.r > grid.r[np.flatnonzero(density > 1e-11 * density.max())[-1]]
        last, charge = grid.r[~outside][-1], basis.settings.ion_charge

        def on_grid(values: Floats, beyond: float) -> Floats:
            curve = CubicSpline(np.log(grid.r), values)
            return np.where(r.real < last, curve(np.log(np.clip(r.real, grid.r[0], last))), beyond)

        self._static, self._exchange = on_grid(screened, -charge) / r, on_grid(exchange, 0.0)
        self._softened = r**2 + core_square_radius(basis)

    def _energy(self, shell: Shell) -> float:
        states, dhf = self._states, self._states.dhf
        if np.isfinite(measured := dhf.measured[dhf.basis.index(shell)]):
            return float(measured)
        level = states.level_of(shell)
        return (
            states.computed_energy(level) if level in states.levels else self._rough.energy(shell)
        )

    def _fitted_level(self, kappa: int, model: Model) -> Shell:
        dhf, wave = self._states.dhf, wave_index(kappa)
        if kappa == self._state.kappa:
            return self._state
        slots = np.flatnonzero(dhf.basis.excited[wave])[: 1 if model.lowest else _HIGHEST_FIT + 1]
        known = [x for x in wave * dhf.basis.size + slots if np.isfinite(dhf.measured[x])]
        return dhf.basis.shell(int(known[-1] if known else wave * dhf.basis.size + slots[0]))

    def _eigenvector(self, potential: Floats, nodes: int) -> tuple[float, Floats]:
        own = slice(self._inside)
        weights, links = self._weights[own].real, self._links[: self._inside + 1].real
        diagonal = (links[1:] + links[:-1]) / weights + potential[own].real
        beside = -links[1:-1] / np.sqrt(weights[1:] * weights[:-1])
        energy, vector = eigh_tridiagonal(
            diagonal, beside, select="i", select_range=(nodes, nodes), tol=1e-15
        )
        return float(energy[0]), np.pad(
            vector[:, 0] / weights**0.5, (0, len(self._r) - self._inside)
        )

    def _fitted(self, kappa: int, model: Model) -> Floats:
        shell, scale = self._fitted_level(kappa, model), 1.0
        fixed = self._static + shell.l * (shell.l + 1) / (2 * self._r**2)
        scaled = self._exchange - model.polarization * self._core / (2 * self._softened**2)
        for _ in range(_NEWTON_STEPS):
            energy, u = self._eigenvector(fixed + scale * scaled, shell.nodes)
            slope = float(np.sum(u**2 * self._weights * scaled).real)
            scale = float(np.clip(scale + (self._energy(shell) - energy) / slope, *_SCALES))
        return fixed + scale * scaled

    def _level(self, shell: Shell, model: Model) -> tuple[float, Floats]:
        return self._eigenvector(self._potential(shell.kappa, model), shell.nodes)

    def _source(self, model: Model) -> Floats:
        screening = model.screening * self._core / self._softened**1.5
        return self._r * (1 - screening) * self._bound(self._state, model)[1]

    def _kappas(self) -> Iterator[tuple[int, float]]:
        """That the dipole reaches, each with its angular factor squared."""
        for kappa in self._states.dhf.basis.settings.kappas:
            if factor := float(c_tensor(wave_index(kappa), 1, wave_index(self._state.kappa))):
                yield kappa, factor**2

    def sums(self, model: Model, without: list[Shell]) -> Iterator[tuple[int, complex, complex]]:
        """For each wave: its 2j, and the sums of |<n||D||v>|^2 / (E_n - E_v -+ omega).

        They leave out the levels `without`, and run over the core's orbitals too.
        """
        source, shifts = self._source(model), np.array([self._omega, -self._omega])
        energies, links = self._bound(self._state, model)[0] + shifts, self._links
        weighted = self._weights * source
        for kappa, angular in self._kappas():
            sums = np.zeros(2, complex)
            for i, energy in enumerate(energies):
                diagonal = (
                    links[1:]
                    + links[:-1]
                    + self._weights * (self._potential(kappa, model) - energy)
                )
                sums[i] = weighted @ solve_banded(
                    (1, 1), np.array([-links[:-1], diagonal, -links[1:]]), weighted
                )
            for own, u in (self._bound(x, model) for x in without if x.kappa == kappa):
                sums -= (weighted @ u) ** 2 / (own - energies)
            yield 2 * abs(kappa) - 1, angular * sums[0], angular * sums[1]
