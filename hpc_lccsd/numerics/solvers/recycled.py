"""Rough solutions of (A - E) x = b for one b and E after another, which share their directions."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import solve_subspace

_NEW, _KEPT = 2, 24  # directions. More for each b did not make the triples converge faster.


class Recycled:
    """The method of least residuals, with x[0] = 0. Vectors are split over the ranks.

    `divide` divides by the diagonal of A - E. Methods are collective.
    """

    def __init__(self, world: World, divide: Callable[[Floats, float], Floats]) -> None:
        self._world, self._divide = world, divide
        self._known: deque[tuple[Floats, Floats]] = deque(maxlen=_KEPT)

    def _best(self, side: Floats, energy: float, state: Floats) -> tuple[Floats, Floats]:
        if not self._known:
            return 0 * side, 0 * side
        vectors, products = map(np.array, zip(*self._known, strict=True))
        columns = np.vstack([products - energy * vectors, side])
        columns -= np.outer(columns[:, 0], state)
        dots = self._world.sum(columns * np.abs(self._divide(np.ones_like(side), 0.0)) @ columns.T)
        if not np.isfinite(dots).all():  # the caller's own solver will tell
            return np.nan * side, np.nan * side
        sigma = self._world.on_root(lambda: solve_subspace(dots[:-1, :-1], -dots[-1, :-1]))
        return sigma @ vectors, sigma @ products

    def solve(
        self, apply: Callable[[Floats], Floats], side: Floats, energy: float, state: Floats
    ) -> tuple[Floats, Floats]:
        """x and A x, which `apply` gives.

        Row 0 is not solved for. What is left in it changes the energy of a `state`, and so takes
        that multiple of the state from the other rows. It is zero if the energy is known.
        """
        x, product = self._best(side, energy, state)
        for _ in range(_NEW):
            residual = product - energy * x - side
            direction = self._divide(residual - residual[0] * state, energy)
            self._known.append((direction, apply(direction)))
            x, product = self._best(side, energy, state)
        return x, product
