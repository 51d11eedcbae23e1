"""The default solver for a symmetric linear problem: RLE over all past steps, with no restarts.

For a symmetric matrix, the newest correction is already conjugate to all but the last step, so a
subspace of those two gives what the whole history would. This is the conjugate-gradient method.
It holds six vectors, however long it runs.
"""

import numpy as np
from scipy.linalg.blas import daxpy

from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.solvers.base import Problem, Solver, Stop


class Conjugate(Solver):
    def __init__(self, problem: Problem, stop: Stop, start: Floats | None = None) -> None:
        super().__init__(problem, stop)
        self._past: list[tuple[Floats, Floats]] = []  # the last step, and M times it
        self._resuming = start is not None
        if start is None:
            self._x, self._mx = problem.reference(), problem.column.copy()
            start = problem.precondition(self._mx, 0.0)
        self.trial = start

    def solution(self) -> Floats:
        return self._x

    def update(self, product: Floats) -> None:
        if self._resuming:
            self._x, self._mx, self._resuming = self.trial, product, False
        else:
            self._step([*self._past, (self.trial, product)])
        del product, self.trial
        step = self._measure(self._mx, float(self.world.sum(self._mx[0])))
        self._record(step, self._met(step))
        if not self.done:
            self.trial = self.problem.precondition(self._mx, 0.0)

    def _step(self, space: list[tuple[Floats, Floats]]) -> None:
        rows = [[*(t @ mt for _, mt in space), t @ self._mx] for t, _ in space]
        overlaps = self.world.sum(rows)  # R_ij, and alpha_i in the last column
        if not np.isfinite(overlaps).all():
            self._mx[:] = np.nan
            return
        sigma = self.world.on_root(lambda: -np.linalg.pinv(overlaps[:, :-1]) @ overlaps[:, -1])
        step, m_step = space[-1]
        step *= sigma[-1]
        m_step *= sigma[-1]
        for weight, (t, mt) in zip(sigma, space[:-1], strict=False):
            daxpy(t, step, a=weight)
            daxpy(mt, m_step, a=weight)
        self._x += step
        self._mx += m_step
        self._past = [(step, m_step)]
