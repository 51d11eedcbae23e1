"""The size of the triples, their memory and work, and the time that a run of them has left."""

import math
import time

import numpy as np

from hpc_lccsd.methods.compact_cost import legs_of
from hpc_lccsd.methods.pace import duration
from hpc_lccsd.methods.task import Task
from hpc_lccsd.numerics.solvers.davidson import MAX_VECTORS
from hpc_lccsd.numerics.solvers.diis import WINDOW
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.tensors.coupled import Arrangement, side_of

_DAVIDSON_WORDS, _LEAST_VECTORS = 150_000_000, 10  # of a state's search directions
_LEAST_SINGLE_TOLERANCE = 1e-6
_CORE_ITERATIONS, _STATE_ITERATIONS, _DIRECTIONS = 9, 8, 5  # usual counts; a state has two vectors
# Operations at the matrix product's rate that take as long as a step in single precision, from Cs:
# for each amplitude, a part that is fixed and one for each pair; and for each number of the ladder.
_FIXED, _BY_PAIR, _BY_LADDER, _SET_UP = 4000, 3, 1100, 22000


def precision_for(tolerance: float) -> type:
    """Rounding in single precision leaves a residual of about 1e-7."""
    return np.float32 if tolerance >= _LEAST_SINGLE_TOLERANCE else np.float64


def davidson_room(triples: float, spare: float = 0.0) -> int:
    """`spare` is how many more numbers the memory holds. Only a slow state fills its room."""
    words = _DAVIDSON_WORDS + spare / 2
    return int(np.clip(words // max(triples, 1), _LEAST_VECTORS, MAX_VECTORS))


class TriplesCost:
    """Of a task whose method has triples. Work is in operations at the matrix product's rate."""

    def __init__(self, task: Task, slots: Slots, ranks: int) -> None:
        self.task, self._slots, self._ranks = task, slots, ranks
        self._holes, particles, _ = legs_of(task, task.method, slots, CORE)
        self._electrons = int(np.add(self._holes.two_j, 1) @ self._holes.sizes)
        pairs = np.array(list(side_of((particles,) * 2).lengths.values())) / 2  # by symmetry
        self._pairs, self._ladder = float(pairs.sum()), float(np.sum(pairs**2))
        self._width = np.dtype(precision_for(task.tolerance)).itemsize

    def amplitudes(self, level: Level) -> float:
        """About how many triples are stored."""
        method, n = self.task.method, self._electrons
        holes, particles, lead = legs_of(self.task, method, self._slots, level)
        share = (n - 1) / (2 * n)
        if level == CORE:
            share *= (n - 2) / (3 * n) * (method.of_core == method)
        return Arrangement((particles,) * 3, (lead, holes, holes)).size * share * 1.08 / 6

    def _largest_part(self, level: Level) -> float:
        """The triples of one rank. A hole multiplet is never divided."""
        holes, n, ranks = self._holes, self._electrons, self._ranks
        size = max(holes.two_j[i] for i in holes.sector) + 2
        states = math.comb(n, 3) if level == CORE else math.comb(n, 2) * (level.two_j + 1)
        return self.amplitudes(level) * min(1, 1 / ranks + (ranks > 1) * size / 2 / max(states, 1))

    def words(self, in_file: bool, directions: int | None = None) -> float:
        """On the largest rank at the peak, if a level's solver has so many search directions."""
        width, core = self._width, self._largest_part(CORE)
        # Triples are unfolded to three times their size, for a factor, its panels and the product.
        peaks, finished = [core * (8 * WINDOW + width * (6 + 9))], 0.0
        for level in self.task.levels:
            own = self._largest_part(level)
            vectors = min(directions or _DIRECTIONS, davidson_room(self.amplitudes(level)))
            peaks.append(
                width * (max(10 * core, 7 * core + own * (2 * vectors + 7 + 9)) + finished)
            )
            finished += 2 * own * (not in_file)
        return max(peaks) / 8 + (width / 8 + 4 / self._ranks) * self._ladder

    def step(self, level: Level) -> float:
        """The work of one iteration."""
        own = (_FIXED + _BY_PAIR * self._ladder / self._pairs) * self._largest_part(level)
        ladder = _BY_LADDER * self._ladder * (1 + 1 / self._ranks) / 2  # half of it is shared
        if level == CORE:
            return own * self._width / 4 + 3 * ladder
        own += _FIXED * self._largest_part(CORE) / 4
        return own * self._width / 4 + ladder

    def work(self) -> float:
        """Of the core, the levels and their densities."""
        set_up, levels = _SET_UP * self._ladder, self.task.levels
        core = (set_up + _CORE_ITERATIONS * self.step(CORE)) * (self.amplitudes(CORE) > 0)
        steps = _STATE_ITERATIONS + 1 + len(levels)
        return core + sum(set_up + steps * self.step(level) for level in levels)


class Forecast:
    """The time that some solves have left, from the pace so far and the usual iterations."""

    def __init__(self, cost: TriplesCost, levels: list[Level]) -> None:
        self._steps = {level: cost.step(level) for level in levels}
        self._left = {x: _CORE_ITERATIONS if x == CORE else _STATE_ITERATIONS for x in levels}
        self._densities = len(cost.task.levels) * sum(self._steps[x] for x in levels if x != CORE)
        self._done, self._start = 0.0, time.monotonic()

    def finish(self, level: Level) -> None:
        self._left.pop(level, None)

    def after_a_step(self, level: Level) -> str:
        if level not in self._left:
            return ""
        self._done += self._steps[level]
        self._left[level] = max(1, self._left[level] - 1)
        left = self._densities + sum(count * self._steps[x] for x, count in self._left.items())
        seconds = (time.monotonic() - self._start) * left / self._done
        return f"about {duration(seconds)} left"
