"""Run the command line as a user would, and read its profile."""

import json
import os
import shlex
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpc_lccsd.driver.memory import INTERPRETER

Document = dict[str, Any]
LAUNCHER = "mpiexec -n {ranks}"


def command(arguments: Sequence[str], module: Sequence[str] = ("hpc_lccsd",)) -> list[str]:
    return [sys.executable, "-m", *module, "run", *arguments, "--profile", "--json"]


def measure(
    arguments: Sequence[str],
    ranks: int = 1,
    launcher: str = LAUNCHER,
    status: int = 0,
    folder: Path | None = None,
    module: Sequence[str] = ("hpc_lccsd",),
) -> Document:
    """The JSON document of a run with one thread for each rank, and its `process_seconds`.

    A `folder` that holds another copy of the package runs that.
    """
    words = [*shlex.split(launcher.format(ranks=ranks)), *command(arguments, module)]
    env, start = (
        os.environ | {"OMP_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""},
        time.perf_counter(),
    )
    done = subprocess.run(words, env=env, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode != status:
        raise SystemExit(f"{shlex.join(words)} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout) | {"process_seconds": time.perf_counter() - start}


def _terms(run: Document, stage: str) -> list[tuple[str, Document]]:
    stages = [item for rank in run["profile"]["ranks"] for item in rank["stages"].items()]
    return [term for name, s in stages if name.startswith(stage) for term in s["terms"].items()]


def seconds_by_term(run: Document, stage: str = "") -> dict[str, float]:
    """Means over the ranks. Waiting counts as communication, so they add up to the elapsed time."""
    seconds: dict[str, float] = defaultdict(float)
    for term, cost in _terms(run, stage):
        seconds[term] += cost["seconds"] / len(run["profile"]["ranks"])
    return seconds


def seconds(run: Document, stage: str = "") -> float:
    return sum(seconds_by_term(run, stage).values())


def stage_seconds(run: Document, stage: str) -> float:
    """Of just this one, on the mean rank."""
    ranks = run["profile"]["ranks"]
    costs = (x for own in ranks for x in own["stages"].get(stage, {}).get("terms", {}).values())
    return sum(cost["seconds"] for cost in costs) / len(ranks)


def total(run: Document, key: str, stage: str = "") -> float:
    """flops or bytes_sent, over all ranks."""
    return sum(cost[key] for _, cost in _terms(run, stage))


def memory(run: Document, above_interpreter: bool = False) -> int:
    """Bytes on the largest rank."""
    return max(
        rank["peak_memory"] - above_interpreter * rank["interpreter_memory"]
        for rank in run["profile"]["ranks"]
    )


def total_memory(run: Document) -> int:
    """Bytes of all the ranks' peaks, apart from the interpreters with their libraries."""
    return sum(max(0, x["peak_memory"] - INTERPRETER) for x in run["profile"]["ranks"])
