"""kill -9 at random moments, each time followed by a resume on another rank count."""

import random
import time

import pytest
from pytest import approx

import hpc_lccsd

from commands import call, energies, finish, kill, launch, ranks_of, started, wait_for

JOB = ["run", "Na", "--states", "3-6s,3-6p,3-5d", "--lmax", "3", "--splines", "28", "--json"]


def iterations(path):
    if not path.exists():
        return 0
    result = hpc_lccsd.load(path)
    return sum(stage.iterations for stage in (result.core, *result.states))


@pytest.mark.parametrize("kills", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_nothing_is_lost(tmp_path, kills):
    rng, path = random.Random(kills), tmp_path / "na.h5"
    job = [*JOB, "--method", "sdpt" if kills > 3 else "sd"]
    arguments, done, in_writes = [*job, "-o", path, "--checkpoint-interval", 0], 0, 0
    for turn in range(kills):
        with started(*arguments, ranks=1 + turn % 3) as process:
            wait_for(process, "iteration")
            ranks = ranks_of(process)
            time.sleep(rng.uniform(0, 0.25))
            while turn % 2 == 0 and not list(tmp_path.glob("*.draft")):
                assert process.poll() is None
            kill(ranks if turn % 4 < 2 else [rng.choice(ranks)])
            assert finish(process, timeout=60).status != 0
        in_writes += bool(list(tmp_path.glob("*.draft")))
        assert iterations(path) >= done
        done = iterations(path)
    assert done > 0
    assert in_writes > 0
    assert energies(launch(*arguments, ranks=2).json) == approx(energies(call(*job).json), rel=1e-5)
    assert not list(tmp_path.glob("*.draft"))
