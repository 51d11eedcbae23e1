"""A level, and what its sector must give for the methods to solve it.

A DHF run needs levels too, so a sector imports its equations only when they are asked for.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpc_lccsd.atom.shells import Shell

if TYPE_CHECKING:
    from hpc_lccsd.compact.space import CompactSpace
    from hpc_lccsd.numerics.accuracy import Accuracy
    from hpc_lccsd.numerics.arrays import Floats, Ints
    from hpc_lccsd.numerics.solvers.base import Problem
    from hpc_lccsd.orbitals.basis import Slots
    from hpc_lccsd.sd.equations import System
    from hpc_lccsd.sd.layout import Layout


@dataclass(frozen=True)
class Level:
    """Its label, which `str` gives, is only a name."""

    sector: Sector
    two_j: int
    parity: int  # +1 or -1
    place: int  # among the sector's levels of this J and parity, from 0 for the lowest

    @property
    def orbital(self) -> Shell:
        """For a level that grows from one orbital."""
        assert isinstance(self.sector, OrbitalSector)
        (orbital,) = self.sector.orbitals(self)
        return orbital

    @property
    def cluster(self) -> ClusterSector:
        """For a level that has amplitudes."""
        assert isinstance(self.sector, ClusterSector)
        return self.sector

    def leads(self, slots: Slots) -> Ints | None:
        """The orbitals that lead its amplitudes, or None where the holes do."""
        orbitals = self.cluster.orbitals(self)
        return np.array([slots.index(x) for x in orbitals]) if orbitals else None

    def layout(self, slots: Slots, ranks: int = 1, rank: int = 0) -> Layout:
        """The shape of its vector of singles and doubles."""
        from hpc_lccsd.sd.layout import Layout

        return Layout(slots, self.leads(slots), ranks, rank)

    def __str__(self) -> str:
        return self.sector.label(self)


@dataclass(frozen=True)
class Equations:
    """Of one level in the whole basis."""

    level: Level
    problem: Problem  # with their diagonal, and the constants that give the first guess
    terms: list[Any]  # what a method adds to SD
    product: Product | None = None  # for a level that shares no work with others


if TYPE_CHECKING:
    Product = Callable[[list[Floats], Accuracy], list[Floats]]  # M x, for each of some levels
    TermsBeyondSd = Callable[[Level, Floats], list[Any]]  # given the core's amplitudes


class Sector(ABC):
    """The levels with one number of electrons outside a core."""

    name: ClassVar[str]  # in a result file
    sign: ClassVar[int] = 1  # of an orbital's energy, in that of its level

    @abstractmethod
    def label(self, level: Level) -> str: ...


class OrbitalSector(Sector):
    """Its levels grow from one configuration."""

    @abstractmethod
    def orbitals(self, level: Level) -> tuple[Shell, ...]:
        """The open ones."""


class ClusterSector(OrbitalSector):
    """Its levels have amplitudes in the whole basis. Its equations are collective."""

    @abstractmethod
    def equations(
        self,
        system: System,
        levels: Sequence[Level],
        core: Callable[[], Floats],
        beyond_sd: TermsBeyondSd | None,
        tolerance: float,
    ) -> Iterator[Equations]:
        """Each level's, made when its turn comes. `core` gives the core's amplitudes."""

    def product(self, system: System, equations: Sequence[Equations]) -> Product:
        """For levels that iterate side by side."""
        (own,) = equations
        assert own.product
        return own.product

    @abstractmethod
    def nonlinear_terms(
        self, system: System, level: Level, space: CompactSpace, core: Floats
    ) -> Any:
        """What CCSD adds to SD."""


class ValenceSector(ClusterSector):
    """Its levels are eigenvectors, which stand on the core's amplitudes."""

    @abstractmethod
    def with_triples(self, vectors: Any, ccsd: tuple[Floats, Floats, float], core: Any) -> Any:
        """A level's matrix in its compact space, with a guess at each of its two vectors."""

    @abstractmethod
    def densities(self, vectors: Any, left: np.ndarray, right: np.ndarray, core: Any) -> Any:
        """What gives the one-body densities from a level's left vector to any right one."""
