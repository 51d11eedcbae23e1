"""The doubts about elements and gaps that the spread of the variants does not show."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpc_lccsd.atom.units import CM_PER_HARTREE, ELECTRON_ANOMALY
from hpc_lccsd.basis.orbitals import Basis
from hpc_lccsd.doubts import splines
from hpc_lccsd.doubts.core_excited import Level
from hpc_lccsd.job.methods import METHODS
from hpc_lccsd.kernels.arrays import Floats
from hpc_lccsd.properties.one_body import Operator
from hpc_lccsd.properties.operators import MULTIPOLES, orbital_matrix

if TYPE_CHECKING:
    from hpc_lccsd.properties.spectrum import Spectrum

DHF_SHARE = 0.5  # of a value that has no correlation in it
_NO_VARIANT = 0.3  # of the correlation in an element, where no variant differs
_LEVEL_CM = (
    0.1  # of a measured level at the least, since it is of no one isotope or hyperfine state
)
_TRUSTED_SPLINES = 3e-5  # a relative error of the DHF energies below which elements are not checked


class Uncertainty:
    """Arrays are [w, v] over the stored states. Methods are collective."""

    def __init__(self, spectrum: "Spectrum") -> None:
        self._spectrum, self._basis = spectrum, spectrum.basis
        self._doubts = [spectrum.doubts.of(state) for state in spectrum.states]
        self._dhf = self._basis.energies.flat[spectrum.orbitals]

    @cached_property
    def _better(self) -> Basis | None:
        """A larger basis, unless this one is known to be good."""
        spectrum, basis = self._spectrum, self._basis
        errors = np.array([record.spline_error for record in spectrum.records], float)
        converged = (np.abs(errors) < _TRUSTED_SPLINES * np.abs(self._dhf)).all()
        if converged and all(map(basis.holds, spectrum.states)):
            return None
        return splines.better_basis(basis, spectrum.states, spectrum.archive.world)

    @cached_property
    def gaps(self) -> Floats:
        spectrum, doubts = self._spectrum, self._doubts
        shifts = [np.array([d.breit for d in doubts]), np.array([d.qed for d in doubts])]
        if self._better:
            shifts.append(self._dhf - [self._better.energy(state) for state in spectrum.states])
        squares = sum(np.subtract.outer(shift, shift) ** 2 for shift in shifts)
        share = np.where([d.lacks_wave for d in doubts], 1, METHODS[spectrum.methods[-1]].error)
        own = share * spectrum.correlation(spectrum.method)
        # The two levels of a doublet have much the same error.
        doublet = np.array([100 * state.n + state.l for state in spectrum.states])
        alike = (own[:, None] - own) ** 2
        squares += np.where(doublet[:, None] == doublet, alike, _both(own))
        squares += _both(np.array([d.mixing.energy if d.mixing else 0 for d in doubts]))
        precision = np.array([_precision(record.experiment_cm) for record in spectrum.records])
        return np.sqrt(np.where(np.isnan(_both(precision)), squares, _both(precision)))

    def elements(self, operator: Operator, values: Floats) -> Floats:
        spectrum, doubts = self._spectrum, self._doubts
        dhf = spectrum.elements(operator)[spectrum.method].dhf
        varied = np.any([scale != 1 for scale in spectrum.scales.values()], axis=0)
        varied |= len(spectrum.methods) > 1
        lacking = np.array([d.lacks_wave for d in doubts])
        share = np.where(lacking[:, None] | lacking, 1, _NO_VARIANT * ~(varied[:, None] | varied))
        squares = (share * (values - dhf)) ** 2
        # An orbital changes its size as its energy does.
        squares += (
            _both(np.hypot(*np.array([(d.breit, d.qed) for d in doubts]).T) / self._dhf) * values**2
        )
        if self._better and operator.rank <= self._better.waves:
            orbitals = np.ix_(spectrum.orbitals, spectrum.orbitals)
            squares += (np.abs(orbital_matrix(operator, self._better)[orbitals]) - np.abs(dhf)) ** 2
        if any(d.mixing for d in doubts):
            squares += self._from_mixing(spectrum.matrix(operator), values)
        if operator is MULTIPOLES["M1"]:
            squares += self._of_magnetic_moment(values, dhf)
        return np.sqrt(squares)

    def _from_mixing(self, z: Floats, values: Floats) -> Floats:
        """The share in doubt loses the state's element, and gains one of the level's orbitals."""
        squares = np.zeros_like(values)
        for v, mixing in enumerate(d.mixing for d in self._doubts):
            if mixing:
                largest = np.abs(z[np.ix_(mixing.level.orbitals, mixing.level.orbitals)]).max()
                squares[:, v] = mixing.doubt**2 * (values[:, v] ** 2 + largest**2)
        return squares + squares.T - np.diag(np.diag(squares))

    def _of_magnetic_moment(self, values: Floats, dhf: Floats) -> Floats:
        """L + 2S lacks (g - 2) S. What it forbids lacks the states of negative energy as well."""
        states = self._spectrum.states
        j = np.array([state.two_j / 2 for state in states])
        spin = values - np.diag(np.sqrt(j * (j + 1) * (2 * j + 1)))
        forbidden = np.array(
            [[a != b and (a.kappa == b.kappa or a.l != b.l) for a in states] for b in states]
        )
        return (2 * ELECTRON_ANOMALY * spin) ** 2 + forbidden * (values**2 + dhf**2)

    def element_to(self, level: Level, v: int, operator: str) -> float:
        """The size to be expected of a reduced element between a state and a core-excited level.

        It is a core electron's, if the level holds the state's orbital, and else it is borrowed
        through the state's correlation.
        """
        spectrum, (hole, *particles) = self._spectrum, level.orbitals
        z = spectrum.dhf.matrix(operator)
        if (orbital := spectrum.orbitals[v]) in particles:
            particles.remove(orbital)
            if direct := abs(z[hole, particles[0]]):
                return float(direct)
        weight = spectrum.records[v].solves[spectrum.method].weight or 0
        return float(np.sqrt(1 - weight) * np.abs(z[hole]).max())


def _both(doubts: Floats) -> Floats:
    """The sum of the two states' squares."""
    return doubts[:, None] ** 2 + doubts**2


def _precision(measured_cm: float | None) -> float:
    """In hartree, or NaN. A whole number of 1/cm is taken to be rounded."""
    if measured_cm is None:
        return np.nan
    return (1 if float(measured_cm).is_integer() else _LEVEL_CM) / CM_PER_HARTREE
