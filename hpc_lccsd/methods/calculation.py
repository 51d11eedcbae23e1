"""Solving a given Hamiltonian, on the ranks that hold it. Nothing here knows of jobs or files."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from hpc_lccsd.methods.method import SD, Method
from hpc_lccsd.methods.records import SolveRecord
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.methods.task import Task
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level

if TYPE_CHECKING:
    from hpc_lccsd.sd.equations import System


class Monitor:
    """Is told how a calculation goes. This one does nothing."""

    def note(self, text: str) -> None: ...

    def step(self, label: str, text: str, done: bool) -> None: ...

    def pause(self, keep: Callable[[], None] = lambda: None, save: bool = False) -> None:
        """Between two steps, where a run may save or stop. Collective.

        `keep` puts the unfinished work among the solutions. `save` says that some is finished.
        """

    def check(self) -> None:
        """Between two steps of work that is not saved, where a run may only stop. Collective."""

    def stage(self, name: str) -> AbstractContextManager[None]:
        return nullcontext()

    def for_group(self, solutions: Solutions) -> Monitor:
        """For the ranks that hold these. Collective over all the groups."""
        return self


@dataclass
class Calculation:
    """What the solves of a task share."""

    task: Task
    solutions: Solutions
    make_system: Callable[[], System]  # called once, and only if something is to be solved
    monitor: Monitor
    start: Solutions | None = None  # of a nearby Hamiltonian

    @cached_property
    def system(self) -> System:
        return self.make_system()

    def new_record(self, level: Level, method: Method) -> SolveRecord:
        """A level that the task does not name stays on its root."""
        record = self.task.new_record(level, method, self.solutions.basis.settings.core)
        if level not in self.task.levels and (
            earlier := self.solutions.record(level).solves.get(SD)
        ):
            record.near = earlier.near
        return record

    def is_solved(self, level: Level, method: Method) -> bool:
        solve = self.solutions.record(level).solves.get(method)
        if not (solve and self.task.is_met_by(solve) and self.solutions.holds((level, method))):
            return False
        return solve.choices == self.new_record(level, method).choices


def solve(
    system: System,
    task: Task,
    monitor: Monitor | None = None,
    start: Solutions | None = None,
    opposite: Solutions | None = None,
) -> Solutions:
    """Solve the core and the task's levels, on the ranks of `system.world`. Collective.

    `start` holds the solutions of a nearby Hamiltonian. If `opposite` holds those of one that lies
    as far on its other side, the first guess is extrapolated from the two.
    """
    solutions = Solutions(system.world, system.basis, {})
    for level in (CORE, *task.levels) if start else ():
        for method in (x for x in task.method.chain if not x.has_left_vectors):
            if start and start.holds(key := (level, method)):
                before, guess = start.record(level).solves[method], start.get(key)
                if opposite and opposite.holds(key):
                    guess = 2 * guess - opposite.get(key)
                solutions.record(level).solves[method] = replace(
                    before, converged=False, history=[]
                )
                solutions.put(key, guess)
    task.method.solve(Calculation(task, solutions, lambda: system, monitor or Monitor(), start))
    return solutions
