"""A strong-scaling study: run one job on a series of rank counts, and plot the outcome.

JOB is what would follow `hpc-lccsd run`, after `--`; by default Cs with five states.
Counts that the folder already holds are not run again.
"""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import click

from hpc_lccsd.io import plots
from scaling import replay, runs
from scaling.runs import Document
from validation.common import print_table


def _path(folder: Path, ranks: int) -> Path:
    return folder / f"ranks-{ranks}.json"


def _sbatch(options: list[str], script: str) -> str:
    command = ["sbatch", "--parsable", *options, "--wrap", script]
    try:
        return subprocess.check_output(command, text=True).strip().split(";")[0]
    except (OSError, subprocess.CalledProcessError) as error:
        raise click.ClickException(f"sbatch failed ({error}); check --sbatch") from None


def _submit(
    folder: Path, counts: list[int], job: list[str], launcher: str, options: list[str]
) -> None:
    """A batch job for each count, and a last one that collects them."""
    options, ids = [f"--output={folder}/slurm-%j.out", *options], []
    for ranks in counts:
        run = shlex.join([*shlex.split(launcher.format(ranks=ranks)), *runs.command(job)])
        path = shlex.quote(str(_path(folder, ranks)))
        script = f"OMP_NUM_THREADS=1 {run} >{path}.part && mv {path}.part {path}"
        ids.append(_sbatch([*options, f"--ntasks={ranks}"], script))
    collect = [sys.executable, "-m", "scaling.study", "--collect", f"--folder={folder}"]
    after = [f"--dependency=afterany:{':'.join(ids)}"] if ids else []
    last = _sbatch([*options, "--ntasks=1", *after], shlex.join(collect))
    print(f"Job {last} will write {folder}/scaling.png, and the table into its log there.")


def _gains(found: dict[int, Document]) -> list[float]:
    whole = min(found) * found[min(found)]["profile"]["seconds"]
    return [whole / run["profile"]["seconds"] for run in found.values()]


def _draw(found: dict[int, Document], path: Path) -> None:
    counts, figure = list(found), plots.new_figure(10, 7.5)
    (speed, efficiency), (terms, memory) = figure.subplots(2, 2)
    first, gains = counts[0], _gains(found)
    speed.plot(counts, gains, "o-", label="whole run")
    efficiency.plot(counts, [gain / n for gain, n in zip(gains, counts, strict=True)], "o-")
    speed.plot(counts, counts, "k:", label="ideal")
    speed.set_yscale("log", base=2)
    speed.set_yticks(counts, map(str, counts))
    speed.set(ylabel="speed-up")
    efficiency.set(ylabel="efficiency", ylim=(0, 1.1))
    by_term = [runs.seconds_by_term(run) for run in found.values()]
    for term in sorted(by_term[-1], key=lambda term: -max(t[term] for t in by_term))[:7]:
        terms.semilogy(counts, [t[term] for t in by_term], "o-", label=term)
    terms.set(ylabel="seconds on the mean rank")
    for measure, label in ((runs.memory, "largest rank"), (runs.total_memory, "all ranks' arrays")):
        memory.plot(counts, [measure(run) / 1e9 for run in found.values()], "o-", label=label)
    memory.set(ylabel="GB", ylim=(0, None))
    for axes in figure.axes:
        axes.set_xscale("log", base=2)
        axes.set_xticks(counts, map(str, counts))
        axes.set(xlabel="ranks")
        axes.grid(alpha=0.3)
    for axes in (speed, terms, memory):
        axes.legend(fontsize="small")
    kind = "replayed" if found[first].get("replayed") else "measured"
    figure.suptitle(f"{found[first]['species']}: {kind} strong scaling")
    plots.save(figure, path)


def _collect(folder: Path) -> None:
    loaded = (json.loads(path.read_text()) for path in folder.glob("ranks-*.json"))
    found = dict(sorted({len(run["profile"]["ranks"]): run for run in loaded}.items()))
    if not found:
        raise click.ClickException(f"{folder} holds no finished run; see the logs there")
    rows = [
        [
            ranks, run["profile"]["seconds"], gain, gain / ranks,
            runs.seconds_by_term(run)["communication"], runs.memory(run) / 1e9,
            runs.total_memory(run) / 1e9,
        ]
        for (ranks, run), gain in zip(found.items(), _gains(found), strict=True)
    ]  # fmt: skip
    columns = {"ranks": "d", "seconds": ".1f", "speed-up": ".2f", "efficiency": ".0%"}
    columns |= {"waiting, s": ".1f", "largest rank, GB": ".2f", "all ranks' arrays, GB": ".2f"}
    print_table(columns, rows)
    stages = dict.fromkeys(
        x for run in found.values() for x in run["profile"]["ranks"][0]["stages"]
    )
    print_table(
        {"stage": ""} | {f"{ranks} rank(s), s": ".1f" for ranks in found},
        [[stage, *(runs.stage_seconds(run, stage) for run in found.values())] for stage in stages],
    )
    _draw(found, folder / "scaling.png")
    print(f"wrote {folder}/scaling.png")


@click.command(help=__doc__)
@click.argument("job", nargs=-1)
@click.option("--ranks", default="1,2", help="Such as 1,2,4,8,16.")
@click.option("--folder", type=Path, default="results/scaling")
@click.option("--launcher", help=f"Default: '{runs.LAUNCHER}', or with --sbatch 'srun --mpi=pmi2'.")
@click.option("--sbatch", help="Submit to SLURM with these options, such as '--time=30'.")
@click.option("--replay", "replayed", is_flag=True, help="Share this machine's cores, and replay.")
@click.option("--collect", is_flag=True, help="Only print and plot what the folder holds.")
def main(
    job: tuple[str, ...],
    ranks: str,
    folder: Path,
    launcher: str | None,
    sbatch: str | None,
    replayed: bool,
    collect: bool,
) -> None:
    if not all(word.isdigit() and int(word) for word in ranks.split(",")):
        raise click.UsageError("--ranks takes counts such as 1,2,4")
    if replayed and sbatch is not None:
        raise click.UsageError("--replay runs on this machine; leave out --sbatch")
    folder.mkdir(parents=True, exist_ok=True)
    arguments, record = list(job) or ["Cs", "--radius", "40"], folder / "job.txt"
    if not collect:
        study = shlex.join(arguments) + " in replay" * replayed
        if record.exists() and record.read_text() != study:
            raise click.UsageError(
                f"{folder} holds a study of {record.read_text()}; choose another --folder"
            )
        record.write_text(study)
        counts = [n for n in map(int, ranks.split(",")) if not _path(folder, n).exists()]
        if sbatch is not None:
            _submit(folder, counts, arguments, launcher or "srun --mpi=pmi2", shlex.split(sbatch))
            return
        for n in counts:
            run = (replay if replayed else runs).measure(arguments, n, launcher or runs.LAUNCHER)
            _path(folder, n).write_text(json.dumps(run))
    _collect(folder)


if __name__ == "__main__":
    main()
