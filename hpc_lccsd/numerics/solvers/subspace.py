"""A few vectors and their products with a matrix M, split over the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Precision, Reals
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.rounding import rounded
from hpc_lccsd.numerics.solvers.rows import add_combinations, all_dots, set_combinations

_BITS = 24  # of the coefficients that make a new vector orthonormal to the rest
_INDEPENDENT = 1e-12  # the least square of a direction, relative to the largest
_COLUMNS = 1 << 14  # that are recombined at a time


@dataclass(frozen=True)
class Ritz:
    """The roots of M within a subspace, by rising energy. All may be complex."""

    energies: Any
    vectors: Any  # [basis vector, root], of unit length
    along: Any  # [probe, root]: their dot products


def _orthonormal(overlap: Floats) -> Floats:
    """[vector, direction], from the longest direction down, less those that rounding made."""
    sizes, axes = (x[..., ::-1] for x in np.linalg.eigh(overlap))
    count = max(1, np.sum(sizes > _INDEPENDENT * sizes[0]))
    return axes[:, :count] / np.sqrt(np.maximum(sizes[:count], 1e-60))


class Storage:
    """Memory for one subspace after another, whose pages then need not be fetched anew.

    Pages that are never written take no memory.
    """

    def __init__(self) -> None:
        self._bytes = np.empty((2, 0), np.uint8)

    def arrays(self, shape: tuple[int, int], precision: Precision) -> tuple[Reals, Reals]:
        """They overwrite those that it gave before."""
        if (size := shape[0] * shape[1] * precision.itemsize) > self._bytes.shape[1]:
            del self._bytes
            self._bytes = np.empty((2, -(-size // 64) * 64), np.uint8)
        v, mv = (own[:size].view(precision).reshape(shape) for own in self._bytes)
        return v, mv


class Subspace:
    """Vectors are rows of `v`, nearly orthonormal. The first `count` have their products in `mv`.

    It keeps its dot products with the `probes`, which may leave out their last zeros. Methods are
    collective, but for those that only combine rows.
    """

    def __init__(self, world: World, v: Reals, mv: Reals, probes: Sequence[Reals]) -> None:
        self._world, self.v, self.mv, self._probes, room = world, v, mv, probes, len(v)
        self._overlap, self._matrix = np.zeros((2, room, room))
        self._along = np.zeros((2, len(probes), room))  # of v, and of mv
        self.errors = np.zeros(room)  # of the products, relative to their size
        self.count = self.offered = 0

    def offer(self, new: Reals, most: int, products: Reals | None = None) -> float:
        """Add the main directions in which these rows leave the subspace, and overwrite the rows.

        Their `products`, if those are known, become the directions'. Returns how far the first
        direction leads out.
        """
        world, old = self._world, self.count
        if old:
            inside = world.sum(all_dots(self.v[:old], new))
            inside = world.on_root(
                partial(np.linalg.lstsq, self._overlap[:old, :old], inside, None)
            )[0]
            inside = rounded(inside, _BITS, np.abs(inside).max(axis=0)).T
            add_combinations(-inside, self.v, new)
            if products is not None:
                add_combinations(-inside, self.mv, products)
        overlap = world.sum(all_dots(new, new))
        if not np.isfinite(overlap).all():  # the products will tell
            overlap = np.eye(len(new))
        axes = world.on_root(lambda: _orthonormal(overlap)[:, :most])
        if len(new) == 1:  # in a block they cancel, which would magnify the rounding
            axes = rounded(axes, _BITS)
        self.offered = old + axes.shape[1]
        set_combinations(axes.T, new, self.v[old : self.offered])
        if products is not None:
            set_combinations(axes.T, products, self.mv[old : self.offered])
        return float(1 / np.linalg.norm(axes[:, 0]))

    def extend(self, products: Reals, error: float) -> bool:
        """Take those of the next vectors on offer. Returns whether they are finite."""
        new, self.count = slice(self.count, self.count + len(products)), self.count + len(products)
        self.errors[new] = error
        if not np.may_share_memory(products, self.mv):
            self.mv[new] = products
        v, mv, used = self.v[: self.count], self.mv[: self.count], slice(self.count)
        own = [all_dots(v, v[new]), all_dots(v, products), all_dots(mv, v[new])]
        overlap, columns, rows = self._world.sum(own)
        self._overlap[used, new], self._overlap[new, used] = overlap, overlap.T
        self._matrix[new, used], self._matrix[used, new] = rows.T, columns
        along = [[all_dots(x[new], probe[None])[:, 0] for probe in self._probes] for x in (v, mv)]
        self._along[..., new] = self._world.sum(along).reshape(2, len(self._probes), len(products))
        return bool(np.isfinite(columns).all())

    def ritz(self, partners: int) -> Ritz:
        """The first so many probes are eigenvectors of the transpose. Not collective.

        Residuals are made orthogonal to those, and not to their shadows in the subspace. So their
        energies are roots from the start, however little the two sides of a root resemble.
        """
        used = slice(self.count)
        basis = _orthonormal(self._overlap[used, used])
        matrix = basis.T @ self._matrix[used, used] @ basis
        along, moved = self._along[..., used] @ basis
        if partners:
            matrix += np.linalg.pinv(along[:partners]) @ (moved - along @ matrix)[:partners]
        energies, vectors = np.linalg.eig(matrix)
        order = np.argsort(energies.real)
        return Ritz(energies[order], basis @ vectors[:, order], along @ vectors[:, order])

    def coefficients(self, ritz: Ritz, vectors: Reals) -> Any:
        """[root, vector]: how much of each root there is in these, or in their projections."""
        used = slice(self.count)
        dots = ritz.vectors.T @ self._world.sum(all_dots(self.v[used], vectors))
        return np.linalg.solve(ritz.vectors.T @ self._overlap[used, used] @ ritz.vectors, dots)

    def shrink(self, fixed: int, wanted: Floats) -> Floats:
        """To the first so many vectors, and the columns `wanted`. Returns [old, new vector]."""
        old, rest = self.count, self._world.on_root(lambda: np.linalg.qr(wanted[fixed:])[0])
        self.count = new = fixed + rest.shape[1]
        basis = np.eye(old, new)
        basis[fixed:, fixed:] = rest
        for vectors in (self.v, self.mv):
            for first in range(0, vectors.shape[1], _COLUMNS):
                part = vectors[fixed:old, first : first + _COLUMNS]
                part[: new - fixed] = rest.T @ part
        self.errors[:new] = self.errors[:old] @ np.abs(basis)
        self._along[..., :new] = self._along[..., :old] @ basis
        for small in (self._overlap, self._matrix):
            small[:new, :new] = basis.T @ small[:old, :old] @ basis
        return basis
