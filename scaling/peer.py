"""Time the Fortran core solver of the pCI package, from a folder of its built programs."""

import os
import re
import resource
import subprocess
import tempfile
import time
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

PROGRAMS = ("tdhf", "nspl", "allcore-ci")
CS_CORE_ITERATIONS = 8  # what it takes with RLE5, to a relative change of 1e-5
_CS_CORE = [(n, k) for n in range(1, 6) for k in (-1, 1, -2, 2, -3)[: (1, 3, 5, 5, 3)[n - 1]]]


@dataclass(frozen=True)
class PeerTimes:
    setup: float  # seconds, to the end of the second-order guess
    iterations: list[float]
    energy: float  # after the last of them

    @property
    def iteration(self) -> float:
        return sum(self.iterations) / len(self.iterations)

    @property
    def converged_core(self) -> float:
        """Every iteration does the same work, so a few give the time of all."""
        return self.setup + CS_CORE_ITERATIONS * self.iteration


def _inputs() -> list[str]:
    """Standard input of each program, for Cs+ in a 40 bohr cavity and the default basis."""
    shells = "".join(f"{n:4d}{kappa:4d}   0   0.00\n" for n, kappa in _CS_CORE)
    field = f"Cs    18  55 133   0   0   9  18   1\n{shells}   6  -1   1  -0.18\n   1.0\n"
    field += " 0.0005 0.03125 500\n 1\n 0.0 5.67073 2.3\n 0.0\n"
    core = "".join(f"{n} {kappa}\n" for n, kappa in _CS_CORE)
    solver = f"{len(_CS_CORE)}\n{core}35 6\n0 0\n40\n1 5 1\n0.d0\n0\n2\n6 -1 60\n6 1 60\n"
    return [field, "6\n40.0\n40 7\n0.0 0.00 500\n", solver]


def time_cs_core(folder: Path, iterations: int) -> PeerTimes:
    if missing := [name for name in PROGRAMS if not (folder / name).is_file()]:
        raise SystemExit(f"{folder} lacks {', '.join(missing)}; build pCI's lib/all-order first")
    resource.setrlimit(resource.RLIMIT_STACK, (resource.getrlimit(resource.RLIMIT_STACK)[1],) * 2)
    env = os.environ | {"GFORTRAN_UNBUFFERED_ALL": "y", "OMP_NUM_THREADS": "1"}
    *preparation, (solver, deck) = zip(PROGRAMS, _inputs(), strict=True)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as work:
        for name, text in preparation:
            command = [folder.resolve() / name]
            subprocess.run(
                command, input=text, text=True, cwd=work, env=env, capture_output=True, check=True
            )
        (Path(work) / "deck").write_text(deck)
        with (
            (Path(work) / "deck").open() as stdin,
            subprocess.Popen(
                [folder.resolve() / solver],
                stdin=stdin,
                stdout=subprocess.PIPE,
                text=True,
                cwd=work,
                env=env,
            ) as process,
        ):
            marks: list[float] = []
            for line in process.stdout or ():
                # The second-order energy is the first such number; each iteration prints two.
                energies = re.findall(r"-[23]\.\d{8}\b", line)
                if energies and (not marks or "Iter" in line):
                    marks.append(time.perf_counter())
                if len(marks) > iterations:
                    process.kill()
                    steps = [b - a for a, b in pairwise(marks)]
                    return PeerTimes(marks[0] - start, steps, float(energies[-1]))
    raise SystemExit(f"{solver} stopped before iteration {iterations}")
