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
from hpc_lccsd.numerics.solvers.rows import add_multiple
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.packed.products import Value, combine
from hpc_lccsd.tensors.packed.triples import Triples
from hpc_lccsd.tensors.program import Program, evaluate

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
            self._inputs = integrals | dict(core)
            # The first vector has no triples, unless the solve is resumed.
            self._before_triples: dict[Expression, Value] | None = self._inputs | plain.constants
            self._program = Program(forms.right(self._core_triples, False), self._before_triples)

    def _residuals(self, vector: np.ndarray) -> list[Any]:
        vectors, names = self._vectors, (L1, L2, L3) if self._left else (RHO1, RHO2, RHO3)
        if known := self._before_triples:
            if not vectors.world.sum(np.count_nonzero(vector[vectors.head :])):
                return self._program(
                    dict(zip(names, vectors.singles_and_doubles(vector), strict=False))
                )
            self._before_triples = None
            self._program = Program(
                forms.right(self._core_triples), known | self._program.constants
            )
            del known
        return self._program(dict(zip(names, vectors.read(vector, self._left), strict=True)))

    def transpose(self, right: np.ndarray) -> np.ndarray:
        """Gives a guess at the left vector."""
        inputs = {RHO1: self._vectors.singles_and_doubles(right)[0], T2: self._inputs[T2]}
        guess = self._vectors.with_triples(evaluate(forms.beside_the_core(), inputs))
        known, self._left = self._inputs | self._program.constants, True
        self._program = Program(forms.left(self._core_triples), known)
        self._inputs, self._before_triples = {}, None
        return np.add(guess, right, out=guess)

    def _product(self, vector: np.ndarray) -> tuple[Floats, np.ndarray]:
        """Its head in double precision, and a vector with the rest."""
        vectors = self._vectors
        with self._timing(SMALL_TERMS):
            *low, triples = self._residuals(vector)
            x = vector[: vectors.head].astype(float)
            out = vectors.with_triples(triples, vector.dtype)
            head = vectors.head_of(low, self._left) + x[0] * self._source - self._level * x
            head[0] += self._source @ x
            add_multiple(-self._level, vector, out)
            out[: vectors.head] = 0
        return head, out

    def apply(self, vector: np.ndarray) -> np.ndarray:
        head, out = self._product(vector)
        out[: len(head)] = head
        return out

    def remainder(self, right: np.ndarray, energy: float) -> np.ndarray:
        """(M - energy) r. It is small, so single precision loses nothing of the energy in it."""
        head, rest = self._product(right)
        add_multiple(-energy, right, rest)
        rest[: len(head)] = head - energy * right[: len(head)].astype(float)
        return rest
