"""SDpT with triples from the outer core shells alone, which is what the paper's Table III holds."""

from pathlib import Path

from hpc_lccsd.atom.units import CM_PER_HARTREE
from validation.common import reference, solve
from validation.convergence import RADII

SHELLS = {"Zn+": ["3d"], "Yb+": ["4f", "5s", "5p"]}


def outer_shifts(folder: Path, species: str) -> dict[str, float]:
    """SDpT - SD in the removal energy [1/cm], for the states whose shift the paper gives."""
    if species not in SHELLS:
        return {}
    rows = reference("paper_table_iii", species=species)
    keys = {"states": [row["state"] for row in rows if row["sdpt_cm"]], "radius": RADII[species]}
    keys |= {"method": "sdpt", "holes": SHELLS[species], "breit": True}
    result = solve(folder, f"outer-{species}", species, **keys)
    return {s.state: -CM_PER_HARTREE * s.triples for s in result.states if s.triples is not None}
