"""The compact space of some holes, and what the rest of the basis adds to their energies."""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.compact.space import CompactSpace, particle_density, projected, widened_space
from hpc_lccsd.holes.relaxation import Relaxation
from hpc_lccsd.methods.method import CCSD, SD, Method
from hpc_lccsd.methods.solutions import Solutions
from hpc_lccsd.methods.task import Task
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.sd.equations import CoreEquations, System
from hpc_lccsd.sectors.closed_shell import CORE

# Without triples and with them: the most orbitals that a wave gains, and their least share.
_RELAXING = (8, 1e-7), (3, 1e-3)


def sized_as(method: Method) -> Method:
    """A hole has a compact space in SD too."""
    return method if method.spaces else CCSD


@dataclass(frozen=True)
class Embedding:
    """Arrays run over the holes that are solved."""

    orbitals: Ints
    space: CompactSpace
    shifts: Floats  # what lies outside the space adds these to the diagonal
    outside: Floats  # its share of the relaxation and of the lost correlation
    relaxation: Floats  # at second order, in the whole basis


def _lost_pairs(system: System, source: Floats, core: Floats, orbitals: Ints) -> Floats:
    """The correlation energy of the pairs that one electron of each orbital is in."""
    layout = system.core_layout
    by_tile = np.einsum("imn,imn->i", layout.tiles(source), layout.tiles(core))
    found = system.world.sum(layout.electrons_of(orbitals) @ by_tile)
    return found / (two_j(orbitals // layout.size) + 1)


def embed(
    system: System, solutions: Solutions, task: Task, method: Method, core: Floats
) -> Embedding:
    """The space is the core's, with the orbitals into which the task's holes relax. Collective."""
    world, basis, layout = system.world, system.basis, system.core_layout
    orbitals = np.array([basis.index(level.orbital) for level in task.levels])
    holes = task.hole_orbitals(sized_as(method), basis)
    counts = task.particle_counts(sized_as(method), basis, CORE)
    of_core = particle_density(world, layout, solutions.get((CORE, SD)), holes)
    coulomb = system.integrals.precise

    def on_root() -> tuple[CompactSpace, Floats, Floats]:
        each = [Relaxation(basis, coulomb, v) for v in orbitals.tolist()]
        shares, vectors = np.linalg.eigh(np.mean([x.density(holes) for x in each], axis=0))
        most, least = _RELAXING[method.has_left_vectors]
        vectors *= (shares > least)[:, None] * (counts > 0)[:, None, None]
        wanted = vectors[..., -most:].transpose(2, 0, 1)
        space = widened_space(basis, of_core, holes, counts, [], wanted)
        whole, inside = np.array([[x.energy(), x.energy(space)] for x in each]).T
        return space, whole, inside

    space, relaxation, relaxed_inside = world.on_root(on_root)
    source = CoreEquations(system).source()
    lost, lost_inside = (
        -_lost_pairs(system, source, x, orbitals) for x in (core, projected(layout, core, space))
    )
    beyond = lost - lost_inside, relaxation - relaxed_inside
    outside = np.abs(beyond).sum(axis=0) / (lost + relaxation)
    return Embedding(orbitals, space, beyond[0] - beyond[1], outside, relaxation)
