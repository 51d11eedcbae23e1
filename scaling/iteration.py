"""One rank's share of a core iteration, timed in this process with the other ranks left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_lccsd.arrays import Floats, Ints
from hpc_lccsd.basis.dhf import build_basis
from hpc_lccsd.cluster.equations import CoreEquations, System
from hpc_lccsd.integrals.compress import compress
from hpc_lccsd.io.job import Job
from hpc_lccsd.parallel.meter import Cost
from hpc_lccsd.parallel.world import World
from hpc_lccsd.plan import make_plan


class _OneOfMany(World):
    """Sends as much as it asks for, and gets that back. Its times are right, not its numbers."""

    def __init__(self, rank: int, size: int) -> None:
        super().__init__()
        self.rank, self.size, self.root = rank, size, rank == 0

    def deal(self, values: Sequence[Any]) -> list[Any]:
        return [np.full_like(value, -1) for value in values]  # each asks for this rank's first tile

    def exchange(self, send: Floats, send_rows: Ints, rows: Ints) -> Floats:
        return send


def prepare(species: str) -> System:
    plan, world = make_plan(Job.read({"species": species, "radius": 40})), World()
    basis = build_basis(plan.settings, world)
    return System(world, basis, compress(basis, plan.job.compression, world))


def time_iteration(
    system: System, rank: int = 0, ranks: int = 1, repeats: int = 3
) -> dict[str, Cost]:
    """The costs by term of the quickest application of the equations."""
    world = _OneOfMany(rank, ranks)
    own = System(world, system.basis, system.integrals)
    vars(own)["ring_integrals"] = system.ring_integrals  # the same on every rank, and made once
    equations = CoreEquations(own)
    vector = np.random.default_rng(0).normal(size=len(equations.layout.zeros()))
    costs = []
    for _ in range(repeats):
        world.meter.take()
        equations.apply(vector)
        costs.append(world.meter.take())
    return min(costs, key=lambda terms: sum(cost.seconds for cost in terms.values()))
