"""The inputs of equations/hamiltonian.py, as tensors in a compact space."""

import numpy as np

from hpc_lccsd.algebra.expressions import Expression
from hpc_lccsd.algebra.spaces import Leg, Space, legs
from hpc_lccsd.algebra.tensor import Tensor
from hpc_lccsd.angular.coupling import c_tensor, l_of_wave, two_j
from hpc_lccsd.basis.orbitals import Basis
from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.equations.hamiltonian import DHF, RHO, Z
from hpc_lccsd.integrals.coulomb import Coulomb
from hpc_lccsd.kernels.arrays import Floats


def orbital_space(name: str, orbitals: list[Floats]) -> Space:
    """For orbitals[wave][slot, orbital]."""
    waves = np.arange(len(orbitals))
    return Space.of(name, two_j(waves), l_of_wave(waves) % 2, [o.shape[1] for o in orbitals])


def values_at_points(coulomb: Coulomb, orbitals: list[Floats]) -> list[Floats]:
    """By wave: [component, orbital, x]."""
    return [own.T @ coulomb.values[:, wave] for wave, own in enumerate(orbitals)]


def hamiltonian(
    basis: Basis, coulomb: Coulomb, space: CompactSpace, holes: Space, particles: Space
) -> dict[Expression, Tensor]:
    spaces, orbitals = (
        {"h": holes, "p": particles},
        {"h": unit_vectors(basis, space.holes), "p": space.particles},
    )
    values = {kind: values_at_points(coulomb, by_wave) for kind, by_wave in orbitals.items()}
    ranks = np.arange(len(coulomb.kernels))
    points = Space.of("multipoles", 2 * ranks, ranks % 2, coulomb.points)

    def fock(kind: str) -> Tensor:
        own = orbitals[kind]
        return Tensor.from_blocks(
            legs([spaces[kind]], [spaces[kind]]),
            1,
            lambda w, _: own[w].T * basis.energies[w] @ own[w],
        )

    def density(bra: str, ket: str) -> Tensor:
        """<p|C^k_q|r> rho_pr(x), by the Wigner-Eckart theorem."""

        def block(p: int, r: int, k: int) -> Floats:
            radial = np.einsum("cpx,crx->prx", values[bra][p], values[ket][r])
            return c_tensor(p, k, r) / np.sqrt(two_j(p) + 1) * radial

        return Tensor.from_blocks(legs([spaces[bra]], [spaces[ket], points]), 1, block)

    scalar_product = Tensor.from_blocks(
        (Leg(points, True),) * 2, 1, lambda k, _: (-1) ** k * coulomb.kernels[k]
    )
    inputs = {symbol: density(kinds[0], kinds[1]) for kinds, symbol in RHO.items()}
    return inputs | {DHF["hh"]: fock("h"), DHF["pp"]: fock("p"), Z: scalar_product}
