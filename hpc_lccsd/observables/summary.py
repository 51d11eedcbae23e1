"""From the records of a run or a file to its result."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_lccsd.atom.pair_names import parity_name
from hpc_lccsd.atom.shells import Shell, parse_core
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.atom.units import CM_PER_HARTREE, ELECTRON_ANOMALY, SPEED_OF_LIGHT
from hpc_lccsd.io.contents import Contents
from hpc_lccsd.io.measured_levels import measured_levels
from hpc_lccsd.methods.method import DHF, MBPT2, METHODS, SD, Method, highest
from hpc_lccsd.methods.records import Record
from hpc_lccsd.numerics.uncertain import Uncertain
from hpc_lccsd.observables import isotope_constants as shifts
from hpc_lccsd.observables import isotope_lines
from hpc_lccsd.observables.isotope_levels import levels_of_isotope
from hpc_lccsd.results import Core, Result, State
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty import basis_tail as tails
from hpc_lccsd.uncertainty.energies import (
    energy_error,
    omitted_in_splitting,
    spline_uncertainty,
    splitting_error,
    tail_of,
)

if TYPE_CHECKING:
    from hpc_lccsd.orbitals.basis import Basis


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _part(name: str, record: Record, method: Method) -> float | None:
    """What one of a method's solves adds to the one before it."""
    chain = method.chain
    for before, step in pairwise(chain):
        energies = [record.solves[x].energy if x in record.solves else None for x in (before, step)]
        if step.part == name and energies[0] is not None and energies[1] is not None:
            return energies[1] - energies[0]
    return None


def stage_of(record: Record, method: Method) -> Core:
    solves = [record.solves[name] for name in method.chain if name in record.solves]
    last = record.solves.get(method)
    correlation = {DHF: 0.0, MBPT2: record.second_order}.get(method, last.energy if last else None)
    failure = next((solve.failure for solve in reversed(solves) if solve.failure), "is unfinished")
    history = [
        {"energy": _finite(energy), "residual": _finite(residual)}
        for solve in solves
        for energy, residual in solve.history
    ]
    sd = record.solves[SD].energy if method.chain and SD in record.solves else None
    return Core(
        second_order=None if method == DHF else record.second_order,
        correlation=correlation,
        iterations=len(history),
        converged=correlation is not None,
        failure=failure if correlation is None else None,
        seconds=sum(solve.seconds for solve in solves),
        history=history,
        sd=sd,
        nonlinear=_part("nonlinear", record, method),
        triples=_part("triples", record, method),
        space=last.space if last else None,
        holes=last.holes if last else None,
    )


def _state(
    name: str, record: Record, method: Method, tail_share: float | None, small: dict[str, Any]
) -> State:
    """`tail_share` is the least relative uncertainty of the tail, or None to leave the tail out."""
    stage = stage_of(record, method)
    tail = None if tail_share is None else tail_of(record, method, tail_share)
    total = removal = difference = None
    if stage.correlation is not None and record.dhf is not None:
        total = record.dhf + (record.breit or 0) + stage.correlation + (tail.value if tail else 0)
        total += sum(part or 0 for part in small.values())
        removal = -total * CM_PER_HARTREE
        difference = record.experiment_cm and removal - record.experiment_cm
    solve = record.solves.get(method) if stage.converged else None
    budget = None
    if total is not None and method != DHF and record.omitted is not None:
        budget = (CM_PER_HARTREE * energy_error(record, method, tail)).budget
    return State(
        **vars(stage),
        **small,
        state=name,
        method=method.name,
        dhf=record.dhf,
        breit=record.breit,
        third_order_extra=record.third_order_extra,
        tail=tail.value if tail else None,
        tail_uncertainty=tail.uncertainty if tail else None,
        second_order_tail=None if tail is None else record.second_order_tail,
        total=total,
        removal_energy_cm=removal,
        experiment_cm=record.experiment_cm,
        difference_cm=difference,
        weight=solve.weight if solve else None,
        rivals=[{"correlation": e, "weight": w} for e, w in solve.rivals] if solve else [],
        configurations=solve.configurations if solve else {},
        partial_waves=[] if method == DHF else record.partial_waves,
        dhf_uncertainty=spline_uncertainty(record),
        uncertainty_cm=math.hypot(*budget.values()) if budget else None,
        budget_cm=budget,
    )


def small_parts(contents: Contents, record: Record, method: Method, every: bool) -> dict[str, Any]:
    """Of a state's energy: those that the latest job asked for, or `every` one that is stored."""
    job, physics = contents.job, contents.physics
    breit, z = every or job["full_breit"], parse_species(physics["species"]).z
    recoil = shifts.recoil_energy(record, method, z, physics["isotope"]) if job["recoil"] else None
    return {
        "qed": record.qed,
        "breit_two_body": record.breit_two_body if breit and method != DHF else None,
        "breit_frequency": record.breit_frequency if breit else None,
        "recoil": recoil,
    }


def beyond_the_field(contents: Contents, record: Record, method: Method) -> dict[str, float]:
    """Those of the job's small parts that are not in the DHF energies."""
    parts = small_parts(contents, record, method, False)
    return {name: x for name, x in parts.items() if x is not None and name != "qed"}


def asked_derivatives(contents: Contents) -> tuple[str, ...]:
    job = contents.job
    return shifts.ISOTOPE * job["isotope_shifts"] + shifts.ALPHA * job["alpha_sensitivity"]


def _constants(contents: Contents, level: Level, state: State, every: bool) -> dict[str, Uncertain]:
    z, names = parse_species(contents.physics["species"]).z, asked_derivatives(contents)
    record, term = contents.records[level], (level.orbital.n, level.orbital.l)
    method = METHODS[state.method]
    method = MBPT2 if method.chain and level.sector.sign < 0 else method
    found = {
        name: shifts.constant(record, name, method, z, state.tail, term)
        for name in shifts.UNITS
        if state.converged and (every or name in names)
    }
    return {name: constant for name, constant in found.items() if constant}


def _unsolved_derivatives(contents: Contents, state: State, found: Container[str]) -> list[str]:
    return [
        f"{state.state}: the solve for its {name} is unfinished or did not converge; run the job "
        "again, with more --max-iterations if this recurs"
        for name in asked_derivatives(contents)
        if state.converged and name not in found
    ]


def splitting_uncertainty(contents: Contents, *pair: State) -> float | None:
    """In 1/cm, if they are a doublet that one method solved."""
    levels, method = {str(level): level for level in contents.records}, METHODS[pair[0].method]
    a, b = (levels[state.state] for state in pair)
    if (
        not a.orbital.shares_doublet_with(b.orbital)
        or method == DHF
        or pair[1].method != method.name
    ):
        return None
    records = contents.records[a], contents.records[b]
    error = splitting_error(*records, method) + omitted_in_splitting(*records)
    return CM_PER_HARTREE * error.uncertainty


def lines_of(
    contents: Contents, states: list[State], constants: dict[str, dict[str, Uncertain]]
) -> list[dict[str, Any]]:
    """Each runs from its lower level to its upper, whichever was named first."""
    ordered = sorted(states, key=lambda s: -(s.removal_energy_cm or 0))
    pairs = contents.job["lines"] or [[ordered[0].state, s.state] for s in ordered[1:]]
    z, found = parse_species(contents.physics["species"]).z, []
    for pair in pairs:
        if len(own := [state for state in ordered if state.state in pair]) == 2:
            if all(state.experiment_cm for state in own):
                own.sort(key=lambda s: -(s.experiment_cm or 0))
            splitting = splitting_uncertainty(contents, *own)
            found.append(
                isotope_lines.line(
                    own[0], own[1], constants, z, contents.job["isotopes"], splitting
                )
            )
    return found


def _g_factor(basis: Basis, shell: Shell) -> float:
    """Of the DHF orbital, with the free electron's anomaly."""
    j, (large, small), grid = shell.two_j / 2, basis.radial(shell), basis.grid
    g = (
        2
        * SPEED_OF_LIGHT
        * shell.kappa
        / (j * (j + 1))
        * float(large * small * grid.r @ grid.weights)
    )
    return g + 2 * ELECTRON_ANOMALY * (g - 1)


def _ground(contents: Contents, basis: Basis, states: list[State]) -> State | None:
    """The lowest of these, unless a measurement or DHF shows that it is not the lowest of all."""
    solved = [state for state in states if state.total is not None]
    lowest = str(basis.shell(int(np.argmin(np.where(basis.excited, basis.energies, np.inf)))))
    if (measured := measured_levels(contents)) and lowest in measured:
        lowest = max(measured, key=lambda name: measured[name].removal_cm)
    if lowest not in [state.state for state in solved]:
        return None
    return min(solved, key=lambda state: state.total or 0)


def above_ground(contents: Contents, state: State, ground: State | None) -> State:
    if not (
        ground and ground.removal_energy_cm is not None and state.removal_energy_cm is not None
    ):
        return state
    measured, error = (state.experiment_cm, ground.experiment_cm), None
    if state.uncertainty_cm is not None and ground.uncertainty_cm is not None:
        apart = math.hypot(state.uncertainty_cm, ground.uncertainty_cm)
        error = 0.0 if state is ground else splitting_uncertainty(contents, state, ground) or apart
    return replace(
        state,
        excitation_cm=ground.removal_energy_cm - state.removal_energy_cm,
        excitation_uncertainty_cm=error,
        excitation_experiment_cm=measured[1] - measured[0] if measured[0] and measured[1] else None,
    )


def _highest_method(record: Record) -> Method:
    converged = [method for method, solve in record.solves.items() if solve.converged]
    return highest(DHF if record.second_order is None else MBPT2, *(converged or record.solves))


def states_of(
    contents: Contents, basis: Basis | None, levels: list[Level], every: bool
) -> tuple[list[State], dict[str, dict[str, Uncertain]], list[str]]:
    """With their constants and warnings. `every` takes each at its best, with all its parts."""
    method, lmax = METHODS[contents.job["method"]], contents.physics["lmax"]
    closed, results, warnings = parse_core(contents.physics["core"]), [], []
    constants: dict[str, dict[str, Uncertain]] = {}
    measured = {shell: x.removal_cm for shell, x in levels_of_isotope(contents).items()}
    for level in levels:
        name, best, shell = str(level), method, level.orbital
        record = replace(contents.records[level], experiment_cm=measured.get(shell))
        if every:
            asked = method if name in contents.job["states"] else DHF
            best = highest(asked, _highest_method(record))
        with_tail = every or contents.job["extrapolate"]
        share = tails.least_share(lmax, closed, shell) if with_tail else None
        state = _state(name, record, best, share, small_parts(contents, record, best, every))
        constants[name] = own = _constants(contents, level, state, every)
        state = replace(state, j=level.two_j / 2, parity=parity_name(level.parity))
        state = replace(state, g_j=_g_factor(basis, shell) if basis else None)
        results.append(state := replace(state, **isotope_lines.fields_of(own, best != DHF)))
        warnings += [] if every else _unsolved_derivatives(contents, state, own)
        solve = record.solves.get(best)
        warnings += (solve.all_warnings(name) if solve else []) + record.warnings
        if state.tail and best != MBPT2 and tails.is_unreliable(lmax, closed, shell):
            warnings.append(tails.warning(lmax, shell))
    return results, constants, warnings


def summarize(contents: Contents, basis: Basis | None, states: list[Level] | None = None) -> Result:
    """The latest job's view of `states`. By default all that is stored, each state at its best."""
    method, shown = METHODS[contents.job["method"]], contents.levels if states is None else states
    results, constants, warnings = states_of(contents, basis, shown, states is None)
    warnings = contents.records.get(CORE, Record()).warnings + warnings
    method = highest(*(METHODS[state.method] for state in results)) if results else method
    core = stage_of(contents.records.get(CORE, Record()), method.of_core)
    species = contents.physics["species"]
    found = lines_of(contents, [state for state in results if constants[state.state]], constants)
    warnings, settings = warnings + isotope_lines.warnings(found), dict(contents.physics)
    ground = _ground(contents, basis, results) if basis else None
    results = [above_ground(contents, state, ground) for state in results]
    result = Result(
        species, method.name, settings, core, results, warnings, _basis=basis, lines=found
    )
    if not ground:
        return result
    return replace(
        result,
        ionization_energy_cm=ground.removal_energy_cm,
        ionization_uncertainty_cm=ground.uncertainty_cm,
        ionization_experiment_cm=ground.experiment_cm,
    )
