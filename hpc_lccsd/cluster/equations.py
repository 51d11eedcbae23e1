"""The LCCSD equations as a matrix M acting on x = (1, amplitudes).

Row 0 of M x is the correlation energy dE. The other rows are zero for the core, and equal to
dE * amplitudes for a valence state. Column 0 holds every term that has no unknown in it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_lccsd.angular.coupling import swap_sign
from hpc_lccsd.arrays import Floats, Ints
from hpc_lccsd.basis.orbitals import Basis
from hpc_lccsd.cluster.denominators import Denominators
from hpc_lccsd.cluster.hole_ladder import HoleLadder
from hpc_lccsd.cluster.layout import Layout
from hpc_lccsd.cluster.particle_ladder import ParticleLadder
from hpc_lccsd.cluster.ring import Ring
from hpc_lccsd.cluster.ring_integrals import RingIntegrals
from hpc_lccsd.cluster.singles import CoreSinglesField, SinglesLink
from hpc_lccsd.cluster.tiles import add_mirror
from hpc_lccsd.integrals.compress import Integrals
from hpc_lccsd.parallel.world import World


@dataclass(frozen=True)
class System:
    """What the core and all the valence states share."""

    world: World
    basis: Basis
    integrals: Integrals

    def layout(self, valence: Ints | None = None) -> Layout:
        return Layout(self.basis, valence, self.world.size, self.world.rank)

    @cached_property
    def core_layout(self) -> Layout:
        return self.layout()

    @cached_property
    def ring_integrals(self) -> RingIntegrals:
        return RingIntegrals(self.basis, self.integrals, self.basis.core)

    def core_singles(self, core: Floats) -> Floats:
        """The plain t(ma) of a core vector, as [a, m] on every rank."""
        return self.world.sum(self.core_layout.singles(core)) / self.core_layout.singles_weight


class _Equations:
    """The terms in the unknowns' own columns, which are the same for core and valence."""

    def __init__(self, system: System, layout: Layout) -> None:
        self.system, self.layout = system, layout
        self._timing = system.world.meter.timing
        with self._timing("planning"):
            self._ring = Ring(system.world, layout, layout, system.ring_integrals)
            self._ladder = ParticleLadder(layout, system.integrals.compact)
            self.denominators = [
                Denominators(layout, p, system.basis.energies) for p in range(layout.problems)
            ]
        mine = layout.mine
        self._mirrored = np.flatnonzero(layout.wave_m[mine] == layout.wave_n[mine])
        tiles = mine[self._mirrored]
        waves, totals = layout.wave_m[tiles], layout.total[layout.column[tiles]]
        self._mirror_sign = swap_sign(waves, waves, totals)
        self._own_slot = np.arange(layout.size) == layout.leads[:, None] % layout.size

    def _link(
        self, u: Floats, core_singles: Floats | None = None, holes: Ints | None = None
    ) -> SinglesLink:
        precise = self.system.integrals.precise
        return SinglesLink(self.system.basis, precise, self.layout.leads, u, core_singles, holes)

    def _add_ring_and_ladder(self, doubles: Floats | None, link: SinglesLink, out: Floats) -> None:
        with self._timing("ring", 0 if doubles is None else self._ring.flops):
            self._ring.add(doubles, link, out)
        if doubles is not None:
            with self._timing("particle ladder", self._ladder.flops):
                self._ladder.add(doubles, out)

    def add_mirror(self, out: Floats) -> None:
        """Finish P(mn) in the tiles that hold both (m, n) and (n, m)."""
        add_mirror(out, self._mirrored, self._mirror_sign)


class CoreEquations(_Equations):
    def __init__(self, system: System) -> None:
        super().__init__(system, system.core_layout)
        precise = system.integrals.precise
        with self._timing("planning"):
            self._holes = HoleLadder(system.world, self.layout, self.layout, precise)
            self._field = CoreSinglesField(system.basis, precise, self.layout.leads)

    def source(self) -> Floats:
        """Column 0: g~_mnab."""
        layout, out = self.layout, self.layout.zeros()
        # Half, because P(ab) P(mn) g_mnab is twice g~_mnab.
        self._add_ring_and_ladder(None, self._link(self._own_slot / 2), layout.tiles(out))
        self.add_mirror(layout.tiles(out))
        self.denominators[0].add_product(layout.zeros(), out)
        return out

    def apply(self, vector: Floats) -> Floats:
        layout, world = self.layout, self.system.world
        with self._timing("singles and diagonal"):
            reference, t = world.sum(vector[0]), self.system.core_singles(vector)
            link = self._link(t + reference / 2 * self._own_slot, t, layout.leads)
            doubles, out = layout.tiles(vector), layout.zeros()
            self._add_ring_and_ladder(doubles, link, layout.tiles(out))
            self.add_mirror(layout.tiles(out))
            with self._timing("hole ladder", self._holes.flops):
                self._holes.add(doubles, layout.tiles(out))
            particle, hole = world.sum([link.particle_term(), link.hole_term()])
            if world.root:
                out[0] = np.sum((layout.singles_weight**2 * particle)[self._own_slot]) / 2
                layout.singles(out)[:] = layout.singles_weight * (particle + hole + self._field(t))
            self.denominators[0].add_product(vector, out)
        return out


class ValenceEquations(_Equations):
    """Several states at once: their columns share every matrix product."""

    def __init__(self, system: System, orbitals: Ints) -> None:
        super().__init__(system, system.layout(orbitals))

    def _vectors(
        self, singles: Floats, doubles: Floats, diagonal_of: Callable[[int], Floats]
    ) -> list[Floats]:
        """Split the sums into a vector for each state, and add Delta times a vector to each."""
        layout, singles = self.layout, self.system.world.sum(singles)
        results = []
        for p, denominators in enumerate(self.denominators):
            out = layout.zeros(p)
            layout.tiles(out)[:] = doubles[layout.part(p)]
            if self.system.world.root:
                out[0] = singles[p] @ self._own_slot[p]
                layout.singles(out)[:] = singles[p]
            denominators.add_product(diagonal_of(p), out)
            results.append(out)
        return results

    def _zero_tiles(self) -> Floats:
        return np.zeros((len(self.layout.mine), self.layout.size, self.layout.size))

    def source_tiles(self) -> Floats:
        """g~_pqvb, with core orbitals among p and q."""
        out = self._zero_tiles()
        self._add_ring_and_ladder(None, self._link(1.0 * self._own_slot), out)
        self.add_mirror(out)
        return out

    def sources(self) -> list[Floats]:
        """The part g~_mnvb of column 0."""
        return self._vectors(np.zeros(self._own_slot.shape), self.source_tiles(), self.layout.zeros)

    def constants(self, core: Floats) -> list[Floats]:
        """The rest of column 0: every term that is made of the core amplitudes."""
        system, layout, out = self.system, self.layout, self._zero_tiles()
        basis, world, precise = system.basis, system.world, system.integrals.precise
        t, core_doubles = system.core_singles(core), system.core_layout.tiles(core)
        with self._timing("planning"):
            to_valence = RingIntegrals(basis, system.integrals, layout.leads)
            ring = Ring(world, system.core_layout, layout, to_valence)
            holes = HoleLadder(world, system.core_layout, layout, precise)
        with self._timing("valence constants", ring.flops + holes.flops):
            link = SinglesLink(basis, precise, basis.core, t, t, layout.leads)
            ring.add(core_doubles, link, out)  # the half of P(vb) with b in the lead
            self._ring.add(None, self._link(0.0 * self._own_slot, t), out)
            self.add_mirror(out)
            holes.add(core_doubles, out)
            singles = link.hole_term()
            if world.root:
                singles += CoreSinglesField(basis, precise, layout.leads)(t)
            return self._vectors(singles, out, layout.zeros)

    def apply(self, vectors: list[Floats]) -> list[Floats]:
        """M x for each state, less `constants` times x[0]. This part of M is symmetric."""
        layout = self.layout
        with self._timing("singles and diagonal"):
            heads = self.system.world.sum([vector[: layout.head] for vector in vectors])
            link, out = self._link(heads[:, 1:] + heads[:, :1] * self._own_slot), self._zero_tiles()
            self._add_ring_and_ladder(layout.joined(vectors), link, out)
            self.add_mirror(out)
            return self._vectors(link.particle_term(), out, vectors.__getitem__)
