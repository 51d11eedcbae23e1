"""The matrix of some holes with triples.

Packed triples have three particles of one space. So each electron that has left joins that space,
as an orbital that is zero everywhere. The core's residuals with one such particle are then the
hole's matrix times the amplitudes with one such particle.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations import forms, hole
from hpc_lccsd.equations.forms import T1, T2, T3
from hpc_lccsd.holes.embedding import Embedding
from hpc_lccsd.holes.matrix import HoleMatrix, Vectors, problem_of
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.solvers.base import Problem
from hpc_lccsd.sd.equations import System
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.packed.products import Value, combine
from hpc_lccsd.tensors.packed.triples import Triples
from hpc_lccsd.tensors.program import Program
from hpc_lccsd.tensors.spaces import legs
from hpc_lccsd.tensors.tensor import Tensor


def frame_with_departed(system: System, embedding: Embedding, precision: type) -> Frame:
    """They come last in their waves."""
    counts = np.bincount(embedding.orbitals // system.basis.size, minlength=system.basis.waves)
    particles = zip(embedding.space.particles, counts, strict=True)
    space = replace(embedding.space, particles=[np.pad(x, ((0, 0), (0, n))) for x, n in particles])
    return Frame(system, space, precision=precision)


class HoleTriples:
    """`ccsd` is in a frame with the departed electrons. Methods are collective.

    A hole's vector is this rank's part of its amplitudes, with that of its own orbital first.
    `offsets` are added to the eigenvalues.
    """

    def __init__(
        self,
        ccsd: HoleMatrix,
        vectors: CompactVectors,
        core: Mapping[Expression, Value],
        offsets: Floats,
    ) -> None:
        self._ccsd, self._vectors, self._core, frame = ccsd, vectors, dict(core), ccsd.frame
        triples = cast(Triples | None, self._core.pop(T3, None))
        self._triples = vectors.with_triples(triples) if triples else vectors.zeros()
        orbitals, basis = ccsd.embedding.orbitals, frame.system.basis
        self._levels = basis.energies.flat[orbitals] + offsets
        self._places = [self._places_of(i) for i in range(len(orbitals))]
        holes = -basis.energies.flat[frame.space.holes]
        gaps = vectors.sums(frame.particle_energies, holes, holes)
        self._gaps = [gaps[own] + e for own, e in zip(self._places, self._levels, strict=True)]
        self._program = Program(forms.core_with_triples()[1:], frame.integrals(True))

    def _head(self, i: int, x: Floats) -> Floats:
        """From a vector of CCSD."""
        particles, leads = self._ccsd.frame.particles, self._ccsd.leads

        def last_ones(wave: int, _: int) -> Floats:
            rows, columns = particles.sectors.sizes[wave], leads.sectors.sizes[wave]
            return np.eye(rows, columns, columns - rows)

        inputs = self._ccsd.tensors({i: x})
        inputs[hole.AS_PARTICLE] = Tensor.from_blocks(legs([particles], [leads]), 1, last_ones)
        return self._vectors.head_of(Program(hole.as_core_amplitudes(), {})(inputs))

    def _places_of(self, i: int) -> Ints:
        """In the core's vector: the amplitudes with this departed electron, and with no other."""
        ccsd, frame = self._ccsd, self._ccsd.frame
        waves = ccsd.embedding.orbitals // frame.system.basis.size
        ends = np.cumsum(frame.particles.sectors.sizes) - ccsd.leads.sectors.sizes
        marks, unmarked = np.zeros(frame.particles.count), np.zeros(frame.holes.count)
        marks[ends[waves] + ccsd.places] = np.where(np.arange(len(waves)) == i, 1, 4)
        found = np.flatnonzero(self._vectors.sums(marks, unmarked, unmarked) == 1)
        own = np.argmax(np.abs(self._head(i, ccsd.reference(i))))
        return np.append(own, found[found != own])

    def problem(self, i: int, ccsd: Floats) -> Problem:
        """It starts from the hole's vector in CCSD."""
        head, own = self._head(i, ccsd), self._places[i]
        start = np.zeros(len(own))
        start[own < len(head)] = head[own[own < len(head)]]
        start /= self._vectors.world.sum(start[0])
        return problem_of(self._ccsd.frame, self._gaps[i], start)

    def apply(self, trials: Vectors) -> dict[int, Floats]:
        vectors, length = self._vectors, self._vectors.head
        head, rest = np.zeros(length), self._triples.copy()
        in_head = {i: self._places[i] < length for i in trials}
        for i, x in trials.items():
            head[self._places[i][in_head[i]]] = x[in_head[i]]
            rest[self._places[i]] = x
        inputs: dict[Expression, Value] = {T3: vectors.read_triples(rest)}
        for name, own in zip((T1, T2), vectors.singles_and_doubles(head), strict=True):
            inputs[name] = combine([(1.0, self._core[name]), (1.0, own)])
        *low, triples = self._program(inputs)
        del inputs
        head, rest, products = vectors.head_of(low), vectors.with_triples(triples), {}
        for i, x in trials.items():
            products[i] = product = rest[self._places[i]].astype(float)
            product[in_head[i]] = head[self._places[i][in_head[i]]]
            product += self._levels[i] * x
            product[0] += self._ccsd.embedding.shifts[i] * x[0]
        return products
