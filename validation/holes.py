"""The levels of one hole, and the closed shell's polarizability, with `best` beside measurements.

The rule for a level's uncertainty was fixed on `CALIBRATION`, and the other species are its test.
That for a polarizability was fixed with Ne, Ar, Xe and Cs+ in view.
"""

from pathlib import Path
from typing import Any

import hpc_lccsd
from hpc_lccsd import Result
from hpc_lccsd.atom.hole_levels import held_hole_levels
from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.atom.species import parse_species
from validation.common import Row, print_table, read_rows, reference, solve, write_rows

CALIBRATION = ["Ne+", "Mg3+", "Ar9+", "Ar+", "Ca3+"]
F_LIKE = ["Si5+", "Ar9+", "Ti13+", "Fe17+", "Mo33+", "W65+"]  # of charge 5 or more, as are these:
CL_LIKE = ["Ti5+", "Ni11+", "Se17+", "Mo25+"]
OTHERS = ["Al4+", "K2+", "Rb2+", "Xe+", "F", "Cl", "I", "Zn3+", "Kr9+", "Yb+"]
SPECIES = list(dict.fromkeys(CALIBRATION + F_LIKE + CL_LIKE + OTHERS))
_KEYS: dict[str, dict[str, Any]] = {
    "Xe+": {"states": "5p"},
    "Rb2+": {"states": "4p"},
    "Yb+": {"core": "[Xe] 4f14 6s2"},
}


def _row(species: str, quantity: str, *numbers: float | None) -> Row:
    keys = "measured", "measured_uncertainty", "ours", "uncertainty"
    texts = ("" if x is None else f"{x:.10g}" for x in numbers)
    return {"species": species, "quantity": quantity} | dict(zip(keys, texts, strict=True))


def rows_of(result: Result) -> list[Row]:
    """In 1/cm: the closed shell's ionization energy, and the levels above the ground state."""
    table = held_hole_levels(parse_species(result.species), parse_core(result.settings["core"]))
    ground, *above = sorted(result.states, key=lambda x: x.total or 0)
    limit = table.ionization, table.ionization_uncertainty
    found = [("ionization", *limit, ground.removal_energy_cm, ground.uncertainty_cm)]
    found += [
        (x.state, x.excitation_experiment_cm, 0, x.excitation_cm, x.excitation_uncertainty_cm)
        for x in above
    ]
    return [_row(result.species, name, *(x and round(x, 1) for x in own)) for name, *own in found]


def compare(folder: Path, species: str) -> list[Row]:
    rows = rows_of(solve(folder, f"hole-{species}", species, best=True, **_KEYS.get(species, {})))
    if known := reference("closed_shells", ion=species):
        found = hpc_lccsd.compute_properties(folder / f"hole-{species}.h5", polarizabilities="core")
        (alpha,), (c6,) = found["polarizabilities"], found["dispersion"]
        ours = {
            "alpha": (alpha["value"], alpha["uncertainty"]),
            "C6": (c6["c6"], c6["c6_uncertainty"]),
        }
        for row in known:
            given = float(row["value"]), float(row["uncertainty"] or 0)
            rows.append(
                _row(
                    species, row["quantity"], *given, *(round(x, 3) for x in ours[row["quantity"]])
                )
            )
    return rows


def report(folder: Path, species: list[str]) -> None:
    for name in species:
        write_rows("holes", name, compare(folder, name))
    rows = read_rows("holes")
    print_table(dict.fromkeys(rows[0], ""), (list(row.values()) for row in rows))
