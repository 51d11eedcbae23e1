"""The measured levels of atoms with two valence electrons, and which of ours each one is."""

from collections.abc import Sequence
from typing import NamedTuple

from hpc_lccsd.atom.levels import held_rows
from hpc_lccsd.atom.shells import Shell, parse_core
from hpc_lccsd.atom.species import Species, pair_core

_NEAR = 0.04  # of the ionization energy: the farthest that a level is matched by its place alone


class NamedLevel(NamedTuple):
    configuration: str
    term: str  # empty if it has none in LS coupling, or if its name is in doubt
    j: int
    parity: int
    excitation_cm: float


class PairTable(NamedTuple):
    """In 1/cm."""

    levels: list[NamedLevel]  # rising, without those that have an open core
    ionization_cm: float | None = None
    binding_cm: float | None = None  # of both electrons

    def matched(self, ours: Sequence[NamedLevel], ionization_cm: float) -> list[float | None]:
        """By name, and else by place. `ours` rise, and have no gap within a J and parity."""
        by_name = {x[:4]: x for x in reversed(self.levels) if x.term}
        found = [by_name.get(level[:4]) for level in ours]
        for i, level in enumerate(ours):
            place = sum(x[2:4] == level[2:4] for x in ours[:i])
            for other in [x for x in self.levels if x[2:4] == level[2:4]][place : place + 1]:
                named = level.term and (other.term or other.configuration != level.configuration)
                near = abs(other.excitation_cm - level.excitation_cm) < _NEAR * ionization_cm
                if (
                    own := found[i]
                ) and near:  # a name may have gone to the level that it mixes with
                    named = abs(own.excitation_cm - level.excitation_cm) < _NEAR * ionization_cm
                if near and not (named or other in found):
                    found[i] = other
        return [x.excitation_cm if x else None for x in found]


def held_pair_levels(species: Species, core: tuple[Shell, ...]) -> PairTable:
    """From NIST. They are levels above the ground core, and fit no other."""
    if not (usual := pair_core(species)) or parse_core(usual) != core:
        return PairTable([])
    rows = held_rows("pair_levels.csv", species)
    limits = {row[0]: float(row[-1]) for row in rows if not row[2]}
    levels = [NamedLevel(x[0], x[1], int(x[2]), int(x[3]), float(x[4])) for x in rows if x[2]]
    return PairTable(levels, limits.get("ionization"), limits.get("binding"))
