"""The basis of a new file. Its default number of splines grows until the states are converged."""

from collections.abc import Callable
from dataclasses import replace

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.basis.dhf import build_basis
from hpc_lccsd.basis.orbitals import Basis
from hpc_lccsd.basis.settings import MAX_SPLINES
from hpc_lccsd.doubts import splines
from hpc_lccsd.job.plan import Plan
from hpc_lccsd.parallel.world import World

_MOST_STEPS = 3


def fit_basis(
    plan: Plan, world: World, on_growth: Callable[[Plan], None]
) -> tuple[Plan, Basis, dict[Shell, float]]:
    """The plan with its final settings, their basis, and each state's spline error in it."""
    for step in range(_MOST_STEPS + 1):
        s, basis = plan.settings, build_basis(plan.settings, world)
        errors = splines.spline_errors(basis, plan.states, world)
        enough = all(splines.is_negligible(e, basis.energy(state)) for state, e in errors.items())
        more = splines.more_splines(s)
        if enough or plan.job.splines or more > MAX_SPLINES or step == _MOST_STEPS:
            break
        orbitals = plan.job.orbitals or s.orbitals + more - s.splines
        plan = replace(plan, settings=replace(s, splines=more, orbitals=orbitals))
        on_growth(plan)
    return plan, basis, errors
