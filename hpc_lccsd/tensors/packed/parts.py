"""The terms of a sum of triples. They are computed together, and antisymmetrized once."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.blocked import product
from hpc_lccsd.numerics.parallel.threads import thread_map
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.products import aligned, aligned_zeros, multiply
from hpc_lccsd.numerics.row_sums import WIDTH
from hpc_lccsd.tensors.packed.chain import Chain
from hpc_lccsd.tensors.packed.crossing import Crossing
from hpc_lccsd.tensors.packed.folding import folding_of
from hpc_lccsd.tensors.packed.numbers import Numbers
from hpc_lccsd.tensors.packed.pairs import Diagonal, Matrices
from hpc_lccsd.tensors.packed.panels import Dealer, Panel
from hpc_lccsd.tensors.packed.rows import Rows


@dataclass(frozen=True, eq=False)
class OnPair:
    """Triples times matrices [Q, Q], of which only some blocks need be given."""

    source: Numbers
    blocks: Diagonal


@dataclass(frozen=True, eq=False)
class OnHoles:
    """Triples times matrices [H of the source, H]."""

    source: Numbers
    matrices: Matrices


@dataclass(frozen=True, eq=False)
class Ring:
    """Matrices [(m c), (s d)] times triples, both coupled as in crossing.py."""

    source: Numbers
    before: Crossing
    after: Crossing
    matrices: Matrices


@dataclass(frozen=True, eq=False)
class Chained:
    """The product of chain.py. `pair` is A, as matrices [Q, (x c)]."""

    chain: Chain
    pair: Matrices
    flat: Floats


Part = Numbers | OnPair | OnHoles | Ring | Chained


def _pair_matrix(terms: list[tuple[float, OnPair]], key: int, width: int) -> np.ndarray:
    precision = terms[0][1].source.precision
    blocks = [(float(scale), *own) for scale, part in terms for own in part.blocks.get(key, ())]
    blocks.sort(key=lambda own: own[-1].size)
    if blocks and blocks[-1][-1].shape == (width, width):
        scale, _, _, block = blocks.pop()
        total = np.multiply(scale, block, dtype=precision)  # in its order, be it transposed
    else:
        total = np.zeros((width, width), precision)
    for scale, rows, columns, block in blocks:
        total[rows, columns] += scale * block
    return total


def _set_within_ranks(world: World, parts: Mapping[Part, float], out: Matrices) -> None:
    """The terms that leave each H where it is."""
    on_pairs: dict[Numbers, list[tuple[float, OnPair]]] = defaultdict(list)
    chains: dict[tuple[Chain, int], Chained] = {}
    for part, scale in parts.items():
        if isinstance(part, OnPair):
            on_pairs[part.source].append((scale, part))
        elif isinstance(part, Chained):
            known = chains.get(name := (part.chain, id(part.pair)))
            chains[name] = Chained(
                part.chain, part.pair, scale * part.flat + (known.flat if known else 0)
            )

    def fill(key: int) -> float:
        target, width = out[key], out[key].shape[1]
        factors = [(x.matrices[key], _pair_matrix(own, key, width)) for x, own in on_pairs.items()]
        if used := [c for c in chains.values() if key in c.pair]:
            edges = np.cumsum([0, *(c.chain.widths[key] for c in used)])
            spread = np.zeros((len(target), edges[-1]), target.dtype)
            for c, first in zip(used, edges, strict=False):
                c.chain.spread(key, c.flat, spread, first)
            factors.append((spread, np.hstack([c.pair[key] for c in used], dtype=target.dtype).T))
        if not factors:
            target[:] = 0
        for i, (left, right) in enumerate(factors):
            product(left, right, target, add=i > 0)
        for part, scale in parts.items():
            if isinstance(part, Numbers):
                target += float(scale) * part.matrices[key]
        return 2.0 * target.size * sum(len(right) for _, right in factors)

    with world.meter.timing("triples: ladder and sources") as cost:
        cost.flops += sum(thread_map(fill, [key for key in out if out[key].size]))


def _add_to(total: Matrices, scale: float, matrices: Matrices, precision: np.dtype) -> None:
    for key, matrix in matrices.items():
        total[key] = (scale * matrix + total.get(key, 0)).astype(precision)


def _add_across_ranks(world: World, rows: Rows, parts: Mapping[Part, float], out: Matrices) -> None:
    """The terms that mix the H."""
    precision, flops = next(iter(out.values())).dtype, []
    on_holes: dict[Numbers, Matrices] = defaultdict(dict)
    rings: dict[tuple[Numbers, Crossing, Crossing], Matrices] = defaultdict(dict)
    for part, scale in parts.items():
        if isinstance(part, OnHoles):
            _add_to(on_holes[part.source], scale, part.matrices, precision)
        elif isinstance(part, Ring):
            _add_to(rings[part.source, part.before, part.after], scale, part.matrices, precision)
    if not (sources := [*on_holes, *(source for source, _, _ in rings)]):
        return
    panels, whole = {source: source.panels for source in sources}, rows.whole

    def make(panel: Panel) -> np.ndarray:
        key = panel[0]
        target = aligned_zeros(whole.lengths[key], WIDTH, precision=precision)
        for source, matrices in on_holes.items():
            for before, after, symmetry in source.rows.whole.shared_blocks(whole, key):
                count, height = (matrix := matrices[symmetry]).shape
                factor = panels[source][panel][before].reshape(1, count, -1)
                multiply(matrix.T[None], None, factor, target[after].reshape(1, height, -1), True)
                flops.append(2.0 * factor.size * height)
        for (source, first, last), matrices in rings.items():
            for K in first.maps(key).keys() & last.maps(key).keys():
                factor = first.crossed(key, K, panels[source][panel])
                crossed = aligned(len(matrices[K]), factor.shape[1], precision=precision)
                multiply(matrices[K][None], None, factor[None], crossed[None], False)
                last.add_back(key, K, crossed, target)
                flops.append(2.0 * crossed.size * matrices[K].shape[1])
        return target

    with world.meter.timing("triples: ring and holes") as cost:
        Dealer(world, rows, folding_of(rows).pairs, precision).add_back(make, out)
        cost.flops += sum(flops)


def add_parts(world: World, rows: Rows, parts: Mapping[Part, float], stored: np.ndarray) -> None:
    """Add the antisymmetric part of a sum to stored numbers. Collective."""
    with world.meter.timing("triples: planning"):
        folding = folding_of(rows)
    parts = {
        part: scale
        for part, scale in parts.items()
        if not (isinstance(part, OnPair | OnHoles | Ring) and part.source.vanish)
    }
    out = folding.matrices(unfolded := folding.empty(stored.dtype))
    _set_within_ranks(world, parts, out)
    _add_across_ranks(world, rows, parts, out)
    with world.meter.timing("triples: folding"):
        folding.fold(unfolded, stored)
