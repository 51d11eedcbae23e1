"""A polarizability as a sum over poles, and the light shifts that follow from it."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq

from hpc_lccsd.angular.wigner import three_j
from hpc_lccsd.atom.units import SPEED_OF_LIGHT
from hpc_lccsd.kernels.arrays import Floats, Ints

_FAR = 60  # a gap of this many kT is well above all the thermal light


@dataclass(frozen=True)
class Poles:
    """alpha(omega) = sum (strengths + odd * omega / gaps) / (1 - (omega / gaps)^2).

    In atomic units. Only a vector polarizability has the odd part.
    """

    gaps: Floats
    strengths: Floats
    odd: Floats | float = 0.0

    def terms(self, omega: ArrayLike) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.asarray(omega)[..., None] / self.gaps
            return (self.strengths + self.odd * ratio) / (1 - ratio**2)

    def __call__(self, omega: ArrayLike) -> Floats:
        return np.sum(self.terms(omega), -1)

    def from_above(self, energy: float) -> "Poles":
        """For a state that lies higher by this energy."""
        ratio = self.gaps / (self.gaps - energy)
        return Poles(self.gaps - energy, ratio * self.strengths, ratio * self.odd)

    def __add__(self, other: "Poles") -> "Poles":
        odd = np.append(self.odd + 0 * self.gaps, other.odd + 0 * other.gaps)
        return Poles(
            np.append(self.gaps, other.gaps), np.append(self.strengths, other.strengths), odd
        )

    def __mul__(self, factor: float) -> "Poles":
        return Poles(self.gaps, factor * self.strengths, factor * self.odd)

    def __sub__(self, other: "Poles") -> "Poles":
        return self + other * -1


NO_POLES = Poles(np.zeros(0), np.zeros(0))
KINDS = ("scalar", "tensor", "vector")


@cache
def _shares(rank: int, two_j: int, other: int) -> Floats:
    """Of a line, by kind: the parts of its strength that go as 1, as `alignment` and as m / 2j."""
    m = np.arange(-two_j, two_j + 1, 2)
    down, along, up = (three_j(other, 2 * rank, two_j, -m - q, q, m) ** 2 for q in (-2, 0, 2))
    shapes = np.array([0 * m + 1, [alignment(two_j, x) for x in m.tolist()], m / (2 * two_j)])
    sizes = np.sum(shapes**2, axis=1)
    return np.sum(shapes * [2 * along, 2 * along, up - down], axis=1) / np.where(sizes, sizes, 1)


def multipole_poles(
    kind: str, rank: int, two_j: int, others: Ints, gaps: Any, squares: Any
) -> Poles:
    """From each line's doubled j, gap and squared reduced element. A complex pair of lines keeps
    its static value."""
    shares = [_shares(rank, two_j, other)[KINDS.index(kind)] for other in others.tolist()]
    sizes = np.real(squares / gaps) * shares
    return (
        Poles(np.real(gaps), 0 * sizes, sizes) if kind == "vector" else Poles(np.real(gaps), sizes)
    )


def alignment(two_j: int, two_m: int) -> float:
    """alpha = scalar + alignment * tensor, in light polarized along the axis."""
    j, m = two_j / 2, two_m / 2
    return (3 * m**2 - j * (j + 1)) / (j * (2 * j - 1)) if two_j > 1 else 0.0


def _thermal_factor(y: float) -> float:
    """The mean of 1 / (1 - (x / y)^2) over Planck's spectrum in x = omega / kT."""
    if y > _FAR:
        return 1 + 40 * np.pi**2 / (21 * y**2) + 8 * np.pi**4 / y**4

    def regular(x: float) -> float:
        return -(x**3) / np.expm1(x) / (x + y) if x else 0.0

    return quad(regular, 0, 2 * _FAR, weight="cauchy", wvar=y, limit=200)[0] * y**2 * 15 / np.pi**4


def blackbody_shift(poles: Poles, temperature: float, static: bool = False) -> float:
    """-(2 / pi c^3) integral of alpha(omega) omega^3 / (exp(omega / kT) - 1); kT is in hartree."""
    factors = [1 if static else _thermal_factor(abs(gap) / temperature) for gap in poles.gaps]
    return float(
        -2 * np.pi**3 / 15 * temperature**4 / SPEED_OF_LIGHT**3 * (poles.strengths @ factors)
    )


def zeros(poles: Poles, low: float, high: float) -> list[float]:
    """The frequencies between `low` and `high` at which the sum changes sign, poles aside."""
    gaps = np.abs(poles.gaps)
    edges = np.unique([low, high, *gaps[(low < gaps) & (gaps < high)]])
    crowded = (1 + np.tanh(np.linspace(-8, 8, 401))) / 2  # a weak line has its zero close by
    found = []
    for left, right in pairwise(edges):
        omega = left + (right - left) * crowded
        signs = np.sign(poles(omega))
        found += [
            brentq(poles, *omega[i : i + 2], xtol=1e-15)
            for i in np.flatnonzero(signs[1:] * signs[:-1] < 0)
        ]
    return found
