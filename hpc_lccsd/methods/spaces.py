"""The compact spaces of a task, which follow from its SD amplitudes."""

from hpc_lccsd.compact.space import CompactSpace, core_space, particle_density, state_space
from hpc_lccsd.methods.method import SD, Method
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.methods.task import Task
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level

# The triples move a strongly mixed state along its Rydberg series, so its space needs that series.
_MIXED, _NEIGHBOURS = 0.85, 6


class Spaces:
    """Those of one method. Methods are collective."""

    def __init__(self, task: Task, solutions: Solutions, method: Method) -> None:
        self._task, self._solutions, self._method = task, solutions, method
        self._holes = task.hole_orbitals(method, solutions.basis)
        core = solutions.layout(CORE), solutions.get((CORE, SD))
        self._density = particle_density(solutions.world, *core, self._holes)

    def is_mixed(self, level: Level) -> bool:
        solves = self._solutions.record(level).solves
        return min(solves[x].weight or 1 for x in self._method.chain[:-1]) < _MIXED

    def of(self, level: Level) -> CompactSpace:
        solutions, method = self._solutions, self._method
        world, basis = solutions.world, solutions.basis
        common = self._density, self._holes, self._task.particle_counts(method, basis, level)
        if level == CORE:
            return core_space(world, basis, *common)
        neighbours = _NEIGHBOURS * (method.has_left_vectors and self.is_mixed(level))
        layout, sd = solutions.layout(level), solutions.get((level, SD))
        return state_space(world, basis, layout, sd, *common, neighbours)
