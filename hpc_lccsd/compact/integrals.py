"""The inputs of equations/hamiltonian.py, as tensors in a compact space."""

from functools import cache

import numpy as np

from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.equations.hamiltonian import DHF, RHO, Z
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import c_tensor, l_of_wave, two_j
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.orbitals.recoil_integrals import Recoil
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.spaces import Leg, Space, legs
from hpc_lccsd.tensors.tensor import Tensor


def orbital_space(name: str, orbitals: list[Floats]) -> Space:
    """For orbitals[wave][slot, orbital]."""
    waves = np.arange(len(orbitals))
    return Space.of(name, two_j(waves), l_of_wave(waves) % 2, [o.shape[1] for o in orbitals])


class PairFactors:
    """The interaction between sets of orbitals, each [wave][slot, orbital].

    The recoil, if there is one, is one more point.
    """

    def __init__(self, coulomb: Coulomb, recoil: Recoil | None, **sets: list[Floats]) -> None:
        self._sets, self._recoil, self.kernels = sets, recoil, coulomb.kernels
        self._values = {
            kind: [own.T @ coulomb.values[:, wave] for wave, own in enumerate(orbitals)]
            for kind, orbitals in sets.items()
        }
        if recoil:
            self.kernels = np.pad(coulomb.kernels, ((0, 0), (0, 1), (0, 1)))
            self.kernels[1, -1, -1] = -recoil.strength

    def density(self, bra: str, p: int, ket: str, r: int, rows: slice = np.s_[:]) -> Floats:
        """[p, r, x], for two waves."""
        radial = np.einsum("cpx,crx->prx", self._values[bra][p][:, rows], self._values[ket][r])
        if not self._recoil:
            return radial
        momentum = self._sets[bra][p].T @ self._recoil.momentum[p, :, r] @ self._sets[ket][r]
        return np.dstack([radial, momentum[rows]])


class FactorTensors:
    """The factors rho and Z as tensors. A set of orbitals comes with its space."""

    def __init__(
        self, coulomb: Coulomb, recoil: Recoil | None = None, **sets: tuple[Space, list[Floats]]
    ) -> None:
        self._spaces = {kind: space for kind, (space, _) in sets.items()}
        self._factors = PairFactors(coulomb, recoil, **{kind: x for kind, (_, x) in sets.items()})
        ranks = np.arange(len(coulomb.kernels))
        self._points = Space.of("multipoles", 2 * ranks, ranks % 2, self._factors.kernels.shape[1])

    def density(self, bra: str, ket: str) -> Tensor:
        """<p|C^k_q|r> rho_pr(x), by the Wigner-Eckart theorem. A rank makes the p that it owns."""
        space = self._spaces[bra]
        radial = cache(lambda p, r: self._factors.density(bra, p, ket, r, space.owned_in(p)))

        def block(p: int, r: int, k: int) -> Floats:
            return c_tensor(p, k, r) / np.sqrt(two_j(p) + 1) * radial(p, r)

        return Tensor.from_blocks(legs([space.mine], [self._spaces[ket], self._points]), 1, block)

    def scalar_product(self) -> Tensor:
        kernels, own = self._factors.kernels, (Leg(self._points, True),) * 2
        return Tensor.from_blocks(own, 1, lambda k, _: (-1) ** k * kernels[k])


def hamiltonian(
    basis: Basis,
    coulomb: Coulomb,
    space: CompactSpace,
    holes: Space,
    particles: Space,
    recoil: Recoil | None = None,
) -> dict[Expression, Tensor]:
    sets = {"h": (holes, unit_vectors(basis, space.holes)), "p": (particles, space.particles)}
    factors = FactorTensors(coulomb, recoil, **sets)

    def fock(kind: str) -> Tensor:
        leg, own = sets[kind]
        return Tensor.from_blocks(
            legs([leg], [leg]), 1, lambda w, _: own[w].T * basis.energies[w] @ own[w]
        )

    inputs = {symbol: factors.density(kinds[0], kinds[1]) for kinds, symbol in RHO.items()}
    return inputs | {DHF["hh"]: fock("h"), DHF["pp"]: fock("p"), Z: factors.scalar_product()}
