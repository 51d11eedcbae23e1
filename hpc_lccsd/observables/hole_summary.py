"""From the records of some holes to the result of their ion, or to that of the closed shell."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from hpc_lccsd.atom.hole_levels import HoleTable, held_hole_levels, lowest_holes
from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.atom.species import parse_species, with_valence
from hpc_lccsd.io.contents import Contents
from hpc_lccsd.methods.method import METHODS
from hpc_lccsd.methods.records import Record
from hpc_lccsd.observables import isotope_lines, summary
from hpc_lccsd.results import Result, State
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level

if TYPE_CHECKING:
    from hpc_lccsd.orbitals.basis import Basis


def measured_holes(contents: Contents) -> HoleTable:
    core = parse_core(contents.physics["core"])
    return held_hole_levels(
        with_valence(parse_species(contents.physics["species"]), core, -1), core
    )


def _as_hole(state: State, table: HoleTable) -> State:
    """Its removal energy takes the electron out of the closed shell."""
    removal, measured = (
        state.removal_energy_cm and -state.removal_energy_cm,
        table.removal(state.state),
    )
    return replace(
        state,
        removal_energy_cm=removal,
        experiment_cm=measured,
        difference_cm=removal and measured and removal - measured,
        excitation_experiment_cm=table.excitation.get(state.state),
    )


def summarize_holes(contents: Contents, basis: Basis | None, levels: list[Level] | None) -> Result:
    """As `summarize`."""
    job, core, table = contents.job, parse_core(contents.physics["core"]), measured_holes(contents)
    species = with_valence(
        parse_species(contents.physics["species"]), core, job["valence_electrons"]
    )
    shown = contents.holes if levels is None else levels
    states, constants, warnings = summary.states_of(contents, basis, shown, levels is None)
    solved = [x for x in states if x.total is not None]
    ground = min(solved, key=lambda x: x.total or 0, default=None)
    if not set(map(str, lowest_holes(core))) <= {x.state for x in solved}:
        ground = None
    lines = summary.lines_of(contents, [x for x in states if constants[x.state]], constants)
    states = [_as_hole(summary.above_ground(contents, x, ground), table) for x in states]
    stage = summary.stage_of(contents.records.get(CORE, Record()), METHODS[job["method"]].of_core)
    settings = contents.physics | {"species": str(species)}
    warnings += isotope_lines.warnings(lines)
    if any(table.ionization_uncertainty > (x.uncertainty_cm or math.inf) for x in states):
        warnings.append(
            f"NIST's ionization energy is uncertain by {table.ionization_uncertainty:g} 1/cm, so "
            "the removal energies under `experiment` share an error, which their gaps are free of"
        )
    result = Result(
        str(species), job["method"], dict(settings), stage, states, warnings, _basis=basis,
        lines=lines, valence_electrons=job["valence_electrons"],
    )  # fmt: skip
    if result.valence_electrons or len(solved) < len(states):
        return result
    ground = _as_hole(ground, table) if ground else None
    return replace(
        result,
        states=[],
        ionization_energy_cm=ground.removal_energy_cm if ground else None,
        ionization_uncertainty_cm=ground.uncertainty_cm if ground else None,
        ionization_experiment_cm=table.ionization,
    )
