"""The sublevels of a level in a magnetic field, with their errors. Energies are in MHz."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpc_lccsd.atom.units import ELECTRON_ANOMALY, MHZ_PER_GAUSS, PROTON_MASS
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.uncertain import TRUNCATION, Uncertain
from hpc_lccsd.numerics.wigner import three_j
from hpc_lccsd.observables.hyperfine import MHZ_PER_HARTREE, PER_BARN, PER_MAGNETON, Nucleus
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import ELECTRIC_HYPERFINE, MULTIPOLES, R_SQUARED
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.observables.zeeman import Coupling, Doublet, Perturbation
from hpc_lccsd.sectors.level import Level

# The terms of a sublevel's energy, and the other sources of its error:
DIPOLE, QUADRUPOLE, ZEEMAN, DIAMAGNETIC = "dipole", "quadrupole", "Zeeman", "diamagnetic"
NUCLEAR, GAPS = "nuclear Zeeman", "gaps"
STEP = 1e-2  # of an uncertainty, for a derivative
_DARK = 1e-20  # of the strongest component


class Constant(NamedTuple):
    """A for the DIPOLE, B for the QUADRUPOLE, or g_J for ZEEMAN."""

    value: float
    uncertainty: float
    computed_error: float  # the relative uncertainty of the computed one
    measured_by: str | None = None
    ratio: float = 1.0  # to the computed one


Constants = Callable[[Level, str], Constant]


@dataclass(frozen=True)
class Fields:
    """Those of the nucleus and of a magnet, as matrices between some levels.

    `elements` is told whether the operator is the nucleus's. `rough` ones serve for diamagnetism.
    """

    stored: Mapping[Level, int]
    two_js: Ints
    elements: Callable[[Operator, bool], Floats]
    rough: Callable[[Operator], Floats]
    nucleus: Nucleus
    gauss: float
    constants: Constants

    def _measured(self, source: str) -> dict[int, Constant]:
        least = 2 if source == QUADRUPOLE else 1
        known = (x for x in self.stored if x.two_j >= least and source != DIAMAGNETIC)
        found = {self.stored[level]: self.constants(level, source) for level in known}
        return {index: x for index, x in found.items() if x.measured_by}

    def _with_measured(self, source: str, z: Floats, unit: Floats) -> Floats:
        """`unit` is the diagonal that a constant of 1 gives."""
        for index, constant in self._measured(source).items():
            z[index, index] = constant.value * unit[index]
        return z

    def _couplings(self) -> Iterator[tuple[str, Coupling]]:
        """The field gives mu_B B (L + g_s S)_0 + B^2 r^2 (1 - C^2_0) / 12, with S = L + 2S - J."""
        nucleus, bohr, j = self.nucleus, MHZ_PER_GAUSS * self.gauss, self.two_js
        size = np.sqrt(j * (j + 2) * (j + 1)) / 2
        if self.gauss:
            moment = self.elements(MULTIPOLES["M1"], False)
            moment = moment + 2 * ELECTRON_ANOMALY * (moment - np.diag(size))
            yield ZEEMAN, Coupling(1, False, bohr * self._with_measured(ZEEMAN, moment, size), 1)
            for sign, operator in ((1, R_SQUARED), (-1, MULTIPOLES["E2"])):
                z = sign * bohr**2 / (3 * MHZ_PER_HARTREE) * self.rough(operator)
                yield DIAMAGNETIC, Coupling(operator.rank, False, z, 2)
        if nucleus.spin and nucleus.magnetic_moment:
            z = (
                PER_MAGNETON
                * nucleus.magnetic_moment
                * self.elements(nucleus.dipole_operator, True)
            )
            yield DIPOLE, Coupling(1, True, self._with_measured(DIPOLE, z, nucleus.spin * size))
        if (nucleus.spin or 0) > 0.5 and (nucleus.quadrupole_moment or self._measured(QUADRUPOLE)):
            z = (
                PER_BARN
                * (nucleus.quadrupole_moment or 0)
                * self.elements(ELECTRIC_HYPERFINE, True)
            )
            unit = 1 / (4 * np.where(j > 1, three_j(j, 4, j, -j, 0, j), 1))
            yield QUADRUPOLE, Coupling(2, True, self._with_measured(QUADRUPOLE, z, unit))

    @cached_property
    def couplings(self) -> list[tuple[str, Coupling]]:
        return list(self._couplings())

    @property
    def sources(self) -> list[str]:
        """Of uncertainty, which are independent."""
        nuclear = [NUCLEAR] * bool(self.gauss and self.nucleus.spin)
        return [*dict.fromkeys(name for name, _ in self.couplings), *nuclear, GAPS]

    def moved(self, size: int, source: str | None, error: Callable[[str], float]) -> Perturbation:
        """With one source moved by STEP of its error. `error` is a computed term's, relative."""

        def moved(coupling: Coupling, name: str) -> Coupling:
            errors = np.full(coupling.reduced.shape, error(name))
            for index, own in self._measured(name).items():
                errors[index, index] = own.uncertainty / abs(own.value or 1)
            return replace(coupling, reduced=coupling.reduced * (1 + STEP * errors))

        nucleus = self.nucleus
        couplings = [moved(x, name) if name == source else x for name, x in self.couplings]
        g_i = nucleus.g_factor * (1 + STEP * nucleus.g_uncertainty * (source == NUCLEAR))
        per_m_i = -MHZ_PER_GAUSS / PROTON_MASS * self.gauss * g_i
        two_i = round(2 * (nucleus.spin or 0))
        return Perturbation(size, two_i, couplings, per_m_i, self.two_js.tolist())


@dataclass(frozen=True)
class Sublevel:
    f: float
    m: float
    m_j: float  # its mean
    energy_mhz: float  # from the level's centre, in no field
    uncertainty_mhz: float
    multiplet: Multiplet
    column: int  # of its doublet


@dataclass(frozen=True, eq=False)
class Multiplet:
    """The sublevels of one level, by F and then by m."""

    level: Level
    index: int  # of the level, in its doublet's perturbation
    gauss: float
    doublet: Doublet
    moved: Mapping[str, Doublet]  # by STEP of each source's uncertainty
    atom: Any  # by which its spectrum finds the wave functions

    @cached_property
    def columns(self) -> Ints:
        doublet = self.doublet
        order = np.lexsort((doublet.two_m, doublet.f))
        return order[doublet.level[order] == self.index]

    @cached_property
    def sublevels(self) -> list[Sublevel]:
        own = self.doublet
        errors = np.linalg.norm([x.energies - own.energies for x in self.moved.values()], axis=0)
        numbers = np.transpose([own.f, own.two_m / 2, own.mean_m_j, own.energies, errors / STEP])
        return [
            Sublevel(f, m, m_j, energy, error, self, k)
            for k in self.columns.tolist()
            for f, m, m_j, energy, error in [numbers[k].tolist()]
        ]

    def values(self, gauss: float, source: str | None = None) -> Floats:
        """[energy or its first or second derivative, sublevel], in any weaker field."""
        own = (self.moved[source] if source else self.doublet).in_field(gauss / self.gauss)
        found = own.energies, own.slopes / self.gauss, own.curvatures / self.gauss**2
        return np.array(found)[:, self.columns]

    def at(self, gauss: float) -> Uncertain:
        """`values`, with their errors."""
        values = self.values(gauss)
        errors = {
            TRUNCATION.named(source, None if source == NUCLEAR else self.level): change / STEP
            for source in self.moved
            for change in [self.values(gauss, source) - values]
        }
        return Uncertain(values, errors)


@dataclass(frozen=True)
class Components:
    """Of the lines from each of a doublet's sublevels."""

    to: Ints  # [component], levels
    gaps: Floats  # [component, sublevel], hartree
    squares: Floats  # [q = -1, 0 or 1, component, sublevel]

    def poles(self, columns: Sequence[int], light: Floats) -> Poles:
        """The mean over some sublevels, in light that has these fractions of each q."""
        up, down = (np.tensordot(x, self.squares[..., columns], 1) for x in (light, light[::-1]))
        lit = up + down > _DARK * self.squares.max()
        gaps, to = self.gaps[:, columns][lit], self.to[np.nonzero(lit)[0]]
        summed = Poles(gaps, (up + down)[lit] / gaps, (up - down)[lit] / gaps, to)
        return summed * (1 / len(columns))
