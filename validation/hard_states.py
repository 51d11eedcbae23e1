"""States that mix strongly with core excitations, with nothing but the default settings."""

from pathlib import Path

from hpc_lccsd import Result
from validation.common import print_table, solve

STATES = {
    "Ga": "4-5p,5-6s,4-5d,4-5f",
    "In": "5-6p,6-7s,5-6d,4-5f",
    "Tl": "6-7p,7-8s,6-7d,5-6f",
    "Cd+": "5-6s,5-6p,5-6d,4-5f",
    "Hg+": "6-7s,6-7p,6-7d,5-6f",
    "E113": "7p,8s,7d",
    "Yb+": "6-7s,6-7p,5d,5f",
    "Zn+": "4s,4-5p,4-5d,4f",
    "Al": "3p,4s,3-4d",
    "B": "2-3p,3s,3d",
}
SPECIES = list(STATES)


def compute(folder: Path, species: str) -> Result:
    return solve(folder, f"hard-{species}", species, states=STATES[species])


def report(folder: Path, species: list[str]) -> None:
    rows = []
    for name in species:
        result = compute(folder, name)
        counts = [state.iterations for state in result.states]
        failed = ", ".join(state.state for state in result.states if not state.converged)
        lightest = min(result.states, key=lambda state: state.weight or 1)
        rivalled = ", ".join(state.state for state in result.states if state.rivals)
        rows.append([
            name, STATES[name], result.core.iterations, f"{min(counts)} to {max(counts)}",
            failed or "none", f"{lightest.weight or 0:.2f} ({lightest.state})", rivalled,
        ])  # fmt: skip
    columns = {"atom": "", "states": "", "core iterations": "d", "state iterations": "s"}
    print_table(
        columns | {"failed": "", "least weight": "", "a root competes in": ""}, rows, "hard_states"
    )
