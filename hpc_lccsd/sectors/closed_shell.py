"""The core alone. Its equations are linear in SD, and no eigenproblem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.sectors.level import ClusterSector, Equations, Level

if TYPE_CHECKING:
    from hpc_lccsd.compact.nonlinear import CoreTerms
    from hpc_lccsd.compact.space import CompactSpace
    from hpc_lccsd.numerics.accuracy import Accuracy
    from hpc_lccsd.numerics.arrays import Floats
    from hpc_lccsd.sd.equations import CoreEquations, System
    from hpc_lccsd.sectors.level import TermsBeyondSd


class _NonlinearProduct:
    """For one iterate after another. The linear terms see only their small differences."""

    def __init__(self, linear: CoreEquations, terms: list[CoreTerms], tolerance: float) -> None:
        self._linear, self._terms, self._tolerance = linear, terms, tolerance
        self._last: Floats | None = None

    def __call__(self, vectors: list[Floats], accuracy: Accuracy) -> list[Floats]:
        (x,), linear, world = vectors, self._linear, self._linear.system.world
        if self._last is None:
            self._linear_part = linear.apply(x)
        else:
            step = x - self._last
            change, whole = world.sum([step[1:] @ step[1:], x[1:] @ x[1:]])
            needed = accuracy.agreed(world, self._tolerance, (change / whole) ** 0.5)
            self._linear_part += linear.apply(step, needed)
            del step
        self._last, product = x, linear.vectors.product(self._terms, x)
        linear.denominators[0].clear(product)
        product += self._linear_part
        return [product]


@dataclass(frozen=True)
class ClosedShell(ClusterSector):
    name = "closed shell"

    def label(self, level: Level) -> str:
        return "core"

    def orbitals(self, level: Level) -> tuple[Shell, ...]:
        return ()

    def equations(
        self,
        system: System,
        levels: Sequence[Level],
        core: Callable[[], Floats],
        beyond_sd: TermsBeyondSd | None,
        tolerance: float,
    ) -> Iterator[Equations]:
        from hpc_lccsd.numerics.solvers.base import Problem

        linear, terms = system.core_equations(), beyond_sd(CORE, np.zeros(0)) if beyond_sd else []
        source, diagonal = linear.source(), linear.denominators[0]
        divide, square = diagonal.divide, diagonal.weighted_square
        problem = Problem(system.world, False, source, source, divide, divide, not terms, square)
        if terms:
            yield Equations(CORE, problem, terms, _NonlinearProduct(linear, terms, tolerance))
        else:
            yield Equations(CORE, problem, [], lambda x, accuracy: [linear.apply(x[0], accuracy)])

    def nonlinear_terms(
        self, system: System, level: Level, space: CompactSpace, core: Floats
    ) -> CoreTerms:
        from hpc_lccsd.compact.nonlinear import CoreTerms

        return CoreTerms(system, space)


CORE = Level(ClosedShell(), 0, 1, 0)
