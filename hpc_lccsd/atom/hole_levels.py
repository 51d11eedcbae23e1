"""Which holes a job solves by default, and the measured levels that are held for them."""

from dataclasses import dataclass, field

from hpc_lccsd.atom.levels import held_rows
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.species import Species


@dataclass(frozen=True)
class HoleTable:
    """In 1/cm."""

    excitation: dict[str, float] = field(default_factory=dict)  # above the ion's ground state
    ionization: float | None = None  # of the closed shell
    ionization_uncertainty: float = 0.0

    def removal(self, state: str) -> float | None:
        known = self.ionization and state in self.excitation
        return (self.ionization or 0) + self.excitation[state] if known else None


def held_hole_levels(ion: Species, core: tuple[Shell, ...]) -> HoleTable:
    """From NIST. They fit no core that lacks one of their orbitals."""
    rows = {name: [float(x or 0) for x in own] for name, *own in held_rows("hole_levels.csv", ion)}
    limit, levels = rows.pop("ionization", []), {name: own[0] for name, own in rows.items()}
    return HoleTable(levels, *limit) if set(levels) <= set(map(str, core)) else HoleTable()


def default_holes(core: tuple[Shell, ...]) -> list[Shell]:
    """The subshell that fills last, from its higher j, and an s subshell that is as far out."""
    last = max(core, key=lambda x: (x.n + x.l, x.n))
    outer_s = max((x for x in core if not x.l), key=lambda x: x.n)
    own = [x for x in reversed(core) if x.shares_doublet_with(last)]
    is_outer = outer_s.n > last.n or (outer_s.n, 1) == (last.n, last.l)
    return own + [outer_s] * is_outer


def lowest_holes(core: tuple[Shell, ...]) -> list[Shell]:
    """Those that may be the ion's ground state."""
    first, *others = default_holes(core)
    return [first, *(x for x in others if x.n > first.n)]
