"""SD and SDpT removal energies with Breit and the tail, beside NIST and the paper's Table III."""

from pathlib import Path

from hpc_lccsd import Result, State
from hpc_lccsd.atom.units import CM_PER_HARTREE
from validation.common import print_table, reference, solve
from validation.convergence import RADII

PAPER_SPECIES = list(RADII)
SPECIES = ["Li", "Na", "K", "Rb", "Cs", "Fr", "Be+", "Mg+", "Ca+", "Sr+", "Ba+", "Ra+", *RADII]


def compute(folder: Path, species: str) -> Result:
    states = [row["state"] for row in reference("paper_table_iii", species=species)]
    keys = {"states": states + ["7p"] * (species == "Yb+") or None, "radius": RADII.get(species)}
    return solve(
        folder, f"full-{species}", species, method="sdpt", breit=True, extrapolate=True, **keys
    )


def removal_energies(state: State) -> tuple[float, float]:
    """SD and SDpT [1/cm]."""
    if state.removal_energy_cm is None or state.triples is None:
        raise SystemExit(f"{state.state} did not converge: {state.failure}")
    return state.removal_energy_cm + state.triples * CM_PER_HARTREE, state.removal_energy_cm


def with_second_order_tail(state: State) -> float:
    """The SD removal energy [1/cm] with a tail that is not scaled, as the paper's seems to be."""
    change = (state.second_order_tail or 0) - (state.tail or 0)
    return removal_energies(state)[0] - change * CM_PER_HARTREE


def table_iii(folder: Path, species: list[str]) -> None:
    rows = []
    for name in species:
        result = compute(folder, name)
        for row in reference("paper_table_iii", species=name):
            state, paper = result[row["state"]], float(row["sd_cm"])
            sd, sdpt = removal_energies(state)
            shift = float(row["sdpt_cm"]) - paper if row["sdpt_cm"] else None
            energies = paper, sd, sd - paper, with_second_order_tail(state) - paper
            rows.append([name, state.state, state.experiment_cm, *energies, shift, sdpt - sd])
    columns = {"atom": "", "state": "", "NIST": ".0f", "paper's SD": ".0f", "SD": ".0f"}
    columns |= {"SD - paper": "+.0f", "with the tail unscaled": "+.0f"}
    print_table(columns | {"paper's SDpT - SD": "+.0f", "SDpT - SD": "+.0f"}, rows)


def accuracy(folder: Path, species: list[str]) -> None:
    rows = []
    for name in species:
        for state in compute(folder, name).states:
            if nist := state.experiment_cm:
                sd, sdpt = removal_energies(state)
                errors = sd - nist, 100 * (sd / nist - 1), sdpt - nist, 100 * (sdpt / nist - 1)
                rows.append([name, state.state, nist, *errors, state.weight])
    columns = {"atom": "", "state": "", "NIST": ".0f", "SD - NIST": "+.0f", "SD, %": "+.2f"}
    print_table(columns | {"SDpT - NIST": "+.0f", "SDpT, %": "+.2f", "weight": ".2f"}, rows)
