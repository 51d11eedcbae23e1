"""The weights of configurations and terms in a level, and the name that they give it.

The ion's orbitals are not the atom's. So the inner electron is put in one of the ion's, and the
outer one in the eigenfunctions of its own series, which are counted from the lowest up.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cache

import numpy as np

from hpc_lccsd.atom.pair_names import Configuration, jj_term, label, ls_term
from hpc_lccsd.atom.shells import Shell, wave_index
from hpc_lccsd.methods.pair_records import PairLevel
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import l_of_wave, swap_sign
from hpc_lccsd.numerics.wigner import six_j
from hpc_lccsd.pairs.hamiltonian import Block

_CLEAR = 2 / 3  # the share of its series that one n has, if that is the outer electron's
_LEAST_WEIGHT = 1e-3  # of a series, and of a name that is kept


@cache
def _to_ls(l1: int, l2: int, two_j1: int, two_j2: int, j: int) -> dict[str, float]:
    """<(l1 l2) L, S; J | j1 j2; J> by term, from the 9j symbol."""
    x, found = np.arange(0, 2 * (l1 + l2 + j) + 4), {}
    for l in range(abs(l1 - l2), l1 + l2 + 1):
        for s in (0, 1):
            symbols = six_j(2 * l1, 1, two_j1, two_j2, 2 * j, x) * six_j(
                2 * l2, 1, two_j2, 1, x, 2 * s
            )
            symbols *= six_j(2 * l, 2 * s, 2 * j, x, 2 * l1, 2 * l2)
            size = (2 * l + 1) * (2 * s + 1) * (two_j1 + 1) * (two_j2 + 1)
            found[ls_term(s, l)] = float(size**0.5 * ((-1.0) ** x * (x + 1)) @ symbols)
    return found


class Labels:
    """For the levels of one block."""

    def __init__(self, block: Block) -> None:
        self._vectors, self._h = block.vectors, block.hamiltonian.h
        self._basis = basis = block.hamiltonian.system.basis
        self._coulomb = block.hamiltonian.system.integrals.precise
        self._j = self._vectors.symmetry.j
        # The two j of a subshell are neighbours in this order, which tells the inner electron.
        l = l_of_wave(np.arange(basis.waves))
        means = np.array([basis.energies[l == value].mean(axis=0) for value in l])
        self._order = np.argsort(np.argsort(means.ravel(), kind="stable")).reshape(means.shape)
        self._series = cache(self._series_of)

    def _series_of(self, inner: int, wave: int) -> tuple[Ints, Floats]:
        """The outer electron's slots, and what takes C[inner, slots] to the series' amplitudes."""
        basis, order = self._basis, self._order
        beyond = order[wave] >= order.flat[inner] + self._j % 2
        slots = np.flatnonzero(basis.excited[wave] & beyond)
        if not len(slots):
            return slots, np.zeros((0, 0))
        outer, p = wave * basis.size + slots, np.array(inner)
        norms = np.where(outer == inner, 0.5**0.5, 1)
        matrix = self._coulomb.antisymmetric(self._j, p, outer[:, None], p, outer)
        matrix = matrix * np.outer(norms, norms) + self._h[wave][np.ix_(slots, slots)]
        series = np.linalg.eigh((matrix + matrix.T) / 2)[1]
        large = series.T @ basis.values[0, wave, slots]  # its first lobe is made positive
        first = np.argmax(np.abs(large) > 0.02 * np.abs(large).max(axis=1)[:, None], axis=1)
        return slots, 2**0.5 * norms[:, None] * series * np.sign(
            large[np.arange(len(first)), first]
        )

    def _amplitudes(self, plain: Floats) -> Iterator[tuple[Shell, Shell, float]]:
        """Of normalized pairs: the inner electron, and the outer."""
        basis, first, second = self._basis, self._vectors.first, self._vectors.second
        beyond = self._order[second, None] >= self._order[first, :, None]
        for channel, slot in np.argwhere(2 * np.sum(plain**2 * beyond, axis=2) > _LEAST_WEIGHT):
            inner, wave = int(first[channel] * basis.size + slot), int(second[channel])
            slots, series = self._series(inner, wave)
            for own, amplitude in zip(slots, plain[channel, slot, slots] @ series, strict=True):
                if amplitude**2 > _LEAST_WEIGHT / 10:
                    yield basis.shell(inner), basis.shell(wave * basis.size + own), float(amplitude)

    def _weights(self, plain: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """By name, in LS coupling and in jj coupling."""
        in_ls: dict[str, float] = defaultdict(float)
        in_jj: dict[str, float] = defaultdict(float)
        series: dict[str, Hashable] = {}
        for a, b, amplitude in self._amplitudes(plain):
            configuration = Configuration.of(a, b)
            sign = float(swap_sign(wave_index(a.kappa), wave_index(b.kappa), self._j))
            orders = {(b, a): sign * amplitude, (a, b): amplitude}
            orders = {x: y for x, y in orders.items() if (x[0].n, x[0].l) == configuration.first}
            for (p, q), own in orders.items():
                name = label(configuration, term := jj_term(p, q), self._j)
                in_jj[name] += own**2 / len(orders)
                series[name] = a.n, a.l, b.l, term
                for term, factor in _to_ls(p.l, q.l, p.two_j, q.two_j, self._j).items():
                    name = label(configuration, term, self._j)
                    in_ls[name] += factor * own / len(orders) ** 0.5
                    series[name] = a.n, a.l, b.l, term
        return _leading({name: x**2 for name, x in in_ls.items()}, series), _leading(in_jj, series)

    def levels(self, energies: Floats, rows: Floats) -> list[PairLevel]:
        """The lowest of the block. Each takes its heaviest name that no lower one has."""
        found: list[PairLevel] = []
        for place, plain in enumerate(self._vectors.unfolded(rows)):
            (in_ls, in_jj), taken = self._weights(plain), {level.label for level in found}
            name = next((x for x in in_ls if x not in taken), "")
            own = float(energies[place]), name, in_ls, in_jj
            found.append(PairLevel(self._j, self._vectors.symmetry.parity, place, *own))
        return found


def _leading(weights: dict[str, float], series: dict[str, Hashable]) -> dict[str, float]:
    """The outer orbital differs by term, so a clear leader takes the weight of its whole series."""
    members = defaultdict(list)
    for name in weights:
        members[series[name]].append(name)
    for names in members.values():
        first, total = max(names, key=lambda x: weights[x]), sum(weights[x] for x in names)
        if weights[first] > _CLEAR * total:
            weights |= dict.fromkeys(names, 0.0) | {first: total}
    order = sorted(weights, key=lambda name: -weights[name])
    return {name: weights[name] for name in order if weights[name] > _LEAST_WEIGHT}
