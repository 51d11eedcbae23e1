"""The numbers of a tensor of triples, in each of the forms that its products need."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.blocked import product
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.products import multiply
from hpc_lccsd.tensors.packed.folding import folding_of
from hpc_lccsd.tensors.packed.pairs import Matrices, Pairs, on_both, pairs_of
from hpc_lccsd.tensors.packed.panels import Dealer, Panel
from hpc_lccsd.tensors.packed.rows import Rows, rows_of
from hpc_lccsd.tensors.spaces import Sectors

_GLANCE = 1 << 16  # numbers, which nearly always show that they are not all zero


class Numbers:
    """`matrices` are those of rows.py."""

    def __init__(self, world: World, rows: Rows, pairs: Pairs, matrices: Matrices) -> None:
        self.world, self.rows, self.pairs, self.matrices = world, rows, pairs, matrices
        self.vanish = False  # on every rank, as a first guess may
        self.precision = next(iter(matrices.values())).dtype

    @classmethod
    def unfolded(cls, world: World, rows: Rows, stored: np.ndarray) -> Numbers:
        with world.meter.timing("triples: planning"):
            folding = folding_of(rows)
        with world.meter.timing("triples: folding"):
            numbers = cls(world, rows, folding.pairs, folding.matrices(folding.unfold(stored)))
            numbers.vanish = not world.sum(stored[:_GLANCE].any() or stored.any())
        return numbers

    @cached_property
    def panels(self) -> dict[Panel, np.ndarray]:
        """Collective."""
        with self.world.meter.timing("triples: dealing"):
            return Dealer(self.world, self.rows, self.pairs, self.precision).dealt(self.matrices)

    def with_pairs_in(self, sectors: Sectors, overlaps: list[Floats]) -> Numbers:
        """Q in other functions. `overlaps[sector]` is [new, old]."""
        pairs, found = pairs_of(sectors), {}
        blocks = on_both(pairs, self.pairs, overlaps, overlaps)
        for key, width in pairs.lengths.items():
            found[key] = out = np.zeros((self.rows.lengths[key], width), self.precision)
            for new, old, block in blocks.get(key, ()):
                product(self.matrices[key][:, old], block.T.astype(self.precision), out[:, new])
        return Numbers(self.world, self.rows, pairs, found)

    def with_single_in(self, sectors: Sectors, overlaps: list[Floats]) -> Numbers:
        """Likewise m."""
        rows, found = rows_of(sectors, self.rows.holes, self.rows.ranks, self.rows.rank), {}
        for key, width in self.pairs.lengths.items():
            found[key] = out = np.zeros((rows.lengths[key], width), self.precision)
            new, old = rows.blocks(key), self.rows.blocks(key)
            for m, H in new.keys() & old.keys():
                source = self.matrices[key][old[m, H]].reshape(rows.counts[H], -1, width)
                target = out[new[m, H]].reshape(rows.counts[H], -1, width)
                matrix = overlaps[m].astype(self.precision)[None]
                multiply(matrix, np.zeros(len(source), np.int64), source, target, False)
        return Numbers(self.world, rows, self.pairs, found)
