"""The default solver for a symmetric linear problem: RLE over all past steps, with no restarts.

For a symmetric matrix, a correction that is made conjugate to the last step is conjugate to all,
so that R has one element that matters. This is the conjugate-gradient method. It holds four
vectors, however long it runs.
"""

import numpy as np
from scipy.linalg.blas import daxpy

from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.solvers.base import Problem, Solver, Stop


class Conjugate(Solver):
    """The problem's column becomes the residual, so it is overwritten."""

    def __init__(self, problem: Problem, stop: Stop, start: Floats | None = None) -> None:
        super().__init__(problem, stop)
        self._mx, self._square = problem.column, 0.0
        self.step_size = 1.0
        self._resuming = start is not None
        if start is None:
            self._x = problem.reference()
            self._offer()
        else:
            self._x = self.trial = start

    def solution(self) -> Floats:
        return self._x

    def _offer(self) -> None:
        correction = self.problem.precondition(self._mx, 0.0)
        square = float(self.world.sum(correction @ self._mx))
        if self._square:
            daxpy(self.trial, correction, a=square / self._square)
        self.trial, self._square = correction, square

    def update(self, product: Floats, error: float = 0.0) -> None:
        if self._resuming:
            self._mx[:], self._resuming = product, False
        else:
            r, alpha = self.world.sum([self.trial @ product, self.trial @ self._mx])
            with np.errstate(all="ignore"):
                sigma = self.world.on_root(lambda: -alpha / r if alpha else 0.0)
            daxpy(self.trial, self._x, a=sigma)
            daxpy(product, self._mx, a=sigma)
        del product
        step = self._measure(self._mx, float(self.world.sum(self._mx[0])))
        self._record(step, self._met(step))
        self.step_size = step.residual
        if not self.done:
            self._offer()
