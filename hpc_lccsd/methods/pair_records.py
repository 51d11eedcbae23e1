"""What is known of the levels of two valence electrons. Energies are in hartree.

The fields are stored in a result file, so they may not be renamed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hpc_lccsd.atom.pair_names import PairName, place_name, split_label
from hpc_lccsd.atom.shells import l_of_kappa

_LEADING, _RIVAL = 0.5, 1 / 3  # the least weight of a name that is clear, and the most of another
_RECOGNIZED = 0.2  # the weight by which a name finds a level


@dataclass
class PairLevel:
    """Its label is only a name. Lists run over the waves of `PairRecord`."""

    j: int
    parity: int
    place: int
    energy: float
    label: str
    weights: dict[str, float]  # by name, in LS coupling
    jj_weights: dict[str, float]
    iterations: int = 0
    g_j: float | None = None
    tail: float = 0.0  # of the pair's own partial waves
    breit: float | None = None
    breit_mixing: list[float] = field(default_factory=list)  # with the others of its J and parity
    repulsion: float = 0.0  # the mean of V
    added: float = 0.0  # the mean of what the core adds to V
    correlation: list[float] = field(default_factory=list)  # the derivatives by lambda, through h
    screening: list[float] = field(default_factory=list)  # and through V
    unsolved: float = 0.0  # its weight outside the orbitals whose doubles are solved
    derivatives: dict[str, float] = field(default_factory=dict)  # in the frozen core
    recoil: float | None = None  # the two electrons' own part of the specific mass shift
    open_core: bool = False  # whether core-excited levels may be near it
    degeneracy: float = 0.0  # from 0 to 1: with the configurations that open an s^2 of its own n
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.label or place_name(self.j, self.parity, self.place)

    @property
    def is_mixed(self) -> bool:
        others = (weight for name, weight in self.weights.items() if name != self.label)
        return self.weights.get(self.label, 0) < _LEADING or max(others, default=0) > _RIVAL

    @property
    def multiplet(self) -> tuple[str, str] | None:
        return split_label(self.label)[:2] if self.label else None


@dataclass
class PairWave:
    """The ion's lowest level of one kappa, as h has it."""

    n: int
    kappa: int
    energy: float
    correlation: float  # the derivative by lambda
    scale: float  # lambda
    misfit: float | None  # to the level that lambda was fitted to, if there was one
    lowered: float  # the energy of the doubles, to keep it from a core-excited level
    derivatives: dict[str, float] = field(default_factory=dict)  # in the frozen core

    @property
    def l(self) -> int:
        return l_of_kappa(self.kappa)


@dataclass
class PairRecord:
    """Of one method."""

    choices: dict[str, Any]  # all that sets the answer, but for the names
    job: dict[str, Any]  # the keys of the run that made it
    names: list[str]
    waves: list[PairWave]
    levels: list[PairLevel]  # from the lowest
    core_gap: float = 1.0  # from the core's highest orbital to the lowest one above it
    seconds: float = 0.0


def _by_label(label: str, levels: Sequence[PairLevel]) -> list[PairLevel]:
    def weight(level: PairLevel) -> float:
        own = max(level.weights.get(label, 0), level.jj_weights.get(label, 0))
        return own + (level.label == label) * (own > _RECOGNIZED / 2)

    best = max(levels, key=weight, default=None)
    return [best] if best and weight(best) > _RECOGNIZED else []


def named_levels(name: PairName, levels: Sequence[PairLevel]) -> list[PairLevel]:
    """`levels` rise in energy."""
    if name.configuration:
        return [x for label in name.labels() for x in _by_label(label, levels)]
    if name.is_lowest:  # a term is not cut short
        terms = {x.multiplet for x in levels[: name.count] if not x.is_mixed}
        return [x for i, x in enumerate(levels) if i < name.count or x.multiplet in terms]
    own = [x for x in levels if name.j in (None, x.j) and name.parity in (None, x.parity)]
    if not name.term:
        return own[name.first : name.first + name.count]
    lowest = next((x.multiplet for x in own if x.multiplet and x.multiplet[1] == name.term), None)
    return [x for x in own if lowest and x.multiplet == lowest]
