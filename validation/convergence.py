"""Tables I and II of arXiv:1104.0245 with its solvers and its stopping rule, and its figures."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import hpc_lccsd
from hpc_lccsd import Stage
from hpc_lccsd.io import plots
from hpc_lccsd.parallel.world import World
from validation.common import Row, print_table, reference, say, solve

RADII = {"B": 40, "Al": 60, "Zn+": 60, "Yb+": 60}
SPECIES = list(RADII)
_LONGEST = 300  # the paper's longest run
_FAILED_CORE = 25  # the paper gives no count for the Yb+ core's failure
_SPARE = "8s"  # a run needs a state, and this one is in none of the tables
_FIGURES = {
    "b-3s-cis": ("B", "3s1/2", ["cis"]),
    "b-3s": ("B", "3s1/2", ["rle5", "diis5", "diis7"]),
    "b-3d": ("B", "3d3/2", ["diis5", "rle8", "diis8"]),
    "yb-core": ("Yb+", "core", ["cis", "rle5", "diis5"]),
}


@dataclass(frozen=True)
class Comparison:
    paper: Row
    ours: Stage
    auto: Stage


def _rerun(folder: Path, species: str, state: str, solver: str, limit: int = _LONGEST) -> Stage:
    """A valence state starts from a copy of the converged core."""
    path = folder / f"paper-{species}-{state.replace('/', '_')}-{solver}.h5"
    done = path.with_suffix(".done")  # a run that failed would otherwise go on each time
    world, core = World(), state == "core"
    if not world.on_root(done.exists):
        start = folder / f"paper-{species}-core.h5"
        if not core:
            solve(folder, start.stem, species, radius=RADII[species], states=_SPARE)
            world.on_root(lambda: shutil.copy(start, path))
        keys = {"states": _SPARE if core else state, "solver": solver, "max_iterations": limit}
        solve(
            folder, path.stem, species, radius=RADII[species], stop="energy", overwrite=core, **keys
        )
        world.on_root(done.touch)
    result = hpc_lccsd.load(path)
    return result.core if core else result[state]


def compare(folder: Path, species: str) -> list[Comparison]:
    rows = reference("paper_convergence", species=species)
    states = [row["state"] for row in rows if row["state"] != "core"]
    auto = solve(
        folder, f"paper-{species}", species, radius=RADII[species], states=states or _SPARE
    )
    found = []
    for row in rows:
        limit = _LONGEST if row["converged"] == "yes" else int(row["iterations"] or _FAILED_CORE)
        ours = _rerun(folder, species, row["state"], row["solver"], limit)
        found.append(
            Comparison(row, ours, auto.core if row["state"] == "core" else auto[row["state"]])
        )
    return found


def _draw(folder: Path, name: str) -> None:
    species, state, solvers = _FIGURES[name]
    figure = plots.new_figure(6, 4)
    axes = figure.subplots()
    for solver in solvers:
        energies = plots.column(_rerun(folder, species, state, solver), "energy")
        axes.plot(range(1, len(energies) + 1), energies, ".-", label=solver)
    auto = hpc_lccsd.load(folder / f"paper-{species}.h5")
    energies = plots.column(auto.core if state == "core" else auto[state], "energy")
    axes.plot(range(1, len(energies) + 1), energies, "k.--", label="auto")
    low, high = axes.get_ylim()
    span = 2 * abs(energies[-1])  # a wild step would flatten the rest
    axes.set(ylim=(max(low, energies[-1] - span), min(high, energies[-1] + span)))
    axes.set(title=f"{species} {state}", xlabel="iteration", ylabel="correlation energy [hartree]")
    axes.legend()
    World().on_root(lambda: plots.save(figure, folder / f"{name}.png"))
    say(f"wrote {folder / name}.png")


def _count(iterations: int | str, converged: bool) -> str:
    return f"{iterations}" if converged else f"failed {iterations}".strip()


def report(folder: Path, species: list[str]) -> None:
    rows = []
    for c in (c for name in species for c in compare(folder, name)):
        p, converged = c.paper, c.paper["converged"] == "yes"
        counts = _count(p["iterations"], converged), _count(c.ours.iterations, c.ours.converged)
        energies = p["correlation"] if converged else None, c.ours.correlation
        auto = _count(c.auto.iterations, c.auto.converged), c.auto.correlation
        rows.append([p["species"], p["state"], p["solver"], *counts, *energies, *auto])
    columns = dict.fromkeys(("atom", "state", "solver"), "") | {"paper": "s", "here": "s"}
    columns |= {"paper's dE": ".7f", "dE here": ".7f", "auto": "s", "auto's dE": ".7f"}
    print_table(columns, rows)
    for name, (atom, *_) in _FIGURES.items():
        if atom in species:
            _draw(folder, name)
