"""This checkout against an earlier commit, in turns. Run nothing else meanwhile.

Each time is the least of the turns, since a shared host slows whole minutes of one core.
The default commit needs `pip install filelock`.
"""

import subprocess
import tempfile
from pathlib import Path

import click

from scaling import runs
from validation.common import print_table

_ROOT = Path(__file__).parent.parent
_CS = "Cs --radius 40"
JOBS = {  # the arguments, and the ranks
    "li-dhf": ("Li --method dhf", 1),
    "na": ("Na", 1),
    "cs-core": (f"{_CS} --states core", 1),
    "cs-core-2": (f"{_CS} --states core", 2),
    "cs": (_CS, 2),
    "yb+": ("Yb+", 2),
    "cs-sdpt": (f"{_CS} --method sdpt --breit --extrapolate", 2),
}
_WARM_UP = ["Li", "--states", "2s", "--lmax", "1", "--splines", "20", "--method", "sdpt"]


def _largest_change(old: runs.Document, new: runs.Document) -> float:
    pairs = zip(*([run["core"], *run["states"]] for run in (old, new)), strict=True)
    return max(
        (abs(b["correlation"] / a["correlation"] - 1) for a, b in pairs if a["correlation"]),
        default=0.0,
    )


def _compare(earlier: Path, arguments: str, ranks: int, turns: int) -> list[object]:
    found = [
        [runs.measure(arguments.split(), ranks, folder=folder) for folder in (earlier, _ROOT)]
        for _ in range(turns)
    ]
    old, new = (
        min(side, key=lambda run: run["process_seconds"]) for side in zip(*found, strict=True)
    )
    before, now = old["process_seconds"], new["process_seconds"]
    memory = runs.memory(new) / runs.memory(old)
    return [arguments, ranks, before, now, before / now, memory, _largest_change(old, new)]


@click.command(help=f"{__doc__}\nJOBS: {', '.join(JOBS)}; or arguments such as 'Rb --breit'.")
@click.argument("jobs", nargs=-1)
@click.option("--commit", default="7039cc8", help="The earlier commit.")
@click.option("--turns", type=click.IntRange(1), default=2)
def main(jobs: tuple[str, ...], commit: str, turns: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", str(_ROOT), "archive", commit, "hpc_lccsd"]
        tree = subprocess.run(archive, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        for where in (Path(folder), _ROOT):  # so that neither has to compile while it is timed
            runs.measure(_WARM_UP, folder=where)
        rows = [_compare(Path(folder), *JOBS.get(job, (job, 2)), turns) for job in jobs or JOBS]
    columns = {"job": "", "ranks": "d", f"{commit}, s": ".2f", "now, s": ".2f", "ratio": ".2f"}
    print_table(columns | {"memory": ".2f", "largest change of dE": ".0e"}, rows)


if __name__ == "__main__":
    main()
