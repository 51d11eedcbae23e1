"""The four triples terms that are products in the cross-coupled view (see triples.py).

The first is the ring from L to the pair (m b), with Gbar formed for each m. The second has the
same form, with -rho_mrac in place of g~_mrsa, so it rides in the core slots of s and is then met
by g~_cnvb. But for m = v, s runs over the natural orbitals of the doubles that it will meet.
The other two are sum rho_msvb f(s,b), where f is what L would add to the core singles.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.amplitudes.cross import CrossView, Groups, Panel, cross_channels, panels_of, schedule
from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.amplitudes.tiles import Tiles
from hpc_lccsd.angular.coupling import c_tensor
from hpc_lccsd.kernels.arrays import Floats, Ints, Precision
from hpc_lccsd.parallel.threads import thread_map
from hpc_lccsd.perturbation.first_order import PART_COLUMNS, Rows, times_first_order
from hpc_lccsd.sd.equations import System, ValenceEquations
from hpc_lccsd.sd.ring_integrals import PairDensities, RingIntegrals
from hpc_lccsd.sd.singles import SinglesLink

_Key = tuple[int, int]  # K and parity


@dataclass(frozen=True)
class _Part:
    """This rank's gbar(nb; ar) of one K and parity. Its columns (strip, n) are cut into parts."""

    panel: Panel
    g: Floats  # [part, (channel, r), column]
    gaps: Floats  # e_n - e_b [part, column]


def _cut(matrix: Floats, filling: float) -> Floats:
    """[part, row, column]."""
    width = min(PART_COLUMNS, matrix.shape[1])
    filled = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % width)], constant_values=filling)
    return np.ascontiguousarray(filled.reshape(len(matrix), -1, width).transpose(1, 0, 2))


def _side_by_side(blocks: list[Floats], precision: Precision) -> Floats:
    """The block-diagonal matrix of those with equal heights."""
    identity = np.eye(len(blocks))
    return np.hstack([np.kron(identity[:, [i]], x) for i, x in enumerate(blocks)], dtype=precision)


class TriplesRing:
    """Holds this rank's share of the cross-coupled g~_nrab, which all states and all m reuse."""

    def __init__(self, system: System, g: Floats, real: Precision) -> None:
        self._real = real
        self._system, basis, layout = system, system.basis, system.core_layout
        self._energies = np.where(basis.excited, basis.energies, np.inf)
        rounds = schedule(layout)[layout.rank]
        self._groups = Groups(
            np.concatenate([r.lead for r in rounds]), np.concatenate([r.wave for r in rounds])
        )
        pieces: dict[_Key, list[tuple[Ints, Floats]]] = {}
        offset, rounded = 0, g.astype(real, copy=False)
        for groups in rounds:
            panels = panels_of(basis, groups)
            view = CrossView(system.world, layout, basis.core, groups, panels)
            gathered = view.transfer.gather(rounded)
            for i, panel in enumerate(panels):
                matrix = view.amplitudes(i, gathered).reshape(-1, len(panel.strips) * basis.size)
                pieces.setdefault((panel.K, panel.parity), []).append(
                    (panel.strips + offset, matrix)
                )
            offset += len(groups)
        self._parts: list[_Part] = []
        for key in sorted(pieces):
            strips, matrix = map(np.hstack, zip(*pieces.pop(key), strict=True))
            gaps = self._gaps(self._groups.wave[strips], self._groups.lead[strips]).reshape(1, -1)
            self._parts.append(
                _Part(Panel(*key, strips), _cut(matrix, 0), _cut(gaps, np.inf)[:, 0])
            )

    def _gaps(self, waves: Ints, holes: Ints) -> Floats:
        return self._energies[waves] - self._system.basis.energies.flat[holes][:, None]

    def _core_amplitudes(self, wave: int, doubles: Floats) -> dict[_Key, list[tuple[Ints, Floats]]]:
        """Tbar(mc; ar) for m in one wave: the orbitals c, and [(channel, r), c, m]."""
        system, basis = self._system, self._system.basis
        groups = Groups(basis.core, np.full(len(basis.core), wave))
        panels = panels_of(basis, groups)
        view = CrossView(system.world, system.core_layout, basis.core, groups, panels)
        rounded = doubles.astype(self._real, copy=False)
        gathered, out = view.transfer.gather(rounded), dict[_Key, list[tuple[Ints, Floats]]]()
        for i, panel in enumerate(panels):
            t = view.amplitudes(i, gathered).reshape(-1, len(panel.strips), basis.size)
            out.setdefault((panel.K, panel.parity), []).append((basis.core[panel.strips], t))
        return out

    def _singles(self, fields: Floats) -> Floats:
        """This rank's part of f[b, s], from the potentials [group, n, x] of L."""
        basis, compact = self._system.basis, self._system.integrals.compact
        zero = np.zeros((len(basis.core), basis.size))
        link = SinglesLink(basis, compact, basis.core, zero, holes=basis.core)
        link.absorb(self._groups, fields)
        return link.particle_term() + link.hole_term()

    def add_terms(
        self, equations: ValenceEquations, rows: Rows, doubles: Floats, forms: Floats
    ) -> Floats:
        """Add to the zero `forms` [m, tile, ., .], and return this rank's part of the constants."""
        system, layout = self._system, equations.layout
        basis, compact, size = system.basis, system.integrals.compact, layout.size
        v, orbitals = int(layout.leads[0]), rows.m
        target = CrossView(
            system.world, layout, layout.leads, self._groups, [part.panel for part in self._parts]
        )
        amplitudes = self._core_amplitudes(v // size, doubles)
        keys = {(part.panel.K, part.panel.parity) for part in self._parts}
        channels = {key: cross_channels(basis, basis.core, *key) for key in keys}
        gaps = {key: self._gaps(r, basis.core[c]).ravel() for key, (r, c) in channels.items()}
        to_field = {
            (k, pi): compact.kernels[k]
            @ PairDensities(compact, compact, k, r, basis.core[c]).matrix().T
            for (k, pi), (r, c) in channels.items()
            if pi == k % 2
        }
        to_field = {key: matrix.astype(self._real) for key, matrix in to_field.items()}
        blocks = RingIntegrals(basis, system.integrals, orbitals, self._real)
        particles = compact.in_precision(self._real)

        natural = {
            key: _side_by_side([rows.natural[wave] for wave in waves], self._real)
            for key in keys
            if rows.natural and len(waves := cross_channels(basis, layout.leads, *key)[0])
        }

        def gbar(key: _Key, position: int) -> Floats:
            """[(wave of s, s), (channel, r)], with -Tbar in the core slots of s."""
            waves, matrix = blocks.explicit_exchange(*key, position)
            if key in to_field and len(waves):
                m, factor = orbitals[0 * waves + position], 1 / (2 * key[0] + 1)
                rho_ms = PairDensities(compact, particles, key[0], waves, m, factor).matrix()
                matrix += (rho_ms @ to_field[key]).reshape(matrix.shape)
            for c, t in amplitudes.get(key, []):
                rows = np.searchsorted(waves, c // size), c % size
                matrix[rows] = -t[..., orbitals[position] % size].T
            return matrix.reshape(size * len(waves), len(gaps[key]))

        def row(position: int) -> tuple[Tiles, list[Floats], float]:
            """Its sums, its f if it is a node, and its operations."""
            shift, is_node = rows.shifts[position], position in rows.nodes
            fields = np.zeros((len(self._groups) * is_node, size, compact.points))
            sums, flops = target.transfer.sums_into(forms[position]), 0.0
            for i, part in enumerate(self._parts):
                key, own = (part.panel.K, part.panel.parity), self._groups[part.panel.strips]
                ring, with_field = gbar(key, position), is_node and key in to_field
                if in_natural := key in natural and orbitals[position] != v:
                    ring = natural[key].T @ ring
                matrix = np.vstack([ring, to_field[key]]) if with_field else ring
                if not len(matrix):
                    continue
                product = times_first_order(
                    matrix[None], part.g, gaps[key][None] + shift, part.gaps
                )
                of_ring, field = np.split(product[0, :, : len(own) * size], [len(ring)])
                if len(ring):
                    target.add_residual(i, natural[key] @ of_ring if in_natural else of_ring, sums)
                if with_field:
                    factors = c_tensor(own.wave, key[0], own.lead // size)[:, None, None]
                    fields[part.panel.strips] += factors * field.T.reshape(len(own), size, -1)
                flops += 2 * part.g.size * len(matrix)
            return sums, [self._singles(fields)] if is_node else [], flops

        source = equations.source_tiles()
        excited = basis.excited[layout.wave_m[layout.mine], :, None]
        source[excited & basis.excited[layout.wave_n[layout.mine], None, :]] = 0
        for key in keys:  # made here, because the threads share them
            blocks.mixing(*key)
        singles: list[Floats] = []
        returning: list[Callable[[], None]] = []
        for sums, f, flops in thread_map(row, range(len(orbitals))):
            returning.append(target.transfer.start_send_back(sums))
            if len(returning) > 1:  # one row's sums travel while the next is made
                returning.pop(0)()
            singles += f
            system.world.meter.costs["triples"].flops += flops
        returning.pop()()
        at_nodes = system.world.sum(singles)
        for m, f, form in zip(orbitals, np.tensordot(rows.fit, at_nodes, 1), forms, strict=True):
            _add_singles(layout, m % size, f, form)
            equations.vectors.add_mirror(form)
        return forms.reshape(len(forms), -1) @ source.ravel()


def _add_singles(layout: Layout, slot: int, f: Floats, form: Floats) -> None:
    """form^J(ms,vb) += f[b, s], for the excited s in the wave of b."""
    slots, size = layout.slots, layout.size
    columns = np.flatnonzero(layout.owner == layout.rank)
    v, b = layout.lead[columns], layout.hole[columns]
    at = layout.locate(v, b, layout.J[columns], v // size, b // size)
    order = np.argsort(slots.core)
    rows = f[order[np.searchsorted(slots.core, b, sorter=order)]] * slots.excited[b // size]
    rows *= (at.sign * at.weight)[:, None]
    tiles = layout.local(at.tile)
    form[tiles[~at.flipped], slot, :] += rows[~at.flipped]
    form[tiles[at.flipped], :, slot] += rows[at.flipped]
