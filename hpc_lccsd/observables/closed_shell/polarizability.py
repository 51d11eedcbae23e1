"""alpha = CCSD (compact space) + RPA (whole basis) - RPA (compact space)"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from hpc_lccsd.compact.closed_shell import CoreLinearResponse
from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace, particle_density, widened_space
from hpc_lccsd.errors import ConvergenceError
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.methods.method import CCSD, CCSDT, SD, Method
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.uncertain import TRUNCATION, Uncertain
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.observables.rpa import CoreResponse, Excitations
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sectors.closed_shell import CORE

_SECTION = "core polarizability"
_SIZES = {"medium": "small"}  # which is within 0.2 % of the large one
_LOOSER, _LOOSEST = 200, 2e-3  # a vector's tolerance: over that of the core's energy, and at most
REACH = 0.5  # of the lowest excitation energy: the highest frequency that the poles are good for
_SHIFTS = np.array([0, REACH, -1, -4])  # in the same unit. The negative ones serve C6.
_BEYOND_RPA, _FLOOR = 0.25, 0.01  # the errors: of what CCSD adds to the RPA, and of the whole
_RPA_ALONE = 0.15  # the error of a polarizability that has nothing more


def _space(system: System, sd: Floats, z: Floats, rpa: Excitations, name: str) -> CompactSpace:
    """Natural orbitals of the core's doubles and of z times them, and the perturbed holes."""
    world, basis, size = system.world, system.basis, CCSDT.spaces[name]
    holes = np.array([basis.index(shell) for shell in size.holes(basis.settings.core)])
    density = particle_density(world, system.core_layout, sd, holes)
    counts = np.array([size.count(l) for l in l_of_wave(np.arange(basis.waves))])

    def on_root() -> CompactSpace:
        e, excited = basis.energies.ravel(), basis.excited.ravel()
        moved = z * excited[:, None]
        moved = (moved @ block_diag(*density) @ moved.T).reshape(basis.energies.shape * 2)
        moved = np.einsum("wmwn->wmn", moved)
        mixed = density + moved / np.einsum("wmm->", moved)
        wanted = np.zeros((2, len(e), len(e)))
        wanted[0, rpa.holes, rpa.particles] = rpa.static(z)
        wanted[1, rpa.holes, rpa.particles] = rpa.static(z) / rpa.gaps
        return widened_space(basis, mixed, holes, counts, [], wanted[:, holes].reshape(-1, len(e)))

    return world.on_root(on_root)


class CorePolarizability:
    """It stands on the core's singles and doubles in `method`. Methods are collective."""

    def __init__(
        self, archive: Archive, system: Callable[[], System], method: Method, size: str
    ) -> None:
        self._archive, self._system, self._size = archive, system, _SIZES.get(size, size)
        self.method = CCSD if CCSD in method.of_core.chain else SD
        self.notes: list[str] = []
        self._parts, self.rpa, self.of = cache(self._parts_of), cache(self._rpa), cache(self._of)

    def _parts_of(self, multipole: str) -> tuple[Excitations, Floats]:
        basis, operator = self._archive.basis, MULTIPOLES[multipole]
        rpa = Excitations(basis, self._system().integrals.precise, operator.rank, operator.rank % 2)
        return rpa, self._archive.world.on_root(lambda: orbital_matrix(operator, basis))

    def _rpa(self, multipole: str) -> CoreResponse:
        world, (rpa, z) = self._archive.world, self._parts(multipole)
        with world.meter.timing(_SECTION):
            return world.on_root(lambda: rpa.response(z))

    def in_rpa(self, multipole: str) -> Uncertain:
        whole = Poles(self.rpa(multipole).gaps, self.rpa(multipole).strengths)
        return Uncertain(whole, {TRUNCATION.named("core"): whole * _RPA_ALONE})

    def _beyond_rpa(self, multipole: str, lowest: float) -> Poles:
        archive, system, (rpa, z) = self._archive, self._system(), self._parts(multipole)
        space = _space(system, archive.get((CORE, SD)), z, rpa, self._size)
        inside = system.world.on_root(lambda: Poles(*rpa.poles(z, space)))
        tolerance = archive.record(CORE).solves[self.method].tolerance
        core, rank = archive.get((CORE, self.method)), MULTIPOLES[multipole].rank
        response = CoreLinearResponse(
            Frame(system, space), core, min(_LOOSER * tolerance, _LOOSEST)
        )
        return Poles(*response.poles(z, rank, lowest * _SHIFTS)) - inside

    def _of(self, multipole: str) -> Uncertain:
        """Its value is poles."""
        whole = self.in_rpa(multipole).value
        if self._size == "none" or not len(whole.gaps):
            return self.in_rpa(multipole)
        try:
            with self._archive.world.meter.timing(_SECTION):
                added = self._beyond_rpa(multipole, lowest := whole.gaps.min())
        except ConvergenceError as error:
            self.notes.append(
                f"The core's polarizability is in the random-phase approximation, because {error}; "
                "try another size of response."
            )
            return self.in_rpa(multipole)
        far = whole[whole.gaps > -lowest * _SHIFTS.min()]  # which C3 feels
        errors = added * _BEYOND_RPA, whole * _FLOOR, far * _RPA_ALONE
        return Uncertain(
            whole + added, {TRUNCATION.named("core", i): x for i, x in enumerate(errors)}
        )
