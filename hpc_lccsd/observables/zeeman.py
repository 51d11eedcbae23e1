"""Levels with a nucleus and a magnetic field along z, in the basis |level, m_j, m_I>.

The levels that the perturbation mixes strongly are diagonalized together. All others enter the
wave functions at first order. Energies are in MHz. Levels are numbered by wave, as orbitals are.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import two_j
from hpc_lccsd.numerics.wigner import phase, three_j

Vectors = dict[int, Floats]  # by wave: [slot, (m_j m_I), sublevel]


def _projections(doubled: int) -> Ints:
    return np.arange(-doubled, doubled + 1, 2)


def _component(bra: int, rank: int, q: int, ket: int) -> Floats:
    """<j m|T_q|j' m'> over the reduced element, for doubled j and j'."""
    m = _projections(bra)[:, None]
    return phase(bra - m) * three_j(bra, 2 * rank, ket, -m, 2 * q, _projections(ket))


@cache
def of_electron(bra: int, rank: int, q: int, ket: int, two_i: int) -> Floats:
    """The same among (m_j m_I)."""
    return np.kron(_component(bra, rank, q, ket), np.eye(two_i + 1)).astype(float)


@cache
def with_nucleus(bra: int, ket: int, rank: int, two_i: int) -> Floats:
    """T . N, for a nuclear tensor with <I I|N_0|I I> = 1."""
    products = (
        (-1) ** q * np.kron(_component(bra, rank, q, ket), _component(two_i, rank, -q, two_i))
        for q in range(-rank, rank + 1)
    )
    return np.sum([*products], axis=0) / _component(two_i, rank, 0, two_i)[-1, -1]


@dataclass(frozen=True)
class Coupling:
    """T . N if it is `nuclear`, and otherwise the electron's T_0."""

    rank: int
    nuclear: bool
    reduced: Floats  # [level, level]
    power: int = 0  # of the field, which it is proportional to

    def angular(self, bra: int, ket: int, two_i: int) -> Floats:
        if self.nuclear:
            return with_nucleus(bra, ket, self.rank, two_i)
        return of_electron(bra, self.rank, 0, ket, two_i)


@dataclass(frozen=True)
class Perturbation:
    size: int  # levels in a wave
    two_i: int
    couplings: Sequence[Coupling]
    per_m_i: float = 0.0  # the nucleus's own Zeeman energy
    two_js: Sequence[int] = ()  # of levels that are not numbered by wave

    def two_j(self, level: int) -> int:
        return int(self.two_js[level] if len(self.two_js) else two_j(level // self.size))

    def two_m(self, level: int) -> Floats:
        """[m_j or m_I, (m_j m_I)]."""
        both = _projections(self.two_j(level)), _projections(self.two_i)
        return np.reshape(np.meshgrid(*both, indexing="ij"), (2, -1))

    def matrix(self, levels: Sequence[int], nuclear: bool, power: int = 0) -> Floats:
        """Of the couplings with the nucleus, or of the others that have this power of the field."""
        couplings = [x for x in self.couplings if (x.nuclear, x.power) == (nuclear, power)]

        def block(a: int, b: int) -> Floats:
            j = self.two_j(a), self.two_j(b)
            own = (x for x in couplings if x.reduced[a, b])
            none = np.zeros([(x + 1) * (self.two_i + 1) for x in j])
            return sum((x.reduced[a, b] * x.angular(*j, self.two_i) for x in own), none)

        return np.block([[block(a, b) for b in levels] for a in levels])


class Doublet:
    """The sublevels of the levels `own`, which are of one term.

    `others` are diagonalized with them. `energies` are those of both, with no perturbation.
    Attributes are by sublevel: `level`, `two_m`, `energies`, and the columns of `vectors`.
    `slopes` and `curvatures` are the first and second derivatives by the field, in units of that.
    """

    def __init__(
        self, perturbation: Perturbation, own: list[int], others: list[int], energies: Floats
    ) -> None:
        self.perturbation, self._levels = perturbation, own + others
        parts = [perturbation.two_m(level) for level in self._levels]
        self._two_m_j, two_m_i = np.hstack(parts)
        self._rows = np.repeat(self._levels, [x.shape[1] for x in parts])
        self._free = np.repeat(energies, [x.shape[1] for x in parts])
        self._by_power = [perturbation.matrix(self._levels, False, power) for power in range(3)]
        self._hyperfine = perturbation.matrix(self._levels, nuclear=True)
        self._of_nucleus = np.diag(perturbation.per_m_i * two_m_i / 2)
        self._two_m, self._inside = self._two_m_j + two_m_i, np.isin(self._rows, own)
        self._solve(1.0)

    def _solve(self, field: float) -> None:
        fixed, linear, quadratic = self._by_power
        electronic = np.diag(self._free) + fixed + field * linear + field**2 * quadratic
        whole, found = electronic + self._hyperfine + field * self._of_nucleus, []
        derivative = linear + 2 * field * quadratic + self._of_nucleus
        for two_m in np.unique(self._two_m[self._inside]):
            square = np.ix_(block := np.flatnonzero(self._two_m == two_m), block)
            values, vectors = np.linalg.eigh(whole[square])
            first, gaps = vectors.T @ derivative[square] @ vectors, values - values[:, None]
            second = vectors * (quadratic[square] @ vectors) + first**2 / np.where(
                gaps, gaps, np.inf
            )
            names, guides = self._guides(electronic, block, self._inside[block])
            weights = (names[:, None] == names) @ (guides.T @ vectors) ** 2
            for name, k in zip(names, linear_sum_assignment(weights, True)[1], strict=True):
                column = np.zeros(len(whole))
                column[block] = vectors[:, k]
                found.append((name, two_m, values[k], first[k, k], 2 * second[:, k].sum(), column))
        found.sort(key=lambda entry: entry[:3])
        self.level, self.two_m, self.energies, self.slopes, self.curvatures, columns = map(
            np.array, zip(*found, strict=True)
        )
        self.vectors = columns.T

    def in_field(self, ratio: float) -> "Doublet":
        """With the sublevels in the same order. It has no `wave_functions`."""
        (other := copy.copy(self))._solve(ratio)
        return other

    def _guides(self, electronic: Floats, block: Ints, inside: np.ndarray) -> tuple[Ints, Floats]:
        """The doublet's eigenvectors with no nucleus, and the level that each of them grows from.

        Those of one m_j keep their order. Those of different m_j cross, all but exactly.
        """
        names, guides = self._rows[block], np.eye(len(block))
        for two_m_j in np.unique(self._two_m_j[block]):
            if len(pair := np.flatnonzero(inside & (self._two_m_j[block] == two_m_j))) > 1:
                matrix = electronic[np.ix_(block[pair], block[pair])]
                rising = pair[np.argsort(self._free[block[pair]])]
                guides[np.ix_(pair, rising)] = np.linalg.eigh(matrix)[1]
        return names[inside], guides[:, inside]

    @cached_property
    def f(self) -> Floats:
        """By sublevel, the F that it has as the field falls: those of one m never cross."""
        found, two_i = np.zeros(len(self.level)), self.perturbation.two_i
        for level, two_m in set(zip(self.level.tolist(), self.two_m.tolist(), strict=True)):
            j, rows = self.perturbation.two_j(level), self._rows == level
            block = np.flatnonzero(self._two_m[rows] == two_m)
            order: Ints = np.zeros(1, np.int64)
            if len(block) > 1:  # I . J rises with F
                coupled = np.linalg.eigh(with_nucleus(j, j, 1, two_i)[np.ix_(block, block)])[1]
                block = np.flatnonzero(rows)[block]
                order = np.argsort(
                    np.diag(coupled.T @ self._hyperfine[np.ix_(block, block)] @ coupled)
                )
            lowest = max(abs(two_m), abs(j - two_i)) / 2
            found[(self.level == level) & (self.two_m == two_m)] = lowest + order
        return found

    @property
    def mean_m_j(self) -> Floats:
        return self._two_m_j / 2 @ self.vectors**2

    def part(self, level: int) -> Floats:
        """[(m_j m_I), sublevel]."""
        return self.vectors[self._rows == level]

    def _first_order(self, wave: int, gaps: Floats) -> Iterator[Floats]:
        p = self.perturbation
        far = np.arange(wave * p.size, (wave + 1) * p.size)
        for level in self._levels:
            denominators = np.where(np.isin(far, self._levels), np.inf, gaps[level] - gaps[far])
            for x in (x for x in p.couplings if x.reduced[far, level].any()):
                acted = x.angular(int(two_j(wave)), p.two_j(level), p.two_i) @ self.part(level)
                yield np.multiply.outer(x.reduced[far, level] / denominators, acted)

    def wave_functions(self, energies: Floats) -> Vectors:
        """With every other level at first order. `energies` are those of all levels."""
        p, found = self.perturbation, {}
        for wave in range(len(energies) // p.size):
            own = [level for level in self._levels if level // p.size == wave]
            if (parts := list(self._first_order(wave, energies))) or own:
                shape = p.size, (two_j(wave) + 1) * (p.two_i + 1), len(self.level)
                found[wave] = sum(parts, np.zeros(shape))
            for level in own:
                found[wave][level % p.size] = self.part(level)
        return found
