"""How triples are stored, and the way from there to the matrices of rows.py and back.

Each multiplet H has a run of numbers sqrt([J] orders) T^J((p q) r; H), for particles p <= q <= r.
`orders` counts their different orders, so the squares add up to the sum over all six indices. A
run goes by the sectors of p, q and r, then by the pair's angular momentum, and then radially.
"""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from hpc_lccsd.numerics.arrays import Floats, Ints, kernel
from hpc_lccsd.numerics.parallel.threads import thread_map
from hpc_lccsd.numerics.products import multiply
from hpc_lccsd.numerics.simd import LANES, WORD, prefetch, scaled_copy
from hpc_lccsd.numerics.wigner import phase, six_j
from hpc_lccsd.tensors.coupled import runs
from hpc_lccsd.tensors.packed.pairs import Matrices, pairs_of, radial_pairs
from hpc_lccsd.tensors.packed.rows import MOST_KEYS, Rows
from hpc_lccsd.tensors.spaces import Sectors

_PLACES = np.array([[0, 1, 2], [0, 2, 1], [1, 2, 0]])  # of p, q and r: the pair, and the single


@kernel("i8(u4[::1], u4[::1], i8, i8[:, ::1])")
def _pieces(single: np.ndarray, pair: np.ndarray, longest: int, out: Ints) -> int:
    """Runs of numbers that are neighbours in both forms, as (t, single, pair, length)."""
    count = 0
    for t in range(len(single)):
        follows = t > 0 and single[t] == single[t - 1] and pair[t] == pair[t - 1] + 1
        if follows and out[count - 1, 3] < longest:
            out[count - 1, 3] += 1
        else:
            out[count, 0], out[count, 1], out[count, 2], out[count, 3] = t, single[t], pair[t], 1
            count += 1
    return count


@kernel("void(f[:, ::1], i8[:, ::1], f8[::1], i8[:, ::1], u4[:, :, ::1], f8[:, ::1], f[::1], b1)")
def _move(
    stored: np.ndarray,
    groups: Ints,
    matrices: Floats,
    targets: Ints,
    radial: np.ndarray,
    factors: Floats,
    unfolded: np.ndarray,
    fold: bool,
) -> None:
    """A group is (start, couplings, radial triples, its radial table, its matrices, its targets).

    A target is (start, step in H, step in m), for each of the three places and each coupling. The
    targets are scattered, so those of the next H are fetched ahead.
    """
    most, weights = groups[:, 2].max(), matrices.astype(stored.dtype)
    room = np.empty(3 * groups[:, 1].max() * most, stored.dtype)
    scale, pieces = np.empty((3, most), stored.dtype), np.empty((3, most, 4), np.int64)
    counts, origin = np.empty(3, np.int64), np.int64(unfolded.ctypes.data)
    for group in range(len(groups)):
        start, count, words, table, matrix, target = groups[group]
        for place in range(2, -1, -1):
            single, pair = (
                radial[place, 0, table : table + words],
                radial[place, 1, table : table + words],
            )
            counts[place] = _pieces(single, pair, LANES, pieces[place]) if place else 0
            for t, factor in enumerate(factors[place, table : table + words]):
                scale[place, t] = 1 / (3 * factor) if fold else factor
        height, width = single.max() + 1, WORD * pair.max()  # of place 0, which has no runs
        mixed = room[: 3 * count * words].reshape(1, 3 * count, words)
        mixing = weights[matrix : matrix + 3 * count * count].reshape(1, 3 * count, count)
        for h in range(len(stored)):
            here = stored[h, start : start + count * words].reshape(1, count, words)
            if not fold:
                multiply(mixing, None, here, mixed, False)
            for i in range(3 * count):
                place, step = i // count, targets[target + i, 2]
                first = targets[target + i, 0] + h * targets[target + i, 1]
                ahead = WORD * targets[target + i, 1] * (h + 1 < len(stored))
                if not place:
                    for m in range(height):
                        for byte in range(0, width + 64, 64):
                            prefetch(origin + WORD * (first + m * step) + ahead + byte)
                    for t in range(np.uint64(words)):
                        at = np.uint64(first + single[t] * step + pair[t])
                        if fold:
                            mixed[0, i, t] = unfolded[at] * scale[0, t]
                        else:
                            unfolded[at] = mixed[0, i, t] * scale[0, t]
                of_mixed = np.int64(room.ctypes.data) + WORD * i * words
                of_scale = np.int64(scale.ctypes.data) + WORD * place * most
                for n in range(counts[place]):
                    t, length = WORD * pieces[place, n, 0], pieces[place, n, 3]
                    there = origin + WORD * (
                        first + pieces[place, n, 1] * step + pieces[place, n, 2]
                    )
                    prefetch(there + ahead)
                    source, out = (there, of_mixed + t) if fold else (of_mixed + t, there)
                    scaled_copy(source, of_scale + t, out, length)
            if fold:
                multiply(mixing.transpose(0, 2, 1), None, mixed, here, True)


def _radial_triples(sizes: Ints, sectors: Ints) -> tuple[Ints, Ints, Floats]:
    """The functions [3, t]; by place, the single's and the pair's numbers, and the factor."""
    alike = sectors[:-1] == sectors[1:]
    f = np.indices(sizes.tolist()).reshape(3, -1)
    f = f[:, (~alike[:, None] | (f[:-1] <= f[1:])).all(axis=0)]
    orders = np.array([6, 3, 1])[(alike[:, None] & (f[:-1] == f[1:])).sum(axis=0)]
    numbers, factors = [], []
    for n, r, m in _PLACES:
        table, same = np.zeros((sizes[n], sizes[r]), np.int64), sectors[n] == sectors[r]
        pairs = radial_pairs(int(sizes[n]), int(sizes[r]), bool(same))
        table[pairs] = np.arange(len(pairs[0]))
        numbers.append((f[m], table[f[n], f[r]]))
        factors.append(np.sqrt((2 - (same & (f[n] == f[r]))) / orders))
    return f, np.array(numbers), np.array(factors)


class _Particles:
    """The groups of all symmetries: three sectors and a J, with every coupling of them."""

    def __init__(self, sectors: Sectors) -> None:
        two_j, parity, sizes = np.array(sectors)
        threes = np.array(list(combinations_with_replacement(np.flatnonzero(sizes), 3)))
        functions, radial, factors = zip(
            *(_radial_triples(sizes[three], three) for three in threes), strict=True
        )
        words = np.array([f.shape[1] for f in functions])
        self.radial = np.concatenate(radial, axis=-1).astype(np.uint32)
        self.factors = np.hstack(factors)
        self.functions = np.hstack(functions) + np.repeat(
            (np.cumsum(sizes) - sizes)[threes].T, words, 1
        )

        three, step = runs((two_j[threes].sum(axis=1) + 1) // 2)
        J, placed = 2 * step + 1, threes[three][:, _PLACES]  # [group, place, (n, r, m)]
        n, r, m = np.moveaxis(two_j[placed], -1, 0)
        low = np.maximum(np.abs(n - r), np.abs(m - J[:, None]))
        count = (np.minimum(n + r, m + J[:, None]) - low)[:, 0] // 2 + 1
        key = 2 * J + parity[placed[:, 0]].sum(axis=1) % 2
        filled = np.flatnonzero(count > 0)
        three, J, placed, low, count = (x[filled] for x in (three, J, placed, low, count))
        self.key, self.count, self.words = key[filled], count, words[three]
        self.table = (np.cumsum(words) - words)[three]

        # By target:
        self.group, within = runs(3 * count)
        place, new = np.divmod(within, count[self.group])
        self.placed, self.pair_J = placed[self.group, place], low[self.group, place] + 2 * new
        target, old = runs(count[self.group])
        own = self.group[target]
        (p, q, r), e, f = two_j[placed[own, 0]].T, low[own, 0] + 2 * old, self.pair_J[target]
        root = np.sqrt((e + 1) * (f + 1))
        self.matrices = np.choose(
            place[target],
            [
                e == f,
                -phase(q + r + e + f) * root * six_j(q, p, e, r, J[own], f),
                phase(2 * p + q + r + f) * root * six_j(p, q, e, r, J[own], f),
            ],
        )


_particles = lru_cache(maxsize=4)(_Particles)


class Folding:
    """For this rank's multiplets. Nothing here is collective."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.pairs = rows, pairs_of(rows.single)
        self._particles = own = _particles(rows.single)
        self._widths = np.zeros(MOST_KEYS, np.int64)
        self._widths[list(self.pairs.lengths)] = list(self.pairs.lengths.values())
        self._edges = np.append(0, np.cumsum(self._widths * rows.lengths))
        self._groups = []  # by the sector of H
        firsts = [np.cumsum(x) - x for x in (3 * own.count**2, 3 * own.count)]
        for key in rows.holes.keys:
            words = (own.count * own.words)[used := own.key == key]
            rest = (x[used] for x in (own.count, own.words, own.table, *firsts))
            self._groups.append(np.stack([np.cumsum(words) - words, *rest], axis=1))
        self.lengths: Ints = np.array([g[:, 1] @ g[:, 2] for g in self._groups])  # of a run
        self.size = int(self.lengths @ rows.counts)

        (n, r, m), parity = own.placed.T, np.array(rows.single.parity)
        key = 2 * own.pair_J + (parity[n] ^ parity[r])
        sector = np.searchsorted(rows.holes.keys, own.key[own.group]) % len(rows.holes.keys)
        width, column = self._widths[key], self.pairs.first[n, r, own.pair_J // 2]
        start = self._edges[key] + rows.first[key, m, sector] * width + column
        self._targets = np.stack([start, rows.sizes[m] * width, width], axis=1)

    def runs(self, stored: np.ndarray) -> list[np.ndarray]:
        """Views [H, number], by the sector of H."""
        parts = np.split(stored, np.cumsum(self.lengths * self.rows.counts)[:-1])
        return [
            part.reshape(*shape)
            for part, *shape in zip(parts, self.rows.counts, self.lengths, strict=True)
        ]

    def matrices(self, unfolded: np.ndarray) -> Matrices:
        edges = self._edges
        return {
            key: unfolded[edges[key] : edges[key + 1]].reshape(-1, width)
            for key, width in self.pairs.lengths.items()
        }

    def empty(self, precision: np.dtype) -> np.ndarray:
        """Room for the unfolded form."""
        return np.empty(self._edges[-1], precision)

    def _move(self, stored: np.ndarray, unfolded: np.ndarray, fold: bool) -> None:
        own = self._particles

        def move(task: tuple[np.ndarray, Ints]) -> None:
            tables = own.matrices, self._targets, own.radial, own.factors
            _move(*task, *tables, unfolded, fold)

        list(
            thread_map(
                move, [t for t in zip(self.runs(stored), self._groups, strict=True) if t[0].size]
            )
        )

    def unfold(self, stored: np.ndarray) -> np.ndarray:
        self._move(stored, unfolded := self.empty(stored.dtype), False)
        return unfolded

    def fold(self, unfolded: np.ndarray, stored: np.ndarray) -> None:
        """Add the part that is antisymmetric in all three particles."""
        self._move(stored, unfolded, True)

    def sums(self, particles: Floats, holes: Floats, out: np.ndarray) -> None:
        """For each number, the sum of a value for each of its particles and one for its H."""
        own, rows = self._particles, self.rows
        three = particles[own.functions].sum(axis=0)
        mine = np.split(holes[rows.owner == rows.rank], np.cumsum(rows.counts)[:-1])
        for view, groups, values in zip(self.runs(out), self._groups, mine, strict=True):
            group, within = runs(groups[:, 1] * groups[:, 2])
            np.add(values[:, None], three[groups[group, 3] + within % groups[group, 2]], out=view)


folding_of = lru_cache(maxsize=8)(Folding)
