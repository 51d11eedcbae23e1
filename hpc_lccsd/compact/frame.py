"""A compact space as the algebra sees it: its legs, its integrals, and amplitudes on it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_lccsd.compact.integrals import hamiltonian, orbital_space
from hpc_lccsd.compact.ladder import ladder
from hpc_lccsd.compact.projection import Projection
from hpc_lccsd.compact.space import CompactSpace, unit_vectors
from hpc_lccsd.equations.forms import T1, T2
from hpc_lccsd.equations.hamiltonian import LADDER, ONE
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sd.terms import Vectors
from hpc_lccsd.tensors.expressions import Expression
from hpc_lccsd.tensors.packed.products import Value
from hpc_lccsd.tensors.tensor import Tensor


class Frame:
    """The core's, or that of the state whose orbital is `v`, or several. Methods are collective."""

    def __init__(
        self,
        system: System,
        space: CompactSpace,
        v: int | Ints | None = None,
        precision: type = np.float64,
    ) -> None:
        self.system, self.world, self.space, self.v = system, system.world, space, v
        particles = orbital_space("particles", space.particles)
        self.particles = replace(particles, precision=np.dtype(precision)).distributed(self.world)
        holes = orbital_space("holes", unit_vectors(system.basis, space.holes))
        self.leads = self.holes = replace(holes, world=self.world)
        self.layout = system.core_layout
        if v is not None:
            self.layout = system.layout(np.atleast_1d(v))
            self.leads = orbital_space("state", unit_vectors(system.basis, self.layout.leads))

    def integrals(self, with_ladder: bool = False) -> dict[Expression, Value]:
        coulomb, inputs = self.system.integrals.precise, dict[Expression, Value]()
        basis, space, recoil = self.system.basis, self.space, self.system.recoil
        if with_ladder:
            inputs[LADDER] = ladder(self.world, coulomb, space.particles, self.particles, recoil)
            inputs[ONE] = Tensor.identity(self.particles)
        return inputs | hamiltonian(basis, coulomb, space, self.holes, self.particles, recoil)

    @property
    def particle_energies(self) -> Floats:
        energies = zip(self.system.basis.energies, self.space.particles, strict=True)
        return np.concatenate([e @ own**2 for e, own in energies])

    @cached_property
    def of_core(self) -> Projection:
        spaces = self.particles, self.holes, self.holes
        return Projection(self.world, self.system.core_layout, self.space, spaces)

    @cached_property
    def own(self) -> Projection:
        spaces = self.particles, self.leads, self.holes
        return (
            self.of_core
            if self.v is None
            else Projection(self.world, self.layout, self.space, spaces)
        )

    def core_inputs(self, core: Floats) -> dict[Expression, Value]:
        """From the core's vector in the whole basis."""
        singles, doubles = self.of_core.tensors(self.system.core_vectors.read([core]))
        return {T1: singles, T2: doubles}

    def projected(self, vector: Floats) -> tuple[Tensor, Tensor]:
        """Its own singles and doubles, from a vector in the whole basis."""
        return self.own.tensors(Vectors(self.world, self.layout).read([vector]))

    def lifted(self, singles: Tensor, doubles: Tensor) -> Floats:
        """The way back."""
        vectors = Vectors(self.world, self.layout)
        self.own.add_back(singles, doubles, out := vectors.zeros())
        return vectors.write(out)[0]
