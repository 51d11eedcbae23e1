"""A polarizability as a sum over poles, and the light shifts that follow from it."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gamma, zeta

from hpc_lccsd.atom.units import SPEED_OF_LIGHT
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.wigner import three_j

_FAR = 60  # a gap of this many kT is well above all the thermal light
_POWERS = np.arange(0, 24, 2)
_PLANCK_MOMENTS = 15 / np.pi**4 * gamma(_POWERS + 4) * zeta(_POWERS + 4)  # of omega / kT


@dataclass(frozen=True)
class Poles:
    """alpha(omega) = sum (strengths + odd * omega / gaps) / (1 - (omega / gaps)^2).

    In atomic units. Only a vector polarizability has the odd part.
    """

    gaps: Floats
    strengths: Floats
    odd: Floats | float = 0.0
    to: Any = -1  # the indices of the levels at the lines' other ends, or -1

    def terms(self, omega: ArrayLike) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.asarray(omega)[..., None] / self.gaps
            return (self.strengths + self.odd * ratio) / (1 - ratio**2)

    def __call__(self, omega: ArrayLike) -> Floats:
        return np.sum(self.terms(omega), -1)

    def __post_init__(self) -> None:
        if np.isscalar(self.to):
            object.__setattr__(self, "to", np.full(len(self.gaps), self.to))

    def _arrays(self) -> list[Any]:
        return [self.gaps, self.strengths, self.odd + 0 * self.gaps, self.to]

    def __getitem__(self, chosen: Any) -> "Poles":
        return Poles(*(x[chosen] for x in self._arrays()))

    def moved(self, step: Floats | float) -> "Poles":
        """With wider gaps, and the same elements."""
        return replace(self, gaps=self.gaps + step) * (self.gaps / (self.gaps + step))

    def __add__(self, other: "Poles") -> "Poles":
        return Poles(*map(np.append, self._arrays(), other._arrays()))

    def __mul__(self, factor: Floats | float) -> "Poles":
        return Poles(self.gaps, factor * self.strengths, factor * self.odd, self.to)

    def __sub__(self, other: "Poles") -> "Poles":
        return self + other * -1


NO_POLES = Poles(np.zeros(0), np.zeros(0))
KINDS = ("scalar", "tensor", "vector")


@cache
def _angular(rank: int, two_j: int, other: int) -> Floats:
    """Of a line, by kind: the parts of its strength that go as 1, as `alignment` and as m / 2j."""
    m = np.arange(-two_j, two_j + 1, 2)
    down, along, up = (three_j(other, 2 * rank, two_j, -m - q, q, m) ** 2 for q in (-2, 0, 2))
    shapes = np.array([0 * m + 1, [alignment(two_j, x) for x in m.tolist()], m / (2 * two_j or 1)])
    sizes = np.sum(shapes**2, axis=1)
    return np.sum(shapes * [2 * along, 2 * along, up - down], axis=1) / np.where(sizes, sizes, 1)


def multipole_poles(
    kind: str, rank: int, two_j: int, others: Ints, gaps: Any, squares: Any
) -> Poles:
    """From each line's doubled j, gap and squared reduced element. A complex pair of lines keeps
    its static value."""
    angular = [_angular(rank, two_j, other)[KINDS.index(kind)] for other in others.tolist()]
    sizes = np.real(squares / gaps) * angular
    gaps = np.real(gaps)
    return Poles(gaps, 0 * sizes, sizes) if kind == "vector" else Poles(gaps, sizes)


def from_resolvent(kind: str, two_j: int, other: int, up: complex, down: complex) -> complex:
    """A dipole polarizability, from the sums of |z|^2 / (gap -+ omega) over the levels of one j."""
    sign = -1 if kind == "vector" else 1
    return complex(_angular(1, two_j, other)[KINDS.index(kind)] * (up + sign * down) / 2)


def constant(value: float) -> Poles:
    """The same at every frequency."""
    return Poles(np.array([1e9]), np.array([value]))


def alignment(two_j: int, two_m: int) -> float:
    """alpha = scalar + alignment * tensor, in light polarized along the axis."""
    j, m = two_j / 2, two_m / 2
    return (3 * m**2 - j * (j + 1)) / (j * (2 * j - 1)) if two_j > 1 else 0.0


@lru_cache(1 << 14)
def _thermal_factor(y: float) -> float:
    """The mean of 1 / (1 - (x / y)^2) over Planck's spectrum in x = omega / kT.

    A hyperfine clock's shift is a difference of 1e-6 of these, so they need twelve digits.
    """
    if y > _FAR:
        return float(_PLANCK_MOMENTS @ (1 / y) ** _POWERS)

    def regular(x: float) -> float:
        return -(x**3) / np.expm1(x) / (x + y) if x else 0.0

    found = quad(
        regular, 0, 2 * _FAR, weight="cauchy", wvar=y, limit=200, epsabs=1e-14, epsrel=1e-11
    )
    return float(found[0] * y**2 * 15 / np.pi**4)


def blackbody_shift(poles: Poles, temperature: float, static: bool = False) -> float:
    """-(2 / pi c^3) integral of alpha(omega) omega^3 / (exp(omega / kT) - 1); kT is in hartree."""
    factors = [1 if static else _thermal_factor(abs(gap) / temperature) for gap in poles.gaps]
    return float(
        -2 * np.pi**3 / 15 * temperature**4 / SPEED_OF_LIGHT**3 * (poles.strengths @ factors)
    )


def zeros(poles: Poles, low: float, high: float, resolution: float = 0.0) -> list[float]:
    """The frequencies between `low` and `high` at which the sum changes sign, poles aside.

    None is sought between two poles that are nearer than `resolution`.
    """
    gaps = np.abs(poles.gaps)
    edges = np.unique([low, high, *gaps[(low < gaps) & (gaps < high)]])
    crowded = (1 + np.tanh(np.linspace(-8, 8, 401))) / 2  # a weak line has its zero close by
    found = []
    for left, right in pairwise(edges):
        if right - left < resolution and low < left and right < high:
            continue
        omega = left + (right - left) * crowded
        signs = np.sign(poles(omega))
        found += [
            brentq(poles, *omega[i : i + 2], xtol=1e-15)
            for i in np.flatnonzero(signs[1:] * signs[:-1] < 0)
        ]
    return found
