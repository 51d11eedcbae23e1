"""A tensor with four particle legs, which is antisymmetric in the upper two and the lower two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from hpc_lccsd.numerics.arrays import Ints
from hpc_lccsd.numerics.blocked import product
from hpc_lccsd.numerics.parallel.partition import contiguous
from hpc_lccsd.numerics.parallel.shared import Distributed, memory_for
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.rows import add_multiple
from hpc_lccsd.tensors.packed.memory import remembered
from hpc_lccsd.tensors.packed.multiplets import sign_of
from hpc_lccsd.tensors.packed.pair_rows import packed_rows, unpacked_rows
from hpc_lccsd.tensors.packed.pairs import Matrices, pairs_of
from hpc_lccsd.tensors.spaces import Leg, Sectors, world_of
from hpc_lccsd.tensors.tensor import Axes, Tensor


class RowShares:
    """Each rank owns some pairs of sectors, and so one run of the rows of each matrix [Q, ...]."""

    def __init__(self, sectors: Sectors, ranks: int) -> None:
        pairs, count = pairs_of(sectors), len(sectors.sizes)
        heights = np.zeros((len(pairs.lengths), count, count), np.int64)
        for own, (key, length) in zip(heights, pairs.lengths.items(), strict=True):
            a, b = np.transpose(pairs.channels[key])
            own[a, b] = np.diff(pairs.first[a, b, key // 4], append=length)
        by_pair = heights.reshape(len(heights), -1)
        owner = contiguous(by_pair.sum(axis=1) @ by_pair, ranks)
        self.owner: Ints = owner.reshape(count, count)
        self.edges: dict[int, Ints] = {  # [rank + 1]
            key: np.append(0, np.cumsum(np.bincount(owner, own, ranks))).astype(np.int64)
            for key, own in zip(pairs.lengths, by_pair, strict=True)
        }

    def of(self, key: int, rank: int) -> slice:
        return slice(*self.edges[key][rank : rank + 2])

    def gathered(self, world: World, own: Matrices) -> Matrices:
        """Whole matrices, from each rank's rows. Collective."""
        if world.size == 1:
            return own
        return {
            key: world.gather(x.ravel(), np.diff(self.edges[key]) * x.shape[1]).reshape(
                self.edges[key][-1], x.shape[1]
            )
            for key, x in own.items()
        }

    def to_read(self, world: World, own: Matrices, precision: np.dtype) -> Matrices:
        """As `gathered`, for square matrices, which the ranks of a node may share."""
        widths = np.array([x.shape[1] for x in own.values()])
        if not (memory := memory_for(world, int(widths @ widths) * precision.itemsize)):
            return self.gathered(
                world, {k: x.astype(precision, copy=False) for k, x in own.items()}
            )
        whole, here = (np.cumsum([0, *x]) for x in (widths**2, [x.size for x in own.values()]))
        there = whole[:-1] + widths * [self.edges[key][world.rank] for key in own]
        runs = [
            (np.s_[a:b], np.s_[c : c + b - a])
            for (a, b), c in zip(pairwise(here), there, strict=True)
        ]
        local = np.concatenate([x.ravel() for x in own.values()], dtype=precision)
        parts = np.split(memory.whole(Distributed(whole[-1], local, runs)), whole[1:-1])
        return {key: x.reshape(n, n) for key, x, n in zip(own, parts, widths, strict=True)}


row_shares = lru_cache(maxsize=16)(RowShares)


@dataclass(frozen=True, eq=False)
class PairMatrix:
    """`scale` times matrices [Q, Q], whose rows are the upper legs. A rank holds its own rows."""

    world: World
    legs: tuple[Leg, ...]
    rows: Axes
    columns: Axes
    matrices: Matrices
    scale: float = 1.0

    @classmethod
    def product(
        cls, a: Tensor, pair_a: Axes, inner_a: Axes, b: Tensor, pair_b: Axes, inner_b: Axes
    ) -> PairMatrix:
        """The antisymmetric part of a sum over two legs. Its legs are a's pair, and then b's."""
        if not a.legs[pair_a[0]].upper:
            return cls.product(b, pair_b, inner_b, a, pair_a, inner_a).transposed((2, 3, 0, 1))
        left, right = packed_rows(a, pair_a, inner_a), packed_rows(b, pair_b, inner_b)
        legs = (*(a.legs[i].whole for i in pair_a), *(b.legs[i].whole for i in pair_b))
        world = world_of([leg.space.whole for leg in a.legs])
        shares = row_shares(legs[0].space.sectors, world.size)
        matrices = {k: product(x[shares.of(k, world.rank)], right[k].T) for k, x in left.items()}
        return cls(world, legs, (0, 1), (2, 3), matrices)

    @classmethod
    def sum(cls, terms: Sequence[tuple[float, PairMatrix]]) -> PairMatrix:
        first, scales = terms[0][1], dict.fromkeys((id(term.matrices) for _, term in terms), 0.0)
        for factor, term in terms:
            scales[id(term.matrices)] += factor * term.scale * term.sign(first.rows, first.columns)
        if len(scales) == 1:
            return replace(first, scale=scales[id(first.matrices)])
        total: Matrices = {}
        for _, term in terms:
            if scale := scales.pop(id(term.matrices), 0):
                for key, matrix in term.matrices.items():
                    if key in total:
                        add_multiple(scale, matrix.ravel(), total[key].ravel())
                    else:
                        total[key] = np.multiply(scale, matrix, order="C")
        return replace(first, matrices=total, scale=1.0)

    @property
    def _shares(self) -> RowShares:
        return row_shares(self.legs[0].space.sectors, self.world.size)

    def transposed(self, axes: Axes) -> PairMatrix:
        rows, columns = (tuple(map(axes.index, side)) for side in (self.rows, self.columns))
        return replace(self, legs=tuple(self.legs[i] for i in axes), rows=rows, columns=columns)

    def sign(self, first: Axes, second: Axes) -> int:
        return sign_of(first) * sign_of(second) * sign_of(self.rows) * sign_of(self.columns)

    def between(self, first: Axes, second: Axes, precision: np.dtype) -> tuple[float, Matrices]:
        """A factor, and the whole matrices with these two pairs as rows and columns. Collective."""
        whole = remembered(
            self, precision, lambda: self._shares.to_read(self.world, self.matrices, precision)
        )
        matrices = whole if first[0] in self.rows else {key: x.T for key, x in whole.items()}
        return self.scale * self.sign(first, second), matrices

    def times(self, free: Axes, summed: Axes, other: Tensor, pair: Axes, rest: Axes) -> Tensor:
        """Its legs are this one's `free`, and then the other's `rest`. Collective."""
        scale, world, shares = self.scale * self.sign(free, summed), self.world, self._shares
        legs = (*(self.legs[i] for i in free), *(other.legs[i].whole for i in rest))
        right = packed_rows(other, pair, rest)
        if free[0] in self.rows:
            own = {key: scale * product(self.matrices[key], x) for key, x in right.items()}
            return unpacked_rows(legs, shares.gathered(world, own))
        sums = {
            key: world.sum(scale * product(x[shares.of(key, world.rank)].T, self.matrices[key]).T)
            for key, x in right.items()
        }
        return unpacked_rows(legs, sums)
