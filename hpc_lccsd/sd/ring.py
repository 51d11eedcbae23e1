"""The ring: R += P(ab) P(mn) Y, with Ybar^K(ma;bn) = sum_cr Tbar^K(ma;cr) Gbar^K(cr;bn).

Gbar is never formed (ring_integrals.py). Its direct part passes through one potential per (ma):

    F(ma; x) = Z^K sum_cr Tbar^K(ma;cr) <c|C^K|r> rho_cr,    Ybar = F <b|C^K|n> rho_bn / [K]

The terms that link singles and doubles have the direct part's form, and ride along (singles.py).
"""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.amplitudes.cross import CrossView, Groups, Panel, cross_channels, panels_of, schedule
from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.amplitudes.terms import Amplitudes
from hpc_lccsd.amplitudes.tiles import Tiles
from hpc_lccsd.basis.orbitals import Slots
from hpc_lccsd.kernels.arrays import Floats, Ints
from hpc_lccsd.kernels.products import aligned, multiply
from hpc_lccsd.parallel.threads import thread_map
from hpc_lccsd.parallel.world import World
from hpc_lccsd.sd.ring_integrals import RingIntegrals
from hpc_lccsd.sd.singles import SinglesLink


def flops(slots: Slots, partners: Ints, panel: Panel, compact: int, precise: int) -> float:
    """Operations for one panel, given the two counts of points."""
    n = slots.size
    into, back = (
        len(cross_channels(slots, orbitals, panel.K, panel.parity)[0])
        for orbitals in (slots.core, partners)
    )
    per_row = 2 * compact * (n * (into + back) + into * back)
    if panel.parity == panel.K % 2:
        per_row += 2 * precise * (n * (into + back) + 2 * precise)
    return float(len(panel.strips) * n * per_row)


@dataclass(frozen=True)
class _Round:
    groups: Groups
    panels: list[Panel]
    source: CrossView
    target: CrossView


class Ring:
    """The ring from the amplitudes of `source` to the residual of `target`."""

    name = "ring"

    def __init__(self, world: World, source: Layout, target: Layout, blocks: RingIntegrals) -> None:
        self._blocks, slots = blocks, source.slots
        self._source, self._target = source, target
        self._rounds = []
        self.flops = 0.0
        points = blocks.integrals.compact.points, blocks.integrals.precise.points
        for groups in schedule(source)[world.rank]:
            panels = [
                panel
                for panel in panels_of(slots, groups)
                if len(blocks.block(panel.K, panel.parity).waves_n)
            ]
            into = back = CrossView(world, source, slots.core, groups, panels)
            if target is not source:
                back = CrossView(world, target, blocks.partners, groups, panels)
            self._rounds.append(_Round(groups, panels, into, back))
            self.flops += sum(flops(slots, blocks.partners, panel, *points) for panel in panels)

    def _multiply(
        self, turn: _Round, index: int, gathered: Tiles | None, link: SinglesLink
    ) -> tuple[Floats | None, Floats | None]:
        """Ybar [channel, n, (strip, m)] and the potentials F [x, (strip, m)] of one panel."""
        panel, size = turn.panels[index], self._blocks.slots.size
        block, field = self._blocks.block(panel.K, panel.parity), None
        if gathered is None and block.direct is None:
            return None, None
        columns = len(panel.strips) * size
        y = aligned(len(block.waves_n), size, columns)
        if gathered is not None:
            t = turn.source.amplitudes(index, gathered)
            self._blocks.exchange(block, t, y)
        if block.direct:
            rho_cr, rho_bn = block.direct
            z = self._blocks.integrals.precise.kernels[panel.K, None]
            density, potential, field = aligned(3, z.shape[1], columns)
            density[:] = link.density(panel.K, turn.groups[panel.strips]).T
            multiply(z, None, density[None], potential[None], False)
            if gathered is not None:
                rho_cr.to_points(t, density)
                multiply(z, None, density[None], field[None], False)
                potential += field
            potential /= 2 * panel.K + 1
            rho_bn.from_points(potential, y, add=gathered is not None)
        return y, None if gathered is None else field

    def _link(
        self, u: Floats, core_singles: Floats | None = None, holes: Ints | None = None
    ) -> SinglesLink:
        slots, leads, precise = (
            self._source.slots,
            self._source.leads,
            self._blocks.integrals.precise,
        )
        return SinglesLink(slots, precise, leads, u, core_singles, holes)

    def _reference(self) -> Floats:
        """The u that gives g~_mnab. The core has half, since P(ab) P(mn) g_mnab is twice that."""
        return self._source.own_slot / (2 if self._source.is_core else 1)

    def add(self, x: Amplitudes, out: Amplitudes) -> None:
        """With the terms that link singles and doubles, and x's reference times the source."""
        source, own = self._source, self._source is self._target
        u = x.singles + x.reference[:, None] * self._reference() if own else x.singles
        link = self._link(u, x.singles, self._target.leads) if source.is_core else self._link(u)
        self._add_rounds(x.doubles, link, out.doubles)
        if source.is_core:
            out.singles[:] += link.hole_term()
        if own:
            out.singles[:] += (particle := link.particle_term())
            if source.is_core:
                out.reference[:] += (
                    np.sum((source.singles_weight**2 * particle)[source.own_slot]) / 2
                )

    def add_source(self, out: Amplitudes) -> None:
        self._add_rounds(None, self._link(self._reference()), out.doubles)

    def add_core_singles(self, t: Floats, out: Amplitudes) -> None:
        """A state's constant -sum g_cnvb t_mc."""
        self._add_rounds(None, self._link(0 * self._reference(), t), out.doubles)

    def _add_rounds(self, doubles: Floats | None, link: SinglesLink, out: Floats) -> None:
        """None stands for zero doubles."""
        for turn in self._rounds:
            self._add_round(turn, doubles, link, out)

    def _add_round(
        self, turn: _Round, doubles: Floats | None, link: SinglesLink, out: Floats
    ) -> None:
        gathered = None if doubles is None else turn.source.transfer.gather(doubles)
        sums = turn.target.transfer.sums_into(out)
        indices = range(len(turn.panels))
        results = thread_map(lambda i: self._multiply(turn, i, gathered, link), indices)
        for index, (y, field) in enumerate(results):
            panel = turn.panels[index]
            if y is not None:
                turn.target.add_residual(index, y, sums)
            if field is not None:
                link.absorb(panel.K, turn.groups[panel.strips], field.T.copy())
        gathered = None  # so that the sums that come back can take its memory
        turn.target.transfer.send_back(sums)
