"""What a tensor's index runs over."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpc_lccsd.numerics.arrays import Ints
from hpc_lccsd.numerics.parallel.partition import contiguous
from hpc_lccsd.numerics.parallel.world import World


class Sectors(NamedTuple):
    """Kinds of multiplet, and how many radial functions each has. For orbitals, one per kappa."""

    two_j: tuple[int, ...]
    parity: tuple[int, ...]  # 0 or 1
    sizes: tuple[int, ...]

    @property
    def keys(self) -> Ints:
        """[sector]: its symmetry, which is 4 j + parity."""
        return 2 * np.array(self.two_j) + self.parity

    @property
    def sector(self) -> Ints:
        """[function]."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def place(self) -> Ints:
        """[function]: its number within its sector."""
        return np.arange(sum(self.sizes)) - np.repeat(np.cumsum((0, *self.sizes[:-1])), self.sizes)

    @property
    def couplings(self) -> Ints:
        """[function]: how many coupled pairs it makes with all the functions."""
        two_j = np.repeat(self.two_j, self.sizes)
        return (np.minimum.outer(two_j, two_j) + 1).sum(axis=1)


@dataclass(frozen=True)
class Space:
    """Radial functions are numbered sector by sector. Ranks may own them, as they do particles.

    A space with a `precision` holds the particles of packed/, whose triples are of that type.
    """

    name: str
    sectors: Sectors
    owners: tuple[int, ...] | None = None  # the rank of each function
    world: World | None = field(default=None, compare=False)
    part_of: Space | None = None
    precision: np.dtype | None = None

    @classmethod
    def of(cls, name: str, two_j: ArrayLike, parity: ArrayLike, sizes: ArrayLike) -> Space:
        columns = np.broadcast_arrays(*map(np.atleast_1d, (two_j, parity, sizes)))
        if len(set(columns[0] % 2)) != 1:
            raise ValueError(f"{name} mixes whole and half-integer angular momenta")
        return cls(name, Sectors(*(tuple(column.tolist()) for column in columns)))

    def distributed(self, world: World) -> Space:
        """The same space, in which each rank owns a run of functions.

        A run has few sectors, so the ranks share the planning of a recoupling as well.
        """
        if world.size == 1:
            return replace(self, world=world)
        owners = contiguous(self.sectors.couplings, world.size)
        return replace(self, owners=tuple(owners.tolist()), world=world)

    @property
    def whole(self) -> Space:
        return self.part_of or self

    @property
    def plain(self) -> Space:
        """With no ranks."""
        return replace(self.whole, owners=None, world=None)

    @property
    def count(self) -> int:
        return sum(self.sectors.sizes)

    @property
    def half_integer(self) -> bool:
        return bool(self.sectors.two_j[0] % 2)

    def owned_in(self, sector: int) -> slice:
        """The functions of a sector that this rank owns."""
        if not (self.world and self.owners):
            return np.s_[:]
        owners = self.owners[sum(self.sectors.sizes[:sector]) :][: self.sectors.sizes[sector]]
        return slice(bisect_left(owners, self.world.rank), bisect_right(owners, self.world.rank))

    @cached_property
    def mine(self) -> Space:
        """The functions that this rank owns."""
        if not (self.world and self.owners):
            return self
        sector = self.sectors.sector[np.equal(self.owners, self.world.rank)]
        own = tuple(np.bincount(sector, minlength=len(self.sectors.sizes)).tolist())
        return Space(self.name, self.sectors._replace(sizes=own), part_of=self)


class Leg(NamedTuple):
    """An upper leg is the p of <p|z|q>, and a lower one the q. A sum joins one of each."""

    space: Space
    upper: bool

    @property
    def dual(self) -> Leg:
        return Leg(self.space, not self.upper)

    @property
    def whole(self) -> Leg:
        return Leg(self.space.whole, self.upper)


def world_of(spaces: Sequence[Space]) -> World:
    return next(space.world for space in spaces if space.world)


def legs(upper: list[Space], lower: list[Space]) -> tuple[Leg, ...]:
    return (*(Leg(space, True) for space in upper), *(Leg(space, False) for space in lower))
