"""A tensor with three particle legs and three hole legs, antisymmetric in each three."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.tensors.packed.folding import folding_of
from hpc_lccsd.tensors.packed.multiplets import multiplets_of, sign_of
from hpc_lccsd.tensors.packed.numbers import Numbers
from hpc_lccsd.tensors.packed.parts import Part, add_parts
from hpc_lccsd.tensors.packed.rows import Rows, rows_of
from hpc_lccsd.tensors.spaces import Leg, Space, world_of
from hpc_lccsd.tensors.tensor import Axes


def rows_for(particles: Space, holes: Sequence[Space]) -> Rows:
    world = world_of(holes)
    return rows_of(particles.sectors, multiplets_of(holes), world.size, world.rank)


@dataclass(frozen=True, eq=False)
class Triples:
    """A sum of `parts`, which is computed when it is wanted. It is distributed by hole multiplets.

    The particles are all upper or all lower, and the holes the opposite. One hole may be of another
    space, as a valence state is.
    """

    legs: tuple[Leg, ...]
    particles: Axes
    holes: Axes
    parts: Mapping[Part, float]

    @classmethod
    def from_stored(cls, legs: tuple[Leg, ...], stored: np.ndarray, scale: float = 1.0) -> Triples:
        """The particles' legs come first. See folding.py for the order of the numbers."""
        holes = [leg.space for leg in legs[3:]]
        numbers = Numbers.unfolded(world_of(holes), rows_for(legs[0].space, holes), stored)
        return cls(legs, (0, 1, 2), (3, 4, 5), {numbers: scale})

    @classmethod
    def sum(cls, terms: Sequence[tuple[float, Triples]]) -> Triples:
        first, parts = terms[0][1], defaultdict[Part, float](float)
        for factor, term in terms:
            if term.legs != first.legs:
                raise ValueError("the terms of a sum have different legs")
            for part, scale in term.parts.items():
                parts[part] += factor * scale * term.sign(first.particles, first.holes)
        return replace(first, parts=parts)

    @property
    def upper(self) -> bool:
        return self.legs[self.particles[0]].upper

    def spaces(self, axes: Axes) -> tuple[Space, ...]:
        return tuple(self.legs[i].space for i in axes)

    @property
    def rows(self) -> Rows:
        return rows_for(self.legs[self.particles[2]].space, self.spaces(self.holes))

    def sign(self, particles: Axes, holes: Axes) -> int:
        """Of taking the legs in this order."""
        return sign_of(particles) * sign_of(holes) * sign_of(self.particles) * sign_of(self.holes)

    def transposed(self, axes: Axes) -> Triples:
        particles, holes = (tuple(map(axes.index, own)) for own in (self.particles, self.holes))
        return Triples(tuple(self.legs[i] for i in axes), particles, holes, self.parts)

    def dual(self) -> Triples:
        return replace(self, legs=tuple(leg.dual for leg in self.legs))

    def add_to(self, stored: np.ndarray, scale: float = 1.0) -> None:
        """The inverse of `from_stored`. Collective."""
        scale *= self.sign((0, 1, 2), (3, 4, 5))
        parts = {part: scale * own for part, own in self.parts.items()}
        add_parts(world_of(self.spaces(self.holes)), self.rows, parts, stored)

    @cached_property
    def numbers(self) -> tuple[float, Numbers]:
        """A factor, and the numbers. Collective."""
        (part, scale), *others = self.parts.items()
        if isinstance(part, Numbers) and not others:
            return scale, part
        world, rows = world_of(self.spaces(self.holes)), self.rows
        stored = np.zeros(folding_of(rows).size, self.legs[self.particles[0]].space.precision)
        add_parts(world, rows, self.parts, stored)
        return 1.0, Numbers.unfolded(world, rows, stored)

    def rotated(self, space: Space, overlaps: list[Floats], axes: Axes) -> Triples:
        """With the first two `particles`, or the last one, in another space.

        `overlaps[sector]` is [new, old]. While only two are there, only those may be summed.
        """
        scale, numbers = self.numbers
        rotate = {
            self.particles[:2]: numbers.with_pairs_in,
            self.particles[2:]: numbers.with_single_in,
        }
        with numbers.world.meter.timing("triples: rotation"):
            parts: dict[Part, float] = {rotate[axes](space.sectors, overlaps): scale}
        legs = (Leg(space, leg.upper) if i in axes else leg for i, leg in enumerate(self.legs))
        return replace(self, legs=tuple(legs), parts=parts)
