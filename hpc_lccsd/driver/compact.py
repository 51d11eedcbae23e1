"""The compact spaces of a run. They follow from its SD amplitudes, so a file need not hold them."""

from hpc_lccsd.compact.nonlinear import CoreTerms, StateTerms
from hpc_lccsd.compact.space import core_space, particle_density, state_space
from hpc_lccsd.costs.compact import hole_orbitals, particle_counts
from hpc_lccsd.driver.run import Run
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.records.ledger import CORE


class NonlinearTerms:
    """Makes the terms of the core, or of a state. Collective."""

    def __init__(self, run: Run, method: str) -> None:
        self._run, self._holes = run, hole_orbitals(run.plan, method)
        core, layout = run.archive.get((CORE, "sd")), run.system.core_layout
        self._density = particle_density(run.world, layout, core, self._holes)

    def of_core(self) -> CoreTerms:
        system, counts = self._run.system, particle_counts(self._run.plan)
        return CoreTerms(
            system, core_space(system.world, system.basis, self._density, self._holes, counts)
        )

    def rows(self, v: int, core: Floats) -> StateTerms:
        run, state = self._run, self._run.archive.basis.shell(v)
        name, counts = str(state), particle_counts(run.plan, state)
        layout, sd = run.archive.layout(name), run.archive.get((name, "sd"))
        space = state_space(run.world, layout, sd, self._density, self._holes, counts)
        return StateTerms(run.system, space, v, core)
