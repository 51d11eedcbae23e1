"""The nucleus of a request, and the operators through which the electron feels it."""

import math
from dataclasses import dataclass

from hpc_lccsd.atom.nucleus import Measured, measured
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.atom.units import FM_PER_BOHR, HZ_PER_HARTREE, PROTON_MASS, SPEED_OF_LIGHT
from hpc_lccsd.io.contents import Physics
from hpc_lccsd.io.keys import Request
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.operators import magnetic_hyperfine
from hpc_lccsd.orbitals.splines import magnetization_radius

MHZ_PER_HARTREE = HZ_PER_HARTREE / 1e6
# The energy [MHz] for each unit of the electron's operator and of the nuclear moment:
PER_MAGNETON = MHZ_PER_HARTREE / (2 * PROTON_MASS * SPEED_OF_LIGHT)
PER_BARN = MHZ_PER_HARTREE * 100 / FM_PER_BOHR**2 / 2
_AT_THE_NUCLEUS, _OF_SHIELDING = 1.79, 0.3  # the electrons' potential over Z^(4/3); its error


@dataclass(frozen=True)
class Nucleus:
    """What is neither given nor held is None. The uncertainties are relative."""

    spin: float | None
    magnetic_moment: float | None
    quadrupole_moment: float | None
    magnetic_uncertainty: float
    quadrupole_uncertainty: float
    magnetization_radius: float  # rms, fm
    z: int

    @property
    def shielding(self) -> float:
        """Of a field by the electrons: Lamb's <sum 1 / r> / 3 c^2, in the Thomas-Fermi atom."""
        return float(_AT_THE_NUCLEUS * self.z ** (4 / 3) / (3 * SPEED_OF_LIGHT**2))

    @property
    def g_factor(self) -> float:
        """In nuclear magnetons, as a magnetic field finds it inside the atom."""
        return (self.magnetic_moment or 0) / (self.spin or 1) * (1 - self.shielding)

    @property
    def g_uncertainty(self) -> float:
        return math.hypot(self.magnetic_uncertainty, _OF_SHIELDING * self.shielding)

    @property
    def dipole_operator(self) -> Operator:
        return magnetic_hyperfine(magnetization_radius(self.magnetization_radius))


def _moment(
    given: float | None, held: float | None, uncertainty: float | None
) -> tuple[float | None, float]:
    """One that is given is taken to be exact, unless it is the held one."""
    if given not in (None, held) or not held:
        return held if given is None else given, 0.0
    return held, abs((uncertainty or 0) / held)


def nucleus_of(physics: Physics, request: Request) -> Nucleus:
    """The held moments go with the held spin, and with no other."""
    held = measured(z := parse_species(physics["species"]).z, physics["isotope"])
    if request.spin not in (None, held.spin):
        held = Measured(request.spin)
    dipole = _moment(
        request.magnetic_moment, held.magnetic_moment, held.magnetic_moment_uncertainty
    )
    quadrupole = _moment(
        request.quadrupole_moment, held.quadrupole_moment, held.quadrupole_moment_uncertainty
    )
    radius = request.magnetization_radius
    radius = physics["nuclear_radius"] if radius is None else radius
    return Nucleus(held.spin, dipole[0], quadrupole[0], dipole[1], quadrupole[1], radius, z)
