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
_HEAD_STEPS = 2  # for each step of the triples; more do not make those converge faster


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
        self._left, self._core_triples = False, T3 in core
        with self._timing(SET_UP):
            integrals, self.start = frame.integrals(True), vectors.zeros()
            self.start[: vectors.head] = x = reference_head(vectors, ccsd[1])
            plain = Program(forms.valence(RHO1, RHO2), integrals)
            inputs = dict(zip((RHO1, RHO2), vectors.singles_and_doubles(x), strict=True))
            product = vectors.head_of(plain(frame.core_inputs(ccsd[0]) | inputs))
            # The source is added to column 0 and to row 0 alike, so that it serves both vectors.
            self._source = (ccsd[2] + self._level) * x - product
            self._source[0] = (self._source[0] - self._source[1:] @ x[1:]) / 2
            outputs = [x for block in forms.blocks(self._core_triples, False) for x in block]
            self._t2, inputs = core[T2], integrals | plain.constants | dict(core)
            del plain, integrals
            self._fixed = constants_of([*outputs, *forms.left(self._core_triples)], inputs)
            self._prepare(x)

    def _prepare(self, state: Floats) -> None:
        blocks = forms.blocks(self._core_triples, self._left)
        self._among, self._down, self._up, self._top = (Program(x, self._fixed) for x in blocks)
        self._names = (L1, L2, L3) if self._left else (RHO1, RHO2, RHO3)
        self._state, vectors = state, self._vectors
        self._head_solver = Recycled(vectors.world, self._head_from_head, vectors.divide)

    def transpose(self, right: np.ndarray) -> np.ndarray:
        """Gives a guess at the left vector."""
        inputs = {RHO1: self._vectors.singles_and_doubles(right)[0], T2: self._t2}
        guess = self._vectors.with_triples(evaluate(forms.beside_the_core(), inputs))
        self._left = True
        self._prepare(np.zeros(self._vectors.head))  # its energy is known
        self._fixed = {}
        return np.add(guess, right, out=guess)

    def _of_head(self, vector: np.ndarray) -> dict[Expression, Value]:
        tensors = self._vectors.singles_and_doubles(vector, self._left)
        return dict(zip(self._names[:2], tensors, strict=True))

    def _head_from_head(self, x: Floats) -> Floats:
        head = self._vectors.head_of(self._among(self._of_head(x)), self._left)
        head += x[0] * self._source - self._level * x
        head[0] += self._source @ x
        return head

    def _from_triples(self, vector: np.ndarray) -> tuple[dict[Expression, Value], Floats]:
        """The triples as an input, unless they vanish, and what they add to the product's head."""
        vectors = self._vectors
        if not vectors.world.sum(vector[vectors.head :].any()):
            return {}, np.zeros(vectors.head)
        inputs: dict[Expression, Value] = {self._names[2]: vectors.read_triples(vector, self._left)}
        return inputs, vectors.head_of(self._down(inputs), self._left)

    def _product(
        self, vector: np.ndarray, triples: dict[Expression, Value], head: Floats
    ) -> np.ndarray:
        program, self._up = self._up if self._up and not triples else self._top, None
        if program is self._top and not triples:
            triples = {self._names[2]: self._vectors.read_triples(vector, self._left)}
        (top,) = program(self._of_head(vector) | triples)
        out = self._vectors.with_triples(top, -self._level * vector)
        out[: len(head)] = head
        return out

    def apply(self, vector: np.ndarray) -> np.ndarray:
        with self._timing(SMALL_TERMS):
            triples, head = self._from_triples(vector)
            head += self._head_from_head(vector[: len(head)].astype(float))
            return self._product(vector, triples, head)

    def amend_and_apply(
        self, step: np.ndarray, energy: float, is_start: bool = False
    ) -> np.ndarray:
        """`step` is a residual over the diagonal. Its head becomes that of a block Gauss-Seidel
        step, which allows for its triples and for the rest of the head's own block."""
        with self._timing(SMALL_TERMS):
            triples, head = self._from_triples(step)
            x = step[: len(head)].astype(float)
            if is_start:
                head += self._head_from_head(x)
                side = energy * x
            else:
                side, x = self._vectors.times_gaps(x, energy), 0 * x
            change, product = self._head_solver.solve(side - head, energy, self._state, _HEAD_STEPS)
            step[: len(head)] = x + change
            return self._product(step, triples, head + product)

    def head_of_remainder(self, head: Floats, right: np.ndarray, energy: float) -> Floats:
        """That of (M - energy) r, for an r with this head and the triples of `right`.

        A solver's, in single precision, would lose digits of the energy.
        """
        with self._timing(SMALL_TERMS):
            return self._from_triples(right)[1] + self._head_from_head(head) - energy * head
