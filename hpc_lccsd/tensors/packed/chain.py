"""X[n r m; a b c] = A[n r; x c] T[m x; a b], where x is a leg of any space.

T, with the hole c beside it, is spread out as U[(m, H), (x c)], and then X = U A^T in the form of
rows.py. That step and its transpose serve every product of triples with three legs of a tensor.

    U = sum_G sqrt([G][Q][J]) (-1)^(2m+x+c+Q) {m x G; c J Q} <G c|H> T^G[m x; G]
"""

from functools import lru_cache

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints, kernel
from hpc_lccsd.numerics.wigner import phase, six_j
from hpc_lccsd.tensors.coupled import Arrangement, side_of
from hpc_lccsd.tensors.packed.multiplets import parentage
from hpc_lccsd.tensors.packed.pairs import Matrices
from hpc_lccsd.tensors.packed.rows import Rows, couple
from hpc_lccsd.tensors.spaces import Sectors, Space


@kernel("void(i4[:, ::1], f8[::1], f8[::1], f[:, ::1], i8, b1)")
def _spread(
    entries: Ints, factors: Floats, t: Floats, u: np.ndarray, first: int, back: bool
) -> None:
    """An entry is (row, column and step in x of u; start in t; sizes of m and of x)."""
    for i in range(len(entries)):
        row, column, step, start, size_m, size_x = entries[i]
        factor = factors[i]
        for m in range(size_m):
            there, here = u[row + m, first + column :], t[start + m * size_x :]
            for x in range(size_x):
                if back:
                    here[x] += factor * there[np.uint64(x * step)]
                else:
                    there[np.uint64(x * step)] += factor * here[x]


class Chain:
    """`holes` are the spaces of a, b and c. T is held flat, as matrices [G, (m x)]."""

    def __init__(self, rows: Rows, holes: tuple[Space, ...], x: Sectors) -> None:
        self._rows, self._x, self._parents = rows, x, parentage(holes)
        pairs = self._parents.pairs
        self._flat = Arrangement((pairs.space.sectors,), (rows.single, x))
        self._pairs = pairs.in_order(holes[:2]).arranged((0, 1), (2,)).matrices
        self._side = side_of((x, holes[2].sectors))
        self.widths = self._side.lengths
        self._plans: dict[int, tuple[Ints, Floats]] = {}

    def _plan(self, key: int) -> tuple[Ints, Floats]:
        rows, x, parents, flat = self._rows, self._x, self._parents, self._flat
        hole, pairs, sizes = parents.hole.sectors, parents.pairs.space.sectors, np.array(x.sizes)
        i, m = np.nonzero(rows.heights[key][:, rows.sector[parents.H]].T)
        i, m = (v[rows.owner[parents.H[i]] == rows.rank] for v in (i, m))
        G, c = pairs.keys[pairs.sector[parents.G[i]]], hole.sector[parents.c[i]]
        allowed = couple(rows.single.keys[m, None], x.keys, G[:, None]) & (sizes > 0)
        entry, s = np.nonzero(allowed & couple(x.keys, hole.keys[c, None], np.array(key)))
        i, m, G, c = i[entry], m[entry], G[entry], c[entry]
        jm, jx, jc = rows.single.keys[m] // 2, x.keys[s] // 2, hole.keys[c] // 2
        Q, J = key // 2, rows.holes.keys[rows.sector[parents.H[i]]] // 2
        factor = np.sqrt((G // 2 + 1) * (Q + 1) * (J + 1)) * phase(2 * jm + jx + jc + Q)
        factor *= six_j(jm, jx, G // 2, jc, J, Q) * parents.value[i]

        first, width = np.zeros((2, pairs.keys.max() + 1), np.int64)
        shapes = np.array(list(flat.shapes.values())).reshape(-1, 2)
        first[list(flat.shapes)] = np.cumsum(shapes.prod(axis=1)) - shapes.prod(axis=1)
        width[list(flat.shapes)] = shapes[:, 1]
        start = (
            first[G]
            + pairs.place[parents.G[i]] * width[G]
            + flat.columns.first_of_pair[m, s, G // 4]
        )
        column = self._side.first_of_pair[s, c, key // 4] + hole.place[parents.c[i]]
        row, step = rows.row(key, m, parents.H[i]), np.array(hole.sizes)[c]
        order = np.argsort(row, kind="stable")
        entries = np.stack([row, column, step, start, rows.sizes[m], sizes[s]], axis=1)
        return entries[order].astype(np.int32), factor[order]

    def _move(self, key: int, t: Floats, u: np.ndarray, first: int, back: bool) -> None:
        if key not in self._plans:
            self._plans[key] = self._plan(key)
        _spread(*self._plans[key], t, u, first, back)

    def zeros(self) -> Floats:
        return np.zeros(self._flat.size)

    def flat(self, matrices: Matrices) -> Floats:
        """From T's matrices [(m x), (a b)]."""
        for key, view in self._flat.matrices(out := self.zeros()).items():
            view[:] = (matrices[key] @ self._pairs[key]).T
        return out

    def spread(self, key: int, t: Floats, out: np.ndarray, first: int = 0) -> None:
        """Add U to the columns of `out` from the `first` on."""
        self._move(key, t, out, first, False)

    def gathered(self, key: int, u: np.ndarray) -> Floats:
        """The transpose of `spread`. `matrices` takes the sum of these."""
        self._move(key, t := self.zeros(), u, 0, True)
        return t

    def matrices(self, t: Floats) -> Matrices:
        return {
            key: (self._pairs[key] @ view).T / (key // 2 + 1)
            for key, view in self._flat.matrices(t).items()
        }


chain_of = lru_cache(maxsize=24)(Chain)
