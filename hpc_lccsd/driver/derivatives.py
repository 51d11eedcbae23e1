"""Derivatives of the states' energies, for isotope shifts and the sensitivity to alpha.

DHF's come from its linear response. Those of the correlation are differences along that response:
a central one for the second order, and one solve from the stored amplitudes for the rest.
"""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_lccsd.driver.run import Run
from hpc_lccsd.errors import Interrupted
from hpc_lccsd.methods.calculation import Monitor, solve
from hpc_lccsd.methods.method import DHF, SD, Method
from hpc_lccsd.methods.records import Record
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.observables.isotope_constants import ALPHA, ISOTOPE, MASS, SPECIFIC, Q, solves_for
from hpc_lccsd.orbitals.derivatives import Derivatives, Relaxation
from hpc_lccsd.orbitals.recoil import momentum_matrix
from hpc_lccsd.orbitals.recoil_integrals import LeadRecoil, Recoil
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sd.recoil import RecoilSystem
from hpc_lccsd.sd.second_order import by_partial_wave
from hpc_lccsd.sectors.level import Level

STEP = 4e-3  # the largest relative change of an outer orbital
_NOISE = 1e-3  # the error allowed in a solve, over the change in the DHF energy
_FAINT = 0.1  # of the largest change: a state's smaller one is held to no more than this


def step_for(name: str, derivatives: Derivatives) -> float:
    basis = derivatives.basis
    rates = np.maximum(derivatives.rates, np.abs(derivatives.energies / basis.energies)).ravel()
    outer = basis.core[np.argsort(basis.energies.flat[basis.core])[-3:]]
    lowest = (np.arange(basis.waves) * basis.size + np.sum(~basis.excited, axis=1))[:3]
    least = {Q: 0.1, SPECIFIC: 5.0}.get(name, 0)  # these change more than the orbitals show
    return float(STEP / max(*rates[outer], *rates[lowest], rates[basis.core].max() / 8, least))


class _Change(Monitor):
    """One change in the Hamiltonian. Its solves may be stopped, but are not shown or saved."""

    def __init__(self, run: Run, name: str, derivatives: Derivatives) -> None:
        self._run, self._name, self._derivatives = run, name, derivatives
        self._clock, self._step = run.clock, step_for(name, derivatives)

    def _system(self, step: float) -> System:
        run, basis = self._run, self._derivatives.basis_at(step)
        parts = run.world, basis, run.system.integrals.of(basis.values)
        if self._name == SPECIFIC:
            return RecoilSystem(*parts, Recoil(momentum_matrix(basis), step))
        return System(*parts)

    @cached_property
    def _systems(self) -> list[System]:
        return [self._system(self._step), self._system(-self._step)]

    def pause(self, keep: Callable[[], None] = lambda: None, save: bool = False) -> None:
        if reason := self._clock.ask()[1]:
            raise Interrupted(reason)

    def for_group(self, solutions: Solutions) -> "_Change":
        (change := copy.copy(self))._clock = self._clock.for_group(solutions.world)
        return change

    def stage(self, name: str) -> AbstractContextManager[None]:
        return self._run.stage(f"{self._name}: {name}")

    def _second_order(self, system: System, level: Level) -> Floats:
        v, basis = system.basis.index(level.orbital), system.basis
        further = LeadRecoil(system.recoil, v) if system.recoil else None
        found = by_partial_wave(system.world, basis, system.integrals.precise, v, further)
        return level.sector.sign * found

    def add_second_order(self, levels: list[Level]) -> dict[Level, list[float]]:
        """Returns it a step ahead, and a step behind."""
        found = {}
        for level in levels:
            more, less = (self._second_order(system, level) for system in self._systems)
            by_wave = (more - less) / (2 * self._step)
            self._run.record(level).second_order_derivatives[self._name] = by_wave.tolist()
            found[level] = [float(more.sum()), float(less.sum())]
        return found

    def _tolerance(self, records: list[Record]) -> float:
        signals = np.abs([self._step * record.dhf_derivatives[self._name] for record in records])
        sizes = np.abs([record.solves[SD].energy or 1 for record in records])
        allowed = _NOISE * np.maximum(signals, _FAINT * signals.max()) / sizes
        return float(np.clip(allowed.min(), 1e-9, 2e-5))

    def add_all_orders(
        self, second_order: dict[Level, list[float]], methods: tuple[Method, ...]
    ) -> None:
        """p . p has no bound, so its square is large, and only a central difference will do."""
        run, levels, central = self._run, list(second_order), self._name == SPECIFIC
        task = replace(
            run.plan.task, method=methods[-1], levels=levels, solver="auto", stop="residual"
        )
        tolerance = self._tolerance(list(map(run.record, levels)))
        task = replace(task, tolerance=tolerance, densities=False)
        before, after = run.archive.records, solve(self._systems[0], task, self, run.archive)
        if central:
            before = solve(self._systems[1], task, self, run.archive, after).records
        elif run.plan.task.tolerance > 5 * task.tolerance:
            before = solve(run.system, task, self, run.archive).records
        for level, (ahead, behind) in second_order.items():
            record = run.record(level)
            second = ahead - (behind if central else record.second_order or 0)
            for method in methods:
                old, new = (x[level].solves.get(method) for x in (before, after.records))
                if old and new and old.energy is not None and new.energy is not None:
                    change = (new.energy - old.energy - second) / (self._step * (1 + central))
                    record.solves[method].derivatives[self._name] = change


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
    for name, levels in lacking.items():
        methods = wanted[name]
        run.note(f"derivatives of {len(levels)} state(s): {name.replace('_', ' ')}")
        with run.stage(name):
            with run.world.meter.timing("basis"):
                derivatives = next(of_basis)
            for level in levels:
                energy = derivatives.energies.flat[basis.index(level.orbital)]
                run.record(level).dhf_derivatives[name] = level.sector.sign * float(energy)
            change = _Change(run, name, derivatives)
            second_order = {} if method == DHF else change.add_second_order(levels)
        if methods:
            change.add_all_orders(second_order, methods)
        run.pause(save=bool(methods))
