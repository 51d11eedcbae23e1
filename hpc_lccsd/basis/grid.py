"""Radial quadrature, and the multipole kernels r<^k / r>^(k+1) on it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from hpc_lccsd.kernels.arrays import Floats, kernel

POINTS = 8  # Gauss points in each interval
_WIDEST = 1.6  # largest ratio of an interval's ends


@kernel("void(f8[:, :, ::1], f8[::1], f8[::1], f8, f8, f8[:, ::1], f8[:, ::1])")
def _sweep(
    near: Floats, up: Floats, down: Floats, inner: float, outer: float, rho: Floats, out: Floats
) -> None:
    """The kernel is a product up(r<) down(r>) between intervals, so running sums apply it."""
    count = rho.shape[1]
    moment = np.zeros(count)
    for i in range(len(near)):
        first = i * POINTS
        for x in range(POINTS):
            row = out[first + x]
            factor = inner * down[first + x]
            for f in range(count):
                row[f] = factor * moment[f]
            for y in range(POINTS):
                factor = inner * near[i, x, y] + outer * near[i, y, x]
                for f in range(count):
                    row[f] += factor * rho[first + y, f]
        for y in range(first, first + POINTS):
            for f in range(count):
                moment[f] += up[y] * rho[y, f]
    moment[:] = 0.0
    for first in range(len(rho) - POINTS, -1, -POINTS):
        for x in range(first, first + POINTS):
            factor = outer * up[x]
            for f in range(count):
                out[x, f] += factor * moment[f]
        for y in range(first, first + POINTS):
            for f in range(count):
                moment[f] += down[y] * rho[y, f]


@dataclass(frozen=True)
class _Multipole:
    near: Floats  # [interval, x, y]: the part r_y < r_x inside one interval
    up: Floats  # [x]: weight * r^k
    down: Floats  # [x]: weight / r^(k+1)


class Grid:
    """Gauss-Legendre points r [bohr] and their weights, on intervals with the given edges."""

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        nodes, weights = leggauss(POINTS)
        half = np.diff(edges)[:, None] / 2
        self.r: Floats = (edges[:-1, None] + half * (nodes + 1)).ravel()
        self.weights: Floats = (half * weights).ravel()
        self._multipoles: dict[int, _Multipole] = {}

    @classmethod
    def through(cls, breaks: Floats) -> "Grid":
        """A grid from 0 with an edge at every one of the positive radii `breaks`."""
        marks = np.unique(breaks)
        marks = marks[np.append(marks[1:] > marks[:-1] * (1 + 1e-9), True)]
        pieces = [np.array([0.0, marks[0] / 3])]
        for low, high in pairwise(marks):
            parts = int(np.ceil(np.log(high / low) / np.log(_WIDEST)))
            pieces.append(np.geomspace(low, high, parts + 1)[:-1])
        return cls(np.concatenate([*pieces, marks[-1:]]))

    def _multipole(self, k: int) -> _Multipole:
        if k not in self._multipoles:
            # The kink at r1 = r2 defeats Gauss's rule, so inside an interval the density is
            # interpolated and the kernel is integrated over the triangle r2 < r1.
            cardinal = np.linalg.inv(legvander(leggauss(POINTS)[0], POINTS - 1))
            nodes, weights = leggauss(POINTS + 4 + k // 2)
            s, ds = (nodes + 1) / 2, weights / 2
            t = s[:, None] * s
            low, width = self.edges[:-1, None, None], np.diff(self.edges)[:, None, None]
            r1, r2 = low + width * s[:, None], low + width * t
            value = (r2 / r1) ** k / r1 * width**2 * (s * ds)[:, None] * ds
            at_s, at_t = (legvander(2 * u - 1, POINTS - 1) @ cardinal for u in (s, t))
            near = at_s.T @ np.einsum("ist,sty->isy", value, at_t)
            power = self.r**k
            self._multipoles[k] = _Multipole(
                near, self.weights * power, self.weights / (power * self.r)
            )
        return self._multipoles[k]

    def potential(self, k: int, density: Floats, inner: float = 1, outer: float = 1) -> Floats:
        """weight(x) * integral of density(y) r<^k / r>^(k+1), for densities [x, ...].

        `inner` and `outer` scale the parts with r_y below and above r_x.
        """
        m = self._multipole(k)
        rho = np.ascontiguousarray(density).reshape(len(self.r), -1)
        out = np.empty_like(rho)
        _sweep(m.near, m.up, m.down, inner, outer, rho, out)
        return out.reshape(density.shape)
