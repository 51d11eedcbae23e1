"""The Hamiltonian of a pair, and its eigenvectors:

    (H C)_mn = P(mn) h_ms C_sn + 1/2 V_mnsu C_su

h and the bare interaction act in the whole basis. What the core adds to V is a matrix among the
pairs of a few valence orbitals. Those pairs also give the first guesses and the preconditioner.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import eigh

from hpc_lccsd.compact.integrals import orbital_space
from hpc_lccsd.compact.ladder import ladder
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.numerics.arrays import DOUBLE, Floats
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.davidson import Davidson
from hpc_lccsd.orbitals.compress import exact_integrals
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.pairs.vectors import PairVectors, Restriction, Symmetry
from hpc_lccsd.sd.equations import System
from hpc_lccsd.tensors.packed.pair_matrix import PairMatrix
from hpc_lccsd.tensors.packed.pairs import Matrices, on_both, pairs_of

_LEAST_GAP = 0.02  # hartree for each unit of charge, in the preconditioner
_NEAR = 6  # further levels of the valence space, with which the search starts
_EXACT = 40  # and those that the preconditioner has exactly


def between_pairs(interaction: PairMatrix) -> Matrices:
    """Its elements between normalized pairs, whole on every rank. Collective."""
    scale, matrices = interaction.between((0, 1), (2, 3), DOUBLE)
    return {key: scale / 2 * x for key, x in matrices.items()}


def bare_interaction(world: World, coulomb: Coulomb, orbitals: list[Floats]) -> Matrices:
    return between_pairs(ladder(world, coulomb, orbitals, orbital_space("valence", orbitals)))


@dataclass(frozen=True)
class PairHamiltonian:
    """Only making one is collective."""

    system: System
    orbitals: list[Floats]  # of the valence space, by wave: [slot, orbital]
    h: Floats  # [wave, slot, slot]
    within: Matrices  # all of V between the pairs of the valence space
    added: Matrices  # the part of that which the particle ladder lacks

    @classmethod
    def frozen(cls, system: System, orbitals: list[Floats]) -> "PairHamiltonian":
        """With a core that does not respond. Collective."""
        h = system.basis.energies[:, None] * np.eye(system.basis.size)
        within = bare_interaction(system.world, system.integrals.precise, orbitals)
        return cls(system, orbitals, h, within, {})

    def completed(self) -> "PairHamiltonian":
        """With all of `within` in its products, and the bare part of that free of compression."""
        system, integrals = self.system, self.system.integrals
        bare = partial(bare_interaction, system.world, orbitals=self.orbitals)
        added = {key: self.within[key] - x for key, x in bare(integrals.compact).items()}
        for sign, coulomb in ((1, exact_integrals(system.basis)), (-1, integrals.precise)):
            for key, matrix in bare(coulomb).items():
                added[key] += sign * matrix
        return replace(self, added=added)

    def arrays(self) -> dict[str, np.ndarray]:
        """As a result file has them."""
        found = {"h": self.h, "orbitals": np.hstack(self.orbitals)}
        found["counts"] = np.array([x.shape[1] for x in self.orbitals])
        added = (item for item in self.added.items() if item[1].size)
        return found | {f"added {key}": x.astype(np.float32) for key, x in added}

    @classmethod
    def from_arrays(cls, system: System, arrays: Mapping[str, Floats]) -> "PairHamiltonian":
        orbitals = np.hsplit(arrays["orbitals"], np.cumsum(arrays["counts"])[:-1].tolist())
        bare = bare_interaction(system.world, system.integrals.compact, orbitals)
        added = {key: arrays.get(f"added {key}", x).astype(float) for key, x in bare.items()}
        return cls(system, orbitals, arrays["h"], {k: x + added[k] for k, x in bare.items()}, added)

    @cached_property
    def one_body_within(self) -> dict[int, list[tuple[slice, slice, Floats]]]:
        pairs = pairs_of(orbital_space("valence", self.orbitals).sectors)
        own = [2 * x.T @ h @ x for x, h in zip(self.orbitals, self.h, strict=True)]
        return on_both(pairs, pairs, own, [np.eye(len(x)) for x in own])

    @cached_property
    def pair_energies(self) -> Floats:
        """[wave, wave, slot, slot], with the monopole repulsion."""
        energies, coulomb = np.einsum("wmm->wm", self.h), self.system.integrals.precise
        densities = coulomb.density(every := np.arange(energies.size), every)
        repulsion = (densities @ coulomb.kernels[0] @ densities.T).reshape(energies.shape * 2)
        return (energies[:, :, None, None] + energies + repulsion).transpose(0, 2, 1, 3)


class Block:
    """The part of a Hamiltonian that has one J and parity. One rank does all of its work."""

    def __init__(self, hamiltonian: PairHamiltonian, symmetry: Symmetry, levels: int) -> None:
        """The valence space is diagonalized for at least so many `levels`, if it has them."""
        self.hamiltonian = hamiltonian
        self.vectors = PairVectors(hamiltonian.system.basis, symmetry)
        self.valence = valence = Restriction(self.vectors, hamiltonian.orbitals)
        key, existing = symmetry.key, np.ix_(valence.allowed, valence.allowed)
        self._added = hamiltonian.added[key][existing] if key in hamiltonian.added else None
        self.energies, self._guesses = np.zeros(0), np.zeros((0, 0))
        if valence.count:
            matrix = hamiltonian.within[key].copy()
            for rows, columns, block in hamiltonian.one_body_within[key]:
                matrix[rows, columns] += block
            matrix, top = matrix[existing], min(max(levels + _NEAR, _EXACT), valence.count)
            self.energies, vectors = eigh((matrix + matrix.T) / 2, subset_by_index=(0, top - 1))
            self._guesses = vectors.T

    def guesses(self, count: int) -> Floats:
        return self.valence.back(self._guesses[:count])

    def apply(self, rows: Floats, transposed: bool = False) -> Floats:
        h, vectors = self.hamiltonian.h, self.vectors
        out = vectors.one_body(h.mT if transposed else h, rows)
        out += vectors.repulsion(self.hamiltonian.system.integrals, rows)
        if self._added is not None:
            added = self._added if transposed else self._added.T
            out += self.valence.back(self.valence.into(rows) @ added)
        return out

    def _precondition(self, residual: Floats, energy: float) -> Floats:
        vectors, valence, guesses = self.vectors, self.valence, self._guesses
        least = _LEAST_GAP * self.hamiltonian.system.basis.settings.ion_charge
        along = valence.into(residual[None]) @ guesses.T
        rest = vectors.tiles(residual[None] - valence.back(along @ guesses))
        gaps = self.hamiltonian.pair_energies[vectors.m, vectors.n] - energy
        rest = (rest / np.maximum(gaps, max(least, self.energies[-1] - energy) / 2)).reshape(1, -1)
        along = along / np.maximum(self.energies - energy, least) - valence.into(rest) @ guesses.T
        return vectors.folded(vectors.unfolded(rest + valence.back(along @ guesses)))[0]

    def _converged(
        self, alone: World, stop: Stop, starts: Floats, left: bool = False, **keys: Any
    ) -> Davidson:
        """`keys` are the solver's."""
        problem = Problem(alone, True, starts[0], starts[0], self._precondition, self._precondition)
        solver = Davidson(problem, stop, starts, room=12 * keys["width"] + 2 * len(starts), **keys)
        while not solver.done:
            solver.update(self.apply(solver.trial, left))
        if solver.failure:
            j, parity = self.vectors.symmetry
            raise ConvergenceError(
                f"the {'even' if parity > 0 else 'odd'} levels with J = {j} did not converge: the "
                f"solver {solver.failure}; raise --max-iterations, or ask for fewer levels"
            )
        return solver

    def right_vectors(self, alone: World, count: int, stop: Stop) -> tuple[Floats, int]:
        """The lowest, and the iterations that they took. `alone` has this rank alone."""
        starts = self.guesses(count + _NEAR)
        solver = self._converged(alone, stop, starts, guides=list(starts[:count]), width=count)
        rows = solver.solution()[np.argsort(solver.energies[solver.chosen].real)]
        signs = np.sign(rows @ np.random.default_rng(0).normal(size=rows.shape[1]))  # of any solve
        return rows * (signs / np.linalg.norm(rows, axis=1))[:, None], len(solver.history)

    def left_vectors(self, alone: World, right: Floats, stop: Stop) -> Floats:
        """Whose overlaps with the right ones are the identity."""
        starts = np.vstack([right, self.guesses(len(right) + _NEAR)[len(right) :]])
        rows = self._converged(
            alone, stop, starts, True, partners=list(right), width=len(right)
        ).solution()
        return np.linalg.inv(rows @ right.T) @ rows

    def response(
        self, alone: World, known: Floats, sides: list[Floats], energies: Floats, stop: Stop
    ) -> tuple[Any, Any]:
        """The poles of bra . (H - E)^-1 ket and their residues, less those of the `known` levels.

        The sides are the bra and the ket, and the sum is converged at the given energies.
        """
        starts = np.vstack([known, self.guesses(len(known) + _NEAR)[len(known) :]])
        solver = self._converged(
            alone,
            stop,
            starts,
            guides=list(known),
            systems=[(sides[1], energies)],
            width=len(known) + len(energies) + 2,
        )
        return np.delete(solver.energies, solver.chosen), np.delete(
            solver.poles(*sides), solver.chosen
        )

    def first_order(self, other: "Block", rows: Floats) -> Floats:
        """What takes these levels to those of a slightly different Hamiltonian."""
        old, new = self._guesses, other._guesses[: len(self._guesses)]
        old = old[: len(new)]
        change = new * np.sign(np.sum(old * new, axis=1))[:, None] - old
        return self.valence.back(self.valence.into(rows) @ old.T @ change)
