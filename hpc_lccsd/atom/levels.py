"""Tables of measured removal energies: those that are held, and a user's from NIST."""

import csv
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from hpc_lccsd.atom.level_rows import Figure
from hpc_lccsd.atom.nist import find_levels, limit_doubt
from hpc_lccsd.atom.nucleus import most_abundant
from hpc_lccsd.atom.shells import Shell, parse_core, parse_state
from hpc_lccsd.atom.species import Species, ground_core
from hpc_lccsd.atom.units import CM_PER_HARTREE
from hpc_lccsd.errors import InputError

# Most of NIST's levels are those of a natural mixture, with their hyperfine structure unresolved.
BEST_PRECISION_CM = 0.1
_LAST_DIGITS = 10  # NIST's figures are uncertain by 2 to 20 units of their last digit


@dataclass(frozen=True, eq=False)
class LevelTable(Mapping[str, float]):
    """Removal energies [1/cm] by state, all counted from one limit."""

    removal_cm: dict[str, float] = field(default_factory=dict)
    precision_cm: dict[str, float] = field(default_factory=dict)  # relative to the other levels
    doubt: str | None = None  # about the limit, and so about every removal energy alike

    def __getitem__(self, state: str) -> float:
        return self.removal_cm[state]

    def __iter__(self) -> Iterator[str]:
        return iter(self.removal_cm)

    def __len__(self) -> int:
        return len(self.removal_cm)


@cache
def held_rows(name: str, species: Species) -> list[list[str]]:
    lines = (files("hpc_lccsd") / "data" / name).read_text().splitlines()
    return [row[1:] for row in csv.reader(x for x in lines if x.startswith(f"{species},"))]


def _held_limit(species: Species) -> list[str]:
    """Its uncertainty and its mass number, either of which may be empty."""
    return next(iter(held_rows("limits.csv", species)), ["", ""])


def held_levels(species: Species, core: tuple[Shell, ...]) -> LevelTable:
    """From NIST. They are levels above the ground core, and fit no other."""
    if not (usual := ground_core(species)) or parse_core(usual) != core:
        return LevelTable()
    rows = held_rows("removal_energies.csv", species)
    removal = {state: float(energy) for state, energy, _ in rows}
    uncertainty = float(_held_limit(species)[0] or 0)
    doubt = limit_doubt(max(removal.values(), default=0), uncertainty)
    return LevelTable(removal, {state: float(precision) for state, _, precision in rows}, doubt)


def withdrawn_levels(species: Species) -> dict[str, float]:
    """Those that earlier versions held, and that a result file may still have."""
    return {state: float(energy) for state, energy in held_rows("withdrawn_levels.csv", species)}


def isotope_of_levels(species: Species) -> int | None:
    """The mass number that NIST's table is of, or None if that is not known."""
    named = _held_limit(species)[1]
    if named == "?":
        return None
    return int(named) if named else most_abundant(species.z)


def _precision(level: Figure) -> float:
    if not level.cm:  # the ground state, from which the others count
        return BEST_PRECISION_CM
    if level.uncertainty_cm:
        return max(level.uncertainty_cm, level.last_digit_cm / 2, BEST_PRECISION_CM)
    return max(round(_LAST_DIGITS * level.last_digit_cm, 9), BEST_PRECISION_CM)


def read_nist_levels(text: str, species: Species, core: tuple[Shell, ...]) -> LevelTable:
    """Calculated levels, and those with a ? or a +x, are passed over."""
    found = find_levels(text, species, core)
    levels = {str(shell): level for shell, level in found.levels.items()}
    return LevelTable(
        {state: round(found.limit.cm - level.cm, 9) for state, level in levels.items()},
        {state: _precision(level) for state, level in levels.items()},
        found.doubt,
    )


def check_scale(table: LevelTable, species: Species) -> None:
    """The lowest level's effective quantum number shows a wrong unit or a misplaced mark."""
    state = max(table, key=table.__getitem__)
    effective = (species.charge + 1) * math.sqrt(CM_PER_HARTREE / 2 / table[state])
    if not 1 < effective < parse_state(state).n + 0.5:
        raise InputError(
            f"it binds {state} by {table[state]:.6g} 1/cm, which is not possible in {species}; "
            "check the unit in the heading Level, and the limit"
        )
