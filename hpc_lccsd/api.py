"""What the command line does, as functions. Those that take `comm` are collective over it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpc_lccsd.errors import InputError
from hpc_lccsd.io.job_file import load_job
from hpc_lccsd.io.plan import make_plan
from hpc_lccsd.io.progress import Progress, on_standard_error
from hpc_lccsd.numerics.parallel.address_space import prepare_address_space
from hpc_lccsd.numerics.parallel.launch import ending_together
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.pair_summary import summarize_job
from hpc_lccsd.results import Result

if TYPE_CHECKING:
    from hpc_lccsd.numerics.parallel.world import World


@contextmanager
def _world(comm: Any) -> Iterator["World"]:
    from hpc_lccsd.numerics.parallel.launch import check_launch
    from hpc_lccsd.numerics.parallel.world import World

    prepare_address_space()
    world = World(comm)
    if comm is None:
        check_launch(world)
    with ending_together(world):
        yield world


def run(job: str | Path, *, comm: Any = None, progress: bool = False, **keys: Any) -> Result:
    """Run a species such as "Cs", or a job file. `keys` are job keys, and override the file's.

    `comm` is an mpi4py communicator, COMM_WORLD by default. Every rank gets the result.
    A state that did not converge has None for its energies; see `Result.converged`.
    """
    started = time.monotonic()
    with _world(comm) as world:
        checked = world.on_root(lambda: load_job(job, keys))
        make_plan(checked)
        from hpc_lccsd.driver.calculation import calculate

        with on_standard_error() if progress and world.root else Progress() as display:
            return calculate(checked, world, display, started)


def load(path: str | Path) -> Result:
    """All that a result file holds, finished or not. This starts no MPI."""
    from hpc_lccsd.io import result_file

    return summarize_job(
        result_file.read_contents(Path(path))[0], result_file.read_basis(Path(path))
    )


def estimate(job: str | Path, *, ranks: int = 1, **keys: Any) -> dict[str, Any]:
    """The size, memory, load balance and rough time of a job. This starts no MPI."""
    plan = make_plan(load_job(job, keys))
    if ranks not in range(1, 4097):
        raise InputError(f"ranks = {ranks}: this must be a whole number from 1 to 4096")
    from hpc_lccsd.driver.estimate import estimate_job, useful_ranks

    useful, nodes = useful_ranks(plan)
    return estimate_job(plan, ranks) | {"useful_ranks": useful, "useful_nodes": nodes}


def compute_properties(path: str | Path, *, comm: Any = None, **keys: Any) -> dict[str, Any]:
    """Properties from a result file. `keys` are those of a job's [properties] table."""
    with _world(comm) as world:
        from hpc_lccsd.driver.calculation import stored_properties

        return dict(stored_properties(Path(path), keys, world))


def matrix_elements(
    path: str | Path, operator: Operator, *, amplitudes: str | None = None, comm: Any = None
) -> list[dict[str, Any]]:
    """<a||operator||b> between the states of a result file, with the terms of each."""
    with _world(comm) as world:
        from hpc_lccsd.io.requests import open_for
        from hpc_lccsd.numerics.parallel.threads import single_blas_thread
        from hpc_lccsd.observables.report import custom_elements

        with single_blas_thread():
            archive, request = open_for(Path(path), {"amplitudes": amplitudes}, world)
            rows = custom_elements(archive, request, operator)
        return [dict(row) for row in rows]
