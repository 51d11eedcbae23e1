"""Wave functions as explicit sums of determinants, for a space small enough to hold them all."""

import math
from itertools import combinations, permutations

import numpy as np
from scipy.sparse import csr_array

from hpc_lccsd.tensors.packed.multiplets import sign_of


class Determinants:
    """The core plus one electron. Vectors have a component for each determinant."""

    def __init__(self, oracle, electrons):
        self.count = len(oracle.e)
        self.masks = np.sort(
            [sum(1 << p for p in c) for c in combinations(range(self.count), electrons)]
        )
        self.hops = [[self._hop(p, q) for q in range(self.count)] for p in range(self.count)]
        self.energies = ((self.masks[:, None] >> np.arange(self.count)) & 1) @ oracle.e

    def _hop(self, p, q):
        """The matrix of a+_p a_q."""
        emptied = self.masks ^ (1 << q)
        source = np.flatnonzero((self.masks >> q & 1) & ~(emptied >> p & 1))
        emptied = emptied[source]
        swaps = np.bitwise_count(emptied & ((1 << q) - 1)) + np.bitwise_count(
            emptied & ((1 << p) - 1)
        )
        target = np.searchsorted(self.masks, emptied | (1 << p))
        return csr_array(((-1.0) ** swaps, (target, source)), shape=(len(self.masks),) * 2)

    def state(self, occupied):
        return 1.0 * (self.masks == sum(1 << int(p) for p in occupied))

    def one_body(self, z, vector):
        """sum z_pq a+_p a_q."""
        return sum((z[p, q] * (self.hops[p][q] @ vector) for p, q in np.argwhere(z)), 0 * vector)

    def two_body(self, g, vector):
        """1/4 sum g_pqrs a+_p a+_q a_s a_r."""
        hopped = np.array([[hop @ vector for hop in row] for row in self.hops])
        inner = np.tensordot(g, hopped, ((1, 3), (0, 1)))
        outer = sum(self.hops[p][r] @ inner[p, r] for p, r in np.ndindex(self.count, self.count))
        return (outer - self.one_body(np.einsum("pqqs->ps", g), vector)) / 4


def eigenstate(h, g, occupied, m):
    """The exact energy and wave function [p, q, ...] that are mostly this determinant.

    For two or three electrons. `m` holds each spin-orbital's projection, whose sum is conserved.
    """
    n, size = len(occupied), len(h)
    chosen = [c for c in combinations(range(size), n) if m[list(c)].sum() == m[occupied].sum()]
    basis = np.zeros((len(chosen), *[size] * n))
    for order in permutations(range(n)):
        basis[np.arange(len(chosen)), *np.transpose(chosen)[list(order)]] = sign_of(order)
    basis /= np.sqrt(math.factorial(n))
    acted = n * basis @ h.T + math.comb(n, 2) / 2 * np.tensordot(basis, g, ((-2, -1), (2, 3)))
    energies, vectors = np.linalg.eigh(
        basis.reshape(len(chosen), -1) @ acted.reshape(len(chosen), -1).T
    )
    parts = vectors[chosen.index(tuple(sorted(occupied)))]
    i = np.argmax(np.abs(parts))
    return energies[i], np.tensordot(vectors[:, i] * np.sign(parts[i]), basis, 1)


def solved(residual, shapes):
    """The arrays at which the residuals vanish."""
    edges = np.cumsum([np.prod(shape) for shape in shapes])

    def split(x):
        return [part.reshape(s) for part, s in zip(np.split(x, edges[:-1]), shapes, strict=True)]

    def flat(x):
        return np.concatenate([part.ravel() for part in residual(split(x))])

    x, points, steps = np.zeros(edges[-1]), [], []
    for _ in range(60):  # Pulay's method
        points, steps = [*points[-9:], x], [*steps[-9:], flat(x)]
        if np.abs(steps[-1]).max() < 1e-9:
            return split(x)
        weights = np.linalg.lstsq(np.inner(steps, steps), np.ones(len(steps)), rcond=1e-18)[0]
        x = weights / weights.sum() @ np.subtract(points, steps)
    raise AssertionError("the plain equations did not converge")


class Sector:
    """The determinants of a core with `extra` more electrons, whose 2 M is `extra` too."""

    def __init__(self, m, count, extra):
        chosen = np.array(list(combinations(range(len(m)), count + extra)))
        self.masks = np.sort((1 << chosen[m[chosen].sum(axis=1) == extra]).sum(axis=1))
        self.size, self.core = len(m), (1 << count) - 1
        self.rank = count - np.bitwise_count(self.masks & self.core)  # how many holes

    def energies(self, e):
        return (self.masks[:, None] >> np.arange(self.size) & 1) @ e

    def _moved(self, removed, added):
        """Rows of targets, sources and signs, for a+_p a+_q ... a_s a_r with p < q and r < s."""
        out, into = (sum(1 << int(p) for p in x) for x in (removed, added))
        source = np.flatnonzero(self.masks & (out | into) == out)
        between = self.masks[source] ^ out
        swaps = sum(np.bitwise_count(between & (1 << int(p)) - 1) for p in (*removed, *added))
        return np.searchsorted(self.masks, between | into), source, (-1.0) ** swaps

    def _matrix(self, values, places):
        half = values.ndim // 2
        parts = [self._moved(x[half:], x[:half]) for x in places]
        target, source, signs = map(np.concatenate, zip(*parts, strict=True))
        data = signs * np.repeat(values[*places.T], [len(x[0]) for x in parts])
        return csr_array((data, (target, source)), (len(self.masks),) * 2)

    def one_body(self, z):
        return self._matrix(z, np.argwhere(np.abs(z) > 1e-14 * np.abs(z).max()))

    def two_body(self, g):
        places = np.argwhere(np.abs(g) > 1e-14)
        return self._matrix(g, places[(places[:, ::2] < places[:, 1::2]).all(axis=1)])

    def excited_by(self, masks):
        """Rows as `_moved`, after one that says which of these excitations of the core acts."""

        def bits(mask):
            return [p for p in range(self.size) if mask >> p & 1]

        parts = [self._moved(bits(self.core & ~x), bits(x & ~self.core)) for x in masks]
        which = np.repeat(np.arange(len(parts)), [len(x[0]) for x in parts])
        return which, *map(np.concatenate, zip(*parts, strict=True))
