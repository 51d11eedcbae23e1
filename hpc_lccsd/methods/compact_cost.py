"""The size of a task's compact spaces, and what the non-linear terms cost in them."""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.methods.method import Method
from hpc_lccsd.methods.task import Task
from hpc_lccsd.numerics.arrays import Ints
from hpc_lccsd.numerics.coupling import l_of_wave, two_j
from hpc_lccsd.numerics.parallel.partition import contiguous, heaviest
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.tensors.coupled import Arrangement
from hpc_lccsd.tensors.spaces import Sectors, Space

# Operations at the matrix product's rate that take as long as each step, from Cs.
_PLANNING = 6e10  # of the recouplings, for the core or for a level
_SET_UP, _CORE_ITERATION, _STATE_ITERATION = 3000, 1300, 250  # for each word that is held


def legs_of(
    task: Task, method: Method, slots: Slots, level: Level
) -> tuple[Sectors, Sectors, Sectors]:
    """The sizes of the holes, of the particles, and of a level's leads."""
    waves, holes, leads = (
        np.arange(slots.waves),
        task.hole_orbitals(method, slots),
        level.leads(slots),
    )

    def sectors(sizes: Ints) -> Sectors:
        return Space.of("", two_j(waves), l_of_wave(waves) % 2, sizes).sectors

    h, lead = (
        np.bincount(own // slots.size, minlength=slots.waves)
        for own in (holes, holes if leads is None else leads)
    )
    return sectors(h), sectors(task.particle_counts(method, slots, level)), sectors(lead)


@dataclass(frozen=True)
class CompactCost:
    task: Task
    method: Method
    slots: Slots
    ranks: int
    points: int  # of the precise integrals

    def _held(self, level: Level) -> tuple[float, float, float]:
        """The words of g_dnsu, of the doubles and of rho_ms, on the rank that has the most."""
        h, p, _ = legs_of(self.task, self.method, self.slots, level)
        k, costs = np.arange(self.slots.waves + 1), p.couplings
        x = Space.of("", 2 * k, k % 2, self.points).sectors
        share = heaviest(costs, contiguous(costs, self.ranks)) / costs.sum()
        sizes = [Arrangement((p, p), right).size for right in ((h, p), (h, h), (x,))]
        return share * sizes[0], (1 + share) / 2 * sizes[1], sizes[2]

    def words(self, level: Level = CORE) -> float:
        """At the peak."""
        integrals, doubles, densities = self._held(level)
        return 2 * integrals + 14 * doubles + 4 * densities

    def work(self, iterations: int) -> float:
        """For the core and all the levels, in operations at the matrix product's rate."""
        steps = {CORE: _CORE_ITERATION} | dict.fromkeys(self.task.levels, _STATE_ITERATION)
        return sum(
            _PLANNING + sum(self._held(level)) * (_SET_UP + iterations * step)
            for level, step in steps.items()
        )
