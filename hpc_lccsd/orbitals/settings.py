"""Everything that fixes a basis, and the rules that fit a cavity to the states wanted."""

import math
from dataclasses import dataclass

from hpc_lccsd.atom.shells import Shell, kappas_of

ORDER = 7
DEFAULT_SPLINES = 40
DEFAULT_ORBITALS = 35
MAX_SPLINES = 300
DEFAULT_LMAX = 6
MAX_LMAX = 16


@dataclass(frozen=True)
class BasisSettings:
    z: int
    core: tuple[Shell, ...]
    nuclear_radius: float  # rms, fm
    radius: float  # of the cavity, bohr
    splines: int  # for each kappa, once the boundary conditions have taken theirs
    orbitals: int  # for each kappa, core included
    lmax: int
    breit: bool = False
    qed: bool = False
    wichmann_kroll: bool = False

    @property
    def ion_charge(self) -> int:
        """The charge that the valence electron sees from far away. A core that binds none counts
        as singly charged, which is what its own electrons see."""
        return max(1, self.z - sum(shell.two_j + 1 for shell in self.core))

    @property
    def kappas(self) -> list[int]:
        return [kappa for l in range(self.lmax + 1) for kappa in kappas_of(l)]


def radius_to_hold(effective_n: float, ion_charge: int) -> float:
    """The outer turning point of a Rydberg orbit, plus room for its tail to die away."""
    return (2 * effective_n**2 + 9 * effective_n) / ion_charge


def rounded_up(radius: float) -> float:
    """Round values let jobs with different states share a basis."""
    step = 10.0 ** min(1, math.floor(math.log10(radius)))
    return round(math.ceil(radius / step - 1e-9) * step, 6)


def effective_n(state: Shell, z: int, core: tuple[Shell, ...]) -> float:
    """A generous guess at n minus the quantum defect, made before any orbital is known."""
    lowest = state.l + 1 + sum(shell.kappa == state.kappa for shell in core)
    neutral_defect = max(0.0, lowest - max(state.l + 1, 2 + 0.45 * state.l))
    screened = sum(shell.two_j + 1 for shell in core)
    return state.n - neutral_defect * (1 - math.sqrt((z - screened - 1) / z))


def default_radius(states: list[Shell], z: int, core: tuple[Shell, ...]) -> float:
    charge = max(1, z - sum(shell.two_j + 1 for shell in core))
    needed = [radius_to_hold(effective_n(state, z, core), charge) for state in states]
    return rounded_up(max([*needed, min(40, 80 / charge)]))


def lmax_for(l: int) -> int:
    """The partial waves that a state needs: it polarizes the core through l + 1 and l + 2."""
    return min(l + 2, MAX_LMAX)


def outer_splines(radius: float, ion_charge: int) -> int:
    """Splines that a wide cavity needs beyond the exponential grid.

    A Rydberg state's nodes are evenly spaced in sqrt(charge * r), which exponential knots follow
    only in a small cavity.
    """
    excess = math.sqrt(ion_charge * radius) - math.sqrt(min(80 * ion_charge, 120))
    return math.ceil(4 + 1.6 * excess) if excess > 0 else 0
