"""From a job to a result. What only correlation needs is imported late, so that DHF starts fast."""

import platform
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from hpc_lccsd import __version__
from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.driver import mean_field, review
from hpc_lccsd.driver.run import Run
from hpc_lccsd.errors import InputError, Interrupted, StorageError
from hpc_lccsd.io import result_file
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.contents import Contents, Physics, StoredJob
from hpc_lccsd.io.earlier_triples import migrate
from hpc_lccsd.io.idle_keys import idle_job_keys
from hpc_lccsd.io.keys import Job
from hpc_lccsd.io.locked_file import Output
from hpc_lccsd.io.plan import Plan, make_plan
from hpc_lccsd.io.progress import Progress
from hpc_lccsd.io.property_fields import Report
from hpc_lccsd.io.requests import open_for
from hpc_lccsd.methods.method import DHF, Method
from hpc_lccsd.methods.solutions import Item
from hpc_lccsd.numerics import compile_notice
from hpc_lccsd.numerics.parallel.clock import Clock
from hpc_lccsd.numerics.parallel.limits import peak_memory
from hpc_lccsd.numerics.parallel.threads import threads_for, using_threads
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.observables.isotope_levels import constants_for_levels
from hpc_lccsd.observables.pair_summary import summarize_job
from hpc_lccsd.results import Result
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level

_FEW_SPLINES = 1000  # in all waves: their DHF needs less memory than loading the estimate does


def _stored(job: Job) -> tuple[Contents, dict[Item, Path]] | None:
    if not job.output or job.overwrite or not job.output.exists() or not job.output.stat().st_size:
        return None
    try:
        return result_file.read_contents(job.output)
    except result_file.Unreadable as error:
        raise StorageError(
            f"{error.args[0]}; choose another output, or replace it with --overwrite"
        ) from None


def _check_physics(plan: Plan, physics: Physics) -> None:
    stored, now = dict(physics), dict(plan.physics)
    keys = [key for key, value in now.items() if stored[key] != value]
    if keys:
        keys = ["species"] if "species" in keys else keys
        listed = ", ".join(f"{key} = {stored[key]} (now {now[key]})" for key in keys)
        raise InputError(
            f"{plan.job.output} was made with {listed}; "
            "choose another output, or replace it with --overwrite"
        )


def _tell_time(plan: Plan, old: Contents | None, world: World, progress: Progress) -> None:
    """Of a long job, and of only that part of it which the file lacks."""
    from hpc_lccsd.driver.estimate import long_wait
    from hpc_lccsd.methods.pace import duration

    def is_stored(level: Level, method: Method) -> bool:
        record = old.records.get(level) if old else None
        return bool(record and (solve := record.solves.get(method)) and solve.converged)

    method, threads = plan.task.method, threads_for(world)
    plan = replace(plan, states=[x.orbital for x in plan.task.levels if not is_stored(x, method)])
    if world.root and (seconds := long_wait(plan, world.size, is_stored(CORE, method.of_core))):
        pair = " of the ion, and then the pair," * bool(plan.pair_names)
        progress.note(
            f"{len(plan.levels)} state(s){pair} to solve; "
            + f"that will take roughly {duration(seconds)}"
            + ", less what the threads save" * (threads > 1)
        )


def _open(job: Job, world: World, progress: Progress, started: float, stack: ExitStack) -> Run:
    """Everything that can refuse the job comes before the basis."""
    outputs: list[Output] = []
    if path := job.output:
        world.on_root(lambda: outputs.append(Output(path)))
        for output in outputs:
            stack.callback(output.close)
    old, holders = world.on_root(lambda: _stored(job)) or (None, {})
    plan = make_plan(job, old.physics if old else None)
    if old:
        _check_physics(plan, old.physics)
    threads = threads_for(world)

    def announce(plan: Plan) -> None:
        s = plan.settings
        if plan.task.method != DHF or plan.pair_names or s.splines * len(s.kappas) > _FEW_SPLINES:
            from hpc_lccsd.driver.estimate import check_memory

            check_memory(plan, world, threads)
        progress.note(
            f"{plan.named_species}: {s.orbitals} orbitals for each kappa from {s.splines} splines, "
            f"l <= {s.lmax}, radius {s.radius:g}; {world.size} rank(s) of {threads} thread(s)"
        )

    def grown(plan: Plan) -> None:
        progress.note("the states need more splines")
        announce(plan)

    announce(plan)
    physics = plan.physics
    progress.note(nucleus.describe(plan.species.z, physics["isotope"], physics["nuclear_radius"]))
    if plan.task.method.chain and (plan.pair_names or not job.properties):
        _tell_time(plan, old, world, progress)
    if job.properties or plan.task.method.spaces or plan.pair_names or plan.holes:
        # These use SciPy's own BLAS, whose threads can be limited only once it is loaded.
        import_module("scipy.linalg")
    stack.enter_context(using_threads(threads))
    clock = Clock(world, started, job.wall_time, job.checkpoint_interval)
    found: dict[Shell, mean_field.DhfParts] = {}
    if old and path:
        basis = world.on_root(lambda: result_file.read_basis(path))
        old, holders = world.on_root(partial(migrate, path, old, basis, holders))
    else:
        plan, basis, found = mean_field.fit_basis(plan, world, grown)
    if job.properties and plan.valence_electrons == 1:
        from hpc_lccsd.observables.one_electron.dhf_lines import states_to_solve

        needed = states_to_solve(job.properties, basis, plan.experiment, world)
        plan = replace(plan, states=list(dict.fromkeys(plan.states + needed)))
        _tell_time(plan, old, world, progress)
    method = plan.task.method
    solves = len(plan.states) * (1 + job.isotope_shifts)
    has_groups = (method.chain or plan.pair_names) and min(world.size, solves) > 1
    if method.has_left_vectors or has_groups:
        from hpc_lccsd.driver.estimate import memory_at_hand

        plan = replace(plan, memory=memory_at_hand(plan, world, threads))
    versions = {name: version(name) for name in ("numpy", "scipy", "numba", "h5py", "mpi4py")}
    versions |= {
        "hpc-lccsd": __version__,
        "python": platform.python_version(),
        "mpi": world.library,
    }
    given = job.model_dump(mode="json") | {"states": list(map(str, plan.levels))}
    given["pair_states"] = list(map(str, plan.pair_names)) or None
    given["valence_electrons"] = min(plan.valence_electrons, 1 + bool(plan.pair_names))
    contents = Contents(cast(StoredJob, given), plan.physics, versions)
    if old:
        contents.records, contents.pairs = old.records, old.pairs
        contents.pair_operators = old.pair_operators
    archive = Archive(world, contents, basis, path, holders)
    run = Run(plan, archive, progress, clock, outputs[0] if outputs else None)
    run.record(CORE)
    mean_field.note_dhf(run, found)
    return run


def _solve(run: Run) -> None:
    job, pair, for_levels = run.plan.job, None, []
    with run.stage("set-up"):
        mean_field.add_dhf(run)
        if run.plan.pair_names:
            from hpc_lccsd.driver.pairs import PairStage

            (pair := PairStage(run)).choose_ion_levels()
        task = run.plan.task
        if task.method != DHF:
            from hpc_lccsd.driver import corrections

            corrections.add_second_order(run)
            review.warn_of_new_states(run)
            run.pause()
    if task.method != DHF:
        task.method.solve(run.calculation)
        if holes := run.plan.holes:
            from hpc_lccsd.holes.solves import HoleCalculation

            of_holes = replace(task, levels=holes)
            HoleCalculation(of_holes, run.archive, lambda: run.system, run).solve()
        with run.stage("corrections"):
            corrections.add_corrections(run)
        if job.scaled or not pair:
            for_levels = constants_for_levels(run.archive.contents, task.levels)
    if job.isotope_shifts or job.alpha_sensitivity or job.recoil or for_levels:
        from hpc_lccsd.driver.derivatives import add_derivatives

        add_derivatives(run, for_levels)
    if pair:
        pair.solve()


def _profile(run: Run, interpreter: int) -> dict[str, Any]:
    mine = {"threads": threads_for(run.world), "interpreter_memory": interpreter}
    mine |= {"peak_memory": peak_memory()}
    ranks = run.world.collect(mine | {"stages": run.stages})
    return {"seconds": time.monotonic() - run.clock.started, "ranks": ranks}


def calculate(job: Job, world: World, progress: Progress, started: float) -> Result:
    """`started` is the reading of time.monotonic() from which the wall time counts."""
    interpreter = peak_memory()
    with ExitStack() as stack:
        stack.enter_context(compile_notice.told_to(progress.note))
        run, interrupted = _open(job, world, progress, started, stack), None
        try:
            _solve(run)
            with run.stage("checks"):
                review.renew_warnings(run)
        except Interrupted as stop:
            interrupted = str(stop)
        with run.stage("output"):
            run.save(whole=True)
        contents = run.archive.contents
        result = summarize_job(contents, run.archive.basis, run.plan.levels)
        result = replace(
            result,
            interrupted=interrupted,
            warnings=idle_job_keys(job, contents.job["valence_electrons"]) + result.warnings,
        )
        if job.properties and result.converged and not interrupted:
            from hpc_lccsd.observables.report import report

            with run.stage("properties"):
                progress.note("properties")
                result = replace(result, properties=dict(report(run.archive, job.properties)))
        if (path := job.king_plot) and result.converged and not interrupted:
            from hpc_lccsd.io.plots import draw_king_plot

            world.on_root(lambda: draw_king_plot(result, path))
        if job.profile:
            result = replace(result, profile=_profile(run, interpreter))
        return world.on_root(lambda: result)  # so that the times agree too


def stored_properties(path: Path, keys: Mapping[str, Any], world: World) -> Report:
    from hpc_lccsd.observables.report import report

    with using_threads(threads_for(world)):
        return report(*open_for(path, keys, world))
