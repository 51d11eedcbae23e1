"""Properties beside published values, and how often experiment lies within our uncertainty."""

import math
import statistics
from dataclasses import dataclass
from pathlib import Path

import hpc_lccsd
from hpc_lccsd.atom.nucleus import measured
from hpc_lccsd.atom.species import parse_species
from validation.common import Row, print_table, reference, solve

ISOTOPES = {"Li": 7, "Na": 23, "Rb": 87, "Cs": 133, "Ca+": 43, "Ba+": 137}
SPECIES = list(ISOTOPES)
_NAMES = {"sd": "SD", "sdpt": "SDpT", "sd_scaled": "SD scaled", "sdpt_scaled": "SDpT scaled"}
_VARIANTS = {"SD": "sd", "SDpT": "sdpt"}


@dataclass(frozen=True)
class Comparison:
    published: Row
    value: float  # at the published value's level, or for an experiment at the highest
    uncertainty: float
    variants: dict[str, float]

    @property
    def miss(self) -> float:
        return self.value - float(self.published["value"])


def _g_factor(species: str, isotope: int) -> float:
    nucleus = measured(parse_species(species).z, isotope)
    assert nucleus.magnetic_moment and nucleus.spin
    return nucleus.magnetic_moment / nucleus.spin


def ours(found: Row, row: Row, method: str = "sdpt") -> Comparison:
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
    if quantity.startswith("E1"):  # published without their signs
        scale = math.copysign(1, entry["dhf" if level == "DHF" else "value"])
    variants = {name: scale * value for name, value in entry["variants"].items()}
    value = scale * entry["dhf"] if level == "DHF" else variants[_VARIANTS.get(level, method)]
    return Comparison(row, value, abs(scale) * entry["uncertainty"], variants)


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
    return [ours(result.properties, row) for row in rows]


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
    measured = [c for c in found if c.published["level"] == "experiment"]
    groups = {
        name: [
            c for c in measured if name in (c.published["quantity"], c.published["species"], "all")
        ]
        for name in (*species, "E1", "hfs_A", "lifetime", "alpha0", "all")
    }
    counts = dict.fromkeys(("measurements", "within ours", "within ours and theirs"), "d")
    print_table(
        {"of": ""} | counts | dict.fromkeys((f"{name}, %" for name in _NAMES.values()), ".2f"),
        ([name, *_summary(group)] for name, group in groups.items() if group),
    )


def _summary(group: list[Comparison]) -> list[float]:
    """How many lie within the uncertainty, and each variant's median error in per cent."""
    both = [math.hypot(c.uncertainty, float(c.published["uncertainty"] or 0)) for c in group]
    errors = (
        statistics.median(abs(c.variants[name] / float(c.published["value"]) - 1) for c in group)
        for name in _NAMES
    )
    return [
        len(group),
        sum(abs(c.miss) <= c.uncertainty for c in group),
        sum(abs(c.miss) <= limit for c, limit in zip(group, both, strict=True)),
        *(100 * error for error in errors),
    ]
