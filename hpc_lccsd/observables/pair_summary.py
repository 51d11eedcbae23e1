"""From the records of an ion and of its pair of valence electrons to the atom's result."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from hpc_lccsd.atom.pair_levels import held_pair_levels
from hpc_lccsd.atom.pair_names import PairName, parse_pair_name
from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.io.contents import Contents, pair_choices
from hpc_lccsd.io.measured_levels import level_warnings
from hpc_lccsd.methods.method import METHODS
from hpc_lccsd.methods.pair_records import PairLevel, named_levels
from hpc_lccsd.observables import isotope_lines
from hpc_lccsd.observables.hole_summary import summarize_holes
from hpc_lccsd.observables.pair_totals import PairTotals, blank_state
from hpc_lccsd.observables.summary import summarize
from hpc_lccsd.results import Result
from hpc_lccsd.sectors.level import Level

if TYPE_CHECKING:
    from hpc_lccsd.orbitals.basis import Basis


def warnings_of(levels: list[PairLevel]) -> list[str]:
    named = defaultdict(list)
    for level in levels:
        for text in level.warnings:
            named[text].append(level.name)
    return [f"{', '.join(x)} {'are' if x[1:] else 'is'} {text}" for text, x in named.items()]


def _ion_warnings(contents: Contents, ion: Result) -> list[str]:
    """Its measured levels matter only if lambda is scaled to them."""
    scaled = contents.job["scaled"]
    own = (text for text in ion.warnings if scaled or text not in level_warnings(contents))
    found = [f"{ion.species}{' ' if text[0].isdigit() else ': '}{text}" for text in own]
    note = f"lambda is scaled to the measured levels of {ion.species}, so these are not ab initio"
    return found + [note] * scaled


def _lacking(by_name: dict[PairName, list[PairLevel]]) -> list[str]:
    return [
        f"{len(found)} level(s) were found for {name}, and any others are too high or too mixed to "
        "be told; name them by their places, as in 'J=1 odd x8', or use a larger --radius"
        for name, found in by_name.items()
        if len(found) < (len(name.labels()) if name.configuration else name.count)
    ]


def _with_levels(result: Result, contents: Contents, atom: PairTotals) -> Result:
    job = contents.job
    species = parse_species(result.species)
    core = parse_core(contents.physics["core"])
    read, table = partial(parse_pair_name, core=core), held_pair_levels(species, core)
    by_name = {x: named_levels(x, atom.levels) for x in map(read, job["pair_states"] or [])}
    ionization, uncertainty = atom.ionization()
    measured = table.matched(list(map(atom.named, atom.levels)), ionization)
    shown = [x for x in atom.levels if any(x in own for own in by_name.values())]
    states = [atom.state(x, measured[atom.levels.index(x)], table.binding_cm) for x in shown]
    constants = {x.name: own for x in shown if (own := atom.constants(x))}
    pairs = [{x.name for text in line for x in by_name[read(text)]} for line in job["lines"]]
    lines = []
    for pair in pairs or [{shown[0].name, x.name} for x in shown[1:]]:
        if len(pair & set(constants)) == 2:
            lower, upper = (state for state in states if state.state in pair)
            lines.append(
                isotope_lines.line(lower, upper, constants, species.z, job["isotopes"], None)
            )
    warnings = _lacking(by_name) + warnings_of(shown) + isotope_lines.warnings(lines)
    return replace(
        result, states=states, warnings=result.warnings + warnings, lines=lines,
        ionization_energy_cm=ionization, ionization_uncertainty_cm=uncertainty,
        ionization_experiment_cm=table.ionization_cm, ion=atom.ion_rows(),
    )  # fmt: skip


def _of_atom(contents: Contents, ion: Result, levels: list[Level]) -> Result:
    job, of_ion, names = contents.job, parse_species(ion.species), contents.job["pair_states"] or []
    species = str(replace(of_ion, charge=of_ion.charge - 1))
    record = contents.pairs.get(job["method"])
    settings, warnings = ion.settings | {"species": species}, _ion_warnings(contents, ion)
    result = Result(
        species, ion.method, settings, ion.core, [], warnings, _basis=ion._basis, ion=[],
        valence_electrons=2,
    )  # fmt: skip
    fits = record and pair_choices(job).items() <= record.choices.items()
    if record and fits and ion.converged and set(names) <= set(record.names):
        return _with_levels(result, contents, PairTotals(contents, record, ion, levels))
    failures = (f"{ion.species} {x.state}: {x.failure}" for x in ion.states if x.failure)
    failure, method = next(failures, "is unfinished"), METHODS[ion.method]
    return replace(
        result, states=[blank_state(x, method, converged=False, failure=failure) for x in names]
    )


def summarize_job(
    contents: Contents, basis: Basis | None, levels: list[Level] | None = None
) -> Result:
    """As `summarize`, for the species of the latest job. A pair's `levels` are those of its ion."""
    if contents.job["valence_electrons"] < 1:
        return summarize_holes(contents, basis, levels)
    if contents.job["pair_states"] is None:
        return summarize(contents, basis, levels)
    levels = [level for level in contents.levels if str(level) in contents.job["states"]]
    return _of_atom(contents, summarize(contents, basis, levels), levels)
