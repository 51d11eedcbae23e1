"""Results as plain objects. Energies are in hartree unless named otherwise.

A value that was not asked for, or that did not converge, is None.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from hpc_lccsd.atom.shells import parse_core, parse_state
from hpc_lccsd.atom.units import CM_PER_HARTREE
from hpc_lccsd.doubts import budget as budgets
from hpc_lccsd.doubts import tail as tails
from hpc_lccsd.errors import InputError
from hpc_lccsd.job.methods import METHODS, core_method, level
from hpc_lccsd.records.ledger import CORE, Ledger, Record

if TYPE_CHECKING:
    from hpc_lccsd.basis.orbitals import Basis
    from hpc_lccsd.kernels.arrays import Floats


@dataclass(frozen=True)
class Stage:
    """What the core and a state have in common."""

    second_order: float | None
    correlation: float | None
    iterations: int
    converged: bool
    failure: str | None
    seconds: float
    history: list[dict[str, float | None]]  # energy and residual after each iteration


@dataclass(frozen=True)
class Core(Stage):
    """correlation = sd + nonlinear + triples. A state has these fields too."""

    sd: float | None  # all orders, the second among them
    nonlinear: float | None  # CCSD less SD
    space: str | None  # the size of CCSD's compact space
    holes: str | None  # the core shells in the terms beyond SD; None for all
    triples: float | None = None  # what they add to SD or to CCSD


@dataclass(frozen=True)
class State(Stage):
    """total = dhf + breit + correlation + tail, and correlation = sd + nonlinear + triples."""

    state: str
    method: str
    dhf: float | None
    breit: float | None
    sd: float | None
    triples: float | None
    third_order_extra: float | None  # not part of the total
    tail: float | None
    tail_uncertainty: float | None
    second_order_tail: float | None  # the tail before it is scaled to all orders
    total: float | None
    removal_energy_cm: float | None
    experiment_cm: float | None
    difference_cm: float | None  # ours minus experiment
    weight: float | None
    rivals: list[dict[str, float]]  # correlation and weight of each competing root
    configurations: dict[str, float]
    partial_waves: list[float]
    dhf_uncertainty: float | None = None  # from the number of splines
    nonlinear: float | None = None
    space: str | None = None
    holes: str | None = None
    uncertainty_cm: float | None = None  # of the removal energy
    budget_cm: dict[str, float] | None = None  # its parts, which add in quadrature


@dataclass(frozen=True)
class Orbital:
    """A DHF orbital on a quadrature grid: sum(weights * (large**2 + small**2)) = 1."""

    energy: float
    r: Floats  # bohr
    weights: Floats
    large: Floats
    small: Floats


@dataclass(frozen=True)
class Result:
    species: str
    method: str
    settings: dict[str, Any]
    core: Core
    states: list[State]
    warnings: list[str]
    interrupted: str | None = None  # why the run stopped early
    properties: dict[str, Any] | None = None
    profile: dict[str, Any] | None = None
    _basis: Basis | None = field(default=None, repr=False, compare=False)

    @property
    def converged(self) -> bool:
        return self.core.converged and all(state.converged for state in self.states)

    def __getitem__(self, label: str) -> State:
        name = str(parse_state(label))
        for state in self.states:
            if state.state == name:
                return state
        raise KeyError(f"{name} is not among {', '.join(s.state for s in self.states)}")

    def orbital(self, label: str) -> Orbital:
        """Any orbital of the basis, in the core or above it."""
        basis, shell = self._basis, parse_state(label)
        if basis is None or shell.l > basis.settings.lmax or shell.nodes >= basis.size:
            raise InputError(
                f"{shell} is not in the basis; run with more orbitals or a higher lmax"
            )
        large, small = basis.radial(shell).copy()
        grid = basis.grid
        return Orbital(basis.energy(shell), grid.r.copy(), grid.weights.copy(), large, small)

    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints."""
        document = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        states = [{"state": state.state} | asdict(state) for state in self.states]
        return document | {"converged": self.converged, "core": asdict(self.core), "states": states}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _part(name: str, record: Record, method: str) -> float | None:
    """What one of a method's solves adds to the one before it."""
    chain = METHODS[method].valence
    for before, step in pairwise(chain):
        energies = [record.solves[x].energy if x in record.solves else None for x in (before, step)]
        if METHODS[step].part == name and energies[0] is not None and energies[1] is not None:
            return energies[1] - energies[0]
    return None


def _stage(record: Record, method: str) -> Core:
    solves = [record.solves[name] for name in METHODS[method].valence if name in record.solves]
    last = record.solves.get(method)
    correlation = {"dhf": 0.0, "mbpt2": record.second_order}.get(
        method, last.energy if last else None
    )
    failure = next((solve.failure for solve in reversed(solves) if solve.failure), "is unfinished")
    history = [
        {"energy": _finite(energy), "residual": _finite(residual)}
        for solve in solves
        for energy, residual in solve.history
    ]
    sd = record.solves["sd"].energy if METHODS[method].valence and "sd" in record.solves else None
    return Core(
        second_order=None if method == "dhf" else record.second_order,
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


def _state(name: str, record: Record, method: str, tail_share: float | None) -> State:
    """`tail_share` is the least relative uncertainty of the tail, or None to leave the tail out."""
    stage = _stage(record, method)
    tail, uncertainty = (
        (None, None) if tail_share is None else budgets.tail_of(record, method, tail_share)
    )
    total = removal = difference = None
    if stage.correlation is not None and record.dhf is not None:
        total = record.dhf + (record.breit or 0) + stage.correlation + (tail or 0)
        removal = -total * CM_PER_HARTREE
        difference = record.experiment_cm and removal - record.experiment_cm
    solve = record.solves.get(method) if stage.converged else None
    budget = None
    if total is not None and method != "dhf" and record.omitted is not None:
        parts = budgets.energy_budget(record, method, uncertainty)
        budget = {name: CM_PER_HARTREE * x for name, x in zip(budgets.PARTS, parts, strict=True)}
    return State(
        **vars(stage),
        state=name,
        method=method,
        dhf=record.dhf,
        breit=record.breit,
        third_order_extra=record.third_order_extra,
        tail=tail,
        tail_uncertainty=uncertainty,
        second_order_tail=None if tail is None else record.second_order_tail,
        total=total,
        removal_energy_cm=removal,
        experiment_cm=record.experiment_cm,
        difference_cm=difference,
        weight=solve.weight if solve else None,
        rivals=[{"correlation": e, "weight": w} for e, w in solve.rivals] if solve else [],
        configurations=solve.configurations if solve else {},
        partial_waves=[] if method == "dhf" else record.partial_waves,
        dhf_uncertainty=budgets.spline_uncertainty(record),
        uncertainty_cm=math.hypot(*budget.values()) if budget else None,
        budget_cm=budget,
    )


def _highest_method(record: Record) -> str:
    converged = [name for name, solve in record.solves.items() if solve.converged]
    return max(
        converged or record.solves,
        default="dhf" if record.second_order is None else "mbpt2",
        key=level,
    )


def summarize(ledger: Ledger, basis: Basis | None, states: list[str] | None = None) -> Result:
    """The latest job's view of `states`. By default all that is stored, each state at its best."""
    method = ledger.job["method"]
    lmax, closed = ledger.physics["lmax"], parse_core(ledger.physics["core"])
    results, warnings = [], list(ledger.records.get(CORE, Record()).warnings)
    for name in ledger.states if states is None else states:
        record, best, shell = ledger.records[name], method, parse_state(name)
        record = replace(record, solves=record.current_solves)
        if states is None:
            asked = method if name in ledger.job["states"] else "dhf"
            best = max(asked, _highest_method(record), key=level)
        with_tail = not states or ledger.job["extrapolate"]
        share = tails.least_share(lmax, closed, shell) if with_tail else None
        results.append(state := _state(name, record, best, share))
        solve = record.solves.get(best)
        warnings += (solve.all_warnings(name) if solve else []) + record.warnings
        if state.tail and best != "mbpt2" and tails.is_unreliable(lmax, closed, shell):
            warnings.append(tails.warning(lmax, shell))
    method = max((state.method for state in results), key=level, default=method)
    core = _stage(ledger.records.get(CORE, Record()), core_method(method))
    species = ledger.physics["species"]
    return Result(species, method, dict(ledger.physics), core, results, warnings, _basis=basis)
