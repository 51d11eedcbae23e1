"""Which other states matter to a lifetime or a polarizability, judged with DHF matrix elements."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpc_lccsd.angular.coupling import two_j
from hpc_lccsd.arrays import Floats, Ints
from hpc_lccsd.atom.shells import Shell, parse_state, parse_states
from hpc_lccsd.atom.units import CM_PER_HARTREE, SPEED_OF_LIGHT
from hpc_lccsd.basis.orbitals import Basis
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.job import Request
from hpc_lccsd.plan import polarized_states
from hpc_lccsd.properties.operators import MULTIPOLES, orbital_matrix

NM_HARTREE = 1e7 / CM_PER_HARTREE  # wavelength [nm] times frequency [hartree]
DECAYS = {"E1": (3, 4 / 3), "E2": (5, 1 / 15), "M1": (3, 1 / (3 * SPEED_OF_LIGHT**2))}
_SOLVED_SHARE = 1e-3  # of a sum, from which a job solves a state
REQUIRED_SHARE = 1e-2  # from which a stored file must hold it
_NEAR = 0.8  # of a line's frequency, from which the light feels that line


def decay_rate(operator: str, omega: Floats, element: Floats, two_j_upper: int) -> Floats:
    """In atomic units. Zero unless omega > 0."""
    power, factor = DECAYS[operator]
    return (
        factor * (np.maximum(omega, 0) / SPEED_OF_LIGHT) ** power * element**2 / (two_j_upper + 1)
    )


@dataclass(frozen=True)
class Lines:
    """The DHF lines from one state to the other excited orbitals."""

    orbitals: Ints
    two_j: Ints
    gaps: Floats  # the other's energy minus the state's: measured, where both are known
    elements: Floats


class DhfSpectrum:
    def __init__(self, basis: Basis, experiment: dict[str, float]) -> None:
        self.basis = basis
        self.matrix = cache(lambda name: orbital_matrix(MULTIPOLES[name], basis))
        self._measured = np.full(basis.energies.size, np.nan)
        for name, energy in experiment.items():
            shell = parse_state(name)
            if shell.l <= basis.settings.lmax and shell.nodes < basis.size:
                self._measured[basis.index(shell)] = -energy / CM_PER_HARTREE

    def lines(self, state: Shell, operator: str) -> Lines:
        basis, v = self.basis, self.basis.index(state)
        elements, e = self.matrix(operator)[:, v], basis.energies.ravel()
        k = np.flatnonzero((elements != 0) & basis.excited.ravel() & (np.arange(len(e)) != v))
        measured = self._measured[k] - self._measured[v]
        gaps = np.where(np.isnan(measured), e[k] - e[v], measured)
        return Lines(k, two_j(k // basis.size), gaps, elements[k])

    def for_lifetime(self, state: Shell, share: float) -> list[Shell]:
        lines = {name: self.lines(state, name) for name in DECAYS}
        rates = {
            name: decay_rate(name, -x.gaps, x.elements, state.two_j) for name, x in lines.items()
        }
        least = share * sum(rate.sum() for rate in rates.values())
        return [
            self.basis.shell(k)
            for name, x in lines.items()
            for k in x.orbitals[rates[name] > least]
        ]

    def for_polarizability(self, state: Shell, share: float, omega: float) -> list[Shell]:
        """Those that matter up to the frequency `omega`. Cavity states stay in the tail."""
        basis, lines = self.basis, self.lines(state, "E1")
        sizes, resonant = lines.elements**2 / np.abs(lines.gaps), np.abs(lines.gaps) * _NEAR < omega
        shells = [basis.shell(k) for k in lines.orbitals]
        held = np.array([basis.holds(shell) for shell in shells])
        if (resonant & ~held).any():
            shortest = NM_HARTREE / (_NEAR * np.abs(lines.gaps[~held]).min())
            raise InputError(
                f"light of {NM_HARTREE / omega:g} nm nears lines of {state} to states that the "
                f"cavity does not hold; stay above {np.ceil(shortest):g} nm, or solve with a "
                "larger radius"
            )
        return [
            shells[i] for i in np.flatnonzero(held & (resonant | (sizes > share * sizes.sum())))
        ]

    def needed(self, request: Request, share: float) -> dict[Shell, list[Shell]]:
        """For each state that the request names, the others that matter."""
        wavelengths = request.wavelengths + (request.window or [])
        omega = NM_HARTREE / min(wavelengths) if wavelengths else 0.0
        needs = {
            state: self.for_lifetime(state, share) for state in parse_states(request.lifetimes)
        }
        for state in parse_states(polarized_states(request)):
            needs.setdefault(state, []).extend(self.for_polarizability(state, share, omega))
        return needs


def states_to_solve(request: Request, basis: Basis, experiment: dict[str, float]) -> list[Shell]:
    needs = DhfSpectrum(basis, experiment).needed(request, _SOLVED_SHARE)
    return [shell for shells in needs.values() for shell in shells]
