"""The sizes of the compact space, by the job key `space`."""

from dataclasses import dataclass

from hpc_lccsd.atom.shells import Shell


@dataclass(frozen=True)
class SpaceSize:
    particles: tuple[int, ...]  # natural orbitals for each kappa, by l; the last is for all above
    subshells: int  # the outermost n l of the core, whose holes take part

    def count(self, l: int) -> int:
        return self.particles[min(l, len(self.particles) - 1)]

    def holes(self, core: tuple[Shell, ...]) -> list[Shell]:
        outer = sorted({(shell.n, shell.l) for shell in core})[-self.subshells :]
        return [shell for shell in core if (shell.n, shell.l) in outer]


_EVERY = 1000
SPACES = {
    "small": SpaceSize((8, 8, 8, 7, 6, 4, 0), 4),
    "medium": SpaceSize((12, 12, 12, 10, 8, 6, 5, 0), 6),
    "large": SpaceSize((16, 16, 16, 14, 12, 10, 8, 6, 0), 9),
    "full": SpaceSize((_EVERY,), _EVERY),
}
# For two valence electrons, by l: the orbitals for each kappa, and those of them that have their
# doubles to all orders.
PAIR_SPACES = {
    "small": ((6, 6, 6, 4, 0), (3, 3, 3, 0)),
    "medium": ((9, 9, 9, 6, 3, 0), (4, 4, 4, 1, 0)),
    "large": ((13, 13, 13, 9, 6, 3, 0), (7, 7, 7, 3, 1, 0)),
    "full": ((_EVERY,), (_EVERY,)),
}
TRIPLES_SPACES = {
    "small": SpaceSize((6, 6, 6, 5, 4, 0), 3),
    "medium": SPACES["small"],
    "large": SpaceSize((10, 10, 10, 9, 7, 6, 4, 0), 5),
    "full": SPACES["full"],
}
