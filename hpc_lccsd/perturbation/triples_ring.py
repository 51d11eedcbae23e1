"""The four triples terms that are products in the cross-coupled view (see triples.py).

The first is the ring from L to the pair (m b), with Gbar formed for each m. The second has the
same form, with -rho_mrac in place of g~_mrsa, so it rides in the core slots of s and is then met
by g~_cnvb. The other two are sum rho_msvb f(s,b), where f is what L would add to the core singles.
"""

from dataclasses import dataclass

import numpy as np

from hpc_lccsd.amplitudes.cross import CrossView, Groups, Panel, cross_channels, panels_of, schedule
from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.amplitudes.tiles import Tiles
from hpc_lccsd.angular.coupling import c_tensor
from hpc_lccsd.kernels.arrays import Floats, Ints, Precision
from hpc_lccsd.parallel.threads import thread_map
from hpc_lccsd.perturbation.first_order import Rows, times_first_order
from hpc_lccsd.sd.equations import System, ValenceEquations
from hpc_lccsd.sd.ring_integrals import PairDensities, RingIntegrals
from hpc_lccsd.sd.singles import SinglesLink

_Key = tuple[int, int]  # K and parity
_JOINED = 3  # panels of the ring in one product


@dataclass(frozen=True)
class _Part:
    """One panel of gbar(nb; ar), as [(channel, r), (strip, n)]."""

    panel: Panel
    g: Floats
    gaps: Floats  # e_n - e_b, by column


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
            own = pieces.pop(key)
            for joined in (own[i : i + _JOINED] for i in range(0, len(own), _JOINED)):
                strips = np.concatenate([strips for strips, _ in joined])
                gaps = self._gaps(self._groups.wave[strips], self._groups.lead[strips]).ravel()
                matrix = np.hstack([matrix for _, matrix in joined])
                self._parts.append(_Part(Panel(*key, strips), matrix, gaps))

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
            (k, pi): compact.kernels[k] @ PairDensities(compact, compact, k, r, basis.core[c]).matrix().T
            for (k, pi), (r, c) in channels.items()
            if pi == k % 2
        }
        to_field = {key: matrix.astype(self._real) for key, matrix in to_field.items()}
        blocks = RingIntegrals(basis, system.integrals, orbitals, self._real)
        particles = compact.in_precision(self._real)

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

        def row(position: int) -> tuple[Tiles, Floats | None, float]:
            """Only a node needs f."""
            shift, is_node = rows.shifts[position], position in rows.nodes
            fields = np.zeros((len(self._groups) * is_node, size, compact.points))
            sums, key, flops = target.transfer.sums_into(forms[position]), (-1, -1), 0.0
            for i, part in enumerate(self._parts):
                if key != (part.panel.K, part.panel.parity):
                    key = part.panel.K, part.panel.parity
                    ring = gbar(key, position)
                    more = [to_field[key]] if is_node and key in to_field else []
                    matrix = np.vstack([ring, *more]) if more else ring
                if not len(matrix):
                    continue
                product = times_first_order(matrix, part.g, gaps[key] + shift, part.gaps)
                if len(ring):
                    target.add_residual(i, product[: len(ring)], sums)
                if more:
                    own = self._groups[part.panel.strips]
                    factors = c_tensor(own.wave, key[0], own.lead // size)[:, None, None]
                    field = product[len(ring) :].T.reshape(len(own), size, -1)
                    fields[part.panel.strips] += factors * field
                flops += 2 * part.g.size * len(matrix)
            if not is_node:
                return sums, None, flops
            zero = np.zeros((len(basis.core), size))
            link = SinglesLink(basis, compact, basis.core, zero, holes=basis.core)
            link.absorb(self._groups, fields)
            return sums, link.particle_term() + link.hole_term(), flops

        source = equations.source_tiles()
        excited = basis.excited[layout.wave_m[layout.mine], :, None]
        source[excited & basis.excited[layout.wave_n[layout.mine], None, :]] = 0
        for key in keys:  # made here, because the threads share them
            blocks.mixing(*key)
        singles = {}
        for position, (sums, f, flops) in enumerate(thread_map(row, range(len(orbitals)))):
            target.transfer.send_back(sums)
            singles[position] = f
            system.world.meter.costs["triples"].flops += flops
        at_nodes = system.world.sum([singles[node] for node in rows.nodes])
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
