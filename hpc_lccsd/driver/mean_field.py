"""The DHF stage. A new file's default number of splines grows until the states are converged."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.driver.run import Run
from hpc_lccsd.io.measured_levels import note_levels
from hpc_lccsd.io.plan import Plan
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.dhf import Energies, build_beside, energies_in
from hpc_lccsd.orbitals.settings import MAX_SPLINES, BasisSettings
from hpc_lccsd.uncertainty import splines

_MOST_STEPS = 3


@dataclass(frozen=True)
class DhfParts:
    coulomb: float
    breit: float | None
    qed: float | None
    spline_error: float  # `coulomb`, less that of a larger basis


def _others(settings: BasisSettings, states: list[Shell]) -> list[BasisSettings]:
    """A larger basis, and then each Hamiltonian that lacks a part of this one."""
    if not states:
        return []
    no_qed = replace(settings, qed=False, wichmann_kroll=False)
    coulomb = [replace(no_qed, breit=False)] * settings.breit
    return [splines.larger(no_qed, states), *coulomb, *[no_qed] * settings.qed]


def _parts(basis: Basis, states: list[Shell], others: list[Energies]) -> dict[Shell, DhfParts]:
    parts, s = {}, basis.settings
    for state in states:
        larger, *chain = [*(energies[state] for energies in others), basis.energy(state)]
        breit, qed = chain[s.breit] - chain[0], chain[-1] - chain[s.breit]
        parts[state] = DhfParts(
            chain[0], breit if s.breit else None, qed if s.qed else None, chain[0] - larger
        )
    return parts


def _dhf_parts(basis: Basis, states: list[Shell], world: World) -> dict[Shell, DhfParts]:
    return _parts(basis, states, energies_in(_others(basis.settings, states), states, world))


def fit_basis(
    plan: Plan, world: World, on_growth: Callable[[Plan], None]
) -> tuple[Plan, Basis, dict[Shell, DhfParts]]:
    """The plan with its final settings, their basis, and the states' DHF energies."""
    for step in range(_MOST_STEPS + 1):
        s, states = plan.settings, plan.states + plan.hole_states
        basis, others = build_beside(s, _others(s, states), states, world)
        parts = _parts(basis, states, others)
        enough = all(splines.is_negligible(parts[x].spline_error, basis.energy(x)) for x in states)
        more = splines.more_splines(s)
        if enough or plan.job.splines or more > MAX_SPLINES or step == _MOST_STEPS:
            break
        orbitals = plan.job.orbitals or s.orbitals + more - s.splines
        plan = replace(plan, settings=replace(s, splines=more, orbitals=orbitals))
        on_growth(plan)
    return plan, basis, parts


def note_dhf(run: Run, found: dict[Shell, DhfParts]) -> None:
    for level in run.plan.levels:
        if parts := found.get(level.orbital):
            record, sign = run.record(level), level.sector.sign
            record.spline_error = sign * parts.spline_error
            if record.dhf is None:
                record.dhf = sign * parts.coulomb
                record.breit, record.qed = (x and sign * x for x in (parts.breit, parts.qed))


def add_dhf(run: Run) -> None:
    basis, lacking = run.archive.basis, [x.orbital for x in run.lacking("spline_error")]
    note_dhf(run, _dhf_parts(basis, lacking, run.world))
    if run.plan.job.full_breit and (levels := run.lacking("breit_frequency")):
        from hpc_lccsd.orbitals.breit_integrals import frequency_shift

        shifts = run.world.share(lambda x: frequency_shift(basis, basis.index(x.orbital)), levels)
        for level, shift in zip(levels, shifts, strict=True):
            run.record(level).breit_frequency = level.sector.sign * shift
    note_levels(run.archive.contents, run.plan.job)
