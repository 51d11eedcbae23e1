"""Results as plain objects. Energies are in hartree unless named otherwise.

A value that was not asked for, or that did not converge, is None.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from hpc_lccsd.atom.pair_names import parse_pair_name
from hpc_lccsd.atom.shells import parse_core, parse_state
from hpc_lccsd.errors import InputError

if TYPE_CHECKING:
    from hpc_lccsd.numerics.arrays import Floats
    from hpc_lccsd.orbitals.basis import Basis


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
    """total = dhf + breit + qed + correlation + tail + breit_two_body + breit_frequency + recoil,
    and correlation = sd + nonlinear + triples. A level of two electrons is not so divided."""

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
    qed: float | None = None
    breit_two_body: float | None = None
    breit_frequency: float | None = None
    recoil: float | None = None
    # Derivatives of the total:
    field_shift: float | None = None  # MHz / fm^2
    field_shift_uncertainty: float | None = None
    normal_mass_shift: float | None = None  # GHz u
    normal_mass_shift_uncertainty: float | None = None
    specific_mass_shift: float | None = None  # GHz u
    specific_mass_shift_uncertainty: float | None = None
    q: float | None = None  # 1/cm
    q_uncertainty: float | None = None
    j: float | None = None
    parity: str | None = None  # "even" or "odd"
    excitation_cm: float | None = None  # above the ground state
    excitation_uncertainty_cm: float | None = None
    excitation_experiment_cm: float | None = None
    g_j: float | None = None
    mixed: bool | None = None  # whether its name describes under half of it, or another a third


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
    lines: list[dict[str, Any]] = field(default_factory=list)
    ionization_energy_cm: float | None = None
    ionization_uncertainty_cm: float | None = None
    ionization_experiment_cm: float | None = None
    ion: list[dict[str, Any]] | None = None  # with two valence electrons: its levels, and lambda
    valence_electrons: int = 1  # 0 for a closed shell, and -1 for a hole in one

    @property
    def converged(self) -> bool:
        return self.core.converged and all(state.converged for state in self.states)

    def __getitem__(self, label: str) -> State:
        name = str(parse_state(label)) if self.ion is None else self._pair_level(label)
        for state in self.states:
            if state.state == name:
                return state
        raise KeyError(f"{name} is not among {', '.join(s.state for s in self.states)}")

    def _pair_level(self, text: str) -> str:
        name = parse_pair_name(text, parse_core(self.settings["core"]))
        return name.labels()[0] if name.configuration and name.is_one_level else text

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
