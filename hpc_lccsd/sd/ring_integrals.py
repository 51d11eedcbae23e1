"""The two parts of Gbar^K(cr;bn), which act on amplitudes without Gbar being formed.

The exchange part, sum_k (angular factor) R^k(cnbr), acts point by point:

    sum_x X_n(x) M^K_x(bn; cr) X_r(x),    M^K_x = sum_k (angular factor) (Z^k rho_cb)(x)

The direct part is <b|C^K|n> rho_bn Z^K rho_cr <c|C^K|r> / [K].
Amplitudes are arrays [channel, slot, column], where a channel is (c, wave of r).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from hpc_lccsd.numerics.arrays import DOUBLE, REAL, Floats, Ints, Precision, kernel
from hpc_lccsd.numerics.coupling import c_tensor, couples, cross_exchange_factor
from hpc_lccsd.numerics.products import aligned, multiply
from hpc_lccsd.orbitals.basis import Slots
from hpc_lccsd.orbitals.compress import Integrals
from hpc_lccsd.orbitals.coulomb import Coulomb
from hpc_lccsd.sd.cross import cross_channels

# So that the work space stays in the cache:
_POINTS_AT_ONCE = 40
_CHANNELS_AT_ONCE = 3


@kernel("void(f[:, :, ::1], i8[:], i8[:], f[:, :, ::1], f[:, :, :], f[:, :, :], f[:, :, :])")
def _exchange(
    values: Floats, waves_r: Ints, waves_n: Ints, mixing: Floats, t: Floats, grid: Floats, y: Floats
) -> None:
    """`values` is X [wave, x, slot], and `grid` is work space [x, channel, column]."""
    for first in range(0, len(mixing), len(grid) - 1):
        x = values[:, first : first + len(grid) - 1]
        at_r, at_n = grid[1 : x.shape[1] + 1, : len(t)], grid[: x.shape[1], : len(y)]
        multiply(x, waves_r, t, at_r.transpose(1, 0, 2), False)
        multiply(mixing[first:], None, at_r, at_n, False)
        multiply(x.transpose(0, 2, 1), waves_n, at_n.transpose(1, 0, 2), y, first > 0)


@kernel("f[:, :, :, ::1](f[:, :, ::1], i8[:], i8[:], f[:, :, :])")
def _explicit(values: Floats, waves_r: Ints, waves_n: Ints, mixing: Floats) -> Floats:
    points, size = values.shape[1:]
    out = np.empty((len(waves_n), size, len(waves_r), size), REAL)
    scaled = np.empty((1, points, size), REAL)
    for n in range(len(waves_n)):
        for r in range(len(waves_r)):
            for x in range(points):
                factor, source, target = mixing[x, n, r], values[waves_r[r], x], scaled[0, x]
                for slot in range(size):
                    target[slot] = factor * source[slot]
            multiply(values.transpose(0, 2, 1), waves_n[n:], scaled, out[n : n + 1, :, r], False)
    return out


@kernel("f[:, :, ::1](f[:, :, :, ::1], i8[:], f[:, :, ::1])")
def _densities(values: Floats, waves: Ints, holes: Floats) -> Floats:
    size, points = values.shape[2:]
    out = np.empty((1, len(waves) * size, points), REAL)
    last = len(values) - 1  # the small component, if there is one
    for channel in range(len(waves)):
        p, q = holes[channel, 0], holes[channel, last] * REAL(last)
        for r in range(size):
            large, small = values[0, waves[channel], r], values[last, waves[channel], r]
            row = out[0, channel * size + r]
            for x in range(points):
                row[x] = p[x] * large[x] + q[x] * small[x]
    return out


@kernel("void(f[:, :, :, ::1], i8[:], f[:, :, ::1], f[:, :, :], f[:, :, :], b1, b1)")
def _with_densities(
    values: Floats,
    waves: Ints,
    holes: Floats,
    by_orbital: Floats,
    by_point: Floats,
    to_points: bool,
    add: bool,
) -> None:
    """Making the densities again is quicker than reading them from memory."""
    size = values.shape[2]
    for first in range(0, len(waves), _CHANNELS_AT_ONCE):
        last = first + _CHANNELS_AT_ONCE
        rho = _densities(values, waves[first:last], holes[first:last])
        part = by_orbital[:, first * size : last * size]
        if to_points:
            multiply(rho.transpose(0, 2, 1), None, part, by_point, first > 0)
        else:
            multiply(rho, None, by_point, part, add)


@kernel("void(i8[:, ::1], f8[::1], f8[:, :, :, ::1], f[:, :, ::1])")
def _add_mixing(terms: Ints, factors: Floats, potentials: Floats, out: Floats) -> None:
    """out[x, i, j] = sum over the terms (i, j, k, b, c), in that order, of factor * potential."""
    row, count = np.zeros((out.shape[2], len(out))), len(factors)
    for term in range(count):
        i, j, k, b, c = terms[:, term]
        total, potential = row[j], potentials[k, b, c]
        for x in range(len(total)):
            total[x] += factors[term] * potential[x]
        if term + 1 == count or terms[0, term + 1] != i:
            for x in range(len(out)):
                for j in range(len(row)):
                    out[x, i, j] = row[j, x]
            row[:] = 0.0


@lru_cache(maxsize=256)
def _mixing_terms(
    waves: int, core: tuple[int, ...], partners: tuple[int, ...], K: int, parity: int
) -> tuple[Ints, Floats]:
    """For `_add_mixing`, from the waves of the core orbitals and of the partners."""
    every, ranks = np.arange(waves)[:, None], np.arange(waves + 1)
    (r, c), (n, b) = (np.nonzero(couples(every, x, K, parity)) for x in (core, partners))
    wave_c, wave_b = np.array(core)[c], np.array(partners)[b]
    i, j, k = np.nonzero(
        c_tensor(wave_c[:, None], ranks, wave_b[:, None, None])
        * c_tensor(n[:, None, None], ranks, r[:, None])
    )
    factors = cross_exchange_factor(wave_c[j], r[j], wave_b[i], n[i], K, k)
    return np.array([i, j, k, b[i], c[j]]), factors


class PairDensities:
    """factor <c|C^K|r> rho_cr, a matrix [(channel, r), x], with r among the `particles`."""

    def __init__(
        self,
        coulomb: Coulomb,
        particles: Coulomb,
        K: int,
        waves: Ints,
        holes: Ints,
        factor: float = 1,
    ) -> None:
        wave, slot = np.divmod(holes, coulomb.size)
        orbitals = coulomb.values[:, wave, slot] * (factor * c_tensor(wave, K, waves))[:, None]
        by_channel = np.ascontiguousarray(orbitals.transpose(1, 0, 2), particles.values.dtype)
        self._factors = particles.values, waves, by_channel

    def matrix(self) -> Floats:
        return _densities(*self._factors)[0]

    def to_points(self, t: Floats, out: Floats) -> None:
        """out[x, column] = rho^T t."""
        _with_densities(*self._factors, t.reshape(1, -1, t.shape[2]), out[None], True, False)

    def from_points(self, potential: Floats, y: Floats, add: bool) -> None:
        flat = y.reshape(1, -1, y.shape[2], copy=False)
        _with_densities(*self._factors, flat, potential[None], False, add)


@dataclass(frozen=True)
class RingBlock:
    """The channels of one K and parity. The direct part is absent if parity is not that of K."""

    waves_r: Ints  # [channel (c, r)]
    waves_n: Ints  # [channel (b, n)]
    direct: tuple[PairDensities, PairDensities] | None  # of (cr), and of (bn) over [K]


class RingIntegrals:
    """Blocks from the core orbitals c to the orbitals `partners` in the role of b."""

    def __init__(
        self, slots: Slots, integrals: Integrals, partners: Ints, precision: Precision = DOUBLE
    ) -> None:
        self.slots, self.integrals, self.partners = slots, integrals, partners
        self.precision = precision
        self.precise = integrals.of_particles(integrals.precise).in_precision(precision)
        values = integrals.of_particles(integrals.compact).values[0]
        self._values = np.ascontiguousarray(values.mT, precision)  # [wave, x, r]
        self._blocks: dict[tuple[int, int], RingBlock] = {}
        self._mixings: dict[tuple[int, int], Floats] = {}

    def block(self, K: int, parity: int) -> RingBlock:
        if (K, parity) not in self._blocks:
            self._blocks[K, parity] = self._block(K, parity)
        return self._blocks[K, parity]

    def mixing(self, K: int, parity: int) -> Floats:
        if (K, parity) not in self._mixings:
            self._mixings[K, parity] = self._mixing(K, parity)
        return self._mixings[K, parity]

    @cached_property
    def _potentials(self) -> Floats:
        """[k, b, c, x]."""
        compact, core = self.integrals.compact, self.slots.core
        ranks = (core.max() // compact.size | 1) + (self.partners.max() // compact.size | 1)
        return (
            compact.density(self.partners[:, None], core) @ compact.kernels[: ranks // 2 + 1, None]
        )

    def _block(self, K: int, parity: int) -> RingBlock:
        r, c = cross_channels(self.slots, self.slots.core, K, parity)
        n, b = cross_channels(self.slots, self.partners, K, parity)
        if parity != K % 2:
            return RingBlock(r, n, None)
        densities = partial(PairDensities, self.integrals.precise, self.precise, K)
        rho_bn = densities(n, self.partners[b], 1 / (2 * K + 1))
        return RingBlock(r, n, (densities(r, self.slots.core[c]), rho_bn))

    def _mixing(self, K: int, parity: int) -> Floats:
        """M[x, channel (b, n), channel (c, r)]."""
        slots, block = self.slots, self.block(K, parity)
        waves = (tuple((x // slots.size).tolist()) for x in (slots.core, self.partners))
        shape = self._values.shape[1], len(block.waves_n), len(block.waves_r)
        out = np.zeros(shape, self.precision)
        _add_mixing(*_mixing_terms(slots.waves, *waves, K, parity), self._potentials, out)
        return out

    def exchange(self, K: int, parity: int, t: Floats, y: Floats) -> None:
        """y = the exchange part of Gbar times t."""
        block, mixing = self.block(K, parity), self.mixing(K, parity)
        points = len(mixing)
        step = -(-points // -(-points // _POINTS_AT_ONCE))
        grid = aligned(step + 1, max(len(t), len(y)), t.shape[2], precision=t.dtype)
        _exchange(self._values, block.waves_r, block.waves_n, mixing, t, grid, y)

    def explicit_exchange(self, K: int, parity: int, partner: int) -> tuple[Ints, Floats]:
        """For one partner: the waves of n, and the exchange part [wave of n, n, (channel, r)]."""
        block, size = self.block(K, parity), self.slots.size
        own = np.flatnonzero(cross_channels(self.slots, self.partners, K, parity)[1] == partner)
        waves = block.waves_n[own]
        out = _explicit(self._values, block.waves_r, waves, self.mixing(K, parity)[:, own])
        return waves, out.reshape(len(waves), size, size * len(block.waves_r))
