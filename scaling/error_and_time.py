"""The README's picture: the error of each method against its time. Run nothing else meanwhile.

The job is Cs 6s, 6p1/2 and 5d3/2 with the whole Hamiltonian, on two ranks. The rows of other
programs in error_and_time.csv are kept as they are.
"""

import csv
import statistics
from pathlib import Path

import click

from hpc_lccsd.display import plots
from hpc_lccsd.job.methods import METHODS
from scaling import runs

_ROWS, _OURS = Path(__file__).with_suffix(".csv"), "hpc-lccsd"
_PICTURE = Path(__file__).parent.parent / "docs/error-and-time.png"


def _measure(method: str) -> dict[str, str]:
    run = runs.measure(["Cs", "--states=6s,6p1/2,5d3/2", "--best", f"--method={method}"], 2)
    error = statistics.mean(abs(s["difference_cm"] / s["experiment_cm"]) for s in run["states"])
    return {
        "program": _OURS, "method": METHODS[method].title,
        "seconds": f"{run['process_seconds']:.1f}", "percent": f"{100 * error:.3f}",
    }  # fmt: skip


def _draw(rows: list[dict[str, str]]) -> None:
    figure = plots.new_figure(7, 4)
    axes = figure.subplots()
    for program, marker in zip(dict.fromkeys(row["program"] for row in rows), "os^", strict=False):
        own = [row for row in rows if row["program"] == program]
        points = [(float(row["seconds"]), float(row["percent"])) for row in own]
        axes.loglog(*zip(*points, strict=True), marker, label=program)
        for row, point in zip(own, points, strict=True):
            axes.annotate(
                row["method"],
                point,
                (0, 7),
                textcoords="offset points",
                ha="center",
                fontsize="small",
            )
    axes.set(xlabel="seconds", ylabel="mean error against NIST [%]")
    axes.set(title="Removal energies of Cs 6s, 6p$_{1/2}$ and 5d$_{3/2}$")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.margins(0.12)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    plots.save(figure, _PICTURE)


@click.command(help=__doc__)
@click.option("--draw-only", is_flag=True, help="From the rows as they are.")
def main(draw_only: bool) -> None:
    rows = list(csv.DictReader(_ROWS.read_text().splitlines()))
    if not draw_only:
        rows = [*map(_measure, METHODS), *(row for row in rows if row["program"] != _OURS)]
        with _ROWS.open("w") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    _draw(rows)


if __name__ == "__main__":
    main()
