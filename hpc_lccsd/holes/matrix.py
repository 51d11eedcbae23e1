"""The matrix of some holes in SD or CCSD, whose eigenvalues are their correlation energies.

A hole's vector has its singles, with its own orbital first, and then its doubles with weights that
make a dot product an overlap. Rank 0 has all of it, and the others one zero.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.integrals import orbital_space
from hpc_lccsd.compact.response import operator_tensors
from hpc_lccsd.compact.space import unit_vectors
from hpc_lccsd.equations import hole
from hpc_lccsd.equations.forms import L1, L2
from hpc_lccsd.equations.hole import R1, R2
from hpc_lccsd.holes.embedding import Embedding
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.solvers.base import Problem
from hpc_lccsd.sd.second_order import least_gap
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.program import Program, evaluate
from hpc_lccsd.tensors.spaces import legs
from hpc_lccsd.tensors.tensor import Tensor

_WEIGHTS = 1.0, 0.5**0.5
Vectors = Mapping[int, Floats]  # by the place of the hole among the embedding's


def problem_of(frame: Frame, gaps: Floats, start: Floats) -> Problem:
    """`gaps` are the sums of orbital energies, less the hole's own."""
    least = least_gap(frame.system.basis)

    def divide(residual: Floats, energy: float) -> Floats:
        own = gaps - energy
        own[0] = np.inf
        return residual / np.where(own < -least, own, np.maximum(own, least))

    return Problem(frame.world, True, start, start, divide, divide)


class HoleMatrix:
    """Methods are collective."""

    def __init__(self, frame: Frame, embedding: Embedding, core: Floats, linear: bool) -> None:
        self.frame, self.embedding, self._linear = frame, embedding, linear
        basis, orbitals, p, h = frame.system.basis, embedding.orbitals, frame.particles, frame.holes
        self.leads = orbital_space("departed", unit_vectors(basis, orbitals))
        self._legs = legs([self.leads], [h]), legs([self.leads, p], [h, h])
        self._keys = self.leads.sectors.keys[waves := orbitals // basis.size]
        self.places, self._own = (
            np.searchsorted(among, orbitals) - np.searchsorted(among, waves * basis.size)
            for among in (np.sort(orbitals), frame.space.holes)
        )
        self._core = frame.core_inputs(core)
        self._fixed = frame.integrals() | self._core
        self._programs: dict[bool, Program] = {}
        energies, zeros = basis.energies, [Tensor.zeros(own, 1) for own in self._legs]
        of_p, of_h = frame.particle_energies, -energies.flat[frame.space.holes]
        v = energies.flat[np.sort(orbitals)]
        sums = [
            replace(x, data=np.sum([*map(x.arrangement.spread_over, range(4), own)], axis=0) / w)
            for x, own, w in zip(zeros, ([v, of_h], [v, of_p, of_h, of_h]), _WEIGHTS, strict=True)
        ]
        self.gaps = [self._vector(sums, i) for i in range(len(orbitals))]

    def _own_first(self, i: int, x: Floats) -> Floats:
        """It is its own inverse."""
        x = x.copy()
        x[[0, self._own[i]]] = x[[self._own[i], 0]]
        return x

    def _vector(self, tensors: list[Tensor], i: int) -> Floats:
        rows = (x.matrices[self._keys[i]][self.places[i]] for x in tensors)
        x = np.concatenate([row * w for row, w in zip(rows, _WEIGHTS, strict=True)])
        return self._own_first(i, x) if self.frame.world.root else np.zeros(1)

    def tensors(self, vectors: Vectors, left: bool = False) -> dict[Expression, Any]:
        singles, doubles = parts = [Tensor.zeros(own, 1) for own in self._legs]
        for i, x in self.frame.world.on_root(lambda: vectors).items():
            rows = [part.matrices[self._keys[i]][self.places[i]] for part in parts]
            pieces = np.split(self._own_first(i, x), [len(rows[0])])
            for row, piece, weight in zip(rows, pieces, _WEIGHTS, strict=True):
                row[:] = piece / weight
        return {L1: singles.dual(), L2: doubles.dual()} if left else {R1: singles, R2: doubles}

    def reference(self, i: int) -> Floats:
        """The DHF orbital."""
        return np.eye(1, len(self.gaps[i]))[0] * self.frame.world.root

    def problem(self, i: int, start: Floats | None = None) -> Problem:
        return problem_of(self.frame, self.gaps[i], self.reference(i) if start is None else start)

    def apply(self, vectors: Vectors, left: bool = False) -> dict[int, Floats]:
        if first := left not in self._programs:
            equations = (hole.left if left else hole.right)(self._linear)
            self._programs[left] = Program(equations, self._fixed)
        found = [
            (x.dual() if left else x).arranged((0,), (*range(1, len(x.legs)),)).distributed(None)
            for x in self._programs[left](self.tensors(vectors, left))
        ]
        if first:
            self._fixed |= self._programs[left].constants
        energies = self.frame.system.basis.energies.flat[self.embedding.orbitals]
        products = {i: self._vector(found, i) + energies[i] * x for i, x in vectors.items()}
        for i, x in vectors.items():
            products[i][0] += self.embedding.shifts[i] * x[0]
        return products

    def elements(self, lefts: Vectors, rights: Vectors, z: Floats, rank: int, odd: bool) -> Floats:
        """[v, w]: what takes the place of <v||z||w> in going from the hole v to the hole w."""
        orbitals = self.embedding.orbitals
        waves = orbitals // self.frame.system.basis.size

        def between(bras: Vectors, kets: Vectors, own: Floats) -> Floats:
            inputs = self.tensors(bras, True) | self.tensors(kets) | self._core
            tensor = evaluate(hole.element(), inputs | operator_tensors(self.frame, own, rank, odd))
            matrix = np.zeros((len(waves),) * 2)
            for (w, v, _), block in tensor.arranged((0,), (1, 2)).distributed(None).blocks():
                places = np.ix_(self.places[waves == w], self.places[waves == v])
                matrix[np.ix_(waves == w, waves == v)] = block[..., 0][places]
            return matrix.T

        references, ones = {i: self.reference(i) for i in rights}, np.zeros_like(z)
        ones[np.ix_(orbitals, orbitals)] = 1
        angular = between(references, references, ones)
        return between(lefts, rights, z) / np.where(angular, angular, np.inf)
