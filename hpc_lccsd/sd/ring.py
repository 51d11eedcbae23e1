"""The ring: R += P(ab) P(mn) Y, with Ybar^K(ma;bn) = sum_cr Tbar^K(ma;cr) Gbar^K(cr;bn).

Gbar is never formed (ring_integrals.py). Its direct part passes through one potential per (ma):

    F(ma; x) = Z^K sum_cr Tbar^K(ma;cr) <c|C^K|r> rho_cr,    Ybar = F <b|C^K|n> rho_bn / [K]

The terms that link singles and doubles have the direct part's form, and ride along (singles.py).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from hpc_lccsd.amplitudes.cross import CrossView, Groups, Panel, cross_channels, panels_of, schedule
from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.amplitudes.terms import Amplitudes
from hpc_lccsd.amplitudes.tiles import Tiles
from hpc_lccsd.basis.orbitals import Slots
from hpc_lccsd.kernels.accuracy import Accuracy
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
    """The ring from the amplitudes of `source` to the residual of `target`.

    Its partners b are the core if those are one layout, and otherwise the target's leads.
    """

    name = "ring"

    def __init__(
        self,
        world: World,
        source: Layout,
        target: Layout,
        blocks: Callable[[Accuracy], RingIntegrals],
    ) -> None:
        self._blocks, slots = blocks, source.slots
        self._source, self._target = source, target
        partners = slots.core if target is source else target.leads
        self._rounds = []
        for groups in schedule(source)[world.rank]:
            panels = [
                panel
                for panel in panels_of(slots, groups)
                if len(cross_channels(slots, partners, panel.K, panel.parity)[0])
            ]
            into = back = CrossView(world, source, slots.core, groups, panels)
            if target is not source:
                back = CrossView(world, target, partners, groups, panels)
            self._rounds.append(_Round(groups, panels, into, back))
        every = [panel for turn in self._rounds for panel in turn.panels]
        self._flops = cache(lambda *points: sum(flops(slots, partners, p, *points) for p in every))

    def _multiply(
        self,
        turn: _Round,
        index: int,
        gathered: Tiles | None,
        link: SinglesLink,
        blocks: RingIntegrals,
    ) -> tuple[Floats | None, Floats | None]:
        """Ybar [channel, n, (strip, m)] and the potentials F [x, (strip, m)] of one panel."""
        panel, size = turn.panels[index], blocks.slots.size
        if gathered is None and panel.parity != panel.K % 2:
            return None, None
        block, field = blocks.block(panel.K, panel.parity), None
        columns = len(panel.strips) * size
        y = aligned(len(block.waves_n), size, columns, precision=blocks.precision)
        if gathered is not None:
            t = turn.source.amplitudes(index, gathered)
            blocks.exchange(panel.K, panel.parity, t, y)
        if block.direct:
            rho_cr, rho_bn = block.direct
            z = blocks.precise.kernels[panel.K, None]
            density, potential, field = aligned(3, z.shape[1], columns, precision=blocks.precision)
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
        self,
        blocks: RingIntegrals,
        u: Floats,
        core_singles: Floats | None = None,
        holes: Ints | None = None,
    ) -> SinglesLink:
        source = self._source
        return SinglesLink(
            source.slots, blocks.integrals.precise, source.leads, u, core_singles, holes
        )

    def _reference(self) -> Floats:
        """The u that gives g~_mnab. The core has half, since P(ab) P(mn) g_mnab is twice that."""
        return self._source.own_slot / (2 if self._source.is_core else 1)

    def add(self, x: Amplitudes, out: Amplitudes) -> float:
        """With the terms that link singles and doubles, and x's reference times the source."""
        source, own, blocks = self._source, self._source is self._target, self._blocks(x.accuracy)
        u = x.singles + x.reference[:, None] * self._reference() if own else x.singles
        link = self._link(blocks, u, *((x.singles, self._target.leads) if source.is_core else ()))
        self._add_rounds(blocks, x.doubles, link, out.doubles)
        if source.is_core:
            out.singles[:] += link.hole_term()
        if own:
            out.singles[:] += (particle := link.particle_term())
            if source.is_core:
                out.reference[:] += (
                    np.sum((source.singles_weight**2 * particle)[source.own_slot]) / 2
                )
        return self._flops(blocks.integrals.compact.points, blocks.precise.points)

    def add_source(self, out: Amplitudes) -> None:
        blocks = self._blocks(Accuracy.EXACT)
        self._add_rounds(blocks, None, self._link(blocks, self._reference()), out.doubles)

    def add_core_singles(self, t: Floats, out: Amplitudes, accuracy: Accuracy) -> None:
        """A state's constant -sum g_cnvb t_mc."""
        blocks = self._blocks(accuracy)
        self._add_rounds(blocks, None, self._link(blocks, 0 * self._reference(), t), out.doubles)

    def _add_rounds(
        self, blocks: RingIntegrals, doubles: Floats | None, link: SinglesLink, out: Floats
    ) -> None:
        """None stands for zero doubles."""
        for turn in self._rounds:
            self._add_round(turn, blocks, doubles, link, out)

    def _add_round(
        self,
        turn: _Round,
        blocks: RingIntegrals,
        doubles: Floats | None,
        link: SinglesLink,
        out: Floats,
    ) -> None:
        gathered = None if doubles is None else turn.source.transfer.gather(doubles)
        sums = turn.target.transfer.sums_into(out)
        indices = range(len(turn.panels))
        results = thread_map(lambda i: self._multiply(turn, i, gathered, link, blocks), indices)
        for index, (y, field) in enumerate(results):
            panel = turn.panels[index]
            if y is not None:
                turn.target.add_residual(index, y, sums)
            if field is not None:
                link.absorb(
                    panel.K, turn.groups[panel.strips], np.ascontiguousarray(field.T, float)
                )
        gathered = None  # so that the sums that come back can take its memory
        turn.target.transfer.send_back(sums)
