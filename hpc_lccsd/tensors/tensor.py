"""A rotation-invariant tensor, held whole by every rank or distributed along one leg."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.solvers.rows import add_multiple
from hpc_lccsd.tensors.coupled import Arrangement
from hpc_lccsd.tensors.recoupling import recoupling
from hpc_lccsd.tensors.shares import Shares, shares_of
from hpc_lccsd.tensors.spaces import Leg, Space, world_of

Axes = tuple[int, ...]
_arrangement = lru_cache(maxsize=1024)(Arrangement)


def arrangement_of(legs: tuple[Leg, ...], rows: Axes, columns: Axes) -> Arrangement:
    return _arrangement(*(tuple(legs[i].space.sectors for i in side) for side in (rows, columns)))


@dataclass(frozen=True, eq=False)
class Tensor:
    """`rows` and `columns` say how the legs are arranged (see coupled.py).

    A distributed tensor has `space.mine` on one leg. Methods that move that leg are collective.
    """

    legs: tuple[Leg, ...]
    rows: Axes
    columns: Axes
    data: Floats

    @classmethod
    def zeros(cls, legs: tuple[Leg, ...], in_rows: int) -> Tensor:
        """With the first legs as its rows."""
        rows, columns = tuple(range(in_rows)), tuple(range(in_rows, len(legs)))
        return cls(legs, rows, columns, np.zeros(arrangement_of(legs, rows, columns).size))

    @classmethod
    def from_blocks(
        cls, legs: tuple[Leg, ...], in_rows: int, block: Callable[..., Floats | float]
    ) -> Tensor:
        """`block(*sectors)` gives the radial array of those sectors, for every coupling of them."""
        tensor = cls.zeros(legs, in_rows)
        for sectors, view in tensor.blocks():
            view[...] = block(*sectors)
        return tensor

    @classmethod
    def identity(cls, space: Space) -> Tensor:
        unit = [np.eye(size) for size in space.sectors.sizes]
        return cls.from_blocks(
            (Leg(space, True), Leg(space, False)), 1, lambda i, j: unit[i] if i == j else 0.0
        )

    @cached_property
    def arrangement(self) -> Arrangement:
        return arrangement_of(self.legs, self.rows, self.columns)

    @property
    def matrices(self) -> dict[int, Floats]:
        return self.arrangement.matrices(self.data)

    def blocks(self) -> list[tuple[list[int], Floats]]:
        """The sectors and a view of each radial block, both with the rows' legs first."""
        rows, columns, found = self.arrangement.rows, self.arrangement.columns, []
        for key, matrix in self.matrices.items():
            for i in range(rows.channels[key].start, rows.channels[key].stop):
                strip = matrix[rows.first[i] :][: math.prod(rows.sizes[i])]
                for j in range(columns.channels[key].start, columns.channels[key].stop):
                    view = strip[:, columns.first[j] :][:, : math.prod(columns.sizes[j])]
                    view = view.reshape((*rows.sizes[i], *columns.sizes[j]), copy=False)
                    found.append(([*rows.sector[i], *columns.sector[j]], view))
        return found

    @property
    def nominal_size(self) -> int:
        """A measure of size that all ranks agree on."""
        return math.prod(leg.space.whole.count for leg in self.legs)

    def __float__(self) -> float:
        if self.legs:
            raise TypeError("only a tensor with no legs is a number")
        return float(self.data[0])

    def transposed(self, axes: Axes) -> Tensor:
        """As numpy.transpose. No number moves."""
        rows, columns = (tuple(map(axes.index, side)) for side in (self.rows, self.columns))
        return Tensor(tuple(self.legs[i] for i in axes), rows, columns, self.data)

    def dual(self) -> Tensor:
        """The same components, with upper and lower legs exchanged: the complex conjugate."""
        sign = (-1.0) ** sum(leg.space.half_integer and not leg.upper for leg in self.legs)
        return replace(self, legs=tuple(leg.dual for leg in self.legs)).scaled(sign)

    def scaled(self, factor: float) -> Tensor:
        return self if factor == 1 else replace(self, data=factor * self.data)

    def add_to(self, out: Tensor, scale: float = 1.0) -> None:
        """`out` has the same legs, in any arrangement."""
        if self.legs != out.legs:
            raise ValueError("the terms of a sum have different legs")
        if (self.rows, self.columns) == (out.rows, out.columns):
            add_multiple(scale, self.data, out.data)
            return
        place = (self.rows + self.columns).index
        sides = (tuple(map(place, side)) for side in (out.rows, out.columns))
        recoupling(self.arrangement, *sides).add(self.data, scale, out.data)

    def arranged(self, rows: Axes, columns: Axes) -> Tensor:
        if (rows, columns) == (self.rows, self.columns):
            return self
        out = Tensor(self.legs, rows, columns, np.zeros(len(self.data)))
        self.add_to(out)
        return out

    @property
    def distributed_axis(self) -> int | None:
        return next((i for i, leg in enumerate(self.legs) if leg.space.part_of), None)

    def _shares(self, axis: int) -> Shares:
        """By the functions of a leg that is whole here."""
        space, leg = self.legs[axis].space, (self.rows + self.columns).index(axis)
        return shares_of(self.arrangement, leg, space.owners, world_of([space]).size)

    def distributed(self, axis: int | None) -> Tensor:
        """Each rank keeps the functions that it owns on this leg, or with None, everything.

        A part holds its numbers in the order that they have in the whole.
        """
        old = self.distributed_axis
        if axis is not None and not self.legs[axis].space.whole.owners:
            axis = None
        if axis == old:
            return self
        legs = tuple(
            Leg(leg.space.whole.mine if i == axis else leg.space.whole, leg.upper)
            for i, leg in enumerate(self.legs)
        )
        out = replace(self, legs=legs)
        world = world_of([leg.space.whole for leg in legs + self.legs if leg.space.part_of])
        if old is None:
            assert axis is not None
            return replace(out, data=self._shares(axis).of_rank(self.data, world.rank))
        received = out._shares(old)
        if axis is None:
            by_rank = world.gather(self.data, received.counts)
        else:
            sent = self._shares(axis)
            by_rank = world.exchange(sent.by_rank(self.data), sent.counts, received.counts)
        return replace(out, data=received.in_order(by_rank))
