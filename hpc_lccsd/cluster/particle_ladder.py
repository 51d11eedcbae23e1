"""The particle ladder: R^J(mn,ab) += sum_rs g^J(mn,rs) T^J(rs,ab).

With R^k(mnrs) = sum_xy X_m(x) X_r(x) Z^k(x,y) X_n(y) X_s(y), the amplitudes go to the points
(x, y), the channels mix at each point, and the result comes back. No integral with four excited
indices is formed, and no other rank is involved. Antisymmetry halves the points to y <= x.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hpc_lccsd.angular.coupling import multipole_factor
from hpc_lccsd.arrays import Floats, Ints
from hpc_lccsd.cluster.layout import Layout, channels
from hpc_lccsd.cluster.tiles import TileMap, from_points, to_points
from hpc_lccsd.integrals.coulomb import Coulomb
from hpc_lccsd.parallel.threads import thread_map

PANEL_COLUMNS = 24  # bounds the work space; the mixing matrices are made again for each panel
_CACHE_WORDS = 48_000


@cache
def _angular(waves: int, total: int, parity: int) -> Floats:
    """A[k, (mn), (rs)], the coefficient of R^k in g^J between channels."""
    m, n = channels(waves, total, parity)
    k = np.arange(waves + 1)[:, None, None]
    return multipole_factor(m[:, None], n[:, None], m, n, total, k)


def panels(layout: Layout, columns: Ints) -> list[Ints]:
    """Split columns into groups of one J and parity."""
    key = 2 * layout.total[columns] + layout.parity[columns]
    blocks = [columns[key == value] for value in np.unique(key)]
    return [part for b in blocks for part in np.array_split(b, -(-len(b) // PANEL_COLUMNS))]


def flops(layout: Layout, columns: Ints, points: int) -> float:
    """Operations for one panel."""
    waves, n, first = layout.slots.waves, layout.size, columns[0]
    count = len(channels(waves, int(layout.total[first]), int(layout.parity[first]))[0])
    pairs = points * (points + 1) / 2
    per_column = 4 * count * n * (n * points + pairs) + 2 * count**2 * pairs
    return len(columns) * per_column + 2 * (waves + 1) * count**2 * pairs


@dataclass(frozen=True)
class _Panel:
    total: int
    parity: int
    amplitudes: TileMap  # to [r, (channel, column), s]
    residual: TileMap


class ParticleLadder:
    def __init__(self, layout: Layout, coulomb: Coulomb) -> None:
        self._layout, self._coulomb = layout, coulomb
        groups = panels(layout, np.flatnonzero(layout.owner == layout.rank))
        self._panels = [self._plan(columns) for columns in groups]
        self.flops = sum(flops(layout, columns, coulomb.points) for columns in groups)

    def _plan(self, columns: Ints) -> _Panel:
        layout = self._layout
        total, parity = int(layout.total[columns[0]]), int(layout.parity[columns[0]])
        r, s = (np.repeat(w, len(columns)) for w in channels(layout.slots.waves, total, parity))
        column = np.resize(columns, len(r))
        at = layout.locate(layout.lead[column], layout.hole[column], layout.total[column], r, s)
        into = TileMap(
            np.arange(len(r) + 1), layout.local(at.tile), at.flipped, at.sign / at.weight
        )
        return _Panel(total, parity, into, replace(into, factor=at.sign * at.weight))

    def _multiply(self, panel: _Panel, doubles: Floats, out: Floats) -> None:
        waves, size = self._layout.slots.waves, self._layout.size
        values, kernels = self._coulomb.values[0], self._coulomb.kernels
        first, second = channels(waves, panel.total, panel.parity)
        count = len(first)
        angular = _angular(waves, panel.total, panel.parity).reshape(len(kernels), -1)
        half = panel.amplitudes.spread(doubles).reshape(size, count, -1, size)
        half = to_points(values, first, half)  # [x, channel, column, s]
        at_y = np.ascontiguousarray(values[second].transpose(0, 2, 1))  # [channel, y, s]
        grid = np.empty((len(half), count, half.shape[2]))  # [y, channel, column]
        mixed = np.empty_like(grid)
        step = max(1, _CACHE_WORDS // count**2)
        for x, plane in enumerate(half):
            ys = slice(x + 1)
            np.matmul(at_y[:, ys], plane.transpose(0, 2, 1).copy(), out=grid[ys].transpose(1, 0, 2))
            z = kernels[:, x, ys].T.copy()
            z[x] /= 2  # y = x is met again in the mirror image
            for low in range(0, x + 1, step):
                part = slice(low, min(low + step, x + 1))
                mixing = (z[part] @ angular).reshape(-1, count, count)
                np.matmul(mixing, grid[part], out=mixed[part])
            np.matmul(mixed[ys].transpose(1, 2, 0), at_y[:, ys], out=plane)
        panel.residual.add_back(from_points(values, first, half), out)

    def add(self, doubles: Floats, out: Floats) -> None:
        """Add the term to `out`, whose tiles with equal waves still lack their mirror image."""
        list(thread_map(lambda panel: self._multiply(panel, doubles, out), self._panels))
