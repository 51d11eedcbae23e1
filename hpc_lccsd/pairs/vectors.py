"""The amplitudes C_mn of two electrons with one J and parity, in the whole basis.

A vector has a tile [m, n] for each pair of waves, as a column of doubles does, with weights that
make a dot product an overlap. Sets of vectors are rows. Nothing here is collective.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import multipole_factor, swap_sign, two_j
from hpc_lccsd.numerics.wigner import phase, six_j
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.orbitals.compress import Integrals
from hpc_lccsd.sd.layout import Layout, channels
from hpc_lccsd.sd.particle_ladder import ParticleLadder
from hpc_lccsd.sd.terms import Amplitudes
from hpc_lccsd.tensors.packed.pairs import radial_pairs


class Symmetry(NamedTuple):
    j: int
    parity: int  # +1 or -1

    @property
    def odd(self) -> int:
        return int(self.parity < 0)

    @property
    def key(self) -> int:
        """As the algebra numbers it."""
        return 4 * self.j + self.odd


class _Columns(Layout):
    """Some vectors of one symmetry, as the particle ladder takes them."""

    def __init__(self, slots: Slots, symmetry: Symmetry, count: int) -> None:
        self._table = np.tile([[0], [symmetry.odd], [symmetry.j], [0], [1]], count)
        super().__init__(slots, np.zeros(1, np.int64))

    def _columns(self) -> Ints:
        return self._table


class PairVectors:
    """`first` and `second` are the waves of the channels in both orders, and `m`, `n` in one."""

    def __init__(self, slots: Slots, symmetry: Symmetry) -> None:
        self.slots, self.symmetry = slots, symmetry
        self.first, self.second = channels(slots.waves, symmetry.j, symmetry.odd)
        self._own = np.flatnonzero(self.first <= self.second)
        self.m, self.n = self.first[self._own], self.second[self._own]
        place = np.zeros((slots.waves,) * 2, np.int64)
        place[self.first, self.second] = np.arange(len(self.first))
        self._mirror = place[self.n, self.m]
        self._sign = swap_sign(self.m, self.n, symmetry.j)[:, None, None]
        self._weight = np.where(self.m == self.n, 1, 2**0.5)[:, None, None]
        self.excited = slots.excited[self.m, :, None] & slots.excited[self.n, None]
        self._ladder = cache(self._ladder_for)

    def tiles(self, rows: Floats) -> Floats:
        return rows.reshape(len(rows), *self.excited.shape)

    def unfolded(self, rows: Floats) -> Floats:
        """C as [row, channel in either order, m, n]."""
        tiles = self.tiles(rows) / self._weight
        out = np.empty((len(rows), len(self.first), *tiles.shape[2:]))
        out[:, self._mirror] = self._sign * tiles.mT
        out[:, self._own] = tiles
        return out

    def folded(self, plain: Floats) -> Floats:
        """The way back, for the part that is antisymmetric and outside the core."""
        tiles = plain[:, self._own] + self._sign * plain[:, self._mirror].mT
        return (tiles * (self.excited * self._weight / 2)).reshape(len(plain), -1)

    def one_body(self, h: Floats, rows: Floats) -> Floats:
        """h[wave, slot, slot], acting on each electron."""
        return self.folded(2 * h[self.first] @ self.unfolded(rows))

    def on_both(self, matrices: Floats, rows: Floats) -> Floats:
        """The same vectors in other orbitals: matrices[wave, new, old]."""
        return (matrices[self.m] @ self.tiles(rows) @ matrices[self.n].mT).reshape(len(rows), -1)

    def density(self, left: Floats, right: Floats) -> Floats:
        """[row, wave, slot, slot], whose product with an h gives left . h . right."""
        by_channel = 2 * self.unfolded(left) @ self.unfolded(right).mT
        of_wave = np.eye(self.slots.waves)[:, self.first]
        return np.einsum("wc,rcmn->rwmn", of_wave, by_channel, optimize=True)

    def _ladder_for(self, integrals: Integrals, count: int) -> ParticleLadder:
        return ParticleLadder(_Columns(self.slots, self.symmetry, count), lambda _: integrals)

    def repulsion(self, integrals: Integrals, rows: Floats) -> Floats:
        """The bare Coulomb interaction."""
        none, size = np.zeros(0), self.slots.size
        x = np.ascontiguousarray(rows).reshape(-1, size, size)
        out = np.zeros_like(x)
        term = self._ladder(integrals, len(rows))
        term.add(Amplitudes(none, none, x), Amplitudes(none, none, out))
        tiles, alike = self.tiles(out.reshape(len(rows), -1)), self.m == self.n
        tiles[:, alike] += self._sign[alike] * tiles[:, alike].mT
        return (tiles * self.excited).reshape(len(rows), -1)

    def recoil(self, momentum: Floats, rows: Floats) -> Floats:
        """The specific mass shift, for the V of orbitals/recoil_integrals.py."""
        p, q, plain = self.first, self.second, self.unfolded(rows)
        factors, out = multipole_factor(p[:, None], q[:, None], p, q, self.symmetry.j, 1), 0 * plain
        for i, k in np.argwhere(factors):
            out[:, i] -= (
                factors[i, k] * momentum[p[i], :, p[k]] @ plain[:, k] @ momentum[q[i], :, q[k]].T
            )
        return self.folded(out)

    def acted(self, z: Floats, rank: int, rows: Floats, target: "PairVectors") -> Floats:
        """Vectors whose dot product with one of `target` is a reduced element of z(1) + z(2).

        z is [orbital, orbital], reduced.
        """
        slots, plain = self.slots, self.unfolded(rows)
        z = z.reshape((slots.waves, slots.size) * 2)
        (old, new) = (self.symmetry.j, target.symmetry.j)
        i, k = np.nonzero(target.second[:, None] == self.second)
        p, r, q = two_j(target.first[i]), two_j(self.first[k]), two_j(self.second[k])
        factors = phase(p + q + 2 * old + 2 * rank) * six_j(p, 2 * new, q, 2 * old, r, 2 * rank)
        factors *= 2 * np.sqrt((2 * old + 1) * (2 * new + 1))
        out = np.zeros((len(rows), len(target.first), slots.size, slots.size))
        for to, of, factor in zip(i, k, factors, strict=True):
            if factor and (block := z[target.first[to], :, self.first[of]]).any():
                out[:, to] += factor * block @ plain[:, of]
        return target.folded(out)


class Restriction:
    """Between the whole basis and the pairs of a few orbitals[wave][slot, orbital].

    Those are in the order of tensors/packed/pairs.py, where `allowed` marks the ones that exist.
    """

    def __init__(self, vectors: PairVectors, orbitals: list[Floats]) -> None:
        counts = [own.shape[1] for own in orbitals]
        most, j = max(counts), vectors.symmetry.j
        padded = np.array([np.pad(x, ((0, 0), (0, most - x.shape[1]))) for x in orbitals])
        self._vectors, self._left, self._right = vectors, padded[vectors.m], padded[vectors.n]
        pairs = [
            (np.full(len(radial[0]), i), *radial)
            for i, (m, n) in enumerate(zip(vectors.m, vectors.n, strict=True))
            for radial in [radial_pairs(counts[m], counts[n], m == n)]
        ]
        tile, m, n = np.hstack([np.zeros((3, 0), np.int64), *pairs])
        alike = vectors.m[tile] == vectors.n[tile]
        self.allowed = ~(alike & (m == n) & (j % 2 == 1))
        self._places = tile, m, n = tuple(x[self.allowed] for x in (tile, m, n))
        self._mirrored = alike[self.allowed] & (m != n)
        self._weight, self.count = np.where(self._mirrored, 2**0.5, 1), len(tile)

    def into(self, rows: Floats) -> Floats:
        small = self._left.mT @ self._vectors.tiles(rows) @ self._right
        return small[:, *self._places] * self._weight

    def back(self, rows: Floats) -> Floats:
        most, plain = self._left.shape[2], rows / self._weight
        small = np.zeros((len(rows), len(self._left), most, most))
        tile, m, n = (x[self._mirrored] for x in self._places)
        small[:, tile, n, m] = (-1) ** self._vectors.symmetry.j * plain[:, self._mirrored]
        small[:, *self._places] = plain
        return (self._left @ small @ self._right.mT).reshape(len(rows), -1)
