"""The properties of two valence electrons with `best`, beside measurements.

An odd isotope is the usual one with that isotope's nuclear moments.
"""

from pathlib import Path
from typing import Any

import hpc_lccsd
from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.species import parse_species
from validation.common import Row, print_table, read_rows, reference, solve, write_rows

MEASURED = reference("pair_properties")
SPECIES = list(dict.fromkeys(row["species"] for row in MEASURED))
_LISTS = {
    "E1": "matrix_elements", "hfs_A": "matrix_elements", "lifetime": "lifetimes",
    "alpha0": "polarizabilities", "differential polarizability": "differential_polarizabilities",
    "magic wavelength": "magic_wavelengths", "quadratic Zeeman shift": "clock_lines",
}  # fmt: skip
_WINDOW = 0.04  # of a measured magic wavelength, on either side


def _keys(rows: list[Row]) -> dict[str, Any]:
    def named(*quantities: str) -> list[Row]:
        return [row for row in rows if row["quantity"] in quantities]

    lines = named("differential polarizability", "magic wavelength", "quadratic Zeeman shift")
    keys: dict[str, Any] = {
        "operators": [row["quantity"] for row in named("E1", "hfs_A")],
        "lifetimes": [row["a"] for row in named("lifetime")],
        "polarizabilities": [row["a"] for row in named("alpha0")],
        "transitions": list({f"{row['a']}:{row['b']}" for row in lines}),
    }
    for row in named("magic wavelength"):
        keys["window"] = [float(row["value"]) * (1 + x) for x in (-_WINDOW, _WINDOW)]
    for row in (row for row in rows if row["isotope"]):
        held = nucleus.measured(parse_species(row["species"]).z, int(row["isotope"]))
        keys |= {"spin": held.spin, "magnetic_moment": held.magnetic_moment}
    return {key: value for key, value in keys.items() if value}


def compared(path: Path, species: str) -> list[Row]:
    measured = [row for row in MEASURED if row["species"] == species]
    found, rows = hpc_lccsd.compute_properties(path, **_keys(measured)), []
    for row in measured:
        quantity, ends = row["quantity"], {row["a"], row["b"]} - {""}
        rivals = (
            x
            for x in found[_LISTS[quantity]]
            if {x[key] for key in ("state", "a", "b") if key in x} == ends
            and x.get("operator", x.get("quantity", quantity)) == quantity
        )
        # A weak line in the window has a magic wavelength of its own, right beside it.
        own = min(rivals, key=lambda x: abs(x["value"] - float(row["value"])))
        value = abs(own["value"]) if quantity == "E1" else own["value"]
        rows.append(
            {key: row[key] for key in ("species", "quantity", "a", "b")}
            | {"measured": row["value"], "measured_uncertainty": row["uncertainty"]}
            | {"ours": f"{value:.5g}", "uncertainty": f"{own['uncertainty']:.2g}"}
        )
    return rows


def compare(folder: Path, species: str) -> list[Row]:
    solve(folder, f"pair-{species}", species, best=True)
    return compared(folder / f"pair-{species}.h5", species)


def report(folder: Path, species: list[str]) -> None:
    for name in species:
        write_rows("pair_properties", name, compare(folder, name))
    rows = read_rows("pair_properties")
    print_table(dict.fromkeys(rows[0], ""), (list(row.values()) for row in rows))
