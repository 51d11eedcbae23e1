"""The particle ladder: R^J(mn,ab) += sum_rs g^J(mn,rs) T^J(rs,ab).

With R^k(mnrs) = sum_xy X_m(x) X_r(x) Z^k(x,y) X_n(y) X_s(y), the amplitudes go to the points
(x, y), the channels mix at each point, and the result comes back. No integral with four excited
indices is formed, and no other rank is involved. Antisymmetry halves the points to y <= x.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hpc_lccsd.angular.coupling import multipole_factor
from hpc_lccsd.arrays import Floats, Ints, kernel
from hpc_lccsd.cluster.layout import Layout, channels
from hpc_lccsd.cluster.tiles import TileMap, Tiles
from hpc_lccsd.integrals.coulomb import Coulomb
from hpc_lccsd.parallel.threads import thread_map
from hpc_lccsd.products import aligned, multiply

PANEL_COLUMNS = 32  # bounds the work space; the mixing matrices are made again for each panel
_MATRICES = 20  # mixing matrices that are made at once, and stay in the cache


@cache
def _angular(waves: int, total: int, parity: int) -> Floats:
    """A[k, (mn), (rs)], the coefficient of R^k in g^J between channels."""
    m, n = channels(waves, total, parity)
    k = np.arange(waves + 1)[:, None, None]
    return multipole_factor(m[:, None], n[:, None], m, n, total, k)


def _widest(layout: Layout) -> int:
    """The work space must not swamp a rank's share of the amplitudes."""
    return PANEL_COLUMNS if layout.ranks < 4 else -(-PANEL_COLUMNS // 2)


def _cuts(count: int, widest: int) -> range:
    """Nearly equal parts, of whole vectors where that can be."""
    parts = -(-count // widest)
    step = min(widest, -(-count // (8 * parts)) * 8)
    return range(step, count, step)


def panels(layout: Layout, rank: int) -> list[Ints]:
    """A rank's columns, in groups of one J and parity."""
    columns = np.flatnonzero(layout.owner == rank)
    key = 2 * layout.total[columns] + layout.parity[columns]
    blocks = [columns[key == value] for value in np.unique(key)]
    return [part for b in blocks for part in np.split(b, _cuts(len(b), _widest(layout)))]


def work_space(layout: Layout, points: int) -> int:
    """Words for the largest panel."""
    every = (part for rank in np.unique(layout.owner) for part in panels(layout, rank))
    tiles = max(layout.channel_count[layout.total[p], layout.parity[p]].sum() for p in every)
    return int(2 * tiles * points * layout.size)


def flops(layout: Layout, columns: Ints, points: int) -> float:
    """Operations for one panel."""
    waves, n, first = layout.slots.waves, layout.size, columns[0]
    count = len(channels(waves, int(layout.total[first]), int(layout.parity[first]))[0])
    pairs = points * (points + 1) / 2
    per_column = 4 * count * n * (n * points + pairs) + 2 * count**2 * pairs
    return len(columns) * per_column + 2 * (waves + 1) * count**2 * pairs


@kernel(
    "void(f8[:, :, ::1], i8[:], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, :, :],"
    " f8[:, :, :], f8[:, :, :], f8[:, :, :])"
)
def _mix(
    values: Floats,
    waves: Ints,
    z: Floats,
    angular: Floats,
    half: Floats,
    grid: Floats,
    mixing: Floats,
    matrices: Floats,
) -> None:
    """For each x, take half[channel, x, s, column] from s to y <= x, mix, and come back to n.

    The rest is work space: grid[y, channel, column], and two views of sum_k Z^k(x,y) A[k].
    """
    for x in range(half.shape[1]):
        at_y, plane = values[:, : x + 1], half[:, x]
        multiply(at_y, waves, plane, grid[1 : x + 2].transpose(1, 0, 2), False)
        for low in range(0, x + 1, len(matrices)):
            high = min(low + len(matrices), x + 1)
            multiply(z[x : x + 1, low:high], None, angular, mixing[:, : high - low], False)
            multiply(matrices, None, grid[low + 1 : high + 1], grid[low:high], False)
        multiply(at_y.transpose(0, 2, 1), waves, grid[: x + 1].transpose(1, 0, 2), plane, False)


@dataclass(frozen=True)
class _Panel:
    total: int
    parity: int
    amplitudes: list[TileMap]  # by channel, to blocks [column, r, s]
    residual: list[TileMap]


class ParticleLadder:
    def __init__(self, layout: Layout, coulomb: Coulomb) -> None:
        self._layout, self._coulomb = layout, coulomb
        self._to_points = np.ascontiguousarray(coulomb.values[0].transpose(0, 2, 1))  # [wave, x, r]
        self._z = np.ascontiguousarray(coulomb.kernels.transpose(1, 2, 0))  # [x, y, k]
        self._z[np.diag_indices(coulomb.points)] /= 2  # y = x is met again in the mirror image
        groups = panels(layout, layout.rank)
        self._panels = [self._plan(columns) for columns in groups]
        self.flops = sum(flops(layout, columns, coulomb.points) for columns in groups)

    def _plan(self, columns: Ints) -> _Panel:
        layout = self._layout
        total, parity = int(layout.total[columns[0]]), int(layout.parity[columns[0]])
        r, s = (np.repeat(w, len(columns)) for w in channels(layout.slots.waves, total, parity))
        column = np.resize(columns, len(r))
        at = layout.locate(layout.lead[column], layout.hole[column], layout.total[column], r, s)
        into = TileMap.one_each(layout.local(at.tile), at.flipped, at.sign / at.weight)
        back, count = replace(into, factor=at.sign * at.weight), len(r) // len(columns)
        return _Panel(total, parity, into.split(count), back.split(count))

    def _multiply(self, panel: _Panel, doubles: Tiles, out: Tiles) -> None:
        waves, size, points = self._layout.slots.waves, self._layout.size, self._coulomb.points
        values, (first, second) = self._to_points, channels(waves, panel.total, panel.parity)
        count, columns = len(first), len(panel.amplitudes[0].flipped)
        angular = _angular(waves, panel.total, panel.parity).reshape(1, waves + 1, -1)
        t = aligned(1, size, size * columns)  # one channel at a time, as [r, (s, column)]
        blocks = t.reshape(1, size, size, columns, copy=False).transpose(0, 3, 1, 2)
        half = aligned(count, points, size * columns)  # [channel, x, (s, column)]
        for i, amplitudes in enumerate(panel.amplitudes):
            amplitudes.spread(doubles, blocks)
            multiply(values, first[i:], t, half[i : i + 1], False)
        grid, mixing = aligned(points + 1, count, columns), aligned(1, _MATRICES, count**2)
        planes = half.reshape(count, points, size, columns, copy=False)
        matrices = mixing.reshape(_MATRICES, count, count, copy=False)
        _mix(values, second, self._z, angular, planes, grid, mixing, matrices)
        for i, residual in enumerate(panel.residual):
            multiply(values.transpose(0, 2, 1), first[i:], half[i : i + 1], t, False)
            residual.add_back(blocks, out)

    def add(self, doubles: Floats, out: Floats) -> None:
        """Add the term to `out`, whose tiles with equal waves still lack their mirror image."""
        source, target = Tiles.local(doubles), Tiles.local(out)
        list(thread_map(lambda panel: self._multiply(panel, source, target), self._panels))
