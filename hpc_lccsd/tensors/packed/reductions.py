"""Products of triples that have four legs or fewer. All are collective, and whole on each rank."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.blocked import product
from hpc_lccsd.numerics.parallel.threads import thread_map
from hpc_lccsd.tensors.packed.chain import Chain
from hpc_lccsd.tensors.packed.crossing import Crossing
from hpc_lccsd.tensors.packed.numbers import Numbers
from hpc_lccsd.tensors.packed.pairs import Matrices
from hpc_lccsd.tensors.packed.panels import Panel

T = TypeVar("T")
_SECTION = "triples: into doubles"


def _summed(
    x: Numbers,
    shapes: dict[int, tuple[int, int]],
    task: Callable[[T], Matrices],
    items: Iterable[T],
) -> Matrices:
    """Over the items and over the ranks."""
    edges = np.cumsum([0, *(height * width for height, width in shapes.values())])

    def views(flat: Floats) -> Matrices:
        parts = zip(shapes.items(), np.split(flat, edges[1:-1]), strict=False)
        return {key: part.reshape(shape) for (key, shape), part in parts}

    total = views(flat := np.zeros(edges[-1]))
    for found in thread_map(task, list(items)):
        for key, matrix in found.items():
            total[key] += matrix
    return views(x.world.sum(flat))


def _with_every_multiplet(x: Numbers) -> dict[Panel, np.ndarray]:
    """This rank's columns. A lone rank has every H, and need deal nothing."""
    return x.panels if x.world.size > 1 else {(key, 0): own for key, own in x.matrices.items()}


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of their rows. The one with fewer is transposed."""
    return product(a, b.T) if len(a) >= len(b) else product(b, a.T).T


def over_pair_and_hole(x: Numbers, chain: Chain, pair: Matrices) -> Matrices:
    """X[n r m; a b c] B[x c; n r] as [(m x), (a b)], for B as matrices [Q, (x c)]."""
    keys, total = [key for key in pair if x.matrices[key].size], chain.zeros()
    flops = sum(2.0 * len(x.matrices[key]) * pair[key].size for key in keys)
    with x.world.meter.timing(_SECTION, flops):
        for part in thread_map(lambda k: chain.gathered(k, product(x.matrices[k], pair[k])), keys):
            total += part
        return chain.matrices(x.world.sum(total))


def over_single_and_holes(x: Numbers, chain: Chain, flat: Floats) -> Matrices:
    """X[n r m; a b c] S[a b; m x] as [Q, (x c)], for S in the flat form of a chain of every H.

    One rank sums over all the H for a Q, so the rounding does not depend on the ranks.
    """
    shapes = {
        key: (n, chain.widths[key]) for key, n in x.pairs.lengths.items() if key in chain.widths
    }
    by_key, flops = defaultdict(list), 0.0
    for (key, first), columns in _with_every_multiplet(x).items():
        if key in shapes and columns.size:
            by_key[key].append((first, columns[:, : shapes[key][0] - first]))
            flops += 2.0 * columns.size * shapes[key][1]

    def term(key: int) -> Matrices:
        u = np.zeros((x.rows.whole.lengths[key], shapes[key][1]), x.precision)
        chain.spread(key, flat, u)
        out = np.zeros(shapes[key][::-1], x.precision)
        for first, columns in by_key[key]:
            product(u.T, columns, out[:, first : first + columns.shape[1]])
        return {key: out.T / (key // 2 + 1)}

    with x.world.meter.timing(_SECTION, flops):
        return _summed(x, shapes, term, by_key)


def ring_density(left: Numbers, of_left: Crossing, right: Numbers, of_right: Crossing) -> Matrices:
    """L[Q m; G c] R[Q s; G d] as [(m c), (s d)], coupled as in crossing.py."""
    shapes = {
        K: (n, of_right.lengths[K]) for K, n in of_left.lengths.items() if K in of_right.lengths
    }
    bra, ket, flops = left.panels, right.panels, []

    def term(panel: Panel) -> Matrices:
        key, found = panel[0], {}
        for K in of_left.maps(key).keys() & of_right.maps(key).keys():
            a, b = of_left.crossed(key, K, bra[panel]), of_right.crossed(key, K, ket[panel])
            found[K] = _dots(a, b) / (K // 2 + 1)
            flops.append(2.0 * b.size * len(a))
        return found

    with left.world.meter.timing("triples: densities") as cost:
        total = _summed(left, shapes, term, bra)
        cost.flops += sum(flops)
    return total


def hole_density(left: Numbers, right: Numbers) -> Matrices:
    """L[Q m; H] R[Q m; H'] as [H, H']."""
    sizes = [
        dict(zip(x.rows.holes.keys.tolist(), x.rows.whole.counts.tolist(), strict=True))
        for x in (left, right)
    ]
    shapes = {key: (n, sizes[1][key]) for key, n in sizes[0].items() if n and sizes[1].get(key)}
    bra, ket = map(_with_every_multiplet, (left, right))

    def term(panel: Panel) -> Matrices:
        found: Matrices = {}
        for first, second, key in left.rows.whole.shared_blocks(right.rows.whole, panel[0]):
            height, width = shapes[key]
            a, b = bra[panel][first].reshape(height, -1), ket[panel][second].reshape(width, -1)
            found[key] = _dots(a, b) / (key // 2 + 1) + found.get(key, 0)
        return found

    with left.world.meter.timing("triples: densities"):
        return _summed(left, shapes, term, bra)
