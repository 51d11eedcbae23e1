"""A calculation that belongs to a job: it shows its progress, saves checkpoints, and may stop."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, cast

from hpc_lccsd.errors import Interrupted
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.locked_file import Output
from hpc_lccsd.io.plan import Plan
from hpc_lccsd.io.progress import Log, Progress
from hpc_lccsd.methods.calculation import Calculation, Monitor
from hpc_lccsd.methods.pace import Pace
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.numerics.parallel.clock import Clock
from hpc_lccsd.numerics.parallel.limits import peak_memory, release_memory
from hpc_lccsd.sectors.level import Level

if TYPE_CHECKING:
    from hpc_lccsd.sd.equations import System


class Run(Monitor):
    """`output` is rank 0's. Methods are collective."""

    def __init__(
        self, plan: Plan, archive: Archive, progress: Progress, clock: Clock, output: Output | None
    ) -> None:
        self.plan, self.archive, self.clock, self._output = plan, archive, clock, output
        self.world, self.record, self._progress = archive.world, archive.record, progress
        self.calculation = Calculation(plan.task, archive, self._make_system, self)
        self.stages: dict[str, Any] = {}  # what each one cost
        self._untold: list[tuple[str, str]] = []  # the last steps of solves that are not yet saved

    def _make_system(self) -> "System":
        from hpc_lccsd.orbitals.compress import compress
        from hpc_lccsd.sd.equations import System

        basis = self.archive.basis
        return System(self.world, basis, compress(basis, self.plan.job.compression, self.world))

    @property
    def system(self) -> "System":
        return self.calculation.system

    def note(self, text: str) -> None:
        self._progress.note(text)

    def step(self, label: str, text: str, done: bool) -> None:
        """The end of a solve is told at the next pause, when a kill can no longer undo it."""
        if done:
            self._untold.append((label, text))
        else:
            self._progress.step(label, text, done)

    def _tell_ends(self) -> None:
        while self._untold:
            self._progress.step(*self._untold.pop(0), True)

    def for_group(self, solutions: Solutions) -> "Run":
        """The first rank of each group tells of its progress."""
        run, elapsed = copy.copy(self), self.world.on_root(self._progress.elapsed)
        run.archive, run.world = cast(Archive, solutions), solutions.world
        run.clock = self.clock.for_group(run.world)
        if run.world.root and not self.world.root and elapsed is not None:
            run._progress = Log(elapsed)
        return run

    def lacking(self, part: str) -> list[Level]:
        """The job's levels whose records do not hold this yet."""
        return [x for x in self.plan.levels if getattr(self.record(x), part) is None]

    def in_turn(self, title: str, levels: list[Level]) -> Iterator[Level]:
        """Each level. After each, the run may tell how far it is, save, or stop."""
        pace = Pace(self.archive.basis, levels)
        for level in levels:
            yield level
            if report := pace.after(1):
                self.note(f"{title}: {report}")
            self.pause()

    def save(self, whole: bool) -> None:
        if self.plan.job.output:
            start = time.monotonic()
            with self.world.meter.timing("checkpoints"):
                self.archive.save(self._output, whole)
            self.clock.saved(time.monotonic() - start)

    def pause(self, keep: Callable[[], None] = lambda: None, save: bool = False) -> None:
        due, reason = self.clock.ask()
        if self.plan.job.output and (save or due or reason):
            keep()
        if (save or due) and not reason:  # in that case the run's end saves it
            self.save(whole=False)
        self._tell_ends()
        if reason:
            raise Interrupted(reason)

    def check(self) -> None:
        self._tell_ends()
        if reason := self.clock.ask()[1]:
            raise Interrupted(reason)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Charge to `name` everything that was metered since the last stage ended."""
        with self.world.meter.timing("other"):
            yield
        self.clock.start_step()
        terms = {term: asdict(cost) for term, cost in self.world.meter.take().items()}
        self.stages[name] = {"terms": terms, "peak_memory": peak_memory()}
        release_memory()
