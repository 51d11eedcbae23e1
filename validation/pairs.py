"""The lowest levels of two valence electrons with `best`, beside NIST's.

The rule for their uncertainty was fixed with the species of `CALIBRATION` in view, and with Zn and
Si. The others are its test.
"""

from pathlib import Path
from statistics import fmean, median

from hpc_lccsd import Result
from validation.common import Row, print_table, read_rows, solve, write_rows

CALIBRATION = ["Be", "Mg", "Ca", "Al+", "Sr", "Ba", "Hg", "In+", "Ar14+", "Fe14+"]
SPECIES = [*CALIBRATION, "Yb", "Lu+", "Pb"]
LEVELS = 12


def rows_of(result: Result) -> list[Row]:
    """In 1/cm: the binding of both electrons, and then the levels above the ground state."""
    ground, *above = result.states[:LEVELS]
    found = [("binding", ground.experiment_cm, ground.removal_energy_cm, ground.uncertainty_cm)]
    found += [
        (x.state, x.excitation_experiment_cm, x.excitation_cm, x.excitation_uncertainty_cm)
        for x in above
    ]
    keys = "nist", "ours", "uncertainty"
    return [
        {"species": result.species, "level": level}
        | {key: "" if x is None else f"{x:.1f}" for key, x in zip(keys, values, strict=True)}
        for level, *values in found
    ]


def compare(folder: Path, species: str) -> list[Row]:
    return rows_of(solve(folder, f"pair-{species}", species, best=True))


def errors(rows: list[Row]) -> list[tuple[float, float]]:
    """Of the measured levels above the ground state, each with its uncertainty."""
    own = (row for row in rows if row["nist"] and row["level"] != "binding")
    return [(float(x["ours"]) - float(x["nist"]), float(x["uncertainty"])) for x in own]


def _summary(rows: list[Row]) -> list[object]:
    found, nist = errors(rows), float(rows[0]["nist"] or "nan")
    return [
        rows[0]["species"],
        fmean(abs(error) for error, _ in found),
        median(uncertainty for _, uncertainty in found),
        f"{sum(abs(error) < 2 * uncertainty for error, uncertainty in found)} of {len(found)}",
        100 * (float(rows[0]["ours"]) / nist - 1),
    ]


def report(folder: Path, species: list[str]) -> None:
    for name in species:
        write_rows("pairs", name, compare(folder, name))
    rows = read_rows("pairs")
    columns = {"Species": "", "Mean error": ".0f", "Median ±": ".0f", "Within twice the ±": ""}
    print_table(
        columns | {"Binding, %": "+.3f"},
        (
            _summary([row for row in rows if row["species"] == name])
            for name in dict.fromkeys(row["species"] for row in rows)
        ),
    )
