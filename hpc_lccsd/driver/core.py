"""The core stage."""

import time

from hpc_lccsd.cluster.equations import CoreEquations
from hpc_lccsd.driver.run import Run
from hpc_lccsd.driver.solving import Solving, is_solved
from hpc_lccsd.records import CORE
from hpc_lccsd.solvers.base import Problem


def solve_core(run: Run) -> None:
    """The second-order energy and, unless that is all the job wants, the SD amplitudes."""
    record, second_order_only = run.record(CORE), run.plan.job.method == "mbpt2"
    if record.second_order is not None and (second_order_only or is_solved(run, CORE, "sd")):
        run.progress.note("core taken from the stored file")
        return
    start = time.perf_counter()
    equations = CoreEquations(run.system)
    source, divide = equations.source(), equations.denominators[0].divide
    record.second_order = -float(run.world.sum(source @ divide(source, 0.0)))
    run.progress.note(f"{CORE:<12} second order   energy {record.second_order:13.9f}")
    if second_order_only:
        return
    solving = Solving(run, CORE, "sd", Problem(run.world, False, source, source, divide, divide))
    earlier = solving.solve.seconds
    while True:
        solving.update(equations.apply(solving.solver.trial))
        solving.solve.seconds = earlier + time.perf_counter() - start
        if solving.solver.done:
            break
        run.pause(solving.keep)
    solving.finish()
    run.pause(save=True)
