"""How the SD energies of valence states follow a minute change of the Hamiltonian.

With x and y a state's right and left vectors, dE = y . dM x / y . x, so one adjoint solve serves
every change. dM includes the change of the core's amplitudes. All the states share that, which
makes it cheaper than an adjoint of the core for each state.
"""

from dataclasses import replace

import numpy as np

from hpc_lccsd.methods.calculation import Monitor
from hpc_lccsd.methods.method import SD
from hpc_lccsd.methods.pools import pools
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import SINGLE, Floats
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.conjugate import Conjugate
from hpc_lccsd.numerics.solvers.davidson import OneRoot
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Equations, Level

TOLERANCE = 3e-4  # of the left vectors, and the least that the right ones and the core need
_OF_CORE = 3e-3  # the tolerance of the change in the core's amplitudes
_WITH_RECOIL = 1e-4  # the same where p . p makes the inner shells outweigh those that matter


class FirstOrder:
    """Methods are collective. A level whose solve does not converge is left out of the results."""

    def __init__(
        self,
        system: System,
        solutions: Solutions,
        levels: list[Level],
        max_iterations: int,
        monitor: Monitor,
    ) -> None:
        self._system, self._solutions, self._monitor = system, solutions, monitor
        self._stop, self._core = Stop(TOLERANCE, max_iterations), solutions.get((CORE, SD))
        self._left: dict[Level, Floats] = {}
        for together in pools(system.basis, levels, SD):
            self._add_left_vectors(together)
        # What the solves have left over must not pass for a change.
        self._linear = system.core_equations()
        self._residual = self._linear.apply(self._core)
        self._energies = self._quotients(system, self._core)

    def _left_solver(self, equations: Equations) -> OneRoot:
        problem, right = equations.problem, self._solutions.get((equations.level, SD))
        row = np.append(problem.column[0], problem.source[1:])
        transposed = replace(problem, column=row)
        return OneRoot(transposed, self._stop, start=right, precision=SINGLE, partner=right)

    def _add_left_vectors(self, levels: list[Level]) -> None:
        """M is symmetric but for row 0 and column 0, which change places."""
        system, world, sector = self._system, self._system.world, levels[0].cluster
        equations = sector.equations(system, levels, lambda: self._core, None, TOLERANCE)
        active = [(own, self._left_solver(own)) for own in equations]
        while active:
            product = sector.product(system, [own for own, _ in active])
            while not any(solver.done for _, solver in active):
                accuracy = Accuracy.agreed(world, TOLERANCE, max(x.step_size for _, x in active))
                products = product([solver.trial for _, solver in active], accuracy)
                for (own, solver), out in zip(active, products, strict=True):
                    out[0] = world.sum(own.problem.column @ solver.trial) * world.root
                    solver.update(out, accuracy.value)
                self._monitor.check()
            for own, solver in active:
                if solver.converged:
                    self._left[own.level] = solver.solution()
                elif solver.failure:
                    self._monitor.note(f"the left vector of {own.level} {solver.failure}")
            active = [(own, solver) for own, solver in active if not solver.done]

    def _quotients(self, system: System, core: Floats) -> dict[Level, float]:
        """y . M x / y . x, for the M of this Hamiltonian and core."""
        found, basis = {}, system.basis
        for levels in pools(basis, list(self._left), SD):
            linear = system.valence_equations(np.array([basis.index(x.orbital) for x in levels]))
            right = [self._solutions.get((level, SD)) for level in levels]
            parts = zip(levels, right, linear.apply(right), linear.constants(core), strict=True)
            for level, x, product, constants in parts:
                y = self._left[level]
                energy, overlap = system.world.sum([y @ (product + constants), y @ x])
                found[level] = float(energy / overlap)
            self._monitor.check()
        return found

    def _core_change(self, side: Floats, tolerance: float) -> Floats | None:
        """The t of M t + side = 0. Its energy is side . t, against which it is converged."""
        world, diagonal = self._system.world, self._linear.denominators[0]
        side[0], divide, square = 0, diagonal.divide, diagonal.weighted_square
        problem = Problem(world, False, side.copy(), side, divide, divide, True, square)
        rough = bool(self._system.rough_integrals(True))
        solver = Conjugate(problem, replace(self._stop, tolerance=tolerance), rough=rough)
        while not solver.done:
            accuracy = Accuracy.agreed(world, TOLERANCE, solver.step_size)
            t = solver.trial.copy()
            is_whole, t[0] = world.sum(t[0]), 0
            product = self._linear.apply(t, Accuracy.ROUGH if solver.rough else accuracy)
            if is_whole:
                product += side
            product[0] = world.sum(side @ t) * world.root
            solver.update(product)
            self._monitor.check()
        if solver.failure:
            self._monitor.note(f"the change of the core {solver.failure}")
            return None
        return solver.solution() - problem.reference()

    def derivatives(self, changed: System, step: float) -> dict[Level, float]:
        """Of the correlation energies. `changed` is the Hamiltonian a minute step away."""
        side = (changed.core_equations().apply(self._core) - self._residual) / step
        change = self._core_change(side, _WITH_RECOIL if changed.recoil else _OF_CORE)
        if change is None:
            return {}
        energies = self._quotients(changed, self._core + step * change)
        return {level: (x - self._energies[level]) / step for level, x in energies.items()}
