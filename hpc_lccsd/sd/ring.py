"""The ring: R += P(ab) P(mn) Y, with Ybar^K(ma;bn) = sum_cr Tbar^K(ma;cr) Gbar^K(cr;bn).

Gbar is never formed (ring_integrals.py). Its direct part passes through one potential per (ma):

    F(ma; x) = Z^K sum_cr Tbar^K(ma;cr) <c|C^K|r> rho_cr,    Ybar = F <b|C^K|n> rho_bn / [K]

The terms that link singles and doubles have the direct part's form, and ride along (singles.py).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import Floats, Ints, Reals, kernel
from hpc_lccsd.numerics.coupling import c_tensor
from hpc_lccsd.numerics.parallel.threads import thread_map
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.products import aligned, multiply
from hpc_lccsd.sd.cross import CrossView, Groups, Panel, cross_channels, panels_of, schedule
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sd.ring_integrals import RingIntegrals
from hpc_lccsd.sd.singles import SinglesLink
from hpc_lccsd.sd.terms import Amplitudes, SteppedTerm
from hpc_lccsd.sd.tiles import Tiles


def flops(panel: Panel, into: int, back: int, n: int, compact: int, precise: int) -> float:
    """Operations for one panel, given its channels in and out, its orbitals and its points."""
    per_row = 2 * compact * (n * (into + back) + into * back)
    if panel.parity == panel.K % 2:
        per_row += 2 * precise * (n * (into + back) + 2 * precise)
    return float(len(panel.strips) * n * per_row)


@kernel("void(f[:, :, ::1], i8[::1], f8[::1], f[:, :])")
def _of_strips(by_group: Reals, strips: Ints, factors: Floats, out: Reals) -> None:
    """out[x, (strip, m)] = factors[strip] * by_group[strips[strip], x, m]."""
    points, size = by_group.shape[1:]
    for i in range(len(strips)):
        for x in range(points):
            source = by_group[strips[i], x]
            for m in range(size):
                out[x, np.uint64(i * size + m)] = factors[i] * source[m]


@kernel("void(f8[:, :, ::1], i8[::1], f8[::1], f[:, :])")
def _add_strips(by_group: Floats, strips: Ints, factors: Floats, field: Reals) -> None:
    """The transpose of `_of_strips`, added."""
    points, size = by_group.shape[1:]
    for i in range(len(strips)):
        for x in range(points):
            target = by_group[strips[i], x]
            for m in range(size):
                target[m] += factors[i] * field[x, np.uint64(i * size + m)]


@dataclass(frozen=True)
class _Round:
    groups: Groups
    panels: list[Panel]
    factors: list[Floats]  # <m|C^K|a> [panel][strip]
    source: CrossView
    target: CrossView


class Ring(SteppedTerm):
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
            leads = groups.lead // slots.size
            factors = [c_tensor(groups.wave[p.strips], p.K, leads[p.strips]) for p in panels]
            self._rounds.append(_Round(groups, panels, factors, into, back))

    def _link(
        self,
        blocks: RingIntegrals,
        u: Floats,
        core_singles: Floats | None = None,
        holes: Ints | None = None,
    ) -> SinglesLink:
        source, own = self._source, blocks.integrals
        return SinglesLink(
            source.slots, own.precise, source.leads, u, core_singles, holes, own.natural
        )

    def _reference(self) -> Floats:
        """The u that gives g~_mnab. The core has half, since P(ab) P(mn) g_mnab is twice that."""
        return self._source.own_slot / (2 if self._source.is_core else 1)

    @property
    def waits(self) -> int:
        """Before each round, and after the last."""
        return len(self._rounds) + 1

    def steps(self, x: Amplitudes, out: Amplitudes) -> Iterator[float]:
        """With the terms that link singles and doubles, and x's reference times the source."""
        source, own, blocks = self._source, self._source is self._target, self._blocks(x.accuracy)
        u = x.singles + x.reference[:, None] * self._reference() if own else x.singles
        link = self._link(blocks, u, *((x.singles, self._target.leads) if source.is_core else ()))
        yield from self._by_rounds(blocks, x.doubles, link, out.doubles)
        if source.is_core:
            out.singles[:] += link.hole_term()
        if own:
            out.singles[:] += (particle := link.particle_term())
            if source.is_core:
                out.reference[:] += (
                    np.sum((source.singles_weight**2 * particle)[source.own_slot]) / 2
                )

    def singles_of(self, x: Amplitudes) -> Floats:
        """What a state's doubles add to its singles, which takes the direct part alone."""
        blocks = self._blocks(x.accuracy)
        link = self._link(blocks, 0 * self._reference())
        for turn in self._rounds:
            gathered = turn.source.transfer.start_gather(x.doubles)()
            fields = np.zeros(link.density(turn.groups).mT.shape)
            for index, panel in enumerate(turn.panels):
                if blocks.block(panel.K, panel.parity).direct:
                    field = _field(blocks, panel, turn.source.amplitudes(index, gathered))
                    _add_strips(fields, panel.strips, turn.factors[index], field)
            link.absorb(turn.groups, np.ascontiguousarray(fields.mT))
        return link.particle_term()

    def add_source(self, out: Amplitudes) -> None:
        blocks = self._blocks(Accuracy.EXACT)
        sum(self._by_rounds(blocks, None, self._link(blocks, self._reference()), out.doubles))

    def add_core_singles(self, t: Floats, out: Amplitudes, accuracy: Accuracy) -> None:
        """A state's constant -sum g_cnvb t_mc."""
        blocks = self._blocks(accuracy)
        link = self._link(blocks, 0 * self._reference(), t)
        sum(self._by_rounds(blocks, None, link, out.doubles))

    def _by_rounds(
        self, blocks: RingIntegrals, doubles: Floats | None, link: SinglesLink, out: Floats
    ) -> Iterator[float]:
        """None stands for zero doubles. A round's sums travel beside the next one's tiles."""
        returning: list[Callable[[], None]] = []
        done = 0.0
        for turn in self._rounds:
            arriving = [] if doubles is None else [turn.source.transfer.start_gather(doubles)]
            yield done
            while returning:  # first, so that the new sums can take their memory
                returning.pop()()
            sums = turn.target.transfer.sums_into(out)
            done = _add_round(turn, blocks, arriving.pop()() if arriving else None, link, sums)
            returning.append(turn.target.transfer.start_send_back(sums))
            del sums
        yield done
        while returning:
            returning.pop()()


def _field(blocks: RingIntegrals, panel: Panel, t: Reals) -> Reals:
    """The potentials F [x, (strip, m)] of one panel's amplitudes."""
    z, direct = blocks.precise.kernels[panel.K, None], blocks.block(panel.K, panel.parity).direct
    columns = len(panel.strips) * blocks.precise.size
    density, field = aligned(2, z.shape[1], columns, precision=blocks.precision)
    assert direct
    direct[0].to_points(t, density)
    multiply(z, None, density[None], field[None], False)
    return field


def _multiply(
    turn: _Round, index: int, gathered: Tiles | None, densities: Reals, blocks: RingIntegrals
) -> tuple[Floats | None, Floats | None]:
    """Ybar [channel, n, (strip, m)] and the potentials of one panel."""
    panel, size = turn.panels[index], blocks.precise.size
    if gathered is None and panel.parity != panel.K % 2:
        return None, None
    block, field = blocks.block(panel.K, panel.parity), None
    columns = len(panel.strips) * size
    y = aligned(len(block.waves_n), size, columns, precision=blocks.precision)
    if gathered is not None:
        t = turn.source.amplitudes(index, gathered)
        blocks.exchange(panel.K, panel.parity, t, y)
    if block.direct:
        z = blocks.precise.kernels[panel.K, None]
        density, potential = aligned(2, z.shape[1], columns, precision=blocks.precision)
        if gathered is not None:
            potential[:] = field = _field(blocks, panel, t)
        _of_strips(densities, panel.strips, turn.factors[index], density)
        multiply(z, None, density[None], potential[None], gathered is not None)
        block.direct[1].from_points(potential, y, add=gathered is not None)
    return y, field


def _add_round(
    turn: _Round, blocks: RingIntegrals, gathered: Tiles | None, link: SinglesLink, sums: Tiles
) -> float:
    """Returns its operations, if there are doubles."""
    densities = np.ascontiguousarray(link.density(turn.groups).mT, blocks.precision)
    fields, indices = np.zeros(densities.shape), range(len(turn.panels))
    results = thread_map(lambda i: _multiply(turn, i, gathered, densities, blocks), indices)
    for index, (y, field) in enumerate(results):
        if y is not None:
            turn.target.add_residual(index, y, sums)
        if field is not None:
            _add_strips(fields, turn.panels[index].strips, turn.factors[index], field)
    if gathered is not None:
        link.absorb(turn.groups, np.ascontiguousarray(fields.mT))
    sizes = blocks.precise.size, blocks.integrals.compact.points, blocks.precise.points
    own = [(panel, blocks.block(panel.K, panel.parity)) for panel in turn.panels]
    return sum(flops(panel, len(x.waves_r), len(x.waves_n), *sizes) for panel, x in own)
