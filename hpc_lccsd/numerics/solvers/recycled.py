"""Rough solutions of (A - E) x = b for one b and E after another, which share their directions."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import solve_subspace

_KEPT = 24  # directions


class Recycled:
    """The method of least residuals, with x[0] = 0. Vectors are split over the ranks.

    `apply` gives A x, and `divide` divides by the diagonal of A - E. Methods are collective.
    """

    def __init__(
        self,
        world: World,
        apply: Callable[[Floats], Floats],
        divide: Callable[[Floats, float], Floats],
    ) -> None:
        self._world, self._apply, self._divide = world, apply, divide
        self._known: deque[tuple[Floats, Floats]] = deque(maxlen=_KEPT)

    def _best(self, side: Floats, energy: float, state: Floats) -> tuple[Floats, Floats]:
        if not self._known:
            return 0 * side, 0 * side
        vectors, products = map(np.array, zip(*self._known, strict=True))
        columns = np.vstack([products - energy * vectors, side])
        columns -= np.outer(columns[:, 0], state)
        dots = self._world.sum(columns * np.abs(self._divide(np.ones_like(side), 0.0)) @ columns.T)
        sigma = self._world.on_root(lambda: solve_subspace(dots[:-1, :-1], -dots[-1, :-1]))
        return sigma @ vectors, sigma @ products

    def solve(
        self, side: Floats, energy: float, state: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """x and A x, after so many new products. Row 0 changes E, which adds that much `state`."""
        x, product = self._best(side, energy, state)
        for _ in range(steps):
            residual = product - energy * x - side
            direction = self._divide(residual - residual[0] * state, energy)
            self._known.append((direction, self._apply(direction)))
            x, product = self._best(side, energy, state)
        return x, product
