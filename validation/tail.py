"""Whether `--extrapolate` predicts a real run with l <= 9 and a larger radial basis."""

import math
from dataclasses import dataclass
from pathlib import Path

from hpc_lccsd.atom.units import CM_PER_HARTREE
from validation.common import print_table, solve

STATES = {"B": "2p1/2,3s", "Na": "3s,3p", "Cs": "6s,6p"}
SPECIES = list(STATES)
LARGE = {"splines": 60, "orbitals": 55, "lmax": 9}


@dataclass(frozen=True)
class Prediction:
    """Hartree. The large run lacks a tail of its own, which is taken off the prediction."""

    state: str
    predicted: float  # the gain from the default basis to the large one
    uncertainty: float
    found: float
    beyond: float  # the large run's tail


def compare(folder: Path, species: str) -> list[Prediction]:
    keys = {"states": STATES[species], "radius": 40, "extrapolate": True}
    small = solve(folder, f"tail-{species}", species, **keys)
    large = solve(folder, f"tail-{species}-large", species, **keys, **LARGE)
    found = []
    for a, b in zip(small.states, large.states, strict=True):
        tail, doubt, beyond, before, after = (
            math.nan if value is None else value
            for value in (a.tail, a.tail_uncertainty, b.tail, a.total, b.total)
        )
        found.append(
            Prediction(a.state, tail - beyond, doubt, after - beyond - before + tail, beyond)
        )
    return found


def report(folder: Path, species: list[str]) -> None:
    rows = [
        [
            name,
            p.state,
            *(-CM_PER_HARTREE * x for x in (p.predicted, -p.uncertainty, p.found, p.beyond)),
        ]
        for name in species
        for p in compare(folder, name)
    ]
    energies = dict.fromkeys(("predicted gain", "+-", "real gain", "tail that is left"), ".2f")
    print_table({"atom": "", "state": ""} | energies, rows)
