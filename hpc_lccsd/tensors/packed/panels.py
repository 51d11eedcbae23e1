"""Triples dealt out by Q, for the products that mix the multiplets H of different ranks.

A panel has every row of a matrix of rows.py, and WIDTH of its columns.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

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

    @staticmethod
    def _parts(
        panels: list[Panel], matrices: Matrices, stacked: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        start = 0
        for key, first in panels:
            columns = matrices[key][:, first : first + WIDTH]
            yield columns, stacked[start : start + len(columns)]
            start += len(columns)

    def dealt(self, matrices: Matrices) -> dict[Panel, np.ndarray]:
        """This rank's panels, filled up with zeros."""
        mine = [own for panels in self._rounds if (own := self._mine(panels))]
        edges = np.cumsum([0, *(self._rows.whole.lengths[key] for key, _ in mine)])
        every = aligned(edges[-1], WIDTH, precision=self._precision)
        found = dict(zip(mine, np.split(every, edges[1:-1]), strict=False))
        for panels in self._rounds:
            (held, received), own = self._counts(panels), self._mine(panels)
            alone = self._world.size == 1
            stacked = found[panels[0]] if alone else np.empty((held.sum(), WIDTH), self._precision)
            for columns, part in self._parts(panels, matrices, stacked):
                part[:, : columns.shape[1]], part[:, columns.shape[1] :] = columns, 0
            stacked = self._exchange(stacked, held, received)
            if own and not alone:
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
                stacked = self._exchange(rows, *self._counts(panels)[::-1])
                for columns, part in self._parts(panels, matrices, stacked):
                    columns += part[:, : columns.shape[1]]
