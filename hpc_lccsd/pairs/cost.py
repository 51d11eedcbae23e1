"""The work and the memory of two valence electrons, in the units of methods/costs.py."""

import numpy as np

from hpc_lccsd.methods.costs import Costs
from hpc_lccsd.methods.groups import arranged
from hpc_lccsd.methods.method import CCSD, DHF
from hpc_lccsd.methods.space_sizes import PAIR_SPACES
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.coupling import l_of_wave, two_j
from hpc_lccsd.numerics.solvers.diis import WINDOW
from hpc_lccsd.sd.layout import Layout, channels

_FIRST_ORDER, _ALL_ORDERS = 1.5, 3.0  # the work for an orbital, in products of a state's equations
_LEVELS_WORK, _SYMMETRIES = 1.3e6, 10  # for each number of a vector; and those that ranks share
_VECTORS, _MATRICES = 120, 7  # of the pair in the whole basis; and between the valence pairs


def costs_of_waves(held: Ints, solved: Ints) -> Floats:
    """In products for an s state, with so many orbitals in each wave."""
    sizes = (two_j(np.arange(len(held))) + 1) / 2
    return sizes**0.7 * (_FIRST_ORDER * held + _ALL_ORDERS * solved)


class PairCost:
    def __init__(self, costs: Costs) -> None:
        self._costs, slots, method = costs, costs.slots, costs.task.method
        l, excited = l_of_wave(np.arange(slots.waves)), slots.excited.sum(axis=1)
        self._held, solved = (
            np.minimum(np.take(x, l, mode="clip"), excited) for x in PAIR_SPACES[costs.task.space]
        )
        self._solved = solved * bool(method.chain)
        self._vector = len(channels(slots.waves, 2, 0)[0]) * slots.size**2 / 2

    def _layout(self, wave: int) -> Layout:
        slots = self._costs.slots
        return Layout(slots, np.array([(wave + 1) * slots.size - 1]), self._costs.ranks)

    def work(self, ranks: int) -> float:
        """`costs` must be those of one rank."""
        costs, levels = self._costs, _LEVELS_WORK * self._vector / min(ranks, _SYMMETRIES)
        if costs.task.method == DHF:
            return levels
        solved = self._solved * (2 if CCSD in costs.task.method.chain else 1)
        waves = costs_of_waves(self._held, solved)[self._held > 0]
        product = costs.valence_product(self._layout(0))
        return levels + product * arranged(waves.tolist(), ranks, 1)[2]

    def words(self) -> float:
        costs, slots, held = self._costs, self._costs.slots, self._held
        blocks = (channels(slots.waves, j, odd) for j in range(2 * slots.waves) for odd in (0, 1))
        matrices = _MATRICES * sum((held[m] @ held[n] / 2) ** 2 for m, n in blocks)
        doubles = [0.0]
        for wave in np.flatnonzero(held * (costs.task.method != DHF)):
            layout = self._layout(int(wave))
            vectors = max(3 * held[wave], (WINDOW + 6) * self._solved[wave])
            doubles.append(vectors * np.bincount(layout.tile_owner).max() * slots.size**2)
        core = 3 * costs.core * (costs.task.method != DHF)
        return matrices + max(core + max(doubles), _VECTORS * self._vector)
