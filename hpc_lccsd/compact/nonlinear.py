"""The terms of CCSD that SD lacks, computed in a compact space and added to the whole residual.

The amplitudes stay in the whole basis, where the linear terms respond to these in full.
"""

from collections.abc import Sequence

import numpy as np

from hpc_lccsd.algebra.expressions import Expression
from hpc_lccsd.algebra.program import Program
from hpc_lccsd.algebra.tensor import Tensor
from hpc_lccsd.amplitudes.terms import Amplitudes, Vectors
from hpc_lccsd.compact.integrals import hamiltonian, orbital_space
from hpc_lccsd.compact.projection import Projection
from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.equations import forms
from hpc_lccsd.equations.forms import ORBITAL, RHO1, RHO2, T1, T2
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.sd.equations import System

_SECTION = "non-linear terms"


class _InSpace:
    def __init__(self, system: System, space: CompactSpace) -> None:
        self.world, basis = system.world, system.basis
        self.particles = orbital_space("particles", space.particles)
        self.holes = orbital_space("holes", unit_vectors(basis, space.holes)).distributed(
            self.world
        )
        self.inputs = hamiltonian(
            basis, system.integrals.precise, space, self.holes, self.particles
        )
        spaces = self.particles, self.holes, self.holes
        self.core = Projection(self.world, system.core_layout, space, spaces)


class CoreTerms:
    """`outputs` are an energy and two residuals; by default, their non-linear parts."""

    name, flops = _SECTION, 0.0

    def __init__(
        self, system: System, space: CompactSpace, outputs: Sequence[Expression] | None = None
    ) -> None:
        self._root = system.world.root
        with system.world.meter.timing(_SECTION):
            own = _InSpace(system, space)
            self._projection = own.core
            self._program = Program(outputs or forms.nonlinear_core(), own.inputs)

    def add(self, x: Amplitudes, out: Amplitudes) -> None:
        t1, t2 = self._projection.tensors(x)
        energy, singles, doubles = self._program({T1: t1, T2: t2})
        self._projection.add_back(singles, doubles, out)
        out.reference[:] += float(energy) * self._root


class StateTerms:
    """Those of one state, for given core amplitudes: constants, and a map that is linear."""

    name, flops = _SECTION, 0.0

    def __init__(self, system: System, space: CompactSpace, v: int, core: Floats) -> None:
        world, layout = system.world, system.layout(np.array([v]))
        with world.meter.timing(_SECTION):
            own = _InSpace(system, space)
            state = orbital_space("state", unit_vectors(system.basis, layout.leads))
            self._projection = Projection(world, layout, space, (own.particles, state, own.holes))
            own.inputs[T1], own.inputs[T2] = own.core.tensors(system.core_vectors.read([core]))
            own.inputs[ORBITAL] = self._projection.singles(layout.own_slot.astype(float))
            # The constants are outputs of the same program, to share the sums over the core.
            self._program = Program(forms.nonlinear_valence(), own.inputs)
            del own
            self._singles, self._doubles = self._run(Vectors(world, layout).zeros())[:2]

    def _run(self, x: Amplitudes) -> list[Tensor]:
        singles, doubles = self._projection.tensors(x)
        return self._program({RHO1: singles, RHO2: doubles})

    def add_constants(self, out: Amplitudes) -> None:
        self._projection.add_back(self._singles, self._doubles, out)

    def add(self, x: Amplitudes, out: Amplitudes) -> None:
        singles, doubles = self._run(x)[2:]
        self._projection.add_back(singles, doubles, out)
