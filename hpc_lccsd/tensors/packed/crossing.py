"""A panel of triples, with a particle s and a hole d coupled to K for the ring.

    Y^K[(s d), (G, Q)] = sum_H (-1)^(s-J) sqrt([J][K]) {Q s J; d G K} <G d|H> X[(s, H), Q]

The map is orthogonal, so its transpose leads back. Q is a spectator, and fills the vectors.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.products import aligned
from hpc_lccsd.numerics.row_sums import WIDTH, RowSums
from hpc_lccsd.numerics.wigner import phase, six_j
from hpc_lccsd.tensors.coupled import runs, side_of
from hpc_lccsd.tensors.packed.multiplets import parentage
from hpc_lccsd.tensors.packed.rows import Rows, couple
from hpc_lccsd.tensors.spaces import Space

# This times the matrices [(m c), (s d)] of a tensor W takes the reduced elements <s||B||d> of an
# operator to those of W[m d; c s] B[s; d].
CROSSED_SIGN = -1.0


@dataclass(frozen=True)
class _Map:
    shape: tuple[int, int]  # of Y^K
    there: RowSums
    back: RowSums


class Crossing:
    """`rows` are those of every H, and `holes` the spaces of G's two and of d."""

    def __init__(self, rows: Rows, holes: tuple[Space, ...]) -> None:
        self._rows, self._parents = rows, parentage(holes)
        self._side = side_of((rows.single, holes[2].sectors))
        self.lengths = self._side.lengths  # of (s d), by symmetry
        self._maps: dict[int, dict[int, _Map]] = {}

    def _coefficients(self, key: int) -> tuple[Ints, Ints, Ints, Floats]:
        """The entry of the parentage, the sector of s, the symmetry of (s d), and the factor."""
        rows, parents = self._rows, self._parents
        hole, pairs = parents.hole.sectors, parents.pairs.space.sectors
        i, s = np.nonzero(rows.heights[key][:, rows.sector[parents.H]].T)
        Q, G = key // 2, pairs.keys[pairs.sector[parents.G[i]]] // 2
        of_s, of_d = rows.single.keys[s], hole.keys[hole.sector[parents.c[i]]]
        js, jd = of_s // 2, of_d // 2
        low = np.maximum(np.abs(js - jd), np.abs(Q - G))
        entry, step = runs(np.maximum((np.minimum(js + jd, Q + G) - low) // 2 + 1, 0))
        i, s, G, js, jd, K = (
            i[entry],
            s[entry],
            G[entry],
            js[entry],
            jd[entry],
            low[entry] + 2 * step,
        )
        J = rows.holes.keys[rows.sector[parents.H[i]]] // 2
        factor = phase(js - J) * np.sqrt((J + 1) * (K + 1)) * six_j(Q, js, J, jd, G, K)
        return i, s, 2 * K + (of_s + of_d)[entry] % 2, factor * parents.value[i]

    def _plan(self, key: int) -> dict[int, _Map]:
        rows, parents, side, maps = self._rows, self._parents, self._side, {}
        hole, pairs = parents.hole.sectors, parents.pairs.space.sectors
        every, sectors, symmetries, factors = self._coefficients(key)
        for K in np.unique(symmetries).tolist():
            i, s, factor = (x[symmetries == K] for x in (every, sectors, factors))
            allowed = couple(np.array(key), np.array(K), pairs.keys[pairs.sector])
            count, d = int(allowed.sum()), hole.sector[parents.c[i]]
            line = side.first_of_pair[s, d, K // 4] + hole.place[parents.c[i]]
            y = (
                line * count + (np.cumsum(allowed) - 1)[parents.G[i]],
                np.array(hole.sizes)[d] * count,
            )
            x = rows.row(key, s, parents.H[i]), np.ones_like(s)
            sums = (RowSums(to, of, rows.sizes[s], factor) for to, of in ((y, x), (x, y)))
            maps[K] = _Map((side.lengths[K], count * WIDTH), *sums)
        return maps

    def maps(self, key: int) -> dict[int, _Map]:
        """By the symmetry of (s d), for one of Q."""
        if key not in self._maps:
            self._maps[key] = self._plan(key)
        return self._maps[key]

    def crossed(self, key: int, K: int, panel: np.ndarray) -> np.ndarray:
        own = self.maps(key)[K]
        out = aligned(*own.shape, precision=panel.dtype)
        own.there.write(panel, out.reshape(-1, WIDTH))
        return out

    def add_back(self, key: int, K: int, crossed: np.ndarray, panel: np.ndarray) -> None:
        self.maps(key)[K].back.add(crossed, panel)


crossing_of = lru_cache(maxsize=8)(Crossing)
