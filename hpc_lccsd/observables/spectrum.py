"""All that an observable may know of an atom: its levels, gaps, reduced elements and poles.

Each sector supplies these in a folder of its own. Units are atomic unless they are named.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

from hpc_lccsd.io.contents import Physics
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import ClockQuantity, Energy, Quote
from hpc_lccsd.methods.method import Method
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.uncertain import Uncertain
from hpc_lccsd.observables.hyperfine import Nucleus
from hpc_lccsd.observables.multiplet import Constants, Multiplet, Sublevel
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.sectors.level import Level

DHF_SHARE = 0.5  # the relative uncertainty of a value that has no correlation in it
NEAR = 0.8  # of a line's frequency, from which the light feels that line


class Term(NamedTuple):
    """What the levels of a multiplet have in common."""

    configuration: Hashable
    l: int
    s: float


class Line(NamedTuple):
    """In DHF, to a level that need not be stored."""

    to: Level
    gap: float  # that level's energy less this one's: measured, where both are known
    element: float


class CoreExcitedLine(NamedTuple):
    """A rough estimate."""

    gap: float
    gap_error: float
    element: float
    description: str


class Unstored(NamedTuple):
    """The poles of a polarizability that are no lines to stored levels."""

    tail: Uncertain
    core: Uncertain
    valence_core: Uncertain
    response: Poles  # its lines, which are in the tail
    gap_errors: Floats  # of the tail's poles


class Ionizing(NamedTuple):
    """A dipole polarizability at one frequency, but for the core's and some stored lines."""

    real: Uncertain
    imaginary: Uncertain
    without: list[Level]  # the ends of those lines


class ResolvedLines(NamedTuple):
    """The dipole poles of some sublevels, in light of one polarization."""

    stored: Uncertain
    beyond_centres: Uncertain  # what the other lines gain by being resolved
    weights: Floats  # [m_j, rising], within the level


def line_rank(spectrum: "Spectrum", a: Level, b: Level) -> int:
    """Of the lowest multipole that joins two levels, which is the most that m changes by."""
    return max(1, abs(spectrum.term(a).l - spectrum.term(b).l), abs(a.two_j - b.two_j) // 2)


class Spectrum(Protocol):
    """Methods are collective, and take stored levels unless they say otherwise."""

    z: int
    species: str
    physics: Physics
    method: Method
    variants: Sequence[Hashable]  # of the method, which an uncertain value carries along
    levels: list[Level]  # those that are stored
    ground: Level  # in DHF
    notes: list[str]

    def quote(self, x: Uncertain) -> Quote:
        """With the spread of its variants among its errors."""

    def named(self, names: Sequence[str]) -> list[Level]:
        """Those that a request spells so, each once."""

    def term(self, level: Level) -> Term: ...

    def index(self, level: Level) -> int:
        """By which a pole names any level."""

    def level_at(self, index: int) -> Level: ...

    def energy(self, level: Level) -> Energy: ...

    def dhf_energy(self, level: Level) -> float: ...

    def correlation(self, level: Level) -> float:
        """That of SD, as a measure of DHF's errors."""

    def square_radius(self, level: Level) -> float:
        """Of any level."""

    def gap(self, a: Level, b: Level) -> Uncertain:
        """E_a - E_b: measured where both are, since errors cancel within one source."""

    def computed_gap(self, a: Level, b: Level) -> Uncertain: ...

    def element(self, operator: Operator, a: Level, b: Level) -> Uncertain:
        """<a||operator||b>."""

    def dhf_element(self, operator: Operator, a: Level, b: Level) -> float: ...

    def terms(self, operator: Operator, a: Level, b: Level) -> tuple[dict[str, float], float]:
        """What correlation adds to an element, and the divisor that normalizes the whole."""

    def warn_of(self, operator: Operator) -> None:
        """Note what a list of its elements lacks."""

    def lines(self, level: Level, multipole: str) -> list[Line]: ...

    def shortest_wavelength(self, level: Level) -> float:
        """In nm, at which its polarizability can be had from what is stored."""

    def core_excited_lines(
        self, level: Level, multipole: str, reach: float | None = None
    ) -> list[CoreExcitedLine]:
        """Those down from it, or all whose gap may be below `reach`."""

    def unstored(self, level: Level, multipole: str, kind: str) -> Unstored: ...

    def ionizing(self, level: Level, kind: str, omega: float) -> Ionizing | None:
        """None unless this light ionizes the level."""

    def induced_decays(self, level: Level, nucleus: Nucleus) -> list[tuple[Level, Uncertain]]:
        """The E1 lines that the hyperfine interaction opens, with the squares of their elements."""

    def clock_line(self, a: Level, b: Level, nucleus: Nucleus) -> list[ClockQuantity]:
        """What opens and shifts the line, if it is one between two levels with J = 0."""

    def multiplet(
        self, level: Level, nucleus: Nucleus, gauss: float, constants: Constants
    ) -> Multiplet: ...

    def resolved_lines(self, sublevels: Sequence[Sublevel], light: Floats) -> ResolvedLines:
        """The mean over some of one level, in light with these fractions of q = -1, 0 and 1."""


class SpectrumOfOrbitals(Spectrum, Protocol):
    """Of one electron, whose DHF orbitals tell of the levels that are not stored."""

    def main_decays(self, level: Level) -> list[Level]: ...

    def lacking(self, request: Request) -> list[Level]:
        """Those that another request would need to be stored."""

    def mixed_dipole(self, b: Level, scalar: Operator, a: Level) -> list[tuple[float, Uncertain]]:
        """Sums of <b||E1||n> <n||scalar||a> / (E_n - E_a), and of the other order over E_n - E_b.

        Each is given in DHF over all n, and at its best over those that are not stored.
        """

    def weak_interaction(self) -> Operator: ...
