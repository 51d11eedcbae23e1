"""Choose a few radii at which the pair densities determine the Coulomb integrals.

Pivoted Cholesky on the Gram matrix of all pair densities picks the radii. The densities elsewhere
are least-squares fits to the densities there, and the fit is folded into Z^k. Orbitals are weighted
by their share in correlation, which falls with energy and with l.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpc_lccsd.numerics.arrays import DOUBLE, SINGLE, Floats, Ints, Precision
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.orbitals.interpolation import interpolations
from hpc_lccsd.orbitals.settings import BasisSettings

COARSE = 5e-4  # the tolerance of the compact integrals for small steps
_COARSE_PRECISE = 2e-3  # whose error is then still the smaller


@dataclass(frozen=True, eq=False)
class Integrals:
    """`precise` serves every integral that is a product of densities with a core orbital in each.

    `compact` serves the particle ladder and the ring's exchange part, which start at third order.
    It counts P and Q at a radius as separate points, so that it has one component.
    """

    precise: Coulomb
    compact: Coulomb
    tolerance: float = 0.0
    coarser: "Integrals | None" = None  # on the first of the same points
    natural: Floats | None = None  # [wave, slot, orbital]: the doubles' orbitals, if they are fewer

    def of_particles(self, coulomb: Coulomb) -> Coulomb:
        """`precise` or `compact`, in the orbitals of the doubles."""
        return coulomb if self.natural is None else coulomb.rotated(self.natural)

    def of(self, on_grid: Floats) -> "Integrals":
        """For slightly other orbitals."""
        coarser = self.coarser and self.coarser.of(on_grid)
        return Integrals(
            self.precise.of(on_grid), self.compact.of(on_grid), self.tolerance, coarser
        )


def _weighted(basis: Basis, energy_power: float, radial_power: float) -> tuple[Floats, Floats]:
    """Weighted orbitals [component, orbital, x], and the factor [x] that the radii were given."""
    settings, r = basis.settings, basis.grid.r
    charge = settings.ion_charge
    weight = (1 + np.abs(basis.energies) / charge**2) ** -energy_power
    weight /= (1 + l_of_wave(np.arange(basis.waves)))[:, None] ** 2
    values = (basis.values * np.sqrt(weight)[..., None]).reshape(2, -1, len(r))
    # All radii count alike, except deep in the core and against the wall.
    importance = (r / (r + 0.5 / charge)) ** radial_power * np.minimum(1, 50 * settings.z * r)
    importance *= np.minimum(1, 10 * (1 - r / settings.radius)) ** 2
    scale = np.sqrt(importance / np.sum(values**2, axis=(0, 1)))
    return values * scale, scale


def _kernels(basis: Basis, fit: Floats) -> Floats:
    z = np.array([fit @ basis.grid.potential(k, fit.T) for k in range(basis.waves + 1)])
    return (z + z.transpose(0, 2, 1)) / 2


def _sampled(scale: Floats, chosen: Ints, as_one: bool, on_grid: Floats) -> Floats:
    """If the components count `as_one`, the points of Q follow those of P."""
    component, x = np.divmod(chosen, len(scale))
    values = on_grid[..., x] * scale[x]
    return np.ascontiguousarray(
        np.where(component, values[1], values[0])[None] if as_one else values
    )


def _factored(
    basis: Basis, gram: Floats, tolerances: list[float], scale: Floats, as_one: bool
) -> list[Coulomb]:
    """The tolerances rise. The later points are the first of the first, and so fit to those."""
    (finest, fit), *coarser = interpolations(gram, tolerances)
    z = _kernels(basis, (np.add(*np.hsplit(fit, 2)) if as_one else fit) / scale**2)
    kernels = [z, *(fit[:, finest] @ z @ fit[:, finest].T for _, fit in coarser)]
    samples = [partial(_sampled, scale, x, as_one) for x in (finest, *(x for x, _ in coarser))]
    return [Coulomb(at(basis.values), z, at) for at, z in zip(samples, kernels, strict=True)]


def _precise(basis: Basis, tolerances: list[float]) -> list[Coulomb]:
    (large, small), scale = _weighted(basis, energy_power=1, radial_power=0.5)
    mixed = (large.T @ small) ** 2
    gram = (large.T @ large) ** 2 + (small.T @ small) ** 2 + mixed + mixed.T
    return _factored(basis, gram, [4 * x for x in tolerances], scale, False)  # stricter weights


def _compact(basis: Basis, tolerances: list[float]) -> list[Coulomb]:
    weighted, scale = _weighted(basis, energy_power=3, radial_power=1)
    both = np.hstack(list(weighted))
    gram = both.T @ both
    return _factored(basis, np.square(gram, out=gram), tolerances, scale, True)


def exact_integrals(basis: Basis) -> Coulomb:
    """On every point of the quadrature, which is affordable for few orbitals only."""
    unit = np.eye(len(basis.grid.r))
    z = np.array([basis.grid.potential(k, unit) for k in range(basis.waves + 1)])
    return Coulomb(basis.values, (z + z.mT) / 2)


def uncompressed(basis: Basis) -> Integrals:
    exact, separate = exact_integrals(basis), np.concatenate(basis.values, axis=-1)[None]
    return Integrals(exact, Coulomb(separate, np.tile(exact.kernels, (1, 2, 2))))


def precise_integrals(basis: Basis, tolerance: float, world: World) -> Coulomb:
    with world.meter.timing("integrals"):
        return world.on_root(lambda: _precise(basis, [tolerance])[0])


def compress(basis: Basis, tolerance: float, world: World) -> Integrals:
    """`tolerance` bounds the misfit of the weighted densities at any radius."""
    with world.meter.timing("integrals"):
        precise, compact = world.share(
            lambda task: task[0](basis, [tolerance, max(tolerance, task[1])]),
            [(_precise, _COARSE_PRECISE), (_compact, COARSE)],
        )
    coarser = Integrals(precise[1], compact[1], max(tolerance, COARSE))
    return Integrals(precise[0], compact[0], tolerance, coarser)


def precision_for(compression: float) -> Precision:
    """The least in which sums of such integrals lose nothing more."""
    return SINGLE if compression >= 1e-6 else DOUBLE


def usual_points(settings: BasisSettings, compression: float) -> tuple[int, int]:
    """About how many points the compact and the precise integrals will have."""
    digits = math.log(compression) / math.log(5e-6)
    return round((1.6 * settings.orbitals + 55) * digits), round(4.6 * settings.orbitals * digits)
