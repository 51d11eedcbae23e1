"""Two electrons outside the core. Their levels are eigenvectors of the Hamiltonian in pairs/."""

from dataclasses import dataclass, field

from hpc_lccsd.sectors.level import Level, Sector


@dataclass(frozen=True)
class TwoParticles(Sector):
    name = "two particles"
    # By 2J, parity and place. They are known only once the levels are solved.
    labels: dict[tuple[int, int, int], str] = field(default_factory=dict, compare=False)

    def level(self, j: int, parity: int, place: int, label: str) -> Level:
        self.labels[2 * j, parity, place] = label
        return Level(self, 2 * j, parity, place)

    def label(self, level: Level) -> str:
        return self.labels[level.two_j, level.parity, level.place]
