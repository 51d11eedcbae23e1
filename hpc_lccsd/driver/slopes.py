"""Derivatives of the states' energies, for isotope shifts and the sensitivity to alpha.

DHF's come from its linear response. Those of the correlation are differences along that response:
a central one for the second order, and one solve from the stored amplitudes for the rest.
"""

from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.basis.changes import Relaxation, Slopes
from hpc_lccsd.basis.recoil import momentum_matrix
from hpc_lccsd.display.progress import Progress
from hpc_lccsd.driver import correlation
from hpc_lccsd.driver.run import Run
from hpc_lccsd.driver.solve import is_solved
from hpc_lccsd.integrals.recoil import LeadRecoil, Recoil
from hpc_lccsd.job.methods import METHODS
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.perturbation.second_order import by_partial_wave
from hpc_lccsd.records.ledger import CORE, Record
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sd.recoil import RecoilSystem
from hpc_lccsd.shifts.constants import ALPHA, ISOTOPE, MASS, SPECIFIC, solves_for
from hpc_lccsd.storage.archive import Archive

STEP = 4e-3  # the largest relative change of an orbital in the core or among the lowest above it
_NOISE = 3e-4  # the error allowed in a solve, over the change in the DHF energy


class _Change:
    """One change in the Hamiltonian. Methods are collective."""

    def __init__(self, run: Run, name: str, slopes: Slopes) -> None:
        self._run, self._name, self._slopes = run, name, slopes
        basis = slopes.basis
        lowest = np.arange(basis.size) == np.sum(~basis.excited, axis=1)[:, None]
        inner = ~basis.excited | (lowest & (np.arange(basis.waves) < 3)[:, None])
        rate = np.maximum(slopes.rates, np.abs(slopes.energies / basis.energies))[inner].max()
        self._step = STEP / max(float(rate), 0.5 * (name in MASS), 0.1 * (name in ALPHA))

    def _system(self, step: float) -> System:
        run, basis = self._run, self._slopes.basis_at(step)
        parts = run.world, basis, run.system.integrals.of(basis.values)
        if self._name == SPECIFIC:
            return RecoilSystem(*parts, Recoil(momentum_matrix(basis), step))
        return System(*parts)

    @cached_property
    def _systems(self) -> list[System]:
        return [self._system(self._step), self._system(-self._step)]

    def _second_order(self, system: System, shell: Shell) -> Floats:
        v, basis = system.basis.index(shell), system.basis
        further = system.recoil and LeadRecoil(system.recoil, v)
        return by_partial_wave(system.world, basis, system.integrals.precise, v, further)

    def _solved(self, system: System, shells: list[Shell], keys: dict[str, object]) -> Run:
        run = self._run
        job = run.plan.job.model_copy(
            update=dict.fromkeys(("extrapolate", "full_breit", "third_order"), False)
            | {"output": None, "solver": "auto", "stop": "residual"}
            | keys
        )
        ledger = replace(run.archive.ledger, records={})
        archive = Archive(run.world, ledger, system.basis, None, set())
        for name in (CORE, *map(str, shells)):
            solves = {
                method: replace(deepcopy(solve), converged=False, history=[])
                for method, solve in run.record(name).solves.items()
                if method in METHODS[job.method].valence and not METHODS[method].embedded
            }
            ledger.records[name] = Record(solves=solves)
            for method in solves:
                archive.put((name, method), run.archive.get((name, method)))
        plan = replace(run.plan, job=job, states=shells)
        changed = Run(run.world, plan, archive, Progress(), run.clock, None, origin=run)
        changed.system = system
        correlation.solve(changed)
        for stage, cost in changed.stages.items():
            run.stages[f"{self._name}: {stage}"] = cost
        return changed

    def add_second_order(self, shells: list[Shell]) -> dict[Shell, float]:
        """Returns what one step adds to it."""
        added = {}
        for shell in shells:
            record = self._run.record(str(shell))
            more, less = (self._second_order(system, shell) for system in self._systems)
            record.second_order_slopes[self._name] = ((more - less) / (2 * self._step)).tolist()
            added[shell] = float(more.sum()) - (record.second_order or 0)
        return added

    def add_all_orders(self, second_order: dict[Shell, float], methods: tuple[str, ...]) -> None:
        run, shells, job = self._run, list(second_order), self._run.plan.job
        records = [run.record(str(shell)) for shell in shells]
        signal = max(abs(self._step * record.dhf_slopes[self._name]) for record in records)
        size = max(abs(record.solves["sd"].energy or 0) for record in records)
        tolerance = float(np.clip(_NOISE * signal / (size or 1), 1e-9, 2e-5))
        keys = {"method": methods[-1], "tolerance": tolerance}
        before = self._solved(run.system, shells, keys) if job.tolerance > 3 * tolerance else run
        after = self._solved(self._systems[0], shells, keys)
        for shell, record in zip(shells, records, strict=True):
            for method in methods:
                if all(is_solved(x, str(shell), method) for x in (before, after)):
                    old, new = (x.record(str(shell)).solves[method].energy for x in (before, after))
                    change = (new or 0) - (old or 0) - second_order[shell]
                    record.solves[method].slopes[self._name] = change / self._step


def _lacking(run: Run, name: str, methods: tuple[str, ...]) -> list[Shell]:
    def lacks(record: Record) -> bool:
        known = [record.dhf_slopes, *(record.solves[method].slopes for method in methods)]
        known += [record.second_order_slopes] * (run.plan.job.method != "dhf")  # type: ignore[list-item]
        return any(name not in slopes for slopes in known)

    solved = [x for x in run.plan.states if all(is_solved(run, str(x), m) for m in methods)]
    return [shell for shell in solved if lacks(run.record(str(shell)))]


def add_slopes(run: Run) -> None:
    """`recoil` alone needs no more than the second order."""
    job, basis, relaxation = run.plan.job, run.archive.basis, None
    wanted: dict[str, tuple[str, ...]] = dict.fromkeys(MASS * job.recoil, ())
    for name in ISOTOPE * job.isotope_shifts + ALPHA * job.alpha_sensitivity:
        wanted[name] = solves_for(name, job.method)
    for name, methods in wanted.items():
        if not (shells := _lacking(run, name, methods)):
            continue
        run.progress.note(f"derivatives of {len(shells)} state(s): {name.replace('_', ' ')}")
        with run.stage(name):
            with run.world.meter.timing("basis"):
                relaxation = relaxation or Relaxation(basis, run.world)
                slopes = relaxation.slopes(name)
            for shell in shells:
                slope = float(slopes.energies.flat[basis.index(shell)])
                run.record(str(shell)).dhf_slopes[name] = slope
            change = _Change(run, name, slopes)
            second_order = {} if job.method == "dhf" else change.add_second_order(shells)
        if methods:
            change.add_all_orders(second_order, methods)
        run.pause(save=bool(methods))
