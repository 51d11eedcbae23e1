"""A compact space: some of the holes, and a few combinations of the excited orbitals of each wave.

The combinations are natural orbitals, the eigenvectors of the SD amplitudes' particle density.
The core's come from its own density. A state's come from its density and the core's, and include
its DHF orbital, so no state depends on which others were asked for.
"""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.basis.orbitals import Slots
from hpc_lccsd.kernels.arrays import Floats, Ints, kernel
from hpc_lccsd.parallel.world import World

_CORE_SHARE = 0.5  # of a state's density; each has unit trace


def unit_vectors(slots: Slots, orbitals: Ints) -> list[Floats]:
    """DHF orbitals, by wave as [slot, orbital]."""
    chosen = np.isin(np.arange(slots.waves * slots.size), orbitals).reshape(slots.waves, -1)
    return [np.eye(slots.size)[:, own] for own in chosen]


@dataclass(frozen=True)
class CompactSpace:
    holes: Ints  # orbitals, ascending
    particles: list[Floats]  # by wave: [slot, natural orbital], zero in the core slots


@kernel("void(f8[:, :, ::1], i8[::1], i8[::1], i8[::1], f8[:, :, ::1])")
def _add_density(tiles: Floats, used: Ints, wave_m: Ints, wave_n: Ints, out: Floats) -> None:
    for i in used:
        out[wave_m[i]] += tiles[i] @ tiles[i].T
        out[wave_n[i]] += tiles[i].T @ tiles[i]


def particle_density(world: World, layout: Layout, vector: Floats, holes: Ints) -> Floats:
    """[wave, slot, slot], of unit trace, from the amplitudes of these holes. Collective."""
    size, mine = layout.size, layout.mine
    leads = np.isin(layout.leads, holes) | (not layout.is_core)
    columns = np.isin(layout.hole, holes) & np.isin(layout.lead, layout.leads[leads])
    used = np.flatnonzero(columns[layout.column[mine]])
    density, singles = np.zeros((layout.slots.waves, size, size)), layout.singles(vector)[leads]
    _add_density(layout.tiles(vector), used, layout.wave_m[mine], layout.wave_n[mine], density)
    np.add.at(density, layout.leads[leads] // size, singles[:, :, None] * singles[:, None])
    density = world.sum(density)
    return density / max(np.einsum("wmm->", density), 1e-300)


def _natural_orbitals(slots: Slots, density: Floats, counts: Ints, v: int | None) -> list[Floats]:
    found = []
    for wave, excited in enumerate(slots.excited):
        exact = wave * slots.size + np.arange(slots.size) == v
        rest = excited & ~exact
        vectors = np.linalg.eigh(density[wave][np.ix_(rest, rest)])[1][:, ::-1]
        every = np.hstack([np.eye(slots.size)[:, exact], np.eye(slots.size)[:, rest] @ vectors])
        found.append(every[:, : counts[wave]].copy())
    return found


def core_space(
    world: World, slots: Slots, density: Floats, holes: Ints, counts: Ints
) -> CompactSpace:
    """With up to `counts[wave]` particles. One rank chooses, so that all have the same."""
    particles = world.on_root(lambda: _natural_orbitals(slots, density, counts, None))
    return CompactSpace(np.sort(holes), particles)


def state_space(
    world: World, layout: Layout, vector: Floats, core_density: Floats, holes: Ints, counts: Ints
) -> CompactSpace:
    density = particle_density(world, layout, vector, holes) + _CORE_SHARE * core_density
    v = int(layout.leads[0])
    particles = world.on_root(lambda: _natural_orbitals(layout.slots, density, counts, v))
    return CompactSpace(np.sort(holes), particles)
