"""The energies of the levels of two valence electrons, with all that is added and their errors."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any, cast

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.pair_levels import NamedLevel
from hpc_lccsd.atom.pair_names import parity_name
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.atom.units import CM_PER_HARTREE, ELECTRON_MASSES_PER_U
from hpc_lccsd.io.contents import Contents, StoredJob
from hpc_lccsd.methods.method import DHF, MBPT2, METHODS, Method
from hpc_lccsd.methods.pair_records import PairLevel, PairRecord
from hpc_lccsd.numerics.uncertain import BY_PART, TRUNCATION, ZERO, Uncertain
from hpc_lccsd.observables import isotope_constants as shifts
from hpc_lccsd.observables import isotope_lines
from hpc_lccsd.observables.summary import asked_derivatives, beyond_the_field, summarize
from hpc_lccsd.results import Result, State
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty import pair_energies

_LISTED = 4  # configurations of a level
_UNSCREENED = 0.15  # of a derivative's parts that the core's screening of the pair would change


def blank_state(state: str, method: Method, **given: Any) -> State:
    empty = {"history": [], "rivals": [], "configurations": {}, "partial_waves": [], "seconds": 0.0}
    own: dict[str, Any] = empty | {"iterations": 0, "state": state, "method": method.name} | given
    own = dict.fromkeys(field.name for field in fields(State)) | own
    return State(**own)


class PairTotals:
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
        self._totals = {level.name: self._with_errors(level) for level in record.levels}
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
        unit = shifts.UNITS[name]
        near_core = pair_energies.shares(self._record, level)
        term = level.multiplet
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
        choices = self._record.choices
        near_core = pair_energies.shares(self._record, level)
        found = {}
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

    def _with_errors(self, level: PairLevel) -> Uncertain:
        error = pair_energies.level_error(
            self._record, level, self._method, self._errors, self._omitted
        )
        return error + (level.energy + sum(self._parts(level).values()))

    def total(self, level: PairLevel) -> Uncertain:
        return self._totals[level.name]

    def relative_error(self, l: int) -> float:
        """Of what the core adds to h, in the waves of this l."""
        waves = (x for x in self._record.waves if x.l == l and x.correlation)
        return max(
            (self._errors[x.kappa].uncertainty / abs(x.correlation) for x in waves), default=0
        )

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
        return blank_state(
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


def totals_of(contents: Contents, method: Method) -> PairTotals:
    """As the run that solved them had them."""
    record = contents.pairs[method.name]
    contents = replace(contents, job=cast(StoredJob, record.job))
    levels = [level for level in contents.levels if str(level) in record.job["states"]]
    return PairTotals(contents, record, summarize(contents, None, levels), levels)
