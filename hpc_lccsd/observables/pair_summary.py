"""From the records of an ion and of its pair of valence electrons to the atom's result."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.pair_levels import NamedLevel, held_pair_levels
from hpc_lccsd.atom.pair_names import PairName, parity_name, parse_pair_name
from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.atom.units import CM_PER_HARTREE, ELECTRON_MASSES_PER_U
from hpc_lccsd.io.contents import Contents, pair_choices
from hpc_lccsd.io.measured_levels import level_warnings
from hpc_lccsd.methods.method import DHF, MBPT2, METHODS, Method
from hpc_lccsd.methods.pair_records import PairLevel, PairRecord, named_levels
from hpc_lccsd.numerics.uncertain import BY_PART, TRUNCATION, ZERO, Uncertain
from hpc_lccsd.observables import isotope_constants as shifts
from hpc_lccsd.observables import isotope_lines
from hpc_lccsd.observables.summary import asked_derivatives, beyond_the_field, summarize
from hpc_lccsd.results import Result, State
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty import pair_energies

if TYPE_CHECKING:
    from hpc_lccsd.orbitals.basis import Basis

_LISTED = 4  # configurations of a level
_UNSCREENED = 0.15  # of a derivative's parts that the core's screening of the pair would change


def _blank(state: str, method: Method, **given: Any) -> State:
    empty = {"history": [], "rivals": [], "configurations": {}, "partial_waves": [], "seconds": 0.0}
    own: dict[str, Any] = empty | {"iterations": 0, "state": state, "method": method.name} | given
    own = dict.fromkeys(field.name for field in fields(State)) | own
    return State(**own)


class _Atom:
    def __init__(
        self, contents: Contents, record: PairRecord, ion: Result, levels: list[Level]
    ) -> None:
        self._contents, self._record, self._method = contents, record, METHODS[ion.method]
        self._species = parse_species(contents.physics["species"])
        self._states = {x.orbital.kappa: own for x, own in zip(levels, ion.states, strict=True)}
        self._records = {x.orbital.kappa: contents.records[x] for x in levels}
        self._errors = {
            x.kappa: pair_energies.of_ion(x, self._error_of_ion(x.kappa), self._method)
            for x in record.waves
        }
        self._omitted = {k: pair_energies.omitted_by_ion(x) for k, x in self._records.items()}
        if record.choices["scaled"]:  # a measured level lacks nothing
            self._omitted = {k: x for k, x in self._omitted.items() if not self._is_measured(k)}
        self._small = {
            k: beyond_the_field(contents, x, self._method) for k, x in self._records.items()
        }
        self._totals = {level.name: self._total(level) for level in record.levels}
        self.levels = sorted(record.levels, key=lambda level: self._totals[level.name].value)
        self._ground = self._totals[self.levels[0].name]

    def _is_measured(self, kappa: int) -> bool:
        return self._record.choices["scaled"] and self._states[kappa].experiment_cm is not None

    def _error_of_ion(self, kappa: int) -> Uncertain | None:
        if kappa not in self._states:
            return None
        budget = {} if self._is_measured(kappa) else self._states[kappa].budget_cm or {}
        return sum((x.error(budget.get(str(x.name), 0) / CM_PER_HARTREE) for x in BY_PART), ZERO)

    def _constant(self, level: PairLevel, name: str, method: Method) -> Uncertain | None:
        """The frozen core's part, and for the rest the ion's in proportion."""
        unit, near_core, term = (
            shifts.UNITS[name],
            pair_energies.shares(self._record, level),
            level.multiplet,
        )
        own, correlation = unit * (level.recoil or 0) * (name == shifts.SPECIFIC), ZERO
        for wave in (x for x in self._record.waves if x.kappa in self._records):
            tail = self._states[wave.kappa].tail if method == self._method else None
            parts = self._records[wave.kappa], name, method, self._species.z, tail, (wave.n, wave.l)
            if not (of_ion := shifts.constant(*parts)):
                return None
            correlation += (of_ion - unit * wave.derivatives[name]) * near_core[wave.kappa]
        errors = TRUNCATION.error(_UNSCREENED * own, name, "pair", term)
        errors += TRUNCATION.error(_UNSCREENED * correlation.value, name, "screening")
        return correlation + errors + (unit * level.derivatives[name] + own)

    def _parts(self, level: PairLevel) -> dict[str, Any]:
        """That are added to its eigenvalue."""
        choices, near_core, found = (
            self._record.choices,
            pair_energies.shares(self._record, level),
            {},
        )
        for name in ("breit_two_body", "breit_frequency") if choices["full_breit"] else ():
            found[name] = sum(x.get(name, 0) * near_core.get(k, 0) for k, x in self._small.items())
        if level.breit is not None:
            found["breit_two_body"] += level.breit
        if choices["extrapolate"]:
            found["tail"] = level.tail
        if self._contents.job["recoil"]:
            order, mass = DHF if self._method == DHF else MBPT2, self._contents.physics["isotope"]
            both = sum((self._constant(level, x, order) or ZERO for x in shifts.MASS), ZERO).value
            mass_u = nucleus.mass_u(self._species.z, mass)
            found["recoil"] = both / shifts.UNITS[shifts.NORMAL] / (mass_u * ELECTRON_MASSES_PER_U)
        return found

    def _total(self, level: PairLevel) -> Uncertain:
        error = pair_energies.level_error(
            self._record, level, self._method, self._errors, self._omitted
        )
        return error + (level.energy + sum(self._parts(level).values()))

    def _in_cm(self, x: Uncertain) -> tuple[float, float | None]:
        return (
            CM_PER_HARTREE * x.value,
            None if self._method == DHF else CM_PER_HARTREE * x.uncertainty,
        )

    def ionization(self) -> tuple[float, float | None]:
        wave = min(self._record.waves, key=lambda x: x.energy)
        ion = self._errors[wave.kappa] + self._omitted.get(wave.kappa, ZERO) + wave.energy
        return self._in_cm(ion + sum(self._small.get(wave.kappa, {}).values()) - self._ground)

    def constants(self, level: PairLevel) -> dict[str, Uncertain]:
        found = {
            x: self._constant(level, x, self._method) for x in asked_derivatives(self._contents)
        }
        return {name: x for name, x in found.items() if x}

    def named(self, level: PairLevel) -> NamedLevel:
        configuration, term = level.multiplet or ("", "")
        excitation = self._in_cm(self._totals[level.name] - self._ground)[0]
        return NamedLevel(
            configuration, term * (not level.is_mixed), level.j, level.parity, excitation
        )

    def state(self, level: PairLevel, measured: float | None, binding: float | None) -> State:
        total, frozen = self._totals[level.name], self._method == DHF
        (removal, uncertainty), (excitation, of_excitation) = map(
            self._in_cm, (total * -1, total - self._ground)
        )
        experiment = None if measured is None or binding is None else binding - measured
        return _blank(
            level.name, self._method, converged=True, iterations=level.iterations,
            seconds=self._record.seconds / len(self.levels), dhf=level.energy if frozen else None,
            total=total.value, removal_energy_cm=removal, uncertainty_cm=uncertainty,
            budget_cm=None if frozen else (total * CM_PER_HARTREE).budget,
            experiment_cm=experiment, difference_cm=experiment and removal - experiment,
            j=level.j, parity=parity_name(level.parity), g_j=level.g_j, mixed=level.is_mixed,
            excitation_cm=excitation, excitation_uncertainty_cm=of_excitation,
            excitation_experiment_cm=measured, weight=level.weights.get(level.label),
            configurations=dict(list(level.weights.items())[:_LISTED]),
            **self._parts(level),
            **isotope_lines.fields_of(self.constants(level), not frozen),
        )  # fmt: skip

    def ion_rows(self) -> list[dict[str, Any]]:
        keys = "state", "removal_energy_cm", "uncertainty_cm", "experiment_cm"
        return [
            {key: getattr(self._states[x.kappa], key) for key in keys} | {"lambda": x.scale}
            for x in self._record.waves
            if x.kappa in self._states
        ]


def _level_warnings(levels: list[PairLevel]) -> list[str]:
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


def _with_levels(result: Result, contents: Contents, atom: _Atom) -> Result:
    job, species, core = (
        contents.job,
        parse_species(result.species),
        parse_core(contents.physics["core"]),
    )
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
    warnings = _lacking(by_name) + _level_warnings(shown) + isotope_lines.warnings(lines)
    return replace(
        result, states=states, warnings=result.warnings + warnings, lines=lines,
        ionization_energy_cm=ionization, ionization_uncertainty_cm=uncertainty,
        ionization_experiment_cm=table.ionization_cm, ion=atom.ion_rows(),
    )  # fmt: skip


def _of_atom(contents: Contents, ion: Result, levels: list[Level]) -> Result:
    job, of_ion, names = contents.job, parse_species(ion.species), contents.job["pair_states"] or []
    species, record = (
        str(replace(of_ion, charge=of_ion.charge - 1)),
        contents.pairs.get(job["method"]),
    )
    settings, warnings = ion.settings | {"species": species}, _ion_warnings(contents, ion)
    result = Result(
        species, ion.method, settings, ion.core, [], warnings, _basis=ion._basis, ion=[]
    )
    fits = record and pair_choices(job).items() <= record.choices.items()
    if record and fits and ion.converged and set(names) <= set(record.names):
        return _with_levels(result, contents, _Atom(contents, record, ion, levels))
    failures = (f"{ion.species} {x.state}: {x.failure}" for x in ion.states if x.failure)
    failure, method = next(failures, "is unfinished"), METHODS[ion.method]
    return replace(
        result, states=[_blank(x, method, converged=False, failure=failure) for x in names]
    )


def summarize_job(
    contents: Contents, basis: Basis | None, levels: list[Level] | None = None
) -> Result:
    """As `summarize`, for the species of the latest job. A pair's `levels` are those of its ion."""
    if contents.job["pair_states"] is None:
        return summarize(contents, basis, levels)
    levels = [level for level in contents.levels if str(level) in contents.job["states"]]
    return _of_atom(contents, summarize(contents, basis, levels), levels)
