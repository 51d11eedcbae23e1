"""Moving tiles: between ranks, and into and out of the matrices that the terms multiply."""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.arrays import Bools, Floats, Ints, kernel
from hpc_lccsd.cluster.layout import Layout
from hpc_lccsd.parallel.world import World

_ROUND_WORDS = 2_000_000  # a rank's share of one all-to-all


def rounds_for(layout: Layout, tiles: int) -> int:
    """How many all-to-alls move this many tiles without a large buffer on any rank."""
    return max(1, -(-tiles * layout.size**2 // (_ROUND_WORDS * layout.ranks)))


@kernel("void(f8[:, :, ::1], i8[::1], b1[::1], f8[:, :, ::1])")
def _pack(tiles: Floats, index: Ints, flipped: Bools, out: Floats) -> None:
    size = tiles.shape[1]
    for i in range(len(index)):
        source, target = tiles[index[i]], out[i]
        if flipped[i]:
            for m in range(size):
                for n in range(size):
                    target[m, n] = source[n, m]
        else:
            flat_source, flat_target = source.reshape(-1), target.reshape(-1)
            for e in range(size * size):
                flat_target[e] = flat_source[e]


@kernel("void(f8[:, :, ::1], i8[::1], b1[::1], f8[:, :, ::1])")
def _unpack_add(packed: Floats, index: Ints, flipped: Bools, tiles: Floats) -> None:
    size = tiles.shape[1]
    for i in range(len(index)):
        source, target = packed[i], tiles[index[i]]
        if flipped[i]:
            for m in range(size):
                for n in range(size):
                    target[m, n] += source[n, m]
        else:
            flat_source, flat_target = source.reshape(-1), target.reshape(-1)
            for e in range(size * size):
                flat_target[e] += flat_source[e]


@kernel("void(f8[:, ::1], i8[::1], i8[::1], b1[::1], f8[::1], f8[:, :, ::1])")
def _spread(
    tiles: Floats, starts: Ints, index: Ints, flipped: Bools, factor: Floats, out: Floats
) -> None:
    size = out.shape[0]
    total = np.empty(size * size)
    square = total.reshape(size, size)
    for place in range(out.shape[1]):
        total[:] = 0.0
        for term in range(starts[place], starts[place + 1]):
            source, scale = tiles[index[term]], factor[term]
            for e in range(size * size):
                total[e] += scale * source[e]
        for m in range(size):
            row = out[m, place]
            if flipped[place]:
                for n in range(size):
                    row[n] = square[n, m]
            else:
                for n in range(size):
                    row[n] = square[m, n]


@kernel("void(f8[:, :, ::1], i8[::1], i8[::1], b1[::1], f8[::1], f8[:, ::1])")
def _add_back(
    matrix: Floats, starts: Ints, index: Ints, flipped: Bools, factor: Floats, tiles: Floats
) -> None:
    size = matrix.shape[0]
    flat = np.empty(size * size)
    square = flat.reshape(size, size)
    for place in range(matrix.shape[1]):
        for m in range(size):
            row = matrix[m, place]
            if flipped[place]:
                for n in range(size):
                    square[n, m] = row[n]
            else:
                for n in range(size):
                    square[m, n] = row[n]
        for term in range(starts[place], starts[place + 1]):
            target, scale = tiles[index[term]], factor[term]
            for e in range(size * size):
                target[e] += scale * flat[e]


@dataclass(frozen=True)
class TileMap:
    """A row of tiles side by side, each a sum of stored tiles: a sparse matrix in CSR form."""

    starts: Ints  # [place + 1], into the terms
    index: Ints  # [term]
    flipped: Bools  # [place]
    factor: Floats  # [term]

    def spread(self, tiles: Floats) -> Floats:
        """[row, place, column]."""
        size = tiles.shape[1]
        out = np.empty((size, len(self.flipped), size))
        _spread(tiles.reshape(-1, size**2), self.starts, self.index, self.flipped, self.factor, out)
        return out

    def add_back(self, matrix: Floats, tiles: Floats) -> None:
        """The transpose of `spread`, added to `tiles`."""
        size = tiles.shape[1]
        matrix, tiles = matrix.reshape(size, -1, size), tiles.reshape(-1, size**2)
        _add_back(matrix, self.starts, self.index, self.flipped, self.factor, tiles)


class Transfer:
    """An all-to-all that brings this rank copies of the tiles that it names, or takes sums back.

    Tile i of the request arrives at `position[i]`.
    """

    def __init__(self, world: World, layout: Layout, tiles: Ints, flipped: Bools) -> None:
        self._world = world
        owner = layout.tile_owner[tiles]
        order = np.lexsort((tiles, owner))
        self.position: Ints = np.argsort(order)
        self._here = np.bincount(owner, minlength=world.size)
        parts = np.split(order, np.cumsum(self._here)[:-1])
        requests = world.deal([(tiles[part], flipped[part]) for part in parts])
        self._there = np.array([len(wanted) for wanted, _ in requests])
        self._index = layout.local(np.concatenate([wanted for wanted, _ in requests]))
        self._flipped = np.concatenate([flips for _, flips in requests])
        self._shape = (layout.size, layout.size)

    @classmethod
    def in_parts(
        cls, world: World, layout: Layout, tiles: list[Ints], flipped: list[Bools] | None = None
    ) -> tuple["Transfer", list[Ints]]:
        """One transfer for several requests, and the positions at which each arrives."""
        wanted = np.concatenate([np.zeros(0, np.int64), *tiles])
        flips = np.concatenate(flipped) if flipped else np.zeros(len(wanted), bool)
        transfer = cls(world, layout, wanted, flips)
        ends = np.cumsum([len(part) for part in tiles], dtype=int)
        return transfer, np.split(transfer.position, ends)[:-1]

    def zeros(self) -> Floats:
        return np.zeros((len(self.position), *self._shape))

    def gather(self, tiles: Floats) -> Floats:
        packed = np.empty((len(self._index), *self._shape))
        _pack(tiles, self._index, self._flipped, packed)
        return self._world.exchange(packed, self._there, self._here)

    def add_back(self, sums: Floats, tiles: Floats) -> None:
        packed = self._world.exchange(sums, self._here, self._there)
        _unpack_add(packed, self._index, self._flipped, tiles)


@kernel("void(f8[:, :, ::1], i8[::1], f8[::1])")
def add_mirror(tiles: Floats, index: Ints, sign: Floats) -> None:
    """tile += sign * tile.T for the tiles named."""
    for i in range(len(index)):
        tile = tiles[index[i]]
        for m in range(len(tile)):
            for n in range(m + 1):
                value = tile[m, n] + sign[i] * tile[n, m]
                tile[n, m] = sign[i] * value
                tile[m, n] = value


def to_points(values: Floats, waves: Ints, matrix: Floats) -> Floats:
    """[x, channel, ...] = sum_r values[wave of the channel, r, x] matrix[r, channel, ...].

    The channels are sorted by wave, so that each wave is one matrix product.
    """
    return _by_wave(values.transpose(0, 2, 1), waves, matrix)


def from_points(values: Floats, waves: Ints, matrix: Floats) -> Floats:
    """The transpose of `to_points`."""
    return _by_wave(values, waves, matrix)


def _by_wave(factors: Floats, waves: Ints, matrix: Floats) -> Floats:
    flat = matrix.reshape(len(matrix), -1)
    out = np.empty((factors.shape[1], flat.shape[1]))
    bounds = np.searchsorted(waves, np.arange(len(factors) + 1)) * (flat.shape[1] // len(waves))
    for wave in range(waves[0], waves[-1] + 1):
        part = slice(bounds[wave], bounds[wave + 1])
        np.matmul(factors[wave], flat[:, part], out=out[:, part])
    return out.reshape(-1, *matrix.shape[1:])
