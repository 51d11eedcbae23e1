"""Derivatives of the states' energies, for isotope shifts and the sensitivity to alpha.

DHF's come from its linear response. Those of the second order and of SD are taken along a minute
step of that response, SD's with its left vectors. The higher methods solve again, a step away.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property
from typing import cast

import numpy as np

from hpc_lccsd.driver.run import Run
from hpc_lccsd.errors import Interrupted, LccsdError
from hpc_lccsd.methods.calculation import Calculation, Monitor, solve
from hpc_lccsd.methods.first_order import TOLERANCE, FirstOrder
from hpc_lccsd.methods.groups import in_groups
from hpc_lccsd.methods.method import DHF, SD, Method
from hpc_lccsd.methods.records import Record
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.methods.task import Task
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.limits import release_memory
from hpc_lccsd.numerics.parallel.world import attempt, unwrap
from hpc_lccsd.observables.isotope_constants import ALPHA, ISOTOPE, MASS, SPECIFIC, Q, solves_for
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.derivatives import Derivatives, Relaxation
from hpc_lccsd.orbitals.recoil import momentum_matrix
from hpc_lccsd.orbitals.recoil_integrals import LeadRecoil, Recoil
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sd.recoil import RecoilSystem
from hpc_lccsd.sd.second_order import by_partial_wave
from hpc_lccsd.sectors.level import Level

STEP = 4e-3  # the largest relative change of an outer orbital
_MINUTE = 1e-3  # of that step, where nothing is solved again and all is in double precision
_NOISE = 1e-3  # the error allowed in a solve, over the change in the DHF energy
_FAINT = 0.1  # of the largest change: a state's smaller one is held to no more than this
_Found = dict[tuple[Level, Method], dict[str, float]]


def step_for(name: str, derivatives: Derivatives) -> float:
    basis = derivatives.basis
    rates = np.maximum(derivatives.rates, np.abs(derivatives.energies / basis.energies)).ravel()
    outer = basis.core[np.argsort(basis.energies.flat[basis.core])[-3:]]
    lowest = (np.arange(basis.waves) * basis.size + np.sum(~basis.excited, axis=1))[:3]
    least = {Q: 0.1, SPECIFIC: 5.0}.get(name, 0)  # these change more than the orbitals show
    return float(STEP / max(*rates[outer], *rates[lowest], rates[basis.core].max() / 8, least))


class _Unseen(Monitor):
    """Solves that may be stopped, but are not shown or saved."""

    def __init__(self, run: Run) -> None:
        self._clock = run.clock

    def pause(self, keep: Callable[[], None] = lambda: None, save: bool = False) -> None:
        if reason := self._clock.ask()[1]:
            raise Interrupted(reason)

    def for_group(self, solutions: Solutions) -> "_Unseen":
        (unseen := copy.copy(self))._clock = self._clock.for_group(solutions.world)
        return unseen

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        yield
        self._clock.start_step()
        release_memory()


def _second_order(system: System, level: Level) -> Floats:
    v, basis = system.basis.index(level.orbital), system.basis
    further = LeadRecoil(system.recoil, v) if system.recoil else None
    found = by_partial_wave(system.world, basis, system.integrals.precise, v, further)
    return level.sector.sign * found


class _Unchanged:
    """What the changes share, about the job's own Hamiltonian."""

    def __init__(self, run: Run, in_sd: list[Level]) -> None:
        self._run, self._in_sd = run, in_sd
        self.second_order = cache(lambda level: _second_order(run.system, level))

    @cached_property
    def first_order(self) -> FirstOrder:
        run = self._run
        with run.stage("left vectors"):
            solutions = _unchanged(run, _task(run, SD, self._in_sd, TOLERANCE))
            levels = [x for x in self._in_sd if solutions.record(x).solves[SD].converged]
            return FirstOrder(run.system, solutions, levels, run.plan.task.max_iterations, run)


def _task(run: Run, method: Method, levels: list[Level], tolerance: float) -> Task:
    task = replace(run.plan.task, method=method, levels=levels, tolerance=tolerance)
    return replace(task, solver="auto", stop="residual", densities=False)


def _unchanged(run: Run, task: Task) -> Solutions:
    """The job's own Hamiltonian, solved as well as this task asks, or nearly."""
    if run.plan.task.stop == "residual" and run.plan.task.tolerance <= 5 * task.tolerance:
        return run.archive
    return solve(run.system, task, _Unseen(run), run.archive)


class _Change:
    """One change in the Hamiltonian, for some levels."""

    def __init__(self, run: Run, name: str, levels: list[Level], derivatives: Derivatives) -> None:
        self._run, self._name, self._derivatives = run, name, derivatives
        self._records = {level: run.record(level) for level in levels}
        self._step = step_for(name, derivatives)

    def _system(self, basis_at: Callable[[float], Basis], step: float) -> System:
        run, basis = self._run, basis_at(step)
        parts = run.world, basis, run.system.integrals.of(basis.values)
        if self._name == SPECIFIC:
            return RecoilSystem(*parts, Recoil(momentum_matrix(basis), step))
        return System(*parts)

    @cached_property
    def _nearby(self) -> System:
        return self._system(self._derivatives.linear, _MINUTE * self._step)

    def add_dhf(self) -> None:
        for level, record in self._records.items():
            energy = self._derivatives.energies.flat[self._derivatives.basis.index(level.orbital)]
            record.dhf_derivatives[self._name] = level.sector.sign * float(energy)

    def add_second_order(self, at: _Unchanged) -> None:
        for level, record in self._records.items():
            change = _second_order(self._nearby, level) - at.second_order(level)
            record.second_order_derivatives[self._name] = (change / _MINUTE / self._step).tolist()

    def add_sd(self, at: _Unchanged) -> None:
        first_order, name = at.first_order, self._name
        with self._run.stage(f"{name}: sd"):
            found = first_order.derivatives(self._nearby, _MINUTE * self._step)
        for level, record in self._records.items():
            if level in found:
                second = sum(record.second_order_derivatives[name])
                record.solves[SD].derivatives[name] = found[level] - second

    def _tolerance(self) -> float:
        records = self._records.values()
        signals = np.abs([self._step * record.dhf_derivatives[self._name] for record in records])
        sizes = np.abs([record.solves[SD].energy or 1 for record in records])
        allowed = _NOISE * np.maximum(signals, _FAINT * signals.max()) / sizes
        return float(np.clip(allowed.min(), 1e-9, 2e-5))

    def add_by_differences(self, methods: tuple[Method, ...]) -> None:
        """p . p has no bound, so its square is large, and only a central difference will do."""
        run, name, central = self._run, self._name, self._name == SPECIFIC
        task = _task(run, methods[-1], list(self._records), self._tolerance())
        ahead = self._system(self._derivatives.basis_at, self._step)
        behind = self._system(self._derivatives.basis_at, -self._step) if central else run.system
        after = solve(ahead, task, _Unseen(run), run.archive)
        if central:
            before = solve(behind, task, _Unseen(run), run.archive, after)
        else:
            before = _unchanged(run, task)
        for level, record in self._records.items():
            second = float(np.sum(_second_order(ahead, level) - _second_order(behind, level)))
            for method in methods:
                old, new = (x.record(level).solves.get(method) for x in (before, after))
                if old and new and old.energy is not None and new.energy is not None:
                    change = (new.energy - old.energy - second) / (self._step * (1 + central))
                    record.solves[method].derivatives[name] = change


def _add_by_differences(
    run: Run, wanted: Mapping[str, tuple[list[Level], Derivatives, tuple[Method, ...]]]
) -> None:
    """Each change has a core of its own, so groups of ranks take different changes."""
    records = run.archive.records

    def add(own: Run, names: list[str]) -> None:
        for name in names:
            levels, derivatives, methods = wanted[name]
            own.note(f"{name.replace('_', ' ')}: solving again, a step away")
            _Change(own, name, levels, derivatives).add_by_differences(methods)
            own.pause(save=True)

    def in_turn(calculation: Calculation, names: list[str]) -> tuple[LccsdError | None, _Found]:
        """What is finished is kept, even if the group is stopped."""
        (own := cast(Run, calculation.monitor)).calculation = calculation
        error = attempt(lambda: add(own, names))
        return error, {(x, m): y.derivatives for x in records for m, y in records[x].solves.items()}

    costs = [1.0 + (name == SPECIFIC) for name in wanted]
    errors, found = zip(*in_groups(run.calculation, list(wanted), costs, in_turn), strict=True)
    for (level, method), derivatives in (item for own in found for item in own.items()):
        records[level].solves[method].derivatives.update(derivatives)
    unwrap(next(filter(None, errors), None))


def _lacking(run: Run, name: str, methods: tuple[Method, ...]) -> list[Level]:
    def lacks(record: Record) -> bool:
        second = run.plan.task.method == DHF or name in record.second_order_derivatives
        solves = all(name in record.solves[method].derivatives for method in methods)
        return not (name in record.dhf_derivatives and second and solves)

    levels, is_solved = run.plan.levels, run.calculation.is_solved
    return [x for x in levels if all(is_solved(x, m) for m in methods) and lacks(run.record(x))]


def add_derivatives(run: Run, for_levels: list[str]) -> None:
    """`recoil`, and the constants `for_levels` of another isotope, stop at the second order.
    So does everything for a hole."""
    job, method, basis = run.plan.job, run.plan.task.method, run.archive.basis
    wanted: dict[str, tuple[Method, ...]] = dict.fromkeys([*MASS * job.recoil, *for_levels], ())
    for name in ISOTOPE * job.isotope_shifts + ALPHA * job.alpha_sensitivity:
        wanted[name] = () if run.plan.holes else solves_for(name, method)
    lacking = {name: own for name, x in wanted.items() if (own := _lacking(run, name, x))}
    if not lacking:
        return
    with run.world.meter.timing("basis"):
        of_basis = Relaxation(basis, run.world).derivatives(list(lacking))
    in_sd = (x for name, own in lacking.items() if wanted[name] == (SD,) for x in own)
    unchanged = _Unchanged(run, list(dict.fromkeys(in_sd)))
    by_differences = {}
    for name, levels in lacking.items():
        run.note(f"derivatives of {len(levels)} state(s): {name.replace('_', ' ')}")
        with run.stage(name):
            with run.world.meter.timing("basis"):
                change = _Change(run, name, levels, derivatives := next(of_basis))
            change.add_dhf()
            if method != DHF:
                change.add_second_order(unchanged)
        if (methods := wanted[name]) == (SD,):
            change.add_sd(unchanged)
        elif methods:
            by_differences[name] = levels, derivatives, methods
        run.pause(save=bool(methods))
    del change, unchanged, of_basis
    if by_differences:
        with run.stage("a step away"):
            _add_by_differences(run, by_differences)
