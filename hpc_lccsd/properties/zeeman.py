"""The hyperfine sublevels of one level in a magnetic field. Other levels are taken to be far."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.units import MHZ_PER_GAUSS, PROTON_MASS
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.properties.light import Sublevel


@dataclass(frozen=True)
class Constants:
    """Of a level, each as a value and its uncertainty. A and B are in MHz."""

    a: tuple[float, float]
    b: tuple[float, float]
    g: tuple[float, float]


def _spin(j: float) -> tuple[Floats, Floats]:
    """m, rising, and the raising operator."""
    m = np.arange(-j, j + 0.5)
    return m, np.diag(np.sqrt(j * (j + 1) - m[:-1] * (m[:-1] + 1)), -1)


def sublevels(
    state: Shell, spin: float, moment: float, constants: Constants, gauss: float
) -> Iterator[tuple[Sublevel, float]]:
    """Each with the uncertainty of its energy [MHz].

    F is that of the sublevel which it becomes as the field falls: those of one m never cross.
    """
    j, i = state.two_j / 2, spin
    (m_j, up_j), (m_i, up_i) = _spin(j), _spin(i)
    flip, squares = np.kron(up_j, up_i.T), i * (i + 1) * j * (j + 1)
    dot = np.diag(np.kron(m_j, m_i)) + (flip + flip.T) / 2
    size = 2 * i * (2 * i - 1) * j * (2 * j - 1)
    quadrupole = (3 * dot @ dot + 1.5 * dot - squares * np.eye(len(dot))) / (size or np.inf)
    of_j, of_i = np.repeat(m_j, len(m_i)), np.tile(m_i, len(m_j))
    terms = np.array([dot, quadrupole, np.diag(MHZ_PER_GAUSS * gauss * of_j)])
    values, doubts = np.transpose([constants.a, constants.b, constants.g])
    nuclear = np.diag(-MHZ_PER_GAUSS / PROTON_MASS * gauss * moment / (i or 1) * of_i)
    for m in np.unique(of_j + of_i):
        block = np.ix_(*[of_j + of_i == m] * 2)
        own = terms[:, *block]
        free = np.linalg.eigh(np.tensordot(values[:2], own[:2], 1))[1]
        f_squared = i * (i + 1) + j * (j + 1) + 2 * np.diag(free.T @ own[0] @ free)
        energies, vectors = np.linalg.eigh(np.tensordot(values, own, 1) + nuclear[block])
        for squared, energy, vector in zip(f_squared, energies, vectors.T, strict=True):
            weights = np.bincount((of_j[block[1][0]] + j).astype(int), vector**2, len(m_j))
            f = round(np.sqrt(4 * squared + 1) - 1) / 2
            doubt = float(np.linalg.norm(doubts * (own @ vector @ vector)))
            yield Sublevel(state, float(m), weights.astype(float), f, float(energy)), doubt
