"""alpha = CCSD (compact space) + RPA (whole basis) - RPA (compact space)"""

import numpy as np
from scipy.linalg import block_diag

from hpc_lccsd.compact.closed_shell import CoreLinearResponse
from hpc_lccsd.compact.frame import Frame
from hpc_lccsd.compact.space import CompactSpace, particle_density, widened_space
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.methods.method import CCSDT, SD, Method
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.coupling import l_of_wave
from hpc_lccsd.numerics.uncertain import TRUNCATION, Uncertain
from hpc_lccsd.observables.operators import MULTIPOLES, orbital_matrix
from hpc_lccsd.observables.poles import Poles
from hpc_lccsd.observables.rpa import Excitations
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sectors.closed_shell import CORE

TOLERANCE = 2e-3  # of a vector, relative to its length
REACH = 0.5  # of the lowest excitation energy: the highest frequency that the poles are good for
_SHIFTS = np.array([0, REACH, -1, -4])  # in the same unit. The negative ones serve C6.
_BEYOND_RPA, _FLOOR = 0.25, 0.005  # the errors: of what CCSD adds to the RPA, and of the whole
_RPA_ALONE = 0.15  # of a closed shell's own polarizability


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


def polarizability(
    system: System, archive: Archive, method: Method, multipole: str, size: str
) -> tuple[Uncertain, float]:
    """Its poles, and the lowest excitation energy in the RPA. Collective."""
    world, basis, operator = system.world, system.basis, MULTIPOLES[multipole]
    z, rank, coulomb = orbital_matrix(operator, basis), operator.rank, system.integrals.precise
    rpa = Excitations(basis, coulomb, rank, rank % 2)
    whole = world.on_root(lambda: Poles(*rpa.poles(z)))
    lowest = float(whole.gaps.min(initial=np.inf))
    if size == "none" or not len(whole.gaps):
        return Uncertain(whole, {TRUNCATION.named("core"): whole * _RPA_ALONE}), lowest
    space = _space(system, archive.get((CORE, SD)), z, rpa, size)
    inside = world.on_root(lambda: Poles(*rpa.poles(z, space)))
    tolerance = min(TOLERANCE, TOLERANCE * archive.record(CORE).solves[method].tolerance / 1e-5)
    with world.meter.timing("core polarizability"):
        response = CoreLinearResponse(Frame(system, space), archive.get((CORE, method)), tolerance)
        added = Poles(*response.poles(z, rank, lowest * _SHIFTS)) - inside
    errors = {"correlation": added * _BEYOND_RPA, "rest": whole * _FLOOR}
    errors["far lines"] = whole[whole.gaps > -lowest * _SHIFTS.min()] * _RPA_ALONE  # C3 feels them
    named = {TRUNCATION.named("core", name): x for name, x in errors.items()}
    return Uncertain(whole + added, named), lowest
