"""Which rank each number of a tensor belongs to, when the ranks own the functions of one leg."""

from functools import lru_cache

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints, kernel
from hpc_lccsd.tensors.coupled import Arrangement


@kernel("void(i8[:, ::1], i8[:, ::1], i8[::1], f8[::1], f8[::1], b1)")
def _move(
    matrices: Ints, stretches: Ints, place: Ints, data: Floats, by_rank: Floats, back: bool
) -> None:
    """A matrix is (repeats, first stretch, last + 1), and a stretch is (length, rank).

    `place` is where each rank's numbers start, or -1 to pass them over.
    """
    here = 0
    for matrix in range(len(matrices)):
        repeats, first, stop = matrices[matrix]
        for _ in range(repeats):
            for i in range(first, stop):
                length, rank = stretches[i, 0], stretches[i, 1]
                if place[rank] >= 0:
                    own, there = np.uint64(here), np.uint64(place[rank])
                    if back:
                        for j in range(np.uint64(length)):
                            data[own + j] = by_rank[there + j]
                    else:
                        for j in range(np.uint64(length)):
                            by_rank[there + j] = data[own + j]
                    place[rank] += length
                here += length


class Shares:
    """`leg` counts the rows' legs first. A rank's numbers keep the order that they have here."""

    def __init__(
        self, arrangement: Arrangement, leg: int, owners: tuple[int, ...], ranks: int
    ) -> None:
        in_rows, owner = len(arrangement.row_legs), np.array(owners)
        self.counts: Ints = np.zeros(ranks, np.int64)
        matrices, stretches, stop = [], [np.zeros((0, 2), np.int64)], 0
        for key, (height, width) in arrangement.shapes.items():
            if leg < in_rows:
                of, repeats, step = owner[arrangement.rows.functions(leg, key)], 1, width
            else:
                of = owner[arrangement.columns.functions(leg - in_rows, key)]
                repeats, step = height, 1
            first = np.flatnonzero(np.diff(of, prepend=-1))
            stretches.append(np.c_[step * np.diff(first, append=len(of)), of[first]])
            matrices.append((repeats, stop, stop := stop + len(first)))
            self.counts += repeats * step * np.bincount(of, minlength=ranks)
        self._plan = np.array(matrices, np.int64).reshape(-1, 3), np.concatenate(stretches)

    @property
    def _starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    def by_rank(self, data: Floats) -> Floats:
        _move(*self._plan, self._starts, data, out := np.empty_like(data), False)
        return out

    def in_order(self, by_rank: Floats) -> Floats:
        """The inverse of `by_rank`."""
        _move(*self._plan, self._starts, out := np.empty_like(by_rank), by_rank, True)
        return out

    def of_rank(self, data: Floats, rank: int) -> Floats:
        place = np.where(np.arange(len(self.counts)) == rank, 0, -1)
        _move(*self._plan, place, data, out := np.empty(self.counts[rank]), False)
        return out


shares_of = lru_cache(maxsize=1024)(Shares)
