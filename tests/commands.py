"""The command line, in this process or in processes of its own."""

import io
import json
import os
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hpc_lccsd import cli

ROOT = Path(__file__).parent.parent
SMALL = {"splines": 22, "orbitals": 14, "lmax": 2, "radius": 30}
SMALL_FLAGS = [f"--{key}={value}" for key, value in SMALL.items()]
PROGRAM = [sys.executable, "-m", "hpc_lccsd"]


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *phrases, status=2):
        """One error, which holds the phrases, and no traceback."""
        errors = [line for line in self.err.splitlines() if line.startswith("error:")]
        assert (self.status, len(errors)) == (status, 1), self.err
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in errors[0]
        return True


def call(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = cli._dispatch([str(word) for word in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


@contextmanager
def started(*arguments, ranks=None, program=PROGRAM, env=None, **options):
    """The environment is given whole, because MPI adds to this process's own when it starts."""
    words = [*(["mpiexec", "-n", ranks] if ranks else []), *program, *arguments]
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE) | {"stdin": subprocess.DEVNULL}
    environment = os.environ | (env or {})
    with psutil.Popen(
        list(map(str, words)), env=environment, text=True, **pipes, **options
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill([*process.children(recursive=True), process])


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def finish(process, timeout=200):
    out, err = process.communicate(timeout=timeout)
    return Outcome(process.returncode, out, err)


def launch(*arguments, timeout=200, **options):
    with started(*arguments, **options) as process:
        return finish(process, timeout)


def wait_for(process, phrase):
    """Standard error so far. It is read unbuffered, or `finish` would miss a part."""
    log = b""
    while phrase.encode() not in log:
        if not (more := os.read(process.stderr.fileno(), 1 << 16)):
            raise AssertionError(f"the run ended without saying '{phrase}':\n{log.decode()}")
        log += more
    return log.decode()


def ranks_of(process):
    return [child for child in process.children(recursive=True) if child.cmdline()[:3] == PROGRAM]


def energies(document):
    return [stage["correlation"] for stage in (document["core"], *document["states"])]
