"""Singles, doubles and triples of a compact space as one flat vector, for the solvers.

    [reference coefficient | singles | doubles | this rank's triples]

Ranks other than 0 have a zero in place of the first three parts. The numbers have weights, so that
a dot product is an overlap. A state's reference coefficient is the first of its singles.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.numerics.arrays import REAL, Floats, kernel
from hpc_lccsd.numerics.solvers.rows import dot
from hpc_lccsd.tensors.packed.folding import folding_of
from hpc_lccsd.tensors.packed.triples import Triples, rows_for
from hpc_lccsd.tensors.spaces import Space, legs
from hpc_lccsd.tensors.tensor import Tensor

_LEAST_GAP = 1e-3  # hartree, of a denominator


@kernel("void(f[::1], f[::1], f8, f[::1])")
def _divide(vector: np.ndarray, gaps: np.ndarray, shift: float, out: np.ndarray) -> None:
    own = REAL(shift)
    for i in range(len(out)):
        out[i] = vector[i] / (gaps[i] - own)


@kernel("f8(f[::1], f[::1])", any_order=True)
def _weighted_square(vector: np.ndarray, gaps: np.ndarray) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += abs(vector[i] * vector[i] / gaps[i])
    return total


class CompactVectors:
    """Methods that take or give tensors are collective. A left vector's tensors are the duals."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.world = frame, frame.world
        p, h, lead = frame.particles, frame.holes, frame.leads
        assert p.precision
        self.precision, self._first = p.precision, int(frame.v is None)
        self._forms = Tensor.zeros(legs([p], [lead]), 1), Tensor.zeros(legs([p, p], [lead, h]), 2)
        self._legs = legs([p] * 3, [lead, h, h])
        states = 1 if frame.v is None else lead.sectors.keys[lead.sectors.sector[0]] // 2 + 1
        orders = (1, 4, 36) if frame.v is None else (states, 2 * states, 12 * states)
        self._weights = np.concatenate([
            np.full(matrix.size, np.sqrt((key // 2 + 1) / count))
            for form, count in zip(self._forms, orders, strict=False)
            for key, matrix in form.matrices.items()
        ])  # fmt: skip
        self._triples_weight = float(orders[2] ** -0.5)
        self._folding = folding_of(rows_for(p, [lead, h, h]))
        self._whole_head = self._first + len(self._weights)
        self.head = self._whole_head if self.world.root else 1
        self.triples = int(self._folding.lengths @ self._folding.rows.whole.counts)  # on all ranks

    def zeros(self) -> np.ndarray:
        return np.zeros(self.head + self._folding.size, self.precision)

    @property
    def spans(self) -> list[tuple[int, int, int]]:
        """This rank's runs of numbers: where each starts here and in the whole, and its length."""
        rows, lengths = self._folding.rows, self._folding.lengths
        sizes, totals = lengths * rows.counts, lengths * rows.whole.counts
        here = self.head + np.cumsum(sizes) - sizes
        there = self._whole_head + np.cumsum(totals) - totals + lengths * rows.starts
        head = [(0, 0, self.head)] if self.world.root else []
        return head + [(a, b, n) for a, b, n in np.c_[here, there, sizes].tolist() if n]

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        head = a[: self.head].astype(float) @ b[: self.head].astype(float)
        return float(self.world.sum(head + dot(a[self.head :], b[self.head :])))

    def singles_and_doubles(self, vector: np.ndarray, left: bool = False) -> list[Tensor]:
        head = self.world.on_root(lambda: vector[: self.head]).astype(float)
        parts = np.split(head[self._first :] / self._weights, [len(self._forms[0].data)])
        singles, doubles = (replace(x, data=own) for x, own in zip(self._forms, parts, strict=True))
        doubles = doubles.distributed(0)
        return [singles.dual(), doubles.dual()] if left else [singles, doubles]

    def read_triples(self, vector: np.ndarray, left: bool = False) -> Triples:
        triples = Triples.from_stored(self._legs, vector[self.head :], 1 / self._triples_weight)
        return triples.dual() if left else triples

    def read(self, vector: np.ndarray, left: bool = False) -> list[Any]:
        return [*self.singles_and_doubles(vector, left), self.read_triples(vector, left)]

    def head_of(self, tensors: Sequence[Tensor], left: bool = False) -> Floats:
        """In double precision, from singles and doubles."""
        parts = [
            (x.dual() if left else x).arranged(form.rows, form.columns).distributed(None).data
            for x, form in zip(tensors, self._forms, strict=True)
        ]
        head = np.append(np.zeros(self._first), np.concatenate(parts) * self._weights)
        return head if self.world.root else np.zeros(1)

    def with_triples(self, triples: Triples, vector: np.ndarray | None = None) -> np.ndarray:
        """A vector with these triples and nothing else, or the given one with them added."""
        vector = self.zeros() if vector is None else vector
        triples.add_to(vector[self.head :], self._triples_weight)
        return vector

    def sums(self, particles: Floats, leads: Floats, holes: Floats) -> np.ndarray:
        """For each amplitude, the sum of a number that each of its orbitals has."""
        frame, out = self.frame, self.zeros()
        by_space: dict[Space, Floats] = {frame.leads.plain: leads, frame.holes.plain: holes}
        rows = self._folding.rows.holes
        of_holes = sum(
            by_space[space][f] for space, f in zip(rows.spaces, rows.functions, strict=True)
        )
        self._folding.sums(particles, np.asarray(of_holes), out[self.head :])
        if self.world.root:
            values = by_space | {frame.particles.plain: particles}
            out[self._first : self.head] = np.concatenate(
                [
                    sum(
                        x.arrangement.spread_over(i, values[leg.space.plain])
                        for i, leg in enumerate(x.legs)
                    )
                    for x in self._forms
                ]
            )
        return out

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The particles' energies less the holes', where the state's orbital counts as a hole."""
        frame, below = self.frame, -self.frame.system.basis.energies.ravel()
        out = self.sums(
            frame.particle_energies, below[frame.layout.leads], below[frame.space.holes]
        )
        out[0] = np.inf
        return out

    def _head_gaps(self, shift: float, least: float = _LEAST_GAP) -> Floats:
        gaps = self._gaps[: self.head].astype(float) - shift
        return np.copysign(np.maximum(np.abs(gaps), least), gaps)

    def divide(self, vector: np.ndarray, shift: float, least: float = _LEAST_GAP) -> np.ndarray:
        """vector / (gaps - shift), with no reference coefficient. No divisor is below `least`.

        The vector may be a head alone.
        """
        out, head = np.empty_like(vector), self.head
        out[:head] = vector[:head] / self._head_gaps(shift, least)
        if len(vector) > head:
            _divide(vector[head:], self._gaps[head:], shift, out[head:])
        return out

    def times_gaps(self, head: Floats, shift: float) -> Floats:
        """The inverse of `divide`."""
        return np.append(0, head[1:] * self._head_gaps(shift)[1:])

    def weighted_square(self, vector: np.ndarray) -> float:
        """This rank's part of r . r / |gaps|."""
        head = np.sum(vector[: self.head] ** 2 / np.abs(self._head_gaps(0.0)))
        return float(head + _weighted_square(vector[self.head :], self._gaps[self.head :]))
