"""The solves whose vectors are singles and doubles in the whole basis: SD, SDpT and CCSD."""

import re
import time
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hpc_lccsd.methods import diagnosis
from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.groups import in_groups
from hpc_lccsd.methods.method import SD, AllOrder, Method
from hpc_lccsd.methods.pace import Pace
from hpc_lccsd.methods.pools import pools, stored_words
from hpc_lccsd.methods.solve import Product, Solve, iterate
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.limits import release_memory
from hpc_lccsd.numerics.solvers.base import Problem, Solver, Stop
from hpc_lccsd.numerics.solvers.conjugate import Conjugate
from hpc_lccsd.numerics.solvers.davidson import OneRoot
from hpc_lccsd.numerics.solvers.diis import Diis
from hpc_lccsd.numerics.solvers.roots import UNRIVALLED
from hpc_lccsd.numerics.solvers.stabilized import Scheme, Stabilized
from hpc_lccsd.sd.sdpt import Triples
from hpc_lccsd.sd.sdpt_screening import rows_that_matter
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Equations, Level

if TYPE_CHECKING:
    from hpc_lccsd.sectors.level import TermsBeyondSd

_SET_UP = 3  # of a compact space, over the iterations of the smallest level


class _WholeSolve(Solve):
    """It goes on from the stored amplitudes of the same problem, or starts from those of SD."""

    def __init__(self, calculation: Calculation, equations: Equations, method: Method) -> None:
        super().__init__(calculation, equations.level, method)
        self.equations, start = equations, None
        if self.solutions.holds(self.key):
            start = self.solutions.get(self.key).copy()
            self.resume()
        elif method.before:
            start = self.solutions.get((self.level, method.before)).copy()
        self.solver = self._solver(equations.problem, start)

    def _solver(self, problem: Problem, start: Floats | None) -> Solver:
        task, system = self.calculation.task, self.calculation.system
        stop = Stop(task.tolerance, task.max_iterations, on_energy=task.stop == "energy")
        if task.solver != "auto":
            scheme, length = re.findall(r"([a-z]+)(\d*)", task.solver)[0]
            return Stabilized(problem, stop, cast(Scheme, scheme), int(length or 1), start)
        if not problem.linear:
            return Diis(problem, stop, start)
        rough = start is None and bool(system.rough_integrals(not problem.eigenproblem))
        if not problem.eigenproblem:
            return Conjugate(problem, stop, start, rough)
        precision = Accuracy.enough(task.tolerance, 1).precision
        return OneRoot(problem, stop, self.record.near, start, precision=precision, rough=rough)


class _LevelSolve(_WholeSolve):
    """The paper's solvers are followed by a check of the root that they found."""

    _checked: Solver | None = None  # the paper's solver, while `solver` checks its root

    def update(self, product: Floats, accuracy: Accuracy, remark: str = "") -> None:
        problem = self.equations.problem
        if self._checked:
            self.solver.update(product, accuracy.value)
            return
        if not isinstance(self.solver, OneRoot):  # whose trials have x[0] = 0
            product += problem.column - problem.source
        super().update(product, accuracy)
        if self.solver.converged and not isinstance(self.solver, OneRoot):
            x = self.solver.solution()
            if diagnosis.weight(problem.world, x) < UNRIVALLED:
                self.calculation.monitor.note(f"{self.label} has a low weight; checking its root")
                super().keep()
                self._checked = self.solver
                self.solver = OneRoot(problem, Stop(1e-3, 200), start=x)

    def keep(self) -> None:
        if not self._checked:
            super().keep()

    def finish(self) -> None:
        check, self.solver = self.solver, self._checked or self.solver
        super().finish()
        if not self.record.converged:
            return
        diagnosis.describe(self)
        if isinstance(check, OneRoot):
            diagnosis.check_root(self, check)
        for term in self.equations.terms:
            self.record.outside = term.share_outside(self.solver.solution())


def perturbative_triples(calculation: Calculation, method: Method) -> "TermsBeyondSd":
    """Screened by each level's SD amplitudes."""
    task, solutions, basis = calculation.task, calculation.solutions, calculation.solutions.basis
    triples = Triples(calculation.system, task.hole_orbitals(method, basis))

    def terms(level: Level, core: Floats) -> list[Any]:
        sd = solutions.layout(level), solutions.get((level, SD))
        energy = solutions.record(level).solves[SD].energy or 1
        rows = rows_that_matter(solutions.world, basis, *sd, energy, task.tolerance)
        return [triples.rows(basis.index(level.orbital), core, rows)]

    return terms


def _note_second_order(calculation: Calculation, problem: Problem) -> None:
    assert problem.weighted_square
    energy = -float(problem.world.sum(problem.weighted_square(problem.source)))
    calculation.solutions.record(CORE).second_order = energy
    calculation.monitor.note(f"{CORE!s:<12} second order   energy {energy:13.9f}")


def add_core_second_order(calculation: Calculation) -> None:
    if calculation.solutions.record(CORE).second_order is not None:
        calculation.monitor.note("core taken from the stored file")
        return
    (equations,) = CORE.cluster.equations(calculation.system, [CORE], lambda: np.zeros(0), None, 0)
    _note_second_order(calculation, equations.problem)


def solve_levels(calculation: Calculation, levels: list[Level], method: AllOrder) -> None:
    """Those that lack this method, and have the one before it. They are of one sector."""
    if (levels, method) == ([CORE], SD) and calculation.is_solved(CORE, SD):
        calculation.monitor.note("core taken from the stored file")
    levels, before = [x for x in levels if not calculation.is_solved(x, method)], method.before
    if levels := [x for x in levels if not before or calculation.is_solved(x, before)]:
        words = np.array(stored_words(calculation.solutions.basis, levels))
        costs = words + _SET_UP * bool(method.spaces) * words.min()
        in_groups(calculation, levels, costs.tolist(), partial(_solve_in_pools, method))


def _solve_in_pools(method: AllOrder, calculation: Calculation, levels: list[Level]) -> None:
    since, solutions = time.perf_counter(), calculation.solutions
    system, sector, pace = calculation.system, levels[0].cluster, Pace(solutions.basis, levels)

    def core() -> Floats:
        return solutions.get((CORE, method.of_core))

    def new_solve(equations: Equations) -> Solve:
        if (equations.level, method) == (CORE, SD):
            _note_second_order(calculation, equations.problem)
        kind = _LevelSolve if equations.problem.eigenproblem else _WholeSolve
        return kind(calculation, equations, method)

    def product_for(solves: Sequence[Any]) -> Product:
        product = sector.product(system, [solve.equations for solve in solves])
        release_memory()
        return product

    terms, tolerance = method.terms(calculation), calculation.task.tolerance
    waiting = map(new_solve, sector.equations(system, levels, core, terms, tolerance))
    for together in pools(solutions.basis, levels, method):
        iterate(list(islice(waiting, len(together))), product_for, since)
        since = time.perf_counter()
        if report := pace.after(len(together)):
            calculation.monitor.note(f"{method.title}: {report}")
