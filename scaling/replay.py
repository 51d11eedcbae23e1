"""How long a job would take with a core for each rank: a real run, replayed by SimGrid.

The ranks of the real run may share a few cores, since only their own CPU time is recorded.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from scaling import runs
from scaling.runs import Document

# Each rank has a link to one switch, so a message takes 2 us, and travels at 2 GB/s.
_PLATFORM = """<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="cluster" prefix="rank" suffix="" radical="0-{last}" speed="1Gf"
           bw="2GBps" lat="1us" sharing_policy="SPLITDUPLEX"/>
</platform>
"""
_SETTINGS = "network/model:CM02", "network/crosstraffic:0", "smpi/host-speed:1Gf"
_SHARING = {  # for Open MPI
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def simulated_seconds(folder: Path, traces: list[list[str]]) -> float:
    """From each rank's lines, as scaling/record.py writes them."""
    ranks = len(traces)
    for rank, lines in enumerate(traces):
        text = "".join(f"{rank} {line}\n" for line in ("init", *lines, "finalize"))
        (folder / f"{rank}.txt").write_text(text)
    (folder / "platform.xml").write_text(_PLATFORM.format(last=ranks))
    (folder / "hosts").write_text("".join(f"rank{rank}\n" for rank in range(ranks)))
    (folder / "traces").write_text("".join(f"{rank}.txt\n" for rank in range(ranks)))
    command = ["smpirun", "-np", str(ranks), "-platform", "platform.xml", "-hostfile", "hosts"]
    command += ["-replay", "traces", *(f"--cfg={setting}" for setting in _SETTINGS)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if not (found := re.search(r"Simulation time ([\d.]+)", done.stderr)):
        raise SystemExit(f"SimGrid could not replay the run:\n{done.stderr[-2000:]}")
    return float(found[1])


def _by_stage(records: list[Any]) -> dict[str, list[list[str]]]:
    """Each rank's lines. The first stage has the start of the process too."""
    found: dict[str, list[list[str]]] = {}
    for rank, (lines, stages) in enumerate(records):
        for (_, start), (name, stop) in pairwise([("", 0), *stages]):
            found.setdefault(name, [[] for _ in records])[rank] += lines[start:stop]
    return found


def _own_seconds(lines: list[str]) -> float:
    """The platform's cores do 10^9 operations a second."""
    return sum(float(line.split()[1]) for line in lines if line.startswith("compute")) / 1e9


def measure(arguments: Sequence[str], ranks: int, launcher: str = runs.LAUNCHER) -> Document:
    """As runs.measure. All that the replay adds to a rank's own time counts as communication."""
    if not shutil.which("smpirun"):
        raise SystemExit("the replay needs SimGrid's smpirun; on Debian, install libsimgrid-dev")
    os.environ.update(_SHARING)
    with tempfile.TemporaryDirectory() as folder:
        run = runs.measure(arguments, ranks, launcher, module=("scaling.record", folder))
        records = [json.loads(Path(folder, f"{rank}.json").read_text()) for rank in range(ranks)]
        run["profile"]["seconds"] = simulated_seconds(Path(folder), [x for x, _ in records])
        for name, traces in _by_stage(records).items():
            seconds = simulated_seconds(Path(folder), traces)
            for own, lines in zip(run["profile"]["ranks"], traces, strict=True):
                terms, busy = own["stages"][name]["terms"], _own_seconds(lines)
                metered = (x for term, x in terms.items() if term not in ("other", "communication"))
                terms["other"] = {"seconds": busy - sum(cost["seconds"] for cost in metered)}
                terms["communication"] = {"seconds": seconds - busy}
    return run | {"replayed": True}
