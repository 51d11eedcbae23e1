"""Finding the levels that are asked for. The ranks take different symmetries."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from hpc_lccsd.atom.pair_names import PairName
from hpc_lccsd.methods.pair_records import PairLevel, named_levels
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.pairs.hamiltonian import Block, PairHamiltonian
from hpc_lccsd.pairs.labels import Labels
from hpc_lccsd.pairs.vectors import Symmetry

T = TypeVar("T")
_HIGHEST_J = 6  # among the lowest levels of any atom, which two f electrons have
_USUAL, _DEEP = 10, 60  # levels of a symmetry that are looked at: in all, and for a configuration


class Search:
    """Methods are collective. `levels` are those of the valence space alone, from the lowest."""

    def __init__(self, hamiltonian: PairHamiltonian, names: Sequence[PairName]) -> None:
        self._world, self._names = hamiltonian.system.world, names
        lowest = [name.count for name in names if name.is_lowest]
        every = (Symmetry(j, parity) for j in range(_HIGHEST_J + 1) for parity in (1, -1))
        depths = dict.fromkeys(every, max([_USUAL, *lowest]))
        for name in names:
            for own in map(Symmetry._make, name.symmetries()):
                wanted = _DEEP if name.configuration else name.first + name.count
                depths[own] = max(depths.get(own, 0), wanted)
        # In this order the large blocks fall evenly to two ranks, or to more.
        self._symmetries = sorted(depths, key=lambda x: (x.j, x.parity * (-1) ** (x.j // 2)))
        self.depths = depths
        self._blocks: dict[Symmetry, Block] = {}

        def energies(symmetry: Symmetry) -> list[float]:
            block = self._blocks[symmetry] = Block(hamiltonian, symmetry, depths[symmetry])
            return block.energies[: depths[symmetry]].tolist()

        every_energy = sorted(
            x for own in self._world.share(energies, self._symmetries) for x in own
        )
        # Labels are costly. Those above the lowest levels tell only where a term ends.
        highest = max(every_energy[: 2 * max(lowest) + _USUAL], default=0) if lowest else -math.inf
        named = {x for name in names if name.configuration for x in name.symmetries()}
        any_term = any(name.term and not name.configuration for name in names)

        def survey(symmetry: Symmetry) -> list[PairLevel]:
            block = self._blocks[symmetry]
            own = block.energies[: depths[symmetry]]
            count = len(own) if any_term or symmetry in named else int(np.sum(own <= highest))
            levels = Labels(block).levels(own, block.guesses(count)) if count else []
            rest = range(count, len(own))
            return levels + [
                PairLevel(symmetry.j, symmetry.parity, i, own[i], "", {}, {}) for i in rest
            ]

        found = self._world.share(survey, self._symmetries)
        self.levels = sorted((x for own in found for x in own), key=lambda level: level.energy)

    def has(self, symmetry: Symmetry) -> bool:
        return any((x.j, x.parity) == symmetry for x in self.levels)

    def counts(self, lowest: int, spare: int) -> dict[Symmetry, int]:
        """How many levels of each symmetry hold the named ones, and so many of the `lowest`.

        Names may move in the whole basis, so a symmetry that one is of gets a `spare` level more.
        """
        counts: dict[Symmetry, int] = {}
        wanted = [(level, 0) for level in self.levels[:lowest]]
        for name in self._names:
            more = name.with_count(name.count + 2 * spare) if name.is_lowest else name
            wanted += [
                (x, spare * bool(name.configuration)) for x in named_levels(more, self.levels)
            ]
        for level, further in wanted:
            symmetry = Symmetry(level.j, level.parity)
            there = sum((x.j, x.parity) == symmetry for x in self.levels)
            counts[symmetry] = max(counts.get(symmetry, 0), min(level.place + 1 + further, there))
        return counts

    def each(self, counts: dict[Symmetry, int], task: Callable[[World, Block, int], T]) -> list[T]:
        """`task` gets a world of one rank, a block and its count."""
        with self._world.split(self._world.rank) as alone:
            found = self._world.share(
                lambda x: [task(alone, self._blocks[x], counts[x])] if x in counts else [],
                self._symmetries,
            )
        return [x for own in found for x in own]
