"""What is known of a level besides its amplitudes. Energies are in hartree.

The fields are the attributes and datasets of docs/reference.md, so they may not be renamed.
"""

from dataclasses import dataclass, field
from typing import Any

SAME_ROOT = 0.5  # the overlap of two normalized vectors, from which they are of one root


@dataclass
class SolveRecord:
    """One iterative solution, finished or not."""

    solver: str
    stop: str
    tolerance: float
    history: list[tuple[float, float]] = field(default_factory=list)  # energy, residual
    converged: bool = False
    failure: str | None = None  # None also while it is unfinished
    seconds: float = 0.0
    space: str | None = None  # the size of its compact space
    holes: str | None = None  # the core shells in what it adds to SD; None for all
    # Valence states only:
    near: float | None = None  # the user's choice of root
    weight: float | None = None
    outside: float | None = None  # the share of its amplitudes that its compact space lacks
    rivals: list[tuple[float, float]] = field(default_factory=list)  # energy, weight
    configurations: dict[str, float] = field(default_factory=dict)  # weights
    overlaps: dict[str, float] = field(default_factory=dict)  # with states that it may repeat
    warnings: list[str] = field(default_factory=list)
    derivatives: dict[str, float] = field(default_factory=dict)  # of dE beyond the second order

    def all_warnings(self, name: str) -> list[str]:
        """A file of format 1 holds those about overlaps as text, and may have them twice."""
        repeats = [
            f"{other} and {name} may have landed on the same root (overlap {overlap:.2f}); "
            "choose another root for one of them with --root"
            for other, overlap in self.overlaps.items()
        ]
        return list(dict.fromkeys(self.warnings + repeats))

    @property
    def choices(self) -> tuple[object, ...]:
        """What sets the answer, and not only its precision."""
        return self.near, self.space, self.holes

    @property
    def energy(self) -> float | None:
        return self.history[-1][0] if self.converged else None


@dataclass
class Record:
    """Of the core, or of one level."""

    dhf: float | None = None  # with the Coulomb interaction alone
    spline_error: float | None = None  # `dhf`, less that of a larger basis
    breit: float | None = None
    qed: float | None = None
    breit_two_body: float | None = None
    breit_frequency: float | None = None
    second_order: float | None = None
    partial_waves: list[float] = field(default_factory=list)  # of the second order, by l
    relaxation: float | None = None  # of a hole: what the second order lowers its ion by
    third_order_extra: float | None = None
    second_order_tail: float | None = None
    second_order_tail_uncertainty: float | None = None
    tail_scale: float | None = None
    experiment_cm: float | None = None
    omitted: float | None = None  # the size of what the Hamiltonian lacks
    omitted_parts: list[float] = field(default_factory=list)  # Breit, QED and recoil, with signs
    mixing: float | None = None  # the doubt that core-excited levels cast on SD's energy
    warnings: list[str] = field(default_factory=list)
    # The core only. A level is n, kappa and its removal energy [1/cm]:
    given_levels: list[tuple[int, int, float]] | None = None  # from `experiment`, in all runs
    table_levels: list[tuple[int, int, float, float]] | None = None  # `levels`, with precisions
    table_doubt: str | None = None  # about that table's limit
    # Derivatives, by the name of a change in the Hamiltonian:
    dhf_derivatives: dict[str, float] = field(default_factory=dict)
    second_order_derivatives: dict[str, list[float]] = field(default_factory=dict)  # by l
    solves: dict[Any, SolveRecord] = field(default_factory=dict)  # by Method
