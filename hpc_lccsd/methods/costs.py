"""The sizes from which the methods reckon their work and their memory.

Work is that of the busiest rank, in operations at the matrix product's rate. Memory is that of the
largest rank, in words of eight bytes.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpc_lccsd.methods.compact_cost import CompactCost
from hpc_lccsd.methods.method import Method
from hpc_lccsd.methods.pools import pools
from hpc_lccsd.methods.sd_cost import Load, load_of
from hpc_lccsd.methods.task import Task
from hpc_lccsd.methods.triples_cost import TriplesCost
from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.solvers.diis import WINDOW
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.orbitals.compress import usual_points
from hpc_lccsd.sd import particle_ladder
from hpc_lccsd.sd.cross import cross_channels
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.sectors.one_particle import BATCH

CORE_ITERATIONS, VALENCE_ITERATIONS, _NONLINEAR_ITERATIONS = 8, 11, 7  # usual counts
_DIIS_VECTORS = WINDOW + 5
# Shares of the matrix-product rate that a whole stage reaches, solver and planning included.
_CORE_SHARE, _VALENCE_SHARE = 0.45, 0.25
_ROUGH_GAIN = 4  # of single precision, a rough start, and coarse integrals for the small steps


def _largest_part(layout: Layout) -> int:
    return int(np.bincount(layout.tile_owner).max()) * layout.size**2


@dataclass(frozen=True)
class Costs:
    task: Task
    slots: Slots
    compression: float
    ranks: int
    threads: int = 1
    in_file: bool = False  # whether finished solves leave the memory
    subspace: int = VALENCE_ITERATIONS  # that each level's solver grows

    @cached_property
    def _points(self) -> tuple[int, int]:
        return usual_points(self.slots.settings, self.compression)

    @cached_property
    def core_layout(self) -> Layout:
        return CORE.layout(self.slots, self.ranks)

    @cached_property
    def _layouts(self) -> dict[Level, Layout]:
        """Of the lowest level of each J and parity that the task has."""
        lowest = {replace(level, place=0) for level in self.task.levels}
        return {level: level.layout(self.slots, self.ranks) for level in lowest}

    def layouts(self) -> Iterator[tuple[int, Layout]]:
        """With how many of the levels have each."""
        counts = Counter(replace(level, place=0) for level in self.task.levels)
        return ((count, self._layouts[level]) for level, count in counts.items())

    @cached_property
    def core_load(self) -> Load:
        return load_of(self.core_layout, *self._points)

    @property
    def _precision(self) -> Accuracy:
        return Accuracy.enough(self.task.tolerance, 1)

    @property
    def _gain(self) -> int:
        return 1 if self._precision is Accuracy.EXACT else _ROUGH_GAIN

    @property
    def _width(self) -> float:
        """Of a number in a product or a subspace."""
        return np.dtype(self._precision.precision).itemsize / 8

    @property
    def core_product(self) -> float:
        return self.core_load.longest_path / _CORE_SHARE / self._gain

    @cached_property
    def valence_solves(self) -> float:
        """The work of SD for all the levels, with exact products."""
        paths = (n * load_of(layout, *self._points).longest_path for n, layout in self.layouts())
        return VALENCE_ITERATIONS * sum(paths) / _VALENCE_SHARE

    def valence_product(self, layout: Layout) -> float:
        return load_of(layout, *self._points).longest_path / _VALENCE_SHARE / self._gain

    @property
    def sd_work(self) -> float:
        return CORE_ITERATIONS * self.core_product + self.valence_solves / self._gain

    def compact(self, method: Method) -> CompactCost:
        return CompactCost(self.task, method, self.slots, self.ranks, self._points[1])

    def nonlinear_work(self, method: Method) -> float:
        linear = _NONLINEAR_ITERATIONS * self.core_product + self.valence_solves / 2
        return linear + self.compact(method).work(_NONLINEAR_ITERATIONS)

    @cached_property
    def triples(self) -> TriplesCost:
        return TriplesCost(self.task, self.slots, self.ranks)

    @cached_property
    def core(self) -> int:
        """The words of its vector."""
        return _largest_part(self.core_layout)

    @cached_property
    def levels(self) -> dict[Level, int]:
        """The words of each one's vector."""
        words = {level: _largest_part(layout) for level, layout in self._layouts.items()}
        return {level: words[replace(level, place=0)] for level in self.task.levels}

    @cached_property
    def integrals(self) -> int:
        """The words of the ring's, which every stage holds beside its own."""
        slots, symmetries = self.slots, np.ndindex(self.slots.waves + 1, 2)
        channels = (len(cross_channels(slots, slots.core, *own)[0]) for own in symmetries)
        of_holes = (slots.waves + 1) * len(slots.core) ** 2
        return self._points[0] * (sum(count**2 for count in channels) + of_holes)

    @cached_property
    def _work_space(self) -> float:
        words = particle_ladder.work_space(self.core_layout, self._points[0])
        return self.threads * words * self._width

    def solver_vectors(self, auto: float = 3.5) -> float:
        """`auto` are those of the default solver: by default, the core's."""
        if (solver := self.task.solver) == "auto":
            return auto
        return 6 + (0 if solver == "cis" else 2 * int(solver.lstrip("rledis")) - 2)

    def core_words(self, vectors: float) -> float:
        return vectors * self.core + max(self._work_space, self.core)

    def pool(self, method: Method) -> int:
        """The words of the levels that iterate together."""
        every = pools(self.slots, self.task.levels, method)
        return max((sum(map(self.levels.__getitem__, pool)) for pool in every), default=0)

    def valence_words(self, method: Method) -> float:
        sizes = sorted(self.levels.values(), reverse=True)
        vectors = self.solver_vectors(2 * self.subspace * self._width + 4)
        held = self._work_space + vectors * self.pool(method) + 2 * sum(sizes[:BATCH])
        if not self.in_file:  # the core, the levels of earlier batches, and those of SD
            held += self.core * len(method.of_core.chain) + sum(sizes[BATCH:])
            held += sum(sizes) * bool(method.before)
        return held * bool(sizes)

    def nonlinear_words(self, method: Method) -> Iterator[float]:
        """For the core, and for each level."""
        vectors, compact = self.solver_vectors(_DIIS_VECTORS), self.compact(method)
        yield self.core_words(vectors + (not self.in_file)) + compact.words()
        held = self.valence_words(method) + self.core * self.in_file
        yield from (held + compact.words(level) for level in self.task.levels)

    def words_with_triples(self) -> float:
        directions = None if self.subspace == VALENCE_ITERATIONS else self.subspace
        whole = (2 if self.in_file else 4) * self.core + 3 * sum(self.levels.values())
        compact = self.compact(self.task.method).words()
        return whole + self.triples.words(self.in_file, directions) + compact
