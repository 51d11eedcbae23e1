"""Between stored amplitudes and the algebra's tensors in a compact space."""

from collections.abc import Callable

import numpy as np

from hpc_lccsd.compact.space import CompactSpace
from hpc_lccsd.numerics.arrays import Floats, Ints, kernel
from hpc_lccsd.numerics.coupling import swap_sign
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sd.terms import Amplitudes
from hpc_lccsd.tensors.spaces import Space, legs
from hpc_lccsd.tensors.tensor import Tensor, arrangement_of

_SIGNATURE = "void(f8[:, :, ::1], f8[:, :, ::1], i8[:, ::1], i8[:, :, ::1], f8[:, ::1], f8[::1])"


@kernel(_SIGNATURE)
def _project(
    tiles: Floats, orbitals: Floats, labels: Ints, places: Ints, factors: Floats, out: Floats
) -> None:
    """labels[i] = (tile, wave of m, wave of n, count of m, count of n), and for each order of the
    indices, places[i, order] = (start, step in m, step in n)."""
    for i in range(len(labels)):
        tile, wave_m, wave_n, count_m, count_n = labels[i]
        block = orbitals[wave_m, :count_m] @ tiles[tile] @ orbitals[wave_n, :count_n].T
        for order in range(places.shape[1]):
            start, step_m, step_n = places[i, order]
            for m in range(count_m):
                for n in range(count_n):
                    out[start + m * step_m + n * step_n] = factors[i, order] * block[m, n]


@kernel(_SIGNATURE)
def _add_back(
    tiles: Floats, orbitals: Floats, labels: Ints, places: Ints, factors: Floats, data: Floats
) -> None:
    for i in range(len(labels)):
        tile, wave_m, wave_n, count_m, count_n = labels[i]
        start, step_m, step_n = places[i, 0]
        block = np.empty((count_m, count_n))
        scale = (0.5 if wave_m == wave_n else 1.0) / factors[i, 0]  # the mirror image follows
        for m in range(count_m):
            for n in range(count_n):
                block[m, n] = data[start + m * step_m + n * step_n] * scale
        tiles[tile] += orbitals[wave_m, :count_m].T @ block @ orbitals[wave_n, :count_n]


class Projection:
    """For the core's layout, or for that of one state. Methods are collective.

    The tensors are singles[m, lead] and doubles[m, n, lead, hole], where `leads` is the space of
    the holes, or that of the state's orbital.
    """

    def __init__(
        self, world: World, layout: Layout, space: CompactSpace, spaces: tuple[Space, Space, Space]
    ) -> None:
        particles, leads, holes = spaces
        self._world, self._layout, self._space = world, layout, space
        self._legs = legs([particles], [leads]), legs([particles] * 2, [leads, holes])
        self._leads = space.holes if layout.is_core else layout.leads
        counts = np.array(particles.sectors.sizes)
        self._orbitals = np.zeros((len(counts), counts.max(), layout.size))
        for own, natural in zip(self._orbitals, space.particles, strict=True):
            own[: natural.shape[1]] = natural.T

        column = layout.column[layout.mine]
        m, n = layout.wave_m[layout.mine], layout.wave_n[layout.mine]
        a, b, J = layout.lead[column], layout.hole[column], layout.J[column]
        tile = np.flatnonzero(
            np.isin(a, self._leads) & np.isin(b, space.holes) & (counts[m] * counts[n] > 0)
        )
        m, n, a, b, J = (x[tile] for x in (m, n, a, b, J))
        self._labels = np.stack([tile, m, n, counts[m], counts[n]], axis=1)
        pairs = [(a, b, 1 / layout.weight[layout.mine[tile]])]
        if layout.is_core:
            pairs.append((b, a, pairs[0][2] * swap_sign(a // layout.size, b // layout.size, J)))
        places, factors, locate = [], [], self._locator()
        for lead, hole, factor in pairs:
            places += [locate(m, n, lead, hole, J), locate(n, m, lead, hole, J)[:, [0, 2, 1]]]
            factors += [factor, factor * swap_sign(m, n, J)]
        self._places, self._factors = np.stack(places, axis=1).copy(), np.stack(factors, axis=1)

    def _locator(self) -> Callable[[Ints, Ints, Ints, Ints, Ints], Ints]:
        """Gives where T^J(mn, lead hole) starts in the doubles, and its steps in m and n."""
        arrangement, size = arrangement_of(self._legs[1], (0, 1), (2, 3)), self._layout.size
        rows, columns, blocks = arrangement.rows, arrangement.columns, arrangement.blocks()
        shape = (len(self._orbitals),) * 4 + (len(self._layout.J_values),)
        held = *rows.sector[blocks.row].T, *columns.sector[blocks.column].T
        keys = np.ravel_multi_index((*held, rows.coupled[blocks.row, -1] // 2), shape)
        order = np.argsort(keys)

        def within_wave(orbitals: Ints, p: Ints) -> Ints:
            return np.searchsorted(orbitals, p) - np.searchsorted(orbitals, p // size * size)

        def locate(m: Ints, n: Ints, lead: Ints, hole: Ints, J: Ints) -> Ints:
            wanted = np.ravel_multi_index((m, n, lead // size, hole // size, J), shape)
            block = order[np.searchsorted(keys, wanted, sorter=order)]
            start = blocks.start[block] + within_wave(self._space.holes, hole)
            start += within_wave(self._leads, lead) * columns.sizes[blocks.column[block], 1]
            stride = blocks.stride[block]
            return np.c_[start, stride * rows.sizes[blocks.row[block], 1], stride]

        return locate

    def _rows_of(self, wave: int) -> Ints:
        """The layout's leads that the singles have in this wave."""
        own = self._leads[self._leads // self._layout.size == wave]
        return np.nonzero(own[:, None] == self._layout.leads)[1]

    def singles(self, plain: Floats) -> Tensor:
        """From [lead, slot]."""
        return Tensor.from_blocks(
            self._legs[0], 1, lambda w, _: (plain[self._rows_of(w)] @ self._space.particles[w]).T
        )

    def tensors(self, x: Amplitudes) -> tuple[Tensor, Tensor]:
        """The singles and the doubles."""
        doubles = Tensor.zeros(self._legs[1], 2)
        _project(x.doubles, self._orbitals, self._labels, self._places, self._factors, doubles.data)
        if self._world.size > 1:
            doubles.data[:] = self._world.sum(doubles.data)
            doubles = doubles.distributed(0)
        return self.singles(x.singles), doubles

    def add_back(self, singles: Tensor, doubles: Tensor, out: Amplitudes) -> None:
        whole = doubles.arranged((0, 1), (2, 3)).distributed(None).data
        _add_back(out.doubles, self._orbitals, self._labels, self._places, self._factors, whole)
        for (wave, _), block in singles.arranged((0,), (1,)).distributed(None).blocks():
            if self._world.root:
                out.singles[self._rows_of(wave)] += (self._space.particles[wave] @ block).T
