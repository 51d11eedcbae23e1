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
    uncertainty: float  # less the large run's: both tails have the same scale and the same fit
    found: float
    beyond: float  # the large run's tail


def compare(folder: Path, species: str) -> list[Prediction]:
    keys = {"states": STATES[species], "radius": 40, "extrapolate": True}
    small = solve(folder, f"tail-{species}", species, **keys)
    large = solve(folder, f"tail-{species}-large", species, **keys, **LARGE)
    found = []
    for a, b in zip(small.states, large.states, strict=True):
        (tail, doubt, before), (beyond, doubt_left, after) = (
            [math.nan if x is None else x for x in (s.tail, s.tail_uncertainty, s.total)]
            for s in (a, b)
        )
        real = after - beyond - before + tail
        found.append(Prediction(a.state, tail - beyond, doubt - doubt_left, real, beyond))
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
    print_table({"atom": "", "state": ""} | energies, rows, "tail")
