"""One electron less than the core. Its levels are eigenvectors of the matrices in holes/."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.sectors.level import Level, OrbitalSector


@dataclass(frozen=True)
class OneHole(OrbitalSector):
    name, sign = "one hole", -1
    shells: tuple[Shell, ...]  # of the core, from the outermost

    @classmethod
    def inside(cls, core: Sequence[Shell]) -> OneHole:
        return cls(tuple(sorted(core, key=lambda shell: (-shell.n, shell.kappa))))

    def _alike(self, two_j: int, parity: int) -> list[Shell]:
        return [x for x in self.shells if (x.two_j, (-1) ** x.l) == (two_j, parity)]

    def level(self, orbital: Shell) -> Level:
        symmetry = orbital.two_j, (-1) ** orbital.l
        return Level(self, *symmetry, self._alike(*symmetry).index(orbital))

    def orbitals(self, level: Level) -> tuple[Shell, ...]:
        return (self._alike(level.two_j, level.parity)[level.place],)

    def label(self, level: Level) -> str:
        return str(level.orbital)
