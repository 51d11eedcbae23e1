"""Groups of ranks that do independent solves side by side: levels, derivatives or responses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import psutil

from hpc_lccsd.methods.calculation import Calculation
from hpc_lccsd.numerics.arrays import Ints
from hpc_lccsd.numerics.parallel.address_space import room_for_arrays
from hpc_lccsd.numerics.parallel.limits import node_memory, release_memory
from hpc_lccsd.numerics.parallel.partition import evenly
from hpc_lccsd.numerics.parallel.shared import SharedMemory, shared_room
from hpc_lccsd.numerics.parallel.world import World, attempt, unwrap
from hpc_lccsd.sectors.level import Level

T = TypeVar("T")
U = TypeVar("U")
_REPEATED = 0.25  # the share of a level's work that every rank of its group does


def arranged(costs: Sequence[float], ranks: int, smallest: int) -> tuple[Ints, Ints, float]:
    """The group of each level, the ranks of each group, and the time that the slowest takes."""

    def times(loads: np.ndarray, sizes: Ints) -> np.ndarray:
        return loads * (_REPEATED + (1 - _REPEATED) / sizes)

    def with_groups(count: int) -> tuple[Ints, Ints, float]:
        group = evenly(np.array(costs, float), count)
        loads, sizes = np.bincount(group, costs, count), np.full(count, min(smallest, ranks))
        while sizes.sum() < ranks:
            sizes[np.argmax(times(loads, sizes))] += 1
        return group, sizes, float(times(loads, sizes).max())

    most = max(1, min(len(costs), ranks // smallest))
    counts = np.unique(np.geomspace(1, most, 16).round().astype(int))
    return min(map(with_groups, counts.tolist()), key=lambda found: found[2])


def ranks_that_hold(world: World, size: float) -> int:
    """The fewest that have so many bytes free between them. Collective."""
    sharing, held = len(world.on_node(None)), psutil.Process().memory_info().rss
    free = min(world.collect(min(node_memory(sharing)[0] // sharing - held, room_for_arrays(1))))
    return math.ceil(size / max(free, 1))


def in_groups(
    calculation: Calculation,
    tasks: list[T],
    costs: Sequence[float],
    work: Callable[[Calculation, list[T]], U],
) -> list[U]:
    """What `work` gives in each group, for that group's calculation and tasks. Collective.

    It may change the solutions of the tasks that are levels, and no others.
    """
    solutions, start, world = calculation.solutions, calculation.start, calculation.solutions.world
    if len(tasks) < 2 or world.size == 1:
        return [work(calculation, tasks)]
    group_of, sizes, _ = arranged(costs, world.size, calculation.task.memory.smallest_group)
    held = world.sum(solutions.bytes_held + (start.bytes_held if start else 0))
    if len(sizes) == 1 or min(world.collect(shared_room())) < 4 * held:
        return [work(calculation, tasks)]
    own = np.repeat(np.arange(len(sizes)), sizes)[world.rank]
    tasks = [task for task, group in zip(tasks, group_of, strict=True) if group == own]
    levels: list[Level] = [task for task in tasks if isinstance(task, Level)]
    calculation.monitor.pause(save=not solutions.is_saved)
    system = calculation.system
    with world.split(own) as group:
        with SharedMemory(world) as memory:
            found = solutions.for_group(group, memory, levels)
            part = replace(
                calculation,
                solutions=found,
                make_system=partial(system.on, group),
                monitor=calculation.monitor.for_group(found),
                start=start and start.for_group(group, memory, []),
            )
            outcome = attempt(partial(work, part, tasks))
            outcomes = [x for own in world.collect([outcome] * group.root) for x in own]
        solutions.take_back(found, levels)
    del part, found
    release_memory()
    return list(map(unwrap, outcomes))
