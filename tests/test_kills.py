"""kill -9 at random moments, each time followed by a resume on another rank count."""

import os
import random
import re
import time
from collections import Counter

import h5py
import pytest
from pytest import approx

from hpc_lccsd.io.archive import open_archive

from commands import SMALL_FLAGS, call, energies, finish, kill, launch, ranks_of, started, wait_for

JOB = ["run", "Na", "--states", "3s,4s,3p,3d", *SMALL_FLAGS, "--json"]
STEP = re.compile(r"\] (\S+)( SDpT)? +iteration.*?( converged)?$", re.MULTILINE)


def stored_solves(path, world):
    """Every solve of the file. Reading its amplitudes checks them."""
    if not path.exists():
        return {}
    archive = open_archive(path, world)
    solves = {(x, m): s for x, own in archive.records.items() for m, s in own.solves.items()}
    for key, solve in solves.items():
        if solve.converged or archive.holds(key):
            archive.get(key)
    return {tuple(map(str, key)): solve for key, solve in solves.items()}


def steps(log):
    return [((name, "sdpt" if pt else "sd"), bool(end)) for name, pt, end in STEP.findall(log)]


def killed_run(arguments, ranks, folder, rng, in_write, only_one):
    """The moment is counted in lines of the log, so that a busy machine gets as far."""
    lines, delay, victim = rng.randrange(50), rng.uniform(0, 0.2), rng.randrange(ranks)
    with started(*arguments, ranks=ranks) as process:
        log = wait_for(process, "rank(s)")
        victims = ranks_of(process)
        while log.count("iteration") < lines and (more := os.read(process.stderr.fileno(), 4096)):
            log += more.decode()
        time.sleep(delay)
        while in_write and process.poll() is None and not list(folder.glob("*.draft")):
            time.sleep(0.001)
        kill([victims[victim]] if only_one else victims)
        outcome = finish(process, timeout=60)
    outcome.err = log + outcome.err
    return outcome


@pytest.mark.parametrize(
    "kills", [pytest.param(3, marks=pytest.mark.long), pytest.param(50, marks=pytest.mark.slow)]
)
def test_nothing_is_lost(tmp_path, world, kills):
    """Run it under each MPI. With -s it prints what the kills hit."""
    rng, path = random.Random(f"{kills} {world.library.split()[0]}"), tmp_path / "na.h5"
    job = [*JOB, "--method", "sdpt" if kills > 3 else "sd"]
    arguments, whole = [*job, "-o", path, "--checkpoint-interval", 0], call(*job)
    expected, solves = energies(whole.json), len(dict(steps(whole.err)))
    count, errors, before, ranks = Counter(), [], {}, 0

    def compare(outcome):
        found = energies(outcome.json)
        assert found == approx(expected, rel=1e-5)
        assert {x.name for x in tmp_path.iterdir()} == {"na.h5", "na.h5.lock"}
        errors.append(max(abs(a / b - 1) for a, b in zip(found, expected, strict=True)))

    while count["kills"] < kills:
        ranks, turn = rng.choice([n for n in (1, 2, 3) if n != ranks]), count["kills"]
        outcome = killed_run(arguments, ranks, tmp_path, rng, turn % 2 == 0, turn % 4 > 1)
        assert not re.search("^error|Traceback", outcome.err, re.MULTILINE), outcome.err
        after = stored_solves(path, world)
        for key, solve in before.items():
            assert after[key].history[: len(solve.history)] == solve.history
            if solve.converged:
                assert after[key] == solve
                assert key not in dict(steps(outcome.err))
        assert all(after[key].converged for key, ended in steps(outcome.err) if ended)
        count["finished solves kept"] += sum(solve.converged for solve in after.values())
        before = after
        count["kills"] += outcome.status != 0
        count["in a checkpoint"] += bool(list(tmp_path.glob("*.draft")))
        if sum(solve.converged for solve in after.values()) == solves:
            compare(launch(*arguments, ranks=2) if outcome.status else outcome)
            path.unlink()
            before = {}
    compare(launch(*arguments, ranks=2))
    driver = "MPI-IO" if h5py.get_config().mpi else "in turn"
    print(f"{world.library}, {driver}: {dict(count)}, {len(errors)} jobs within {max(errors):.1e}")
    assert count["in a checkpoint"] > 0
    assert count["finished solves kept"] > 0
