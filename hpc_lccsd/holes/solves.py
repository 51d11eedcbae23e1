"""The solves of some holes, side by side, in each method of a chain. No vector is stored."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.holes.embedding import Embedding, embed, sized_as
from hpc_lccsd.holes.matrix import HoleMatrix, Vectors
from hpc_lccsd.holes.triples import HoleTriples, frame_with_departed
from hpc_lccsd.methods import diagnosis
from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.method import SD, Method, ValenceTriples
from hpc_lccsd.methods.records import SolveRecord
from hpc_lccsd.methods.solve import Product, Solve, iterate
from hpc_lccsd.methods.triples import TriplesStages
from hpc_lccsd.methods.triples_cost import precision_for
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.solvers.base import Problem, Stop
from hpc_lccsd.numerics.solvers.davidson import OneRoot
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level

_TRIPLES_POWER = 0.7  # of the tolerance, as for a mixed state of one valence electron
_SECTION = "holes"


class _LowRoot(OneRoot):
    """An inner hole shares its weight with levels far above it, which cannot be taken for it."""

    def _rivals(self, chosen: int) -> list[int]:
        energies, weights = self.energies.real, self.weights[0]
        others = super()._rivals(chosen)
        return [i for i in others if energies[i] < energies[chosen] or weights[i] > weights[chosen]]


def roots(
    matrix: HoleMatrix, stop: Stop, near: Sequence[float | None], rights: Vectors | None = None
) -> dict[int, OneRoot]:
    """With no record. Given the `rights`, these are the left ones. Collective."""
    solvers: dict[int, OneRoot] = {
        i: _LowRoot(matrix.problem(i, own), stop, energy, anchored=True, partner=own)
        for i, energy in enumerate(near)
        for own in [rights[i] if rights else None]
    }
    while active := {i: solver.trial for i, solver in solvers.items() if not solver.done}:
        for i, product in matrix.apply(active, left=bool(rights)).items():
            solvers[i].update(product)
            if failure := solvers[i].failure:
                name = matrix.frame.system.basis.shell(matrix.embedding.orbitals[i])
                raise ConvergenceError(
                    f"the solver of the hole {name} {failure}; leave out that state, or raise "
                    "--max-iterations"
                )
    return solvers


class _HoleSolve(Solve):
    solver: OneRoot

    def __init__(self, calculation: Calculation, i: int, method: Method, problem: Problem) -> None:
        super().__init__(calculation, calculation.task.levels[i], method)
        self.place, task = i, calculation.task
        self.record.solver, self.record.stop = "auto", "residual"
        power = _TRIPLES_POWER if method.has_left_vectors else 1
        stop = Stop(task.tolerance**power, task.max_iterations)
        self.solver = _LowRoot(problem, stop, self.record.near, anchored=True)

    def accuracy(self) -> Accuracy:
        return Accuracy.EXACT

    def keep(self) -> None: ...

    def finish(self) -> None:
        super().finish()
        if self.record.converged:
            self.record.weight = diagnosis.weight(self.solutions.world, self.solver.solution())
            diagnosis.note_rivals(self, self.solver)


class HoleCalculation(Calculation):
    """The levels of its task are holes, and its core is solved. Methods are collective."""

    def new_record(self, level: Level, method: Method) -> SolveRecord:
        return super().new_record(level, method if level == CORE else sized_as(method))

    def is_solved(self, level: Level, method: Method) -> bool:
        if level == CORE:
            return super().is_solved(level, method)
        solve, wanted = (
            self.solutions.record(level).solves.get(method),
            self.new_record(level, method),
        )
        return bool(solve and self.task.is_met_by(solve) and solve.choices == wanted.choices)

    def matrix(self, method: Method) -> HoleMatrix:
        """In SD or CCSD. For a method with triples, that of CCSD in their space."""
        lower = method.chain[-1 - method.has_left_vectors]
        core = self.solutions.get((CORE, lower))
        embedding = embed(self.system, self.solutions, self.task, method, core)
        frame = Frame(self.system, embedding.space)
        if method.has_left_vectors:
            frame = frame_with_departed(self.system, embedding, precision_for(self.task.tolerance))
        return HoleMatrix(frame, embedding, core, lower == SD)

    def _iterate(
        self,
        method: Method,
        embedding: Embedding,
        problems: dict[int, Problem],
        apply: Callable[[Vectors], Vectors],
        since: float,
    ) -> None:
        def product_for(solves: Sequence[Any]) -> Product:
            places = [solve.place for solve in solves]
            return lambda trials, _: list(apply(dict(zip(places, trials, strict=True))).values())

        pool = [_HoleSolve(self, i, method, problem) for i, problem in problems.items()]
        for solve in pool:
            solve.record.outside = float(embedding.outside[solve.place])
            record = self.solutions.record(solve.level)
            record.relaxation = float(embedding.relaxation[solve.place])
        iterate(list(pool), product_for, since)

    def _solve(self, method: Method, places: list[int]) -> None:
        since, matrix = time.perf_counter(), self.matrix(method)
        if not isinstance(method, ValenceTriples):
            problems = {i: matrix.problem(i) for i in places}
            self._iterate(method, matrix.embedding, problems, matrix.apply, since)
            return
        before = [self.solutions.record(x).solves.get(method.before) for x in self.task.levels]
        energies = [x.energy if x else None for x in before]
        stop = Stop(self.task.tolerance, self.task.max_iterations)
        ccsd = roots(matrix, stop, [self.task.root.get(x) for x in self.task.levels])
        # Without the triples, each energy is then that of CCSD in its larger space.
        offsets = np.array([(e or 0) - ccsd[i].history[-1].energy for i, e in enumerate(energies)])
        vectors = CompactVectors(matrix.frame)
        core = TriplesStages(self.of_core, method, []).core_inputs(vectors)
        triples = HoleTriples(matrix, vectors, core, offsets)
        del core
        problems = {i: triples.problem(i, ccsd[i].solution()) for i in places}
        self._iterate(method, matrix.embedding, problems, triples.apply, since)

    @property
    def of_core(self) -> Calculation:
        task = replace(self.task, levels=[])
        return Calculation(task, self.solutions, lambda: self.system, self.monitor)

    def solve(self) -> None:
        """Whatever its holes lack."""
        for method in self.task.method.chain:
            places = [
                i
                for i, level in enumerate(self.task.levels)
                if not self.is_solved(level, method)
                and (not method.before or self.is_solved(level, method.before))
            ]
            if places and self.is_solved(CORE, method.of_core):
                with (
                    self.monitor.stage(f"holes {method.name}"),
                    self.solutions.world.meter.timing(_SECTION),
                ):
                    self._solve(method, places)
