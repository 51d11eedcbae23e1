"""Which other states matter to a lifetime or a polarizability, judged with DHF matrix elements."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from hpc_lccsd.atom.shells import Shell, l_of_kappa, parse_state, parse_states, wave_index
from hpc_lccsd.atom.units import CM_PER_HARTREE, NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.request_checks import polarized_states
from hpc_lccsd.numerics.arrays import Floats, Ints
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.observables.operators import DECAYS, MULTIPOLES, decay_rate, orbital_matrix
from hpc_lccsd.observables.spectrum import NEAR
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.dhf import build_basis
from hpc_lccsd.orbitals.settings import radius_to_hold, rounded_up

_SOLVED_SHARE = 1e-3  # of a sum, from which a job solves a state
_LINE_SHARE = 0.05  # the same, for a sum whose other lines the response gives
REQUIRED_SHARE = 1e-2  # from which a stored file must hold it
_MODEL_ERROR = 0.005  # hartree, by which the continuum's model may misplace a line
_HIGHEST_EFFECTIVE_N = 30  # beyond it, the states that would be needed cannot all be named


class Lines(NamedTuple):
    """The DHF lines from one state to the other excited orbitals."""

    orbitals: Ints
    gaps: Floats  # the other's energy minus the state's: measured, where both are known
    elements: Floats


class DhfLines:
    """Its `basis` has higher waves than the stored one, where the request's states need them."""

    def __init__(
        self, basis: Basis, experiment: dict[Shell, float], request: Request, world: World
    ) -> None:
        self._lmax, self._request = basis.settings.lmax, request
        self.for_request = partial(DhfLines, basis, experiment, world=world)
        reach = dict.fromkeys(parse_states(request.lifetimes + polarized_states(request)), 1)
        reach |= dict.fromkeys(
            parse_states(request.quadrupole_polarizabilities + request.dispersion), 2
        )
        highest = [max(3, min(self._lmax, state.l) + more) for state, more in reach.items()]
        if (lmax := max(highest, default=0)) > self._lmax:
            basis = build_basis(replace(basis.settings, lmax=lmax), world)
        self.basis = basis
        self.matrix = cache(lambda name: orbital_matrix(MULTIPOLES[name], basis))
        self.measured = np.full(basis.energies.size, np.nan)
        for shell in filter(self.has, experiment):
            self.measured[basis.index(shell)] = -experiment[shell] / CM_PER_HARTREE

    def has(self, shell: Shell) -> bool:
        return shell.l <= self.basis.settings.lmax and shell.nodes < self.basis.size

    def lines(self, state: Shell, operator: str) -> Lines:
        basis, v = self.basis, self.basis.index(state)
        elements, e = self.matrix(operator)[:, v], basis.energies.ravel()
        k = np.flatnonzero((elements != 0) & basis.excited.ravel() & (np.arange(len(e)) != v))
        measured = self.measured[k] - self.measured[v]
        gaps = np.where(np.isnan(measured), e[k] - e[v], measured)
        return Lines(k, gaps, elements[k])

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

    def _frequency_limit(self, state: Shell, operator: str) -> float:
        """Above it, the light nears a line to a state that the cavity does not hold."""
        basis, lines = self.basis, self.lines(state, operator)
        unheld = [not basis.holds(basis.shell(k)) for k in lines.orbitals]
        return NEAR * float(np.abs(lines.gaps[unheld]).min(initial=np.inf))

    def _threshold(self, state: Shell) -> float:
        measured = self.measured[self.basis.index(state)]
        return -float(self.basis.energy(state) if np.isnan(measured) else measured)

    def ionizes(self, state: Shell, omega: float) -> bool:
        return omega > self._threshold(state) > 0

    def _highest_frequency(self, state: Shell, operator: str) -> float:
        """For which it is a sum over poles. The continuum serves single wavelengths."""
        single = (NM_HARTREE / nm for nm in self._request.wavelengths)
        single = (x for x in single if not (operator == "E1" and self.ionizes(state, x)))
        return max([0.0, *single, *(NM_HARTREE / nm for nm in self._request.window or ())])

    def _for_ionizing(self, state: Shell) -> list[Shell]:
        """The lower levels whose lines are near such light, and matter beside a free electron."""
        lines, found = self.lines(state, "E1"), []
        for omega in (NM_HARTREE / nm for nm in self._request.wavelengths):
            near = (-lines.gaps * NEAR < omega) & (omega * NEAR < -lines.gaps)
            detuning = np.maximum(np.abs(lines.gaps + omega) - _MODEL_ERROR, 0)
            near &= (omega * lines.elements) ** 2 > REQUIRED_SHARE * 3 * (
                state.two_j + 1
            ) * detuning
            found += list(map(self.basis.shell, lines.orbitals[near & self.ionizes(state, omega)]))
        return found

    def _radius_for(self, states: list[Shell], omega: float) -> float | None:
        """Of a cavity that holds every level whose line the light nears, if there can be one.

        A line with no measured gap has DHF's, so the series may end at either threshold.
        """
        basis, charge = self.basis, self.basis.settings.ion_charge
        binding = min(min(self._threshold(x), -basis.energy(x)) for x in states) - omega / NEAR
        if binding <= 0 or (n := charge / math.sqrt(2 * binding)) > _HIGHEST_EFFECTIVE_N:
            return None
        return rounded_up(max(radius_to_hold(n, charge), 1.25 * basis.settings.radius))

    def _check_light(self, sums: list[tuple[Shell, str]], omega: float) -> None:
        """The advice serves all the sums, each of which is a state and a multipole."""
        limits = {own: self._frequency_limit(*own) for own in sums}
        if not (lit := [state for (state, _), limit in limits.items() if limit < omega]):
            return
        state, light = min(lit, key=self._threshold), f"light of {NM_HARTREE / omega:g} nm"
        fix = f"stay above {math.ceil(NM_HARTREE / min(limits.values()))} nm"
        if radius := self._radius_for(lit, omega):
            raise InputError(
                f"{light} nears lines of {state} to states that the cavity does not hold; {fix}, "
                f"or solve in a new file with the larger radius of --radius {radius:g}"
            )
        if (threshold := self._threshold(state)) <= 0:
            raise InputError(f"{state} is not bound in this cavity; solve with a larger --radius")
        where = "ionizes" if omega >= threshold else "is too near to ionizing"
        raise InputError(
            f"{light} {where} {state}, whose threshold is at {NM_HARTREE / threshold:.1f} nm, and "
            f"no cavity holds all the levels that it nears; {fix}, or ask for single wavelengths "
            "of the dipole polarizability beyond the threshold"
        )

    def for_polarizability(
        self, state: Shell, share: float, omega: float, operator: str = "E1"
    ) -> list[Shell]:
        """Those that matter up to the frequency `omega`. Cavity states stay in the tail."""
        self._check_light([(state, operator)], omega)
        basis, lines = self.basis, self.lines(state, operator)
        sizes, resonant = lines.elements**2 / np.abs(lines.gaps), np.abs(lines.gaps) * NEAR < omega
        shells = [basis.shell(k) for k in lines.orbitals]
        held = np.array([basis.holds(shell) for shell in shells])
        return [
            shells[i] for i in np.flatnonzero(held & (resonant | (sizes > share * sizes.sum())))
        ]

    def for_violation(self, a: Shell, b: Shell) -> list[Shell]:
        """The nearest levels of the other parity, which either field may reach first."""
        basis, found = self.basis, []
        for kappa in {-a.kappa, -b.kappa}:
            if l_of_kappa(kappa) <= self._lmax:
                wave = wave_index(kappa)
                above = np.searchsorted(basis.energies[wave], max(map(basis.energy, (a, b))))
                slots = np.flatnonzero(basis.excited[wave, : above + 1])[-2:]
                found += [basis.shell(wave * basis.size + slot) for slot in slots]
        return [shell for shell in found if basis.holds(shell)]

    def _needed(self, share: float, line_share: float) -> list[Shell]:
        request = self._request
        sums = [(state, "E1") for state in parse_states(polarized_states(request))]
        sums += [(state, "E2") for state in parse_states(request.quadrupole_polarizabilities)]
        highest = {own: self._highest_frequency(*own) for own in sums}
        for omega in sorted(set(highest.values()), reverse=True):
            self._check_light([own for own in sums if highest[own] == omega], omega)
        shells = [x for s in parse_states(request.lifetimes) for x in self.for_lifetime(s, share)]
        for state, operator in sums:
            least = line_share * (10 if operator == "E2" else 1)
            shells += self.for_polarizability(state, least, highest[state, operator], operator)
            shells += self._for_ionizing(state)
        return list(dict.fromkeys(shells))

    def required(self) -> list[Shell]:
        """What a stored file must hold. The response gives every line that is not resonant."""
        line_share = REQUIRED_SHARE if self._request.response == "none" else np.inf
        return [x for x in self._needed(REQUIRED_SHARE, line_share) if x.l <= self._lmax]

    def worth_solving(self) -> list[Shell]:
        request = self._request
        shells = self._needed(
            _SOLVED_SHARE, _SOLVED_SHARE if request.response == "none" else _LINE_SHARE
        )
        for pair in [*request.parity_violation, *((state, state) for state in request.edm)]:
            shells += self.for_violation(*map(parse_state, pair))
        return [shell for shell in shells if shell.l <= self._lmax]

    def beyond_lmax(self) -> list[Shell]:
        return [x for x in self._needed(REQUIRED_SHARE, REQUIRED_SHARE) if x.l > self._lmax]


def states_to_solve(
    request: Request, basis: Basis, experiment: dict[str, float], world: World
) -> list[Shell]:
    measured = {parse_state(name): energy for name, energy in experiment.items()}
    return DhfLines(basis, measured, request, world).worth_solving()
