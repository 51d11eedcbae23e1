"""How the DHF orbitals follow a small change in the Hamiltonian, with the core relaxed.

This is solved as a linear response. A finite field would not do: a change of a light nucleus's
radius that is small enough to be linear is lost in the rounding of the energies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpc_lccsd.atom.units import FM_PER_BOHR, SPEED_OF_LIGHT
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals import recoil
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.dhf import CoreField, solve_field
from hpc_lccsd.orbitals.exchange import exchange
from hpc_lccsd.orbitals.splines import DiracBasis, nuclear_potential

_TOLERANCE, _MAX_STEPS = 1e-7, 100
_LARGEST_CHANGE = 0.2  # of an orbital. Only those far above any that matter reach it.


def _size(field: CoreField, wave: int, space: DiracBasis) -> Floats:
    """For each fm^2 of the nucleus's mean square radius. Its skin stays as thick."""
    rms, grid = field.settings.nuclear_radius, field.grid
    larger, smaller = (
        nuclear_potential(replace(field.settings, nuclear_radius=(rms**2 + step) ** 0.5), grid)
        for step in (0.005, -0.005)
    )
    slope = 100 * (larger - smaller) * (grid.r * FM_PER_BOHR < 20 + 2 * rms)
    return grid.overlaps(space.values, slope[:, None] * space.values)


def _normal(field: CoreField, wave: int, space: DiracBasis) -> Floats:
    return recoil.normal_mass_shift(field.settings.z, field.grid, wave, space.values)


def _specific(field: CoreField, wave: int, space: DiracBasis) -> Floats:
    z, grid = field.settings.z, field.grid
    return recoil.recoil_exchange(z, grid, field.waves, field.core, wave, space.values)


def _alpha(field: CoreField, wave: int, space: DiracBasis) -> Floats:
    """For x = (alpha / alpha_0)^2 - 1, which is in c alone. QED's operator is held fixed."""
    potential = np.array([field.nucleus, field.nucleus + 2 * SPEED_OF_LIGHT**2])[..., None]
    return (
        field.grid.overlaps(space.values, potential * space.values) - np.diag(space.energies)
    ) / 2


# The change in the Fock operator of an unrelaxed core.
CHANGES: dict[str, Callable[[CoreField, int, DiracBasis], Floats]] = {
    "field_shift": _size,
    "normal_mass_shift": _normal,
    "specific_mass_shift": _specific,
    "q": _alpha,
}


@dataclass(frozen=True)
class Derivatives:
    """The derivatives of a basis."""

    basis: Basis
    energies: Floats  # [wave, slot]
    values: Floats  # [component, wave, slot, x]

    @property
    def rates(self) -> Floats:
        """[wave, slot]: the norms of the orbitals' derivatives."""
        return np.sqrt(np.sum(self.values**2, axis=0) @ self.basis.grid.weights)

    def linear(self, step: float) -> Basis:
        """For a step so minute that its square does not matter."""
        energies, values = step * self.energies, step * self.values
        basis = self.basis
        return replace(basis, energies=basis.energies + energies, values=basis.values + values)

    def basis_at(self, step: float) -> Basis:
        basis = self.basis
        scale = np.abs(basis.energies) + basis.settings.ion_charge**2
        change = abs(step) * np.maximum(self.rates, np.abs(self.energies) / scale)
        steps = step / np.maximum(1, change / _LARGEST_CHANGE)
        values = basis.values + steps[..., None] * self.values
        sizes, axes = np.linalg.eigh(np.sum(values * basis.grid.weights @ values.mT, axis=0))
        values = (axes / np.sqrt(sizes[:, None])) @ axes.mT @ values
        return replace(basis, energies=basis.energies + steps * self.energies, values=values)


class Relaxation:
    """Methods are collective."""

    def __init__(self, basis: Basis, world: World) -> None:
        self._basis, self._world, self._field = basis, world, CoreField(basis.settings, world)
        field, solved = self._field, solve_field(self._field)
        field.core, field.direct = world.on_root(lambda: solved)
        self._waves = world.share(field.eigenstates, range(basis.waves))

    def _induced(self, change: Floats, wave: int, functions: Floats) -> Floats:
        """The change of the core's field, acting on functions, times the weights."""
        field, core = self._field, self._field.core
        density = 2 * (core * change).sum(axis=0) @ (two_j(field.waves) + 1.0)
        size = max(float(np.abs(change).max()), 1e-300)
        more, less = (  # the exchange is quadratic in the core, so their difference is exact
            exchange(field.grid, field.waves, core + x, wave, functions, field.settings.breit)
            for x in (change / size, -change / size)
        )
        return field.grid.potential(0, density)[:, None] * functions + size * (more - less) / 2

    def _relaxed_core(self, bare: list[Floats]) -> Floats:
        """The change of the core orbitals, by Pulay's extrapolation."""
        field = self._field

        def response(change: Floats) -> Floats:
            out = np.zeros_like(change)
            for wave in field.spaces:
                (space, e, vectors), own = self._waves[wave], field.waves == wave
                filled, core = space.negative + np.arange(own.sum()), field.core[..., own]
                force = bare[wave] @ space.project(field.grid.weights[:, None] * core)
                force += space.project(self._induced(change, wave, core))
                gaps = e[filled] - e[:, None]
                gaps[filled] = np.inf
                out[..., own] = space.values @ (vectors @ (vectors.T @ force / gaps))
            return out

        outputs, errors, change = [], [], np.zeros_like(field.core)
        metric = np.sqrt(field.grid.weights)[:, None]
        for _ in range(_MAX_STEPS):
            outputs.append(response(change))
            errors.append((metric * (outputs[-1] - change)).ravel())
            if np.linalg.norm(errors[-1]) <= _TOLERANCE * np.linalg.norm(errors[0]):
                return outputs[-1]
            older = np.linalg.lstsq((np.array(errors)[:-1] - errors[-1]).T, -errors[-1])[0]
            change = np.tensordot(np.append(older, 1 - older.sum()), outputs, 1)
        raise ConvergenceError("the response of the DHF field did not converge; use more --splines")

    def derivatives(self, names: list[str]) -> Iterator[Derivatives]:
        """The ranks relax the core for different changes at once."""

        def unrelaxed(name: str) -> list[Floats]:
            return self._world.share(
                lambda wave: CHANGES[name](self._field, wave, self._waves[wave][0]),
                range(self._basis.waves),
            )

        bare = list(map(unrelaxed, names))
        return map(self._of_orbitals, bare, self._world.share(self._relaxed_core, bare))

    def _of_orbitals(self, bare: list[Floats], change: Floats) -> Derivatives:
        basis, world = self._basis, self._world

        def of_wave(wave: int) -> tuple[Floats, Floats]:
            space, e, vectors = self._waves[wave]
            positive, own = space.negative + np.arange(basis.size), basis.values[:, wave].mT
            force = bare[wave] @ space.project(basis.grid.weights[:, None] * own)
            force += space.project(self._induced(change, wave, own))
            gaps = e[positive] - e[:, None]
            gaps[positive, np.arange(basis.size)] = np.inf
            energies = np.sum(force * space.project(basis.grid.weights[:, None] * own), axis=0)
            return energies, (space.values @ (vectors @ (vectors.T @ force / gaps))).mT

        energies, values = zip(*world.share(of_wave, range(basis.waves)), strict=True)
        return Derivatives(basis, np.stack(energies), np.stack(values, axis=1))
