"""The valence orbitals, between which the core's response is computed.

They are natural orbitals of the pair's levels in the frozen core, and of the ion's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.atom.pair_names import PairName
from hpc_lccsd.methods.space_sizes import PAIR_SPACES
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.numerics.solvers.base import Stop
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.settings import DEFAULT_SPLINES
from hpc_lccsd.pairs.hamiltonian import Block, PairHamiltonian
from hpc_lccsd.pairs.search import Search
from hpc_lccsd.sd.equations import System

_LOW_ORBITALS = (10, 10, 10, 6, 0)  # of the ion, by l, in which the levels are first sought
_LEVELS, _MAIN_LEVELS, _MINOR_SHARE = 30, 12, 0.1  # the lowest that count, fully and for that share
_ROUGH = Stop(1e-2, 60)
_OCCUPIED = 1e-3  # an occupation from which an orbital is taken, whatever the size of the space


@dataclass(frozen=True)
class ValenceSpace:
    orbitals: list[Floats]  # by wave: [slot, orbital], from the most occupied
    solved: list[int]  # by wave: the first so many have their doubles to all orders


def _low_orbitals(basis: Basis, names: Sequence[PairName]) -> list[Floats]:
    named = [x for name in names if name.configuration for x in name.configuration]
    more, found = max(0, basis.settings.splines - DEFAULT_SPLINES) // 2, []
    for wave, excited in enumerate(basis.excited):
        l, slots = int(l_of_wave(wave)), np.flatnonzero(excited)
        count = _LOW_ORBITALS[min(l, len(_LOW_ORBITALS) - 1)]
        # An outer electron sees a lower charge than the ion's does, so it needs more of them.
        highest = max((2 * (n - l - slots[0]) + 4 for n, own in named if own == l), default=0)
        found.append(np.eye(basis.size)[:, slots[: max(count + more * (l < 3), highest)]])
    return found


def _density(system: System, names: Sequence[PairName]) -> Floats:
    """[wave, slot, slot], with about one for each electron of each level."""
    search = Search(PairHamiltonian.frozen(system, _low_orbitals(system.basis, names)), names)
    main = search.counts(_MAIN_LEVELS, 0)

    def of_block(alone: World, block: Block, count: int) -> Floats:
        rows = block.right_vectors(alone, count, _ROUGH)[0]
        shares = np.where(np.arange(count) < main.get(block.vectors.symmetry, 0), 1, _MINOR_SHARE)
        return np.tensordot(shares, block.vectors.density(rows, rows), 1)

    return np.sum(search.each(search.counts(_LEVELS, 1), of_block), axis=0)


def valence_space(
    system: System, names: Sequence[PairName], size: str, of_ion: Mapping[int, Floats]
) -> ValenceSpace:
    """`of_ion` has, for some waves, the ion's lowest orbital with its singles. Collective."""
    basis, density, (held, solved) = system.basis, _density(system, names), PAIR_SPACES[size]

    def choose() -> ValenceSpace:
        space = ValenceSpace([], [])
        for wave, excited in enumerate(basis.excited):
            own, l, unit = density[wave], int(l_of_wave(wave)), np.eye(basis.size)[:, excited]
            if wave in of_ion:
                own = own + np.outer(of_ion[wave], of_ion[wave]) / np.sum(of_ion[wave] ** 2)
            occupations, natural = (x[..., ::-1] for x in np.linalg.eigh(unit.T @ own @ unit))
            count = max(held[min(l, len(held) - 1)], int(np.sum(occupations > _OCCUPIED)))
            space.orbitals.append(unit @ natural[:, :count])
            most = solved[min(l, len(solved) - 1)]
            most = max(most, solved[0]) if wave in of_ion else most
            space.solved.append(min(most, space.orbitals[-1].shape[1]))
        return space

    return system.world.on_root(choose)
