"""The solves with triples, in compact spaces: the core's, and each level's two vectors."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace, share_outside
from hpc_lccsd.compact.triples import CoreTriples, reference_head, rotated_triples
from hpc_lccsd.compact.vectors import CompactVectors
from hpc_lccsd.equations.forms import T3
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.methods import diagnosis
from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.groups import in_groups
from hpc_lccsd.methods.method import ValenceTriples
from hpc_lccsd.methods.solutions import TABLES, TRIPLES, Triples, density_name
from hpc_lccsd.methods.solve import Solve, iterate, label_of
from hpc_lccsd.methods.spaces import Spaces
from hpc_lccsd.methods.triples_cost import Forecast, TriplesCost, davidson_room, precision_for
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.limits import HEAP
from hpc_lccsd.numerics.parallel.shared import sharing
from hpc_lccsd.numerics.solvers.base import Problem, Solver, Stop
from hpc_lccsd.numerics.solvers.davidson import AmendedRoot
from hpc_lccsd.numerics.solvers.diis import Diis
from hpc_lccsd.numerics.solvers.subspace import Storage
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level, ValenceSector
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.packed.products import Value

# The energy's error is the product of the two vectors', so each needs less than the tolerance.
# These are powers of it. A mixed level has others near it, towards which a residual turns it far.
_POWER, _MIXED_POWER = 0.5, 0.7
_SAFE_GAP = 0.1  # hartree: the least denominator of a step that no product will check
_ROUNDING = 1e-6  # sqrt(hartree), in a left vector's residual: it holds the core's large doubles
Found = tuple[CompactVectors, dict[str, np.ndarray]]  # the second is by side


class _TriplesSolve(Solve):
    """A subclass has the equations and the first solver. Products are in the vectors' precision.

    It must be in no cycle of references, or its gigabytes would wait for the garbage collector.
    """

    side = "right"

    def __init__(self, stages: "TriplesStages", level: Level) -> None:
        super().__init__(stages.calculation, level, stages.method)
        self.record.solver, self.record.stop, self._since = "auto", "residual", time.perf_counter()
        self.stages, (self.vectors, self.found) = stages, stages.stored(level)
        self.ccsd = self.solutions.get((level, stages.method.before))
        self.ccsd_energy = self.solutions.record(level).solves[stages.method.before].history[-1][0]
        if self.found:
            self.resume()

    def stop(self, tolerance: float) -> Stop:
        return Stop(tolerance, self.calculation.task.max_iterations)

    def accuracy(self) -> Accuracy:
        return Accuracy.EXACT

    def update(self, product: Floats, accuracy: Accuracy, remark: str = "") -> None:
        super().update(product, accuracy, self.stages.forecast.after_a_step(self.level))

    def keep(self) -> None:
        if self.solver.worth_keeping:
            self.found[self.side] = self.solver.solution()
            self._put_triples()

    def _put_triples(self) -> None:
        triples = Triples(
            self.vectors.frame.space.as_tables(), dict(self.found), self.vectors.spans
        )
        self.solutions.put(self.key, triples, TRIPLES)

    def _put_amplitudes(self, reference: Floats | float) -> None:
        """CCSD's singles and doubles in the whole basis, and what has changed in the space."""
        change = self.found["right"][: self.vectors.head].astype(float) - reference
        lifted = self.vectors.frame.lifted(*self.vectors.singles_and_doubles(change))
        self.solutions.put(self.key, self.ccsd + lifted)

    def _iterate(self, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        iterate([self], lambda _: lambda trials, _: [apply(trials[0])], self._since)


class _CoreSolve(_TriplesSolve):
    def run(self) -> None:
        vectors = self.vectors
        if not vectors.triples:  # the holes have fewer than three electrons
            self.found["right"], self.record.history = vectors.zeros(), [(self.ccsd_energy, 0.0)]
            self.record.converged = True
            self._put_triples()
            self._put_amplitudes(0.0)
            return
        self._equations = equations = CoreTriples(vectors, self.ccsd, self.ccsd_energy)
        first, divide = equations.first_residual, vectors.divide
        start = self.found["right"] if self.found else -divide(first, 0.0)
        start[0] = vectors.world.root
        problem = Problem(
            vectors.world, False, start, start, divide, divide, False, vectors.weighted_square
        )
        del first, equations.first_residual, self.ccsd
        self.solver = Diis(problem, self.stop(self.record.tolerance), start)
        self._iterate(equations.apply)

    def finish(self) -> None:
        super().finish()
        self.record.history[-1] = self._equations.energy, self.record.history[-1][1]
        self.solutions.put(self.key, None)
        if self.record.converged:
            self.ccsd = self.solutions.get((CORE, self.stages.method.before))
            self._put_amplitudes(0.0)


class _LevelSolve(_TriplesSolve):
    def _solver(self, near: float | None, start: np.ndarray, tolerance: float) -> Solver:
        vectors = self.vectors
        if self._mixed:
            tolerance = self.record.tolerance**_MIXED_POWER
        start, divide = self.found.get(self.side, start), vectors.divide
        if self.side == "left" and vectors.precision == np.float32:
            tolerance = max(tolerance, _ROUNDING / abs(near or 1) ** 0.5)
        problem = Problem(
            vectors.world, True, start, start, divide, divide, True, vectors.weighted_square
        )
        partner = self.found["right"] if self.side == "left" else None
        spare = self.calculation.task.memory.spare * vectors.world.size / vectors.precision.itemsize
        room = davidson_room(vectors.triples, spare)
        stop, storage = self.stop(tolerance), self.stages.storage
        return AmendedRoot(
            problem, stop, near, room=room, anchored=True, partner=partner, storage=storage
        )

    def run(self) -> None:
        sector, core = cast(ValenceSector, self.level.sector), self.stages.core_inputs(self.vectors)
        ccsd = self.solutions.get((CORE, self.stages.method.before)), self.ccsd, self.ccsd_energy
        self._equations = sector.with_triples(self.vectors, ccsd, core)
        del ccsd, core
        self._mixed = self.stages.spaces.is_mixed(self.level)
        tolerance = self.record.tolerance**_POWER
        self.solver = self._solver(self.record.near, self._equations.start, tolerance)
        self._iterate(self._apply)

    def _apply(self, trial: np.ndarray) -> np.ndarray:
        shift = cast(AmendedRoot, self.solver).shift
        if shift is not None:
            return self._equations.amend_and_apply(trial, shift, is_step=True)
        if self.side == "left":
            return self._equations.amend_and_apply(trial, self._energy, is_step=False)
        return self._equations.apply(trial)

    def _step_on(self, residual: np.ndarray, energy: float) -> None:
        """One plain step, which takes no product."""
        if not self._mixed:
            self.found[self.side] -= self.vectors.divide(residual, energy, _SAFE_GAP)
            self._put_triples()

    def _turn_left(self, remainder: np.ndarray, energy: float, residual: float) -> None:
        """The energy will be l M r / l r, with the r from before its last plain step."""
        right, tolerance = self.found["right"], self.record.tolerance
        self._right, self._energy, self._residual = right.copy(), energy, max(residual, tolerance)
        self._remainder = remainder
        self._step_on(remainder, energy)
        self.side, self.label, self.record.converged = "left", f"{self.label} left", False
        needed = tolerance / self._residual  # by the energy; the densities need more
        if self.calculation.task.densities:
            needed = min(needed, tolerance**_POWER)
        self.solver = self._solver(energy, self._equations.transpose(right), needed)

    def finish(self) -> None:
        super().finish()
        record, solver, dot = self.record, cast(AmendedRoot, self.solver), self.vectors.dot
        self.solutions.put(self.key, None)
        if not record.converged:
            return
        (energy, residual), remainder = record.history[-1], solver.remainder()
        if self.side == "right":
            diagnosis.note_rivals(self, solver)
            (head, energy), right = solver.of_remainder(self.vectors.head), self.found["right"]
            remainder[: len(head)] = self._equations.head_of_remainder(head, right, energy)
            del self.solver, solver
            self._turn_left(remainder, energy, residual)
        else:
            self._step_on(remainder, energy)
            left = self.found["left"]
            energy = self._energy + dot(left, self._remainder) / dot(left, self._right)
            record.history[-1] = energy, self._residual * residual
            self._enter()

    def _enter(self) -> None:
        solutions, frame = self.solutions, self.vectors.frame
        self._put_amplitudes(reference_head(self.vectors, self.ccsd))
        spaces = frame.space.as_tables() | self.stages.spaces.of(CORE).as_tables(str(CORE))
        solutions.put(self.key, spaces, TABLES)
        parts = solutions.world, frame.layout, solutions.basis, self.ccsd, frame.space
        self.record.outside = share_outside(*parts)
        diagnosis.describe(self)


class TriplesStages:
    """Methods are collective."""

    def __init__(
        self, calculation: Calculation, method: ValenceTriples, levels: list[Level]
    ) -> None:
        self.calculation, self.method, self._solutions = calculation, method, calculation.solutions
        self.storage = Storage()  # for the subspaces of the levels
        self._cost = TriplesCost(
            calculation.task, self._solutions.basis, self._solutions.world.size
        )
        self.forecast = Forecast(
            self._cost, [x for x in levels if not calculation.is_solved(x, method)]
        )

    @cached_property
    def spaces(self) -> Spaces:
        """Those of a nearby Hamiltonian if there is one, so that nothing else differs from it."""
        return Spaces(self.calculation.task, self.calculation.start or self._solutions, self.method)

    def stored(self, level: Level) -> Found:
        """A level's space, and whatever vectors it has there."""
        calculation, key = self.calculation, (level, self.method)
        own = self._solutions.holds(key, TRIPLES)
        source = self._solutions if own else calculation.start or self._solutions
        tables = source.triples_space(key)
        space = CompactSpace.from_tables(tables) if tables else self.spaces.of(level)
        v = None if (leads := level.leads(source.basis)) is None else int(leads[0])
        with source.world.meter.timing("triples: planning"):
            precision = precision_for(calculation.task.tolerance)
            vectors = CompactVectors(Frame(calculation.system, space, v, precision))
        found = source.triples(key, vectors.spans, vectors.zeros()) if tables else {}
        if own and not found:
            calculation.monitor.note(f"{label_of(*key)} was damaged, and starts again")
            source.put(key, None, TRIPLES)
        return vectors, found

    def _forget_densities(self, ket: Level) -> None:
        for key in ((bra, self.method) for bra in self._solutions.records):
            if density_name(ket) in (tables := dict(self._solutions.tables(key))):
                del tables[density_name(ket)]
                self._solutions.put(key, tables, TABLES)

    def _solve(self, level: Level) -> Found | None:
        self._forget_densities(level)
        solve = (_CoreSolve if level == CORE else _LevelSolve)(self, level)
        with sharing(self._solutions.world):
            solve.run()
        found = (solve.vectors, solve.found) if solve.record.converged else None
        del solve
        self.forecast.finish(level)
        return found

    def _solved(self, level: Level) -> Found | None:
        """A converged level's vectors. They are solved again if lost, or of another space."""
        solve = self._solutions.record(level).solves[self.method]
        same = solve.choices == self.calculation.new_record(level, self.method).choices
        return found if same and (found := self.stored(level))[1] else self._solve(level)

    @cached_property
    def _core(self) -> Found:
        if found := self._solved(CORE):
            return found
        failure = self._solutions.record(CORE).solves[self.method].failure
        raise ConvergenceError(f"the core's triples were gone, and this time {failure}")

    def core_inputs(self, vectors: CompactVectors) -> dict[Expression, Value]:
        """The core's amplitudes in a level's space."""
        inputs = vectors.frame.core_inputs(self._solutions.get((CORE, self.method.of_core)))
        if self.method.of_core == self.method and (core := self._core)[0].triples:
            inputs[T3] = rotated_triples(core[0], core[1]["right"], vectors.frame)
        return inputs

    def _lacking_densities(self) -> dict[Level, list[Level]]:
        """For each level, those with which it has none yet."""
        solves = {x: own.solves.get(self.method) for x, own in self._solutions.records.items()}
        levels = [x for x, solve in solves.items() if solve and solve.converged]
        levels = [x for x in levels if isinstance(x.sector, ValenceSector)]
        tables = {w: self._solutions.tables((w, self.method)) for w in levels}
        lacking = {w: [v for v in levels if density_name(v) not in tables[w]] for w in levels}
        return {w: kets for w, kets in lacking.items() if kets}

    def _add_densities(self, w: Level, kets: list[Level]) -> None:
        if not (own := self._solved(w)):
            return
        (vectors, found), key, monitor = own, (w, self.method), self.calculation.monitor
        monitor.note(f"{label_of(*key):<12} densities with {len(kets)} state(s)")
        sides = found["left"], found["right"]
        bra = cast(ValenceSector, w.sector).densities(vectors, *sides, self.core_inputs(vectors))
        for v in kets:
            if ket := own if v == w else self._solved(v):
                density = {density_name(v): bra.density(ket[0], ket[1]["right"])}
                self._solutions.put(key, {**self._solutions.tables(key), **density}, TABLES)
        del bra
        monitor.pause(save=True)

    def _in_groups(
        self, costs: dict[Level, float], work: Callable[["TriplesStages", Level], object]
    ) -> None:
        def in_turn(calculation: Calculation, levels: list[Level]) -> None:
            stages = self
            if calculation is not self.calculation:
                vars(self).pop("_core", None)  # each group reads the core's triples for itself
                stages = TriplesStages(calculation, self.method, levels)
            for level in levels:
                work(stages, level)

        if costs and self.method.of_core == self.method:
            _ = self._core  # if they are lost, all the ranks solve them again
        in_groups(self.calculation, list(costs), list(costs.values()), in_turn)

    def _solve_levels(self) -> None:
        is_solved, levels = self.calculation.is_solved, self.calculation.task.levels
        levels = [
            x for x in levels if is_solved(x, self.method.before) and not is_solved(x, self.method)
        ]
        for level in levels:
            self._forget_densities(level)
        levels.sort(key=self._cost.step, reverse=True)  # so that the storage need not grow
        self._in_groups({x: self._cost.step(x) for x in levels}, TriplesStages._solve)
        self.storage = Storage()

    def _add_lacking_densities(self) -> None:
        """A group may change only its own levels, so any that are lost are solved first."""
        checked: set[Level] = set()
        while True:
            lacking = self._lacking_densities()
            used = dict.fromkeys(x for bra, kets in lacking.items() for x in (bra, *kets))
            if not (level := next((x for x in used if x not in checked), None)):
                break
            checked.add(level)
            self._solved(level)
        step = self._cost.step
        costs = {w: step(w) + sum(step(w) + step(v) for v in kets) for w, kets in lacking.items()}
        self._in_groups(costs, lambda stages, w: stages._add_densities(w, lacking[w]))

    @HEAP.for_triples()
    def solve(self) -> None:
        """With the densities between every two levels that have this method."""
        calculation, method, stage = self.calculation, self.method, self.calculation.monitor.stage
        if method.of_core == method:
            with stage(f"core {method.name}"):
                if not calculation.is_solved(CORE, method) and (found := self._solve(CORE)):
                    self._core = found
                    del found
        if not calculation.is_solved(CORE, method.of_core):
            return
        with stage(f"valence {method.name}"):
            self._solve_levels()
        if calculation.task.densities:
            with stage("densities"):
                self._add_lacking_densities()
