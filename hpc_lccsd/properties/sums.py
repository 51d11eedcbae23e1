"""The sums over states that a request needs, solved together."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from hpc_lccsd.atom.shells import Shell, parse_state, parse_states
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.job.keys import Request
from hpc_lccsd.job.plan import polarized_states
from hpc_lccsd.properties.needs import highest_frequency
from hpc_lccsd.properties.one_body import Operator
from hpc_lccsd.properties.operators import ELECTRON_EDM, MULTIPOLES, weak
from hpc_lccsd.properties.response import Response, Sum, Terms
from hpc_lccsd.properties.spectrum import Spectrum

_BELOW = (0.25, 1.5)  # hartree, times the charge: the energies that serve imaginary frequencies


def both_orders(a: Shell, b: Shell, scalar: Operator) -> tuple[Sum, Sum]:
    """From a to b by one dipole and one pseudoscalar."""
    dipole = MULTIPOLES["E1"]
    return Sum(b, dipole, scalar, a), Sum(b, scalar, dipole, a, at_bra=True)


class Sums:
    """Methods are collective."""

    def __init__(self, spectrum: Spectrum, request: Request) -> None:
        self._spectrum, self._request = spectrum, request
        self.weak = weak(spectrum.basis.settings)
        self.unstored = cache(self._unstored)

    def of_multipole(self, state: Shell, name: str) -> Sum:
        omega, charge = highest_frequency(self._request), self._spectrum.basis.settings.ion_charge
        shifts = [0.0, omega, *(-x * charge for x in _BELOW)]
        return Sum(state, MULTIPOLES[name], MULTIPOLES[name], state, shifts=tuple({*shifts}))

    @cached_property
    def response(self) -> Response | None:
        """None if it is turned off or fails, and the other lines are then DHF's."""
        request = self._request
        if request.response == "none":
            return None
        sums = [self.of_multipole(state, "E1") for state in parse_states(polarized_states(request))]
        for state in parse_states(request.quadrupole_polarizabilities + request.dispersion):
            sums.append(self.of_multipole(state, "E2"))
        for a, b in request.parity_violation:
            sums += both_orders(parse_state(a), parse_state(b), self.weak)
        for state in parse_states(request.edm):
            sums += both_orders(state, state, ELECTRON_EDM)
        try:
            return Response(self._spectrum, sums, request.response)
        except ConvergenceError as error:
            self._spectrum.notes.append(
                f"The lines to states that are not stored are DHF's, because {error}; try another "
                "size of response, or fewer states at once."
            )
            return None

    def _unstored(self, s: Sum) -> Terms:
        """The response's terms but for the stored states', with measured gaps where known."""
        assert self.response
        spectrum, terms = self._spectrum, self.response.terms[s]
        kept = Terms(
            *(x[~np.isin(terms.orbitals, spectrum.orbitals)] for x in vars(terms).values())
        )
        levels = spectrum.dhf.measured
        measured = levels[kept.orbitals] - levels[spectrum.basis.index(s.level)]
        known = (kept.orbitals >= 0) & np.isfinite(measured)
        return replace(kept, gaps=np.where(known, measured, kept.gaps))
