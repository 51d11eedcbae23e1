"""Where each amplitude is stored, and on which rank.

A column is a pair (lead, hole) coupled to J. The hole is a core orbital; the lead is a core orbital
for the core equations, and v for a valence state. A column has a tile for each channel
(wave_m <= wave_n): the square matrix T^J(mn, lead hole) over slots, zero in the core slots.

Stored numbers are T times a weight, chosen so that the plain dot product of two vectors is the
overlap of the wave functions. A rank's vector for one problem is flat:

    [reference coefficient | singles (lead, slot) | its tiles]

The first two parts are zero except on rank 0.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from hpc_lccsd.numerics.arrays import Bools, Floats, Ints, Precision, Reals
from hpc_lccsd.numerics.coupling import couples, parity, swap_sign, two_j
from hpc_lccsd.numerics.parallel.partition import contiguous
from hpc_lccsd.orbitals.basis import Slots


@cache
def channels(waves: int, J: int, pair_parity: int) -> tuple[Ints, Ints]:
    """The ordered pairs of waves that couple to J with this parity, sorted by the first."""
    wave = np.arange(waves)
    first, second = np.nonzero(couples(wave[:, None], wave, J, pair_parity))
    return first, second


def pair_exists(size: int, p: Ints, q: Ints, J: Ints) -> Bools:
    """Whether orbitals p and q form an antisymmetric pair of this J."""
    wp, wq = p // size, q // size
    return couples(wp, wq, J, parity(wp, wq)) & ((p != q) | (J % 2 == 0))


@dataclass(frozen=True)
class Location:
    """Plain T^J(mn,pq) = sign / weight * (the stored tile, transposed if flipped)."""

    tile: Ints
    flipped: Bools
    sign: Floats
    weight: Floats


class Layout:
    """The columns of the core (no `valence` orbitals), or of several valence states."""

    def __init__(self, slots: Slots, valence: Ints | None, ranks: int = 1, rank: int = 0) -> None:
        self.slots, self.ranks, self.rank = slots, ranks, rank
        self.size = slots.size
        self.is_core = valence is None
        self.leads: Ints = slots.core if valence is None else valence
        self.problems = 1 if valence is None else len(valence)
        self.J_values = np.arange(slots.waves + 1)
        wave = np.arange(slots.waves)
        allowed = couples(
            wave[:, None], wave, self.J_values[:, None, None, None], np.arange(2)[:, None, None]
        ) & (wave[:, None] <= wave)
        self._channel = np.cumsum(allowed.reshape(*allowed.shape[:2], -1), axis=2) - 1
        self.channel_count: Ints = allowed.sum(axis=(2, 3))  # [J, parity]

        # By column, grouped by problem and then by J and parity:
        self.problem, self.parity, self.J, self.lead, self.hole = self._columns()
        count = self.channel_count[self.J, self.parity]
        self.first_tile: Ints = np.cumsum(count) - count
        ordered = allowed.sum(axis=(2, 3)) * 2 - np.trace(allowed, axis1=2, axis2=3)
        self.owner, self.ladder_work = self._owners(ordered[self.J, self.parity])
        # By tile:
        self.column: Ints = np.repeat(np.arange(len(count)), count)
        _, self.wave_m, self.wave_n = np.nonzero(allowed[self.J, self.parity])
        self.tile_owner: Ints = self.owner[self.column]
        self.mine: Ints = np.flatnonzero(self.tile_owner == rank)
        self._bounds = np.searchsorted(
            self.problem[self.column[self.mine]], np.arange(self.problems + 1)
        )

    def _columns(self) -> Ints:
        core, size = self.slots.core, self.size
        exists = pair_exists(size, self.leads[:, None, None], core[:, None], self.J_values)
        if self.is_core:
            exists &= np.tri(len(core), dtype=bool).T[..., None]
        i, b, J = np.nonzero(exists)
        lead, hole = self.leads[i], core[b]
        problem = np.zeros_like(i) if self.is_core else i
        table = np.array([problem, parity(lead // size, hole // size), J, lead, hole])
        # A high J has few columns and much work for each. Mixed in with the low ones, they let a
        # run of columns hold equal shares of work and of memory. Files have their own order.
        return table[:, np.lexsort((hole, lead, J, J % 3, (table[1] + J) % 2, problem))]

    def _owners(self, channels: Ints) -> tuple[Ints, Ints]:
        """Runs of columns with equal time in the particle ladder, and each rank's time.

        `channels` are a column's ordered ones. Each run of one J and parity pays for its mixing
        matrices. States that iterate together share those, so a state's columns are cut by their
        own work alone.
        """
        costs = channels * (25 * self.size + channels) // 3
        first = np.diff(2 * self.J + self.parity, prepend=-1) != 0
        setup = channels**2 * self.slots.waves * 3 // 4 * self.is_core
        parts = [self.problem == p for p in range(self.problems)]
        owner = np.concatenate(
            [contiguous((costs + first * setup)[p], self.ranks, (~first * setup)[p]) for p in parts]
        )
        first |= np.diff(owner, prepend=-1) != 0
        return owner, np.bincount(owner, costs + first * setup, self.ranks).astype(np.int64)

    @cached_property
    def weight(self) -> Floats:
        """[tile]. Its square counts the magnetic states and index orders behind a number."""
        orders = np.where(self.lead == self.hole, 1, 2)
        norm = 1 if self.is_core else two_j(self.lead // self.size) + 1
        by_column = (2 * self.J + 1) / 4 * orders / norm
        return np.sqrt(by_column[self.column] * np.where(self.wave_m == self.wave_n, 1, 2))

    @cached_property
    def waves(self) -> Ints:
        """[this rank's tile, 2]: those of m and n."""
        return np.stack([self.wave_m[self.mine], self.wave_n[self.mine]], axis=1)

    @cached_property
    def singles_weight(self) -> Floats:
        """[lead, 1]."""
        degeneracy = two_j(self.leads // self.size) + 1.0
        return np.sqrt(degeneracy if self.is_core else np.ones_like(degeneracy))[:, None]

    @cached_property
    def own_slot(self) -> Bools:
        """[lead, slot]: where each lead itself lies."""
        return np.arange(self.size) == self.leads[:, None] % self.size

    @cached_property
    def singles_mask(self) -> Bools:
        """[lead, slot]: the singles that exist."""
        return self.slots.excited[self.leads // self.size] & ~self.own_slot

    @cached_property
    def _column_table(self) -> tuple[Ints, Ints]:
        """A place for each orbital, and the columns [place of lead, place of hole, J], or -1."""
        used = np.union1d(self.leads, self.slots.core)
        place = np.full(self.slots.waves * self.size, len(used))
        place[used] = np.arange(len(used))
        columns = np.full((len(used) + 1, len(used) + 1, len(self.J_values)), -1)
        columns[place[self.lead], place[self.hole], self.J] = np.arange(len(self.J))
        return place, columns

    def in_columns(self, column: Ints, wave_m: Ints, wave_n: Ints) -> Location:
        """Find the channels, in either order, of stored columns."""
        J, low, high = self.J[column], np.minimum(wave_m, wave_n), np.maximum(wave_m, wave_n)
        channel = self._channel[J, self.parity[column], low * self.slots.waves + high]
        tile = self.first_tile[column] + channel
        flipped = np.broadcast_to(wave_m > wave_n, tile.shape).copy()
        sign = np.where(flipped, swap_sign(wave_m, wave_n, J), 1)
        return Location(tile, flipped, sign, self.weight[tile])

    def locate(self, p: Ints, q: Ints, J: Ints, wave_m: Ints, wave_n: Ints) -> Location:
        """Find T^J(mn,pq) for pairs and channels in either order."""
        place, columns = self._column_table
        column = columns[place[p], place[q], J]
        swapped = column < 0
        column = np.where(swapped, columns[place[q], place[p], J], column)
        at = self.in_columns(column, wave_m, wave_n)
        sign = np.where(swapped, swap_sign(p // self.size, q // self.size, J), 1)
        return replace(at, sign=at.sign * sign)

    def electrons_of(self, orbitals: Ints) -> Ints:
        """[orbital, this rank's tile]: how many of the pair's two electrons come from it."""
        ends = np.array([self.lead, self.hole])[:, self.column[self.mine]]
        return np.sum(ends == orbitals[:, None, None], axis=1)

    def local(self, tiles: Ints) -> Ints:
        """Positions in this rank's array of tiles that it owns."""
        return np.searchsorted(self.mine, tiles)

    def part(self, problem: int) -> slice:
        """One problem's share of this rank's tiles."""
        return slice(int(self._bounds[problem]), int(self._bounds[problem + 1]))

    @property
    def head(self) -> int:
        """Length of a vector's reference coefficient and singles."""
        return 1 + len(self.leads) // self.problems * self.size

    def zeros(self, problem: int = 0) -> Floats:
        part = self.part(problem)
        return np.zeros(self.head + (part.stop - part.start) * self.size**2)

    def singles(self, vector: Floats) -> Floats:
        """A view [lead, slot]."""
        return vector[1 : self.head].reshape(-1, self.size)

    def tiles(self, vector: Floats) -> Floats:
        """A view [tile, m, n]."""
        return vector[self.head :].reshape(-1, self.size, self.size)

    def joined(self, vectors: list[Floats], precision: Precision) -> Reals:
        """The tiles of all the problems in one array."""
        parts = [self.tiles(vector) for vector in vectors]
        if len(parts) == 1:
            return parts[0].astype(precision, copy=False)
        return np.concatenate(parts, dtype=precision)
