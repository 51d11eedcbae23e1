"""What a run checks in the records of all its levels, and the warnings that it adds to them."""

import math
from itertools import combinations

from hpc_lccsd.driver.run import Run
from hpc_lccsd.io.measured_levels import level_warnings
from hpc_lccsd.methods.method import ALL_ORDER, Method
from hpc_lccsd.methods.records import SAME_ROOT
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty.checks import Checks


def _note_shared_roots(run: Run, method: Method) -> None:
    """Each level has its own equations, so two of one symmetry could reach the same root."""
    archive, basis = run.archive, run.archive.basis
    solves = {x: archive.record(x).solves.get(method) for x in archive.contents.levels}
    solved = {x: s for x, s in solves.items() if s and s.converged and archive.holds((x, method))}

    def wave_function(level: Level) -> Floats:
        x = archive.get((level, method)).copy()
        x[1 + basis.index(level.orbital) % basis.size], x[0] = x[0], 0
        return x / math.sqrt(run.world.sum(x @ x))

    for solve in solved.values():
        solve.overlaps = {}
    for a, b in combinations(solved, 2):
        alike = (a.two_j, a.parity) == (b.two_j, b.parity)
        if alike and min(solved[a].weight or 0, solved[b].weight or 0) < 0.95:
            overlap = abs(float(run.world.sum(wave_function(a) @ wave_function(b))))
            if overlap > SAME_ROOT:
                solved[b].overlaps[str(a)] = overlap


def _note_omissions(run: Run, checks: Checks, level: Level) -> None:
    record, mixing = run.record(level), checks.of(level).mixing
    record.warnings, record.omitted_parts = checks.warnings(level), checks.omitted(level)
    record.omitted = math.hypot(*record.omitted_parts)
    record.mixing = float(mixing.energy) if mixing else None


def warn_of_new_states(run: Run) -> None:
    """What is known before the solves, so that a checkpoint holds it."""
    checks = Checks(run.archive, lambda: run.system.relaxed)
    for level in run.plan.levels:
        if not run.record(level).solves:
            _note_omissions(run, checks, level)


def renew_warnings(run: Run) -> None:
    """Always afresh, since a level may have been solved again for another root."""
    checks = Checks(run.archive, lambda: run.system.relaxed)
    run.record(CORE).warnings = checks.species_warnings() + level_warnings(run.archive.contents)
    for level in run.plan.levels:
        _note_omissions(run, checks, level)
    for method in ALL_ORDER.values():
        _note_shared_roots(run, method)
