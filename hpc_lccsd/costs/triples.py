"""The size of the triples, their memory and work, and the time that a run of them has left."""

import time

import numpy as np

from hpc_lccsd.algebra.coupled import Arrangement, side_of
from hpc_lccsd.atom.shells import Shell, parse_state
from hpc_lccsd.costs.compact import sectors_of
from hpc_lccsd.job.methods import core_method
from hpc_lccsd.job.plan import Plan
from hpc_lccsd.records.ledger import CORE

DAVIDSON_WORDS = 150_000_000  # in a state's search directions, unless that leaves too few
_LEAST_SINGLE_TOLERANCE = 1e-6
_ITERATIONS = {True: 10, False: 16}  # of the core, and of a state's two vectors
_OVERHEAD = 5e6  # triples that take as long as the singles and doubles of an iteration


def precision_for(tolerance: float) -> type:
    """Rounding in single precision leaves a residual of about 1e-7."""
    return np.float32 if tolerance >= _LEAST_SINGLE_TOLERANCE else np.float64


def amplitudes(plan: Plan, state: Shell | None = None) -> float:
    """About how many triples are stored for the core, or for a state."""
    holes, particles, lead = sectors_of(plan, plan.job.method, state)
    electrons = int(np.add(holes.two_j, 1) @ holes.sizes)
    if state is None:
        share = (electrons - 1) * (electrons - 2) / (6 * electrons**2)
    else:
        share = (electrons - 1) / (2 * electrons)
    return Arrangement((particles,) * 3, (lead, holes, holes)).size * share * 1.08 / 6


class Forecast:
    """From the pace so far, and the usual numbers of iterations."""

    def __init__(self, plan: Plan, names: list[str]) -> None:
        core = amplitudes(plan) * (core_method(plan.job.method) == plan.job.method)
        self._steps = {
            name: _OVERHEAD
            + (core if name == CORE else core / 4 + amplitudes(plan, parse_state(name)))
            for name in names
        }
        self._left = {name: _ITERATIONS[name == CORE] for name in names}
        self._done, self._start = 0.0, time.monotonic()

    def finish(self, name: str) -> None:
        self._left.pop(name, None)

    def after_a_step(self, name: str) -> str:
        if name not in self._left:
            return ""
        self._done += self._steps[name]
        self._left[name] = max(1, self._left[name] - 1)
        work = sum(count * self._steps[name] for name, count in self._left.items())
        seconds = (time.monotonic() - self._start) * work / self._done
        return (
            f"about {seconds / 60:.0f} min left" if seconds > 90 else f"about {seconds:.0f} s left"
        )
