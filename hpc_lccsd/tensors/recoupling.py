"""From one arrangement of a tensor's legs to another. Every 6j symbol of the algebra is here.

The rows' legs followed by the columns' in reverse form one chain, coupled from 0 to 0, whose
coefficients are the matrices' times (-1)^(sum of the columns' j - J) sqrt([J]). Any two chains
differ by swaps of neighbours, and a swap is one 6j symbol:

    <(a p) e, q; c | (a q) f, p; c> = (-1)^(p+q+e+f) sqrt([e][f]) {p a e; q c f}

Their product is a small matrix among the couplings, shared by all sectors with the same j's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.sparse import csr_array, eye_array

from hpc_lccsd.numerics.arrays import Floats, Ints, kernel
from hpc_lccsd.numerics.parallel.threads import thread_map
from hpc_lccsd.numerics.products import multiply
from hpc_lccsd.numerics.wigner import phase, six_j
from hpc_lccsd.tensors.coupled import Arrangement, runs

_CHUNK_WORDS = 500_000  # one thread's piece of work


def _code(columns: Ints) -> Ints:
    """One number for each row of a table, which sorts as the rows do."""
    if not columns.size:
        return np.zeros(len(columns), np.int64)
    return np.asarray(np.ravel_multi_index(tuple(columns.T), columns.max(axis=0) + 1))


@dataclass(frozen=True)
class _Chains:
    """An arrangement's blocks, sorted by their sectors and then by their couplings."""

    order: list[int]  # the legs along the chain
    sector: Ints  # [block, leg]
    coupled: Ints  # [block, link]
    places: Ints  # [block, (start, stride)]


def _chains(arrangement: Arrangement, legs: tuple[int, ...]) -> _Chains:
    """`legs` numbers the arrangement's legs, rows first."""
    rows, columns, blocks = arrangement.rows, arrangement.columns, arrangement.blocks()
    sector = np.c_[rows.sector[blocks.row], columns.sector[blocks.column]][:, np.argsort(legs)]
    coupled = np.c_[rows.coupled[blocks.row], columns.coupled[blocks.column, -2::-1]]
    by = np.lexsort((_code(coupled[:, 2:-2]), _code(sector)))
    order = [*legs[: len(rows.legs)], *legs[len(rows.legs) :][::-1]]
    return _Chains(
        order, sector[by], coupled[by], np.stack([blocks.start[by], blocks.stride[by]], axis=1)
    )


def _swap(kind: Ints, two_j: Ints, coupled: Ints, i: int) -> tuple[Ints, Ints, csr_array]:
    """Swap legs i and i + 1 of chains whose j's are two_j[kind]. Gives the new chains too."""
    p, q = two_j[kind, i], two_j[kind, i + 1]
    a, e, c = coupled[:, i : i + 3].T
    low = np.maximum(np.abs(a - q), np.abs(c - p))
    old, step = runs((np.minimum(a + q, c + p) - low) // 2 + 1)
    p, q, a, e, c, f = p[old], q[old], a[old], e[old], c[old], low[old] + 2 * step
    factor = phase(p + q + e + f) * np.sqrt((e + 1) * (f + 1)) * six_j(p, a, e, q, c, f)
    swapped = coupled[old]
    swapped[:, i + 1] = f
    code = _code(np.c_[kind[old], swapped[:, 2:-2]])
    _, first, new = np.unique(code, return_index=True, return_inverse=True)
    return kind[old][first], swapped[first], csr_array((factor, (new, old)))


def _to_chain(two_j: Ints, coupled: Ints, in_rows: int) -> Floats:
    J = coupled[:, in_rows]
    return phase(two_j[:, in_rows:].sum(axis=1) - J) * np.sqrt(J + 1)


def _matrices(
    two_j: Ints,
    counts: Ints,
    coupled: Ints,
    orders: Sequence[Sequence[int]],
    in_rows: Sequence[int],
) -> Floats:
    """The square matrix for each row of two_j[kind, leg], end to end."""
    kind, order = runs(counts)[0], list(orders[0])
    product = eye_array(len(kind), format="csr") * _to_chain(
        two_j[:, order][kind], coupled, in_rows[0]
    )
    for place, leg in enumerate(orders[1]):
        for i in reversed(range(place, order.index(leg))):
            kind, coupled, swap = _swap(kind, two_j[:, order], coupled, i)
            product, order[i : i + 2] = swap @ product, (order[i + 1], order[i])
    entries, within = product.tocoo(), runs(counts)[1]
    out, own = np.zeros(counts @ counts), kind[entries.row]
    at = (np.cumsum(counts**2) - counts**2)[own] + within[entries.row] * counts[own]
    scale = _to_chain(two_j[:, order][kind], coupled, in_rows[1])
    out[at + within[entries.col]] = entries.data / scale[entries.row]
    return out


class _KnownMatrices:
    """Of one change of arrangement. They depend on the j's alone, so all plans share them."""

    def __init__(self, orders: tuple[tuple[int, ...], ...], in_rows: tuple[int, int]) -> None:
        self._orders, self._in_rows = orders, in_rows
        self._starts: dict[tuple[int, ...], int] = {}
        self.numbers = np.zeros(0)

    def starts(self, two_j: Ints, first: Ints, counts: Ints, coupled: Ints) -> Ints:
        """In `numbers`, for each row of two_j[kind, leg], whose couplings begin at `first`."""
        kinds = list(map(tuple, two_j.tolist()))
        if new := [i for i, kind in enumerate(kinds) if kind not in self._starts]:
            (run, place), squares = runs(counts[new]), counts[new] ** 2
            own = two_j[new], counts[new], coupled[first[new][run] + place]
            starts = len(self.numbers) + np.cumsum(squares) - squares
            self._starts |= zip((kinds[i] for i in new), starts.tolist(), strict=True)
            self.numbers = np.append(self.numbers, _matrices(*own, self._orders, self._in_rows))
        return np.array([self._starts[kind] for kind in kinds])


_known_matrices = cache(_KnownMatrices)


@kernel("i8(i8[::1], i8[::1], i8[::1], i8[::1])")
def _offsets(legs: Ints, sizes: Ints, steps: Ints, out: Ints) -> int:
    """Fill `out` with the offset of each combination of these legs' functions, and count them."""
    out[0], count = 0, 1
    for leg in legs[::-1]:
        for value in range(1, sizes[leg]):
            for i in range(count):
                out[value * count + i] = out[i] + value * steps[leg]
        count *= sizes[leg]
    return count


@kernel(
    "void(i8[:, ::1], i8[:, ::1], i8[:, ::1], i8[:, ::1], f8[::1], i8, i8[::1], i8[::1],"
    " f8[::1], f8, f8[::1])"
)
def _add_recoupled(
    groups: Ints,
    sizes: Ints,
    sources: Ints,
    targets: Ints,
    matrices: Floats,
    in_rows: int,
    rows: Ints,
    columns: Ints,
    data: Floats,
    scale: float,
    out: Floats,
) -> None:
    """A group is (first block, blocks, its matrix, words in a block): all that share sectors."""
    most = (groups[:, 1] * groups[:, 3]).max()
    before, after = np.empty(most), np.empty(most)
    down, across = np.empty(most, np.int64), np.empty(most, np.int64)
    steps = np.empty(sizes.shape[1], np.int64)
    for group in range(len(groups)):
        first, count, at, words = groups[group]
        step = 1
        for leg in range(len(steps) - 1, -1, -1):
            steps[leg] = step
            step *= sizes[group, leg]
        width = steps[in_rows - 1] if in_rows else words
        for i in range(count):
            start, stride = sources[first + i]
            for row in range(words // width):
                to, of = np.uint64(i * words + row * width), np.uint64(start + row * stride)
                for column in range(np.uint64(width)):
                    before[to + column] = data[of + column]
        multiply(
            matrices[at : at + count * count].reshape(1, count, count),
            None,
            before[: count * words].reshape(1, count, words),
            after[: count * words].reshape(1, count, words),
            False,
        )
        height = _offsets(rows, sizes[group], steps, down)
        width = _offsets(columns, sizes[group], steps, across)
        for i in range(count):
            start, stride = targets[first + i]
            for row in range(height):
                to, of = np.uint64(start + row * stride), np.uint64(i * words + down[row])
                for column in range(np.uint64(width)):
                    out[to + column] += scale * after[of + np.uint64(across[column])]


class Recoupling:
    """To the arrangement whose rows and columns are these of the source's legs, rows first."""

    def __init__(
        self, source: Arrangement, rows: tuple[int, ...], columns: tuple[int, ...]
    ) -> None:
        legs = source.row_legs + source.column_legs
        target = Arrangement(tuple(legs[i] for i in rows), tuple(legs[i] for i in columns))
        self._chunks: list[tuple[Ints, Ints]] = []
        if not source.size:
            return
        old, new = _chains(source, tuple(range(len(legs)))), _chains(target, rows + columns)
        _, first, counts = np.unique(_code(old.sector), return_index=True, return_counts=True)
        two_j, _, sizes = np.stack(
            [np.array(leg)[:, old.sector[first, i]] for i, leg in enumerate(legs)], axis=-1
        )
        _, sample, kind = np.unique(_code(two_j), return_index=True, return_inverse=True)
        in_rows = len(source.row_legs)
        self._known = _known_matrices((tuple(old.order), tuple(new.order)), (in_rows, len(rows)))
        starts = self._known.starts(two_j[sample], first[sample], counts[sample], old.coupled)
        groups = np.c_[first, counts, starts[kind], sizes.prod(axis=1)]
        cuts = np.flatnonzero(np.diff(np.cumsum(counts * groups[:, 3]) // _CHUNK_WORDS)) + 1
        groups, sizes = np.ascontiguousarray(groups), np.ascontiguousarray(sizes)
        self._chunks = list(zip(np.split(groups, cuts), np.split(sizes, cuts), strict=True))
        sides = np.array(rows, np.int64), np.array(columns, np.int64)
        self._places, self._sides = (old.places, new.places), (in_rows, *sides)

    def add(self, data: Floats, scale: float, out: Floats) -> None:
        def add_chunk(chunk: tuple[Ints, Ints]) -> None:
            plan = *chunk, *self._places, self._known.numbers, *self._sides
            _add_recoupled(*plan, data, scale, out)

        list(thread_map(add_chunk, self._chunks))


recoupling = lru_cache(maxsize=1024)(Recoupling)
