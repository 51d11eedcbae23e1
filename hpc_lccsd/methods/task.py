"""What is to be solved, and how well."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hpc_lccsd.atom.shells import Shell, short_names
from hpc_lccsd.methods.method import Method
from hpc_lccsd.methods.records import SolveRecord
from hpc_lccsd.numerics.arrays import Ints
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.sectors.level import Level


@dataclass(frozen=True)
class Memory:
    """What the machine allows."""

    smallest_group: int = 1  # the fewest ranks that can hold a level's solve
    spare: float = 0.0  # bytes that each of those has left


@dataclass(frozen=True)
class Task:
    """The fields that have defaults are job keys, but for the last two."""

    method: Method
    levels: list[Level]  # of one sector
    solver: str = "auto"
    stop: str = "residual"
    tolerance: float = 1e-5
    max_iterations: int = 200
    root: Mapping[Level, float] = field(default_factory=dict)
    space: str = "medium"
    holes: tuple[Shell, ...] = ()
    memory: Memory = field(default_factory=Memory)
    densities: bool = True  # whether anything may ask for matrix elements

    def _holes(self, method: Method, core: tuple[Shell, ...]) -> list[Shell]:
        if "holes" in method.keys and self.holes:
            return list(self.holes)
        return method.spaces[self.space].holes(core) if method.spaces else list(core)

    def hole_orbitals(self, method: Method, slots: Slots) -> Ints:
        """Those that take part in what a method adds to SD."""
        return np.array([slots.index(x) for x in self._holes(method, slots.settings.core)])

    def particle_counts(self, method: Method, slots: Slots, level: Level) -> Ints:
        """[wave]. An open orbital of high l has its own waves and the next, whatever the space."""
        size, l = method.spaces[self.space], l_of_wave(np.arange(slots.waves))
        wanted = np.array([size.count(value) for value in l])
        for orbital in level.cluster.orbitals(level):
            own = np.abs(l - orbital.l) <= 1
            wanted[own] = np.maximum(wanted[own], min(filter(None, size.particles)))
        return np.minimum(wanted, slots.excited.sum(axis=1))

    def new_record(self, level: Level, method: Method, core: tuple[Shell, ...]) -> SolveRecord:
        solve = SolveRecord(self.solver, self.stop, self.tolerance, near=self.root.get(level))
        holes = self._holes(method, core)
        solve.space = self.space if method.spaces else None
        solve.holes = None if tuple(holes) == core else short_names(holes)
        return solve

    def is_met_by(self, solve: SolveRecord) -> bool:
        """Whether it has converged at least as well as this asks."""
        tight = solve.tolerance <= self.tolerance
        return solve.converged and tight and solve.stop in ("residual", self.stop)
