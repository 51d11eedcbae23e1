"""The ring: R += P(ab) P(mn) Y, with Ybar^K(ma;bn) = sum_cr Tbar^K(ma;cr) Gbar^K(cr;bn).

Gbar is never formed. Its exchange part, sum_k (angular factor) R^k(cnbr), acts point by point:

    sum_x X_n(x) M^K_x(bn; cr) X_r(x),    M^K_x = sum_k (angular factor) (Z^k rho_cb)(x)

Its direct part, <c|C^K|r> <b|C^K|n> R^K(cnrb) / [K], passes through one potential per (ma):

    F(ma; x) = Z^K sum_cr Tbar^K(ma;cr) <c|C^K|r> rho_cr,    Ybar = F <b|C^K|n> rho_bn / [K]

The terms that link singles and doubles have the direct part's form, and ride along (singles.py).
"""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.angular.coupling import c_tensor, cross_exchange_factor
from hpc_lccsd.arrays import Floats, Ints
from hpc_lccsd.basis.orbitals import Slots
from hpc_lccsd.cluster.cross import CrossView, Groups, Panel, cross_channels, panels_of, schedule
from hpc_lccsd.cluster.layout import Layout
from hpc_lccsd.cluster.singles import SinglesLink
from hpc_lccsd.cluster.tiles import from_points, to_points
from hpc_lccsd.integrals.compress import Integrals
from hpc_lccsd.integrals.coulomb import Coulomb
from hpc_lccsd.parallel.threads import thread_map
from hpc_lccsd.parallel.world import World


@dataclass(frozen=True)
class RingBlock:
    """The integrals of one K and parity. The densities are absent if parity is not that of K."""

    waves_r: Ints  # [channel (c, r)]
    waves_n: Ints  # [channel (b, n)]
    mixing: Floats  # M[x, channel (b, n), channel (c, r)]
    rho_cr: Floats | None  # <c|C^K|r> rho_cr as [(r, channel), x]
    rho_bn: Floats | None


def pair_densities(coulomb: Coulomb, cross: int, waves: Ints, holes: Ints) -> Floats:
    """<c|C^K|r> rho_cr as [(r, channel), x], for the channels (c, wave of r)."""
    size = coulomb.size
    rho = coulomb.density(waves * size + np.arange(size)[:, None], holes[None])
    rho *= c_tensor(holes // size, cross, waves)[:, None]
    return rho.reshape(-1, coulomb.points)


class RingIntegrals:
    """Blocks from the core orbitals c to the orbitals `partners` in the role of b."""

    def __init__(self, slots: Slots, integrals: Integrals, partners: Ints) -> None:
        self.slots, self.integrals, self.partners = slots, integrals, partners
        compact = integrals.compact
        rho_bc = compact.density(partners[:, None], slots.core)
        self._potentials = rho_bc @ compact.kernels[:, None]  # [k, b, c, x]
        self._blocks: dict[tuple[int, int], RingBlock] = {}

    def block(self, cross: int, parity: int) -> RingBlock:
        if (cross, parity) not in self._blocks:
            core, size = self.slots.core, self.slots.size
            r, c = cross_channels(self.slots, core, cross, parity)
            n, b = cross_channels(self.slots, self.partners, cross, parity)
            wave_c, wave_b = core[c] // size, self.partners[b, None] // size
            mixing = np.zeros((len(n), len(r), self.integrals.compact.points))
            for k, potential in enumerate(self._potentials):
                i, j = np.nonzero(c_tensor(wave_c, k, wave_b) * c_tensor(n[:, None], k, r))
                factor = cross_exchange_factor(wave_c[j], r[j], wave_b[i, 0], n[i], cross, k)
                mixing[i, j] += factor[:, None] * potential[b[i], c[j]]
            rho_cr = rho_bn = None
            if parity == cross % 2:
                rho_cr = rho_bn = pair_densities(self.integrals.precise, cross, r, core[c])
                if self.partners is not core:
                    rho_bn = pair_densities(self.integrals.precise, cross, n, self.partners[b])
            mixing = np.ascontiguousarray(mixing.transpose(2, 0, 1))
            self._blocks[cross, parity] = RingBlock(r, n, mixing, rho_cr, rho_bn)
        return self._blocks[cross, parity]

    def explicit(self, cross: int, parity: int, partner: int) -> tuple[Ints, Floats]:
        """The waves of n, and Gbar [n, wave of n, (r, channel)], for one of the partners."""
        block, size = self.block(cross, parity), self.slots.size
        own = cross_channels(self.slots, self.partners, cross, parity)[1] == partner
        waves, values = block.waves_n[own], self.integrals.compact.values[0]
        out = np.empty((size, len(waves), size * len(block.waves_r)))
        at_r = values[block.waves_r].transpose(2, 1, 0)  # [x, r, channel]
        for i, mixing in enumerate(block.mixing[:, own].transpose(1, 0, 2)):
            out[:, i] = values[waves[i]] @ (at_r * mixing[:, None]).reshape(len(at_r), -1)
        if block.rho_cr is not None and block.rho_bn is not None and len(waves):
            rho_bn = block.rho_bn.reshape(size, len(own), -1)[:, own].reshape(size * len(waves), -1)
            potential = rho_bn @ self.integrals.precise.kernels[cross] / (2 * cross + 1)
            out += (potential @ block.rho_cr.T).reshape(out.shape)
        return waves, out


def flops(slots: Slots, partners: Ints, panel: Panel, compact: int, precise: int) -> float:
    """Operations for one panel, given the two counts of points."""
    n = slots.size
    into, back = (
        len(cross_channels(slots, orbitals, panel.cross, panel.parity)[0])
        for orbitals in (slots.core, partners)
    )
    per_row = 2 * compact * (n * (into + back) + into * back)
    if panel.parity == panel.cross % 2:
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

    def __init__(self, world: World, source: Layout, target: Layout, blocks: RingIntegrals) -> None:
        self._blocks, slots = blocks, source.slots
        self._rounds = []
        self.flops = 0.0
        points = blocks.integrals.compact.points, blocks.integrals.precise.points
        for groups in schedule(source)[world.rank]:
            panels = [
                panel
                for panel in panels_of(slots, groups)
                if len(blocks.block(panel.cross, panel.parity).waves_n)
            ]
            into = back = CrossView(world, source, slots.core, groups, panels)
            if target is not source:
                back = CrossView(world, target, blocks.partners, groups, panels)
            self._rounds.append(_Round(groups, panels, into, back))
            self.flops += sum(flops(slots, blocks.partners, panel, *points) for panel in panels)

    def _multiply(
        self, turn: _Round, index: int, gathered: Floats | None, link: SinglesLink
    ) -> tuple[Floats | None, Floats | None]:
        """Ybar [n, channel, (strip, m)] and the potentials F [(strip, m), x] of one panel."""
        panel, integrals = turn.panels[index], self._blocks.integrals
        block = self._blocks.block(panel.cross, panel.parity)
        size, values = self._blocks.slots.size, integrals.compact.values[0]
        t = y = field = None
        if gathered is not None:
            t = turn.source.amplitudes(index, gathered).reshape(size, len(block.waves_r), -1)
            mixed = block.mixing @ to_points(values, block.waves_r, t)
            y = from_points(values, block.waves_n, mixed)
        if block.rho_cr is not None and block.rho_bn is not None:
            z = integrals.precise.kernels[panel.cross]
            potential = link.density(panel.cross, turn.groups[panel.strips]) @ z
            if t is not None:
                field = t.reshape(len(block.rho_cr), -1).T @ block.rho_cr @ z
                potential += field
            direct = block.rho_bn @ (potential.T / (2 * panel.cross + 1))
            y = direct if y is None else np.add(direct, y.reshape(direct.shape), out=direct)
        return y, field

    def add(self, doubles: Floats | None, link: SinglesLink, out: Floats) -> None:
        """Add the term to `out`, whose tiles with equal waves still lack their mirror image.

        None stands for zero doubles.
        """
        for turn in self._rounds:
            self._add_round(turn, doubles, link, out)

    def _add_round(
        self, turn: _Round, doubles: Floats | None, link: SinglesLink, out: Floats
    ) -> None:
        gathered = None if doubles is None else turn.source.transfer.gather(doubles)
        sums = turn.target.transfer.zeros()
        indices = range(len(turn.panels))
        results = thread_map(lambda i: self._multiply(turn, i, gathered, link), indices)
        for index, (y, field) in enumerate(results):
            panel = turn.panels[index]
            if y is not None:
                turn.target.add_residual(index, y, sums)
            if field is not None:
                link.absorb(panel.cross, turn.groups[panel.strips], field)
        turn.target.transfer.add_back(sums, out)
