"""Triples dealt out by Q, for the products that mix the multiplets H of different ranks.

A panel has every row of a matrix of rows.py, and WIDTH of its columns.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import groupby

import numpy as np

from hpc_lccsd.numerics.arrays import kernel
from hpc_lccsd.numerics.parallel.threads import thread_count, thread_map
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.products import aligned
from hpc_lccsd.numerics.row_sums import WIDTH
from hpc_lccsd.tensors.packed.pairs import Matrices, Pairs
from hpc_lccsd.tensors.packed.rows import Rows

Panel = tuple[int, int]  # the symmetry of Q, and the first column


def rounds(pairs: Pairs, ranks: int) -> list[list[Panel]]:
    """A panel for each rank in each round, but the last. Like ones go together."""
    keys = sorted(pairs.lengths, key=lambda key: -pairs.lengths[key])
    every = [(key, first) for key in keys for first in range(0, pairs.lengths[key], WIDTH)]
    return [every[first : first + ranks] for first in range(0, len(every), ranks)]


@lru_cache(maxsize=256)
def _by_owner(rows: Rows, key: int) -> tuple[np.ndarray, np.ndarray]:
    """A panel's rows in the order of their ranks, and how many each rank has."""
    owners = rows.owners(key)
    return np.argsort(owners, kind="stable"), np.bincount(owners, minlength=rows.ranks)


@kernel("void(f[:, ::1], i8, f[:, :, ::1], b1)")
def _cut(matrix: np.ndarray, first: int, panels: np.ndarray, add_back: bool) -> None:
    """Row by row, so that the matrix is read in its own order."""
    for row in range(len(matrix)):
        for panel in range(len(panels)):
            there, here = matrix[row, first + panel * WIDTH :], panels[panel, row]
            if len(there) < WIDTH:
                for j in range(WIDTH):
                    if not add_back:
                        here[j] = there[j] if j < len(there) else 0
                    elif j < len(there):
                        there[j] += here[j]
            elif add_back:
                for j in range(WIDTH):
                    there[j] += here[j]
            else:
                for j in range(WIDTH):
                    here[j] = there[j]


def _move(panels: list[Panel], matrices: Matrices, stacked: np.ndarray, add_back: bool) -> None:
    """From the matrices to these panels, which are `stacked` one below the other."""
    start = 0
    for key, run in groupby(panels, lambda panel: panel[0]):
        firsts, matrix = [first for _, first in run], matrices[key]
        own = stacked[start : (start := start + len(firsts) * len(matrix))]
        _cut(matrix, firsts[0], own.reshape(len(firsts), len(matrix), WIDTH), add_back)


class Dealer:
    """Methods are collective."""

    def __init__(self, world: World, rows: Rows, pairs: Pairs, precision: np.dtype) -> None:
        self._world, self._rows, self._precision = world, rows, precision
        self._rounds = rounds(pairs, world.size)

    def _mine(self, panels: list[Panel]) -> Panel | None:
        return panels[self._world.rank] if self._world.rank < len(panels) else None

    def _counts(self, panels: list[Panel]) -> tuple[np.ndarray, np.ndarray]:
        """The rows that this rank holds of each rank's panel, and each rank of this one's."""
        held, mine = np.zeros(self._world.size, np.int64), self._mine(panels)
        held[: len(panels)] = [self._rows.lengths[key] for key, _ in panels]
        return held, _by_owner(self._rows, mine[0])[1] if mine else 0 * held

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        return self._world.exchange(rows.view(np.float64), sent, received).view(self._precision)

    def dealt(self, matrices: Matrices) -> dict[Panel, np.ndarray]:
        """This rank's panels, filled up with zeros."""
        mine = [own for panels in self._rounds if (own := self._mine(panels))]
        edges = np.cumsum([0, *(self._rows.whole.lengths[key] for key, _ in mine)])
        every = aligned(edges[-1], WIDTH, precision=self._precision)
        found = dict(zip(mine, np.split(every, edges[1:-1]), strict=False))
        if self._world.size == 1:
            _move(mine, matrices, every, False)
            return found
        for panels in self._rounds:
            held, received = self._counts(panels)
            _move(
                panels, matrices, stacked := np.empty((held.sum(), WIDTH), self._precision), False
            )
            stacked = self._exchange(stacked, held, received)
            if own := self._mine(panels):
                found[own][_by_owner(self._rows, own[0])[0]] = stacked
        return found

    def add_back(self, make: Callable[[Panel], np.ndarray], matrices: Matrices) -> None:
        """Make this rank's panels, a few at a time, and add all the ranks' to the matrices."""

        def made(panels: list[Panel]) -> np.ndarray:
            if not (own := self._mine(panels)):
                return np.zeros((0, WIDTH), self._precision)
            alone = self._world.size == 1
            return make(own) if alone else make(own)[_by_owner(self._rows, own[0])[0]]

        for first in range(0, len(self._rounds), thread_count()):
            together = self._rounds[first : first + thread_count()]
            for panels, rows in zip(together, list(thread_map(made, together)), strict=True):
                _move(panels, matrices, self._exchange(rows, *self._counts(panels)[::-1]), True)
