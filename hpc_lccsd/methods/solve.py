"""One solve of the core or of a level, in any method: its record, iterations and outcome."""

import math
import time
from collections.abc import Callable, Sequence

from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.methods.method import SD, Method
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.solvers.base import Solver
from hpc_lccsd.sectors.level import Level

_MOST_WAITS = 2  # steps
Product = Callable[[list[Floats], Accuracy], list[Floats]]


def label_of(level: Level, method: Method) -> str:
    return str(level) if method == SD else f"{level} {method.title}"


def _advice(name: str, solver: Solver) -> str:
    residuals = [step.residual for step in solver.history]
    if name != "auto":
        return "use --solver auto"
    if not math.isfinite(residuals[-1]):
        return "try another --radius or number of --splines"
    if residuals[-1] < 1e-9:
        return "rounding limits the residual, so use a larger --tolerance"
    if len(residuals) >= solver.stop.max_iterations:
        return "raise --max-iterations"
    if not solver.problem.linear:
        return "the core may not be a closed shell in fact; check --core, or try --solver diis8"
    return "the state may lie among core-excited states; try another --radius, or --root"


class Solve:
    """Making one enters its record, and discards what was built on a solve of other choices.

    A subclass gives it a solver, and says what its vectors are. Methods are collective.
    """

    solver: Solver

    def __init__(self, calculation: Calculation, level: Level, method: Method) -> None:
        self.calculation, self.solutions = calculation, calculation.solutions
        self.level, self.method, self.key = level, method, (level, method)
        self.label, self.record = label_of(level, method), calculation.new_record(level, method)
        self._earlier = earlier = self.solutions.record(level).solves.get(method)
        if not (earlier and earlier.choices == self.record.choices):
            self.solutions.discard(level, method)
        self.solutions.record(level).solves[method] = self.record

    def resume(self) -> None:
        """Say that it starts from the vectors of an earlier run."""
        if earlier := self._earlier:
            self.record.history, self.record.seconds = earlier.history, earlier.seconds
            note = f"{self.label} goes on from iteration {len(earlier.history)}"
            self.calculation.monitor.note(note)

    def accuracy(self) -> Accuracy:
        """That its next product needs."""
        if self.solver.rough:
            return Accuracy.ROUGH
        tolerance = self.calculation.task.tolerance
        return Accuracy.agreed(self.solutions.world, tolerance, self.solver.step_size)

    def update(self, product: Floats, accuracy: Accuracy, remark: str = "") -> None:
        solver, history = self.solver, self.record.history
        with self.solutions.world.meter.timing("solver"):
            solver.update(product, accuracy.value)
        history.append((solver.history[-1].energy, solver.history[-1].residual))
        text = "iteration {:3d}  energy {:13.9f}  residual {:7.1e}  ".format(
            len(history), *history[-1]
        )
        text += (solver.failure or "converged") if solver.done else remark
        self.calculation.monitor.step(self.label, text.rstrip(), solver.done)

    def keep(self) -> None:
        """Put its vectors among the solutions, for a later run to go on from."""
        if self.solver.worth_keeping:
            self.solutions.put(self.key, self.solver.solution())

    def finish(self) -> None:
        """When its solver is done."""
        self.keep()
        record, solver = self.record, self.solver
        record.converged, residual = solver.converged, solver.history[-1].residual
        if solver.failure:
            record.failure = f"{record.solver} {solver.failure}; {_advice(record.solver, solver)}"
        elif solver.stop.on_energy and residual > 100 * record.tolerance and residual > 1e-3:
            record.warnings.append(
                f"{self.label}: the energy stopped changing, but the residual allows a relative "
                f"error of {residual:.0e}; use --stop residual to be sure of it"
            )


def iterate(
    pool: list[Solve], product_for: Callable[[Sequence[Solve]], Product], since: float
) -> None:
    """Side by side, until `pool` is empty. One that `finish` gives a new solver goes on.

    A solve waits while another needs other products, so that none moves another. The rough ones go
    first, and then the more exact. A slow one would keep the rest waiting, so it is soon put off
    until they have finished. Their time counts from `since`, a reading of time.perf_counter().
    """

    def keep() -> None:
        for solve in pool:
            solve.keep()

    monitor, last = pool[0].calculation.monitor, since
    active: list[Solve] = []
    planned, waits = None, 0
    while pool:
        active = [solve for solve in active if not solve.solver.done] or list(pool)
        wanted = [solve.accuracy() for solve in active]
        accuracy = min(wanted, key=lambda x: -1 if x is Accuracy.ROUGH else x.value)
        served = [own is accuracy for own in wanted]
        waits += accuracy is not Accuracy.ROUGH and not all(served)
        if waits > _MOST_WAITS:
            active, waits = [x for x, own in zip(active, served, strict=True) if not own], 0
            continue
        if planned != (levels := [solve.level for solve in active]):
            product, planned = product_for(active), levels
        products = product([solve.solver.trial for solve in active], accuracy)
        for solve, takes_it in zip(active, served, strict=True):
            if takes_it:
                solve.update(products[0], accuracy)
            del products[0]
        elapsed, last = time.perf_counter() - last, time.perf_counter()
        for solve in active:
            solve.record.seconds += elapsed / len(active)
            if solve.solver.done:
                solve.finish()
        del solve
        count, pool[:] = len(pool), [solve for solve in pool if not solve.solver.done]
        monitor.pause(keep, save=len(pool) < count)
