"""Properties beside published values, and how often experiment lies within our uncertainty."""

import math
from dataclasses import dataclass
from pathlib import Path

import hpc_lccsd
from hpc_lccsd.atom.nucleus import MEASURED
from hpc_lccsd.atom.species import parse_species
from validation.common import Row, print_table, reference, solve

ISOTOPES = {"Li": 7, "Na": 23, "Rb": 87, "Cs": 133, "Ca+": 43, "Ba+": 137}
SPECIES = list(ISOTOPES)
_VARIANTS = {"SD": "sd", "SDpT": "sdpt"}


@dataclass(frozen=True)
class Comparison:
    published: Row
    value: float  # at the published value's level; SDpT for an experiment
    uncertainty: float

    @property
    def miss(self) -> float:
        return self.value - float(self.published["value"])


def _g_factor(species: str, isotope: int) -> float:
    nucleus = MEASURED[parse_species(species).z, isotope]
    return nucleus.magnetic_moment / nucleus.spin


def _ours(found: Row, row: Row) -> Comparison:
    quantity, species, scale = row["quantity"], row["species"], 1.0
    if quantity in ("lifetime", "alpha0"):
        table, scale = ("lifetimes", 1e9) if quantity == "lifetime" else ("polarizabilities", 1)
        entry = next(entry for entry in found[table] if entry["state"] == row["a"])
    else:
        wanted = quantity, {row["a"], row["b"]}
        entry = next(
            e for e in found["matrix_elements"] if (e["operator"], {e["a"], e["b"]}) == wanted
        )
        if quantity == "hfs_A":
            scale = _g_factor(species, int(row["isotope"])) / _g_factor(species, ISOTOPES[species])
    level = row["level"]
    value = entry["dhf"] if level == "DHF" else entry["variants"][_VARIANTS.get(level, "sdpt")]
    value = abs(value) if quantity.startswith("E1") else value
    return Comparison(row, scale * value, abs(scale) * entry["uncertainty"])


def compare(folder: Path, species: str) -> list[Comparison]:
    rows = reference("properties", species=species)
    request = {
        "operators": ["E1", "E1v", "hfs_A"],
        "lifetimes": [row["a"] for row in rows if row["quantity"] == "lifetime"] or None,
        "polarizabilities": [row["a"] for row in rows if row["quantity"] == "alpha0"] or None,
    }
    states = [state for row in rows for state in (row["a"], row["b"]) if state]
    keys = {"states": states, "isotope": ISOTOPES[species], "properties": request}
    result: hpc_lccsd.Result = solve(
        folder, f"properties-{species}", species, method="sdpt", **keys
    )
    if result.properties is None:
        raise SystemExit(f"a state of {species} did not converge")
    return [_ours(result.properties, row) for row in rows]


def report(folder: Path, species: list[str]) -> None:
    found = [c for name in species for c in compare(folder, name)]
    keys = "species", "quantity", "a", "b", "level", "value"
    print_table(
        dict.fromkeys(keys[:-1], "") | {"published": "s", "here": ".6g", "+-": ".2g", "%": "+.3f"},
        (
            [*map(c.published.get, keys), c.value, c.uncertainty, 100 * c.miss / (c.value - c.miss)]
            for c in found
        ),
    )
    measured, rows = [c for c in found if c.published["level"] == "experiment"], []
    for quantity in ("E1", "hfs_A", "lifetime", "alpha0", "all"):
        own = [c for c in measured if quantity in (c.published["quantity"], "all")]
        both = [math.hypot(c.uncertainty, float(c.published["uncertainty"] or 0)) for c in own]
        within = sum(abs(c.miss) <= c.uncertainty for c in own)
        wider = [sum(abs(c.miss) <= n * x for c, x in zip(own, both, strict=True)) for n in (1, 2)]
        rows.append([quantity, len(own), within, *wider])
    counts = ("measurements", "within ours", "within ours and theirs", "within twice that")
    print_table({"quantity": ""} | dict.fromkeys(counts, "d"), rows)
