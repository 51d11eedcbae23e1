"""The core stage."""

import time
from collections.abc import Callable

from hpc_lccsd.driver.compact import Spaces
from hpc_lccsd.driver.run import Run
from hpc_lccsd.driver.solve import RunningSolve, is_solved
from hpc_lccsd.job.methods import METHODS
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.records.ledger import CORE
from hpc_lccsd.sd.equations import CoreEquations
from hpc_lccsd.solvers.base import Problem


def _iterate(running: RunningSolve, apply: Callable[[Floats], Floats], start: float) -> None:
    earlier = running.solve.seconds
    while True:
        running.update(apply(running.solver.trial))
        running.solve.seconds = earlier + time.perf_counter() - start
        if running.solver.done:
            break
        running.run.pause(running.keep)
    running.finish()
    running.run.pause(save=True)


def solve_core(run: Run) -> None:
    """The second-order energy and, unless that is all the job wants, the SD amplitudes."""
    record, second_order_only = run.record(CORE), not METHODS[run.plan.job.method].core
    if record.second_order is not None and (second_order_only or is_solved(run, CORE, "sd")):
        run.progress.note("core taken from the stored file")
        return
    start = time.perf_counter()
    equations = CoreEquations(run.system)
    source, divide = equations.source(), equations.denominators[0].divide
    record.second_order = -float(run.world.sum(source @ divide(source, 0.0)))
    run.progress.note(f"{CORE:<12} second order   energy {record.second_order:13.9f}")
    if not second_order_only:
        problem = Problem(run.world, False, source, source, divide, divide)
        _iterate(RunningSolve(run, CORE, "sd", problem), equations.apply, start)


def solve_nonlinear_core(run: Run, method: str) -> None:
    if is_solved(run, CORE, method):
        return
    start = time.perf_counter()
    equations = CoreEquations(run.system, [Spaces(run, method).core_terms()])
    source, divide = equations.source(), equations.denominators[0].divide
    problem = Problem(run.world, False, source, source, divide, divide, linear=False)
    _iterate(RunningSolve(run, CORE, method, problem), equations.apply, start)
