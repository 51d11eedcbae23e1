"""The equations with triples, in a compact space that is embedded in CCSD.

A source stands for all that lies outside the space. It is chosen so that, without the triples, the
solution is the projection of the whole basis's CCSD and has its energy. With every orbital and
every hole it vanishes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations import forms
from hpc_lccsd.equations.forms import L1, L2, L3, RHO1, RHO2, RHO3, T1, T2, T3
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.solvers.recycled import Recycled
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.packed.products import Value, combine
from hpc_lccsd.tensors.packed.triples import Triples
from hpc_lccsd.tensors.program import Program, constants_of, evaluate

SMALL_TERMS, SET_UP = "compact singles and doubles", "compact set-up"


class CoreTriples:
    """The unknowns are the changes from CCSD, whose vector and energy are given. Collective."""

    def __init__(self, vectors: CompactVectors, ccsd: Floats, energy: float) -> None:
        self._vectors, self._timing = vectors, vectors.world.meter.timing
        with self._timing(SET_UP):
            integrals, self._ccsd = vectors.frame.integrals(True), vectors.frame.core_inputs(ccsd)
            first = Program(forms.core_with_triples(given=False), integrals)
            inside, *residuals, triples = first(self._ccsd)
            self._outside, self._source = energy - float(inside), vectors.head_of(residuals)
            self.first_residual = vectors.with_triples(triples)
            self._program = Program(forms.core_with_triples(), integrals | first.constants)
        self.energy = energy  # of the last call, in double precision

    def apply(self, vector: np.ndarray) -> np.ndarray:
        with self._timing(SMALL_TERMS):
            *changes, triples = self._vectors.read(vector)
            inputs: dict[Expression, Any] = {T3: triples}
            for name, change in zip((T1, T2), changes, strict=True):
                inputs[name] = combine([(1.0, self._ccsd[name]), (1.0, change)])
            inside, *residuals, triples = self._program(inputs)
            del inputs
            self.energy, out = self._outside + float(inside), self._vectors.with_triples(triples)
            out[: self._vectors.head] = self._vectors.head_of(residuals) - self._source
            out[0] = self.energy * self._vectors.world.root
            return out


def rotated_triples(vectors: CompactVectors, vector: np.ndarray, frame: Frame) -> Triples:
    """The core's, projected on a state's space."""
    triples, overlaps = vectors.read_triples(vector), frame.space.overlaps(vectors.frame.space)
    for axes in ((0, 1), (2,)):
        triples = triples.rotated(frame.particles, overlaps, axes)
    return triples


def reference_head(vectors: CompactVectors, ccsd: Floats) -> Floats:
    """A state's CCSD vector in its space."""
    head = vectors.head_of(vectors.frame.projected(ccsd))
    head[0] = vectors.world.root
    return head


class StateTriples:
    """The matrix M whose eigenvalue is dE, and after `transpose`, its transpose. Collective.

    `ccsd` is the vector of the core, that of the state, and its energy. `core` holds the
    amplitudes of the core that go with the state's triples.
    """

    def __init__(
        self,
        vectors: CompactVectors,
        ccsd: tuple[Floats, Floats, float],
        core: Mapping[Expression, Value],
    ) -> None:
        frame, self._vectors, self._timing = vectors.frame, vectors, vectors.world.meter.timing
        self._level = float(frame.system.basis.energies.flat[frame.layout.leads[0]])
        self._left, self._core_triples, self._t2 = False, T3 in core, core[T2]
        with self._timing(SET_UP):
            self.start = vectors.zeros()
            self.start[: vectors.head] = x = reference_head(vectors, ccsd[1])
            plain = Program(forms.valence(RHO1, RHO2), integrals := frame.integrals(True))
            product = vectors.head_of(plain(frame.core_inputs(ccsd[0]) | self._of_head(x)))
            # The source is added to column 0 and to row 0 alike, so that it serves both vectors.
            self._source = (ccsd[2] + self._level) * x - product
            self._source[0] = (self._source[0] - self._source[1:] @ x[1:]) / 2
            right, left = (forms.blocks(self._core_triples, side) for side in (False, True))
            outputs = [output for block in (*right, *left) for output in block]
            self._fixed = constants_of(outputs, integrals | plain.constants | dict(core))
            self._prepare(right, x)
            # The first vector has no triples, unless the solve is resumed.
            self._first: Program | None = Program(right.triples_from_head, self._fixed)

    def _prepare(self, blocks: forms.Blocks, state: Floats) -> None:
        self._among = Program(blocks.head_from_head, self._fixed)
        self._down = Program(blocks.head_from_triples, self._fixed)
        self._up = Program(blocks.triples_from_all, self._fixed)
        self._state, self._head_solver = state, Recycled(self._vectors.world, self._vectors.divide)

    def transpose(self, right: np.ndarray) -> np.ndarray:
        """Gives a guess at the left vector."""
        inputs = self._of_head(right) | {T2: self._t2}
        guess = self._vectors.with_triples(evaluate(forms.beside_the_core(), inputs), right.copy())
        self._prepare(forms.blocks(self._core_triples, True), np.zeros(self._vectors.head))
        self._left, self._first, self._fixed = True, None, {}
        return guess

    def _of_head(self, vector: np.ndarray) -> dict[Expression, Value]:
        tensors = self._vectors.singles_and_doubles(vector, self._left)
        return dict(zip((L1, L2) if self._left else (RHO1, RHO2), tensors, strict=True))

    def _of_triples(self, vector: np.ndarray) -> dict[Expression, Value]:
        return {L3 if self._left else RHO3: self._vectors.read_triples(vector, self._left)}

    def _head_from_head(self, x: Floats) -> Floats:
        head = self._vectors.head_of(self._among(self._of_head(x)), self._left)
        head += x[0] * self._source - self._level * x
        head[0] += self._source @ x
        return head

    def _head_from(self, triples: dict[Expression, Value]) -> Floats:
        return self._vectors.head_of(self._down(triples), self._left)

    def _product(self, vector: np.ndarray, head: Floats, triples: Triples) -> np.ndarray:
        out = self._vectors.with_triples(triples, -self._level * vector)
        out[: len(head)] = head
        return out

    def apply(self, vector: np.ndarray) -> np.ndarray:
        vectors, first, self._first = self._vectors, self._first, None
        with self._timing(SMALL_TERMS):
            head, inputs = (
                self._head_from_head(vector[: vectors.head].astype(float)),
                self._of_head(vector),
            )
            if first and not vectors.world.sum(vector[vectors.head :].any()):
                return self._product(vector, head, *first(inputs))
            head += self._head_from(triples := self._of_triples(vector))
            return self._product(vector, head, *self._up(inputs | triples))

    def amend_and_apply(self, vector: np.ndarray, energy: float, is_step: bool) -> np.ndarray:
        """Give a vector the head that goes with its triples, and then multiply it.

        The head's own block of M is cheap, and is solved for. A start's head is made to have no
        residual. A step is a residual over the diagonal, and its head is made to remove that.
        """
        vectors = self._vectors
        with self._timing(SMALL_TERMS):
            x = vector[: vectors.head].astype(float)
            head = self._head_from(triples := self._of_triples(vector))
            if is_step:
                side, x = vectors.times_gaps(x, energy), 0 * x
            else:
                side, head = energy * x, head + self._head_from_head(x)
            change, product = self._head_solver.solve(
                self._head_from_head, side - head, energy, self._state
            )
            vector[: vectors.head] = x + change
            return self._product(vector, head + product, *self._up(self._of_head(vector) | triples))

    def head_of_remainder(self, head: Floats, right: np.ndarray, energy: float) -> Floats:
        """That of (M - energy) r, for an r with this head and the triples of `right`.

        A solver's, in single precision, would lose digits of the energy.
        """
        with self._timing(SMALL_TERMS):
            rest = self._head_from(self._of_triples(right))
            return self._head_from_head(head) + rest - energy * head
