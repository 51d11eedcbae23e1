"""The warnings about the levels of two valence electrons."""

import math
from typing import NamedTuple

from hpc_lccsd.atom.pair_names import parse_pair_name, split_label
from hpc_lccsd.methods.pair_records import PairLevel, PairRecord
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.settings import radius_to_hold, rounded_up
from hpc_lccsd.uncertainty.checks import in_cm
from hpc_lccsd.uncertainty.core_excited import CoreExcited

_REACH = 0.25  # hartree above the ion's lowest level, where core-excited ones always matter
_THIRD_ELECTRON = 0.02  # hartree, the error of what one more electron does to such a level


def radius_for(level: PairLevel, record: PairRecord, basis: Basis) -> float:
    """Or 0 if it fits. The outer electron is bound to the ion in the inner one's orbital."""
    limit, charge = min(x.energy for x in record.waves), basis.settings.ion_charge - 1
    if level.energy > limit:
        return 0
    configuration = parse_pair_name(level.label).configuration if level.label else None
    inner = [x.energy for x in record.waves if (x.n, x.l) in (configuration or ())]
    n = charge / math.sqrt(2 * (min(inner, default=limit) - level.energy))
    if (2 * n**2 + 6 * n) / charge <= basis.settings.radius:
        return 0
    return rounded_up(max(radius_to_hold(min(n, 15), charge), 1.3 * basis.settings.radius))


class OpenCore(NamedTuple):
    energy: float
    error: float
    hole: int
    text: str


def open_core_levels(record: PairRecord, basis: Basis, core: CoreExcited) -> OpenCore | None:
    """The one that may be the lowest.

    Each is a core-excited level of the ion with one more electron. That is bound as in the ground
    state, or as in the first other configuration if the ion's lowest orbital is full already.
    """
    ion, ground = min(record.waves, key=lambda x: x.energy), record.levels[0]
    configurations = [split_label(x.label)[0] if x.label else "" for x in record.levels]
    excited = next(
        (
            x
            for x, own in zip(record.levels, configurations, strict=True)
            if own != configurations[0]
        ),
        ground,
    )
    found = []
    for level in core.below(ion.energy + max(_REACH, record.levels[-1].energy - ground.energy)):
        hole, *particles = map(basis.shell, level.orbitals)
        full = abs(ion.kappa) == 1 and all((x.n, x.kappa) == (ion.n, ion.kappa) for x in particles)
        energy = level.energy + (excited if full else ground).energy - ion.energy
        error = math.hypot(level.error, _THIRD_ELECTRON)
        text = f"a hole in {hole} begin near {in_cm(max(0, energy - ground.energy))}"
        text += f", give or take {in_cm(error)}"
        found.append(OpenCore(energy, error, int(level.orbitals[0]), text))
    return min(found, key=lambda x: x.energy - x.error, default=None)


def degeneracy(level: PairLevel, basis: Basis) -> float:
    """Such as that of s^2 p^2 with p^4, and of s^2 p d with s p^3, which grows with the charge."""
    outermost = max(basis.settings.core, key=basis.energy)
    configuration = parse_pair_name(level.label).configuration if level.label else None
    if outermost.l or not configuration or any(n != outermost.n for n, _ in configuration):
        return 0.0
    return max(0.0, 1 - 2 / basis.settings.ion_charge)


def note_warnings(record: PairRecord, basis: Basis, core: CoreExcited | None) -> None:
    """Each goes on from a level's name and "is". Collective."""
    first = core and open_core_levels(record, basis, core)
    radii = [radius_for(level, record, basis) for level in record.levels]
    for level, radius in zip(record.levels, radii, strict=True):
        level.degeneracy = degeneracy(level, basis)
        if radius:
            level.warnings.append(
                f"too large for a cavity of {basis.settings.radius:g} bohr, whose wall raises the "
                f"energy; use --radius {max(radii):g} in a new file"
            )
        if level.energy > min(x.energy for x in record.waves):
            level.warnings.append(
                "above the ionization limit, where the cavity's own states mix with a level and "
                "shift it; compare with another --radius"
            )
        if first and level.energy > first.energy - first.error:
            level.open_core = True
            level.warnings.append(
                f"possibly among core-excited levels, which are left out: those with {first.text}. "
                "They shift the levels that they mix with; check those with a "
                "configuration-interaction code"
            )
