"""What each state of a result lacks, and the warnings that this calls for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpc_lccsd.atom.shells import LETTERS
from hpc_lccsd.atom.species import Species, ground_core, open_ground
from hpc_lccsd.atom.units import CM_PER_HARTREE, PROTON_MASS, SPEED_OF_LIGHT
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.methods.method import SD
from hpc_lccsd.orbitals import settings as rules
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.uncertainty import splines
from hpc_lccsd.uncertainty.hamiltonian import breit_shift, qed_shift

if TYPE_CHECKING:
    from hpc_lccsd.sd.preconditioner import RelaxedOrbitals
    from hpc_lccsd.uncertainty.core_excited import CoreExcited, CoreExcitedLevel, Mixing

_BEYOND_MEAN_FIELD = 0.1  # of the Breit shift, which even `breit` leaves out
_HIGHER_BREIT = 0.5  # of the two parts that `full_breit` adds
_BEYOND_MODEL = 0.03  # of the QED shift: two loops, and what the model operator misses
_WICHMANN_KROLL = 0.05  # of the self-energy, over (Z alpha)^2
_MASS_SHIFTS = ("normal_mass_shift", "specific_mass_shift")
_MIXED_HOLE = 0.8  # a lower weight calls for a warning
_MIXED_SHARE, _MIXED_CHANGE = 0.1, 0.02  # either calls for a warning


@dataclass(frozen=True)
class Omissions:
    """Energies are signed, so that what two states share cancels in their gap."""

    breit: float
    qed: float
    lacks_wave: bool  # its correlation has no channel l + 1
    mixing: Mixing | None
    below: list[CoreExcitedLevel]


def in_cm(energy: float) -> str:
    rounded = float(f"{abs(energy) * CM_PER_HARTREE:.2g}")
    return f"{rounded:.10g} /cm"


class Checks:
    """Methods are collective. `relaxed` is called only if a state has SD amplitudes."""

    def __init__(self, archive: Archive, relaxed: Callable[[], RelaxedOrbitals]) -> None:
        self._archive, self._basis, self._relaxed = archive, archive.basis, relaxed
        s = archive.basis.settings
        self._species = Species(s.z, s.ion_charge - 1)
        self.of = cache(self._of)

    @cached_property
    def core_excited(self) -> CoreExcited:
        from hpc_lccsd.uncertainty.core_excited import CoreExcited

        return CoreExcited(self._relaxed())

    def _is_ground(self, state: Level) -> bool:
        """Whether NIST has no core-excited level lower, which is surer than the estimate."""
        basis, species = self._basis, self._species
        lowest = basis.energy(state.orbital) <= basis.energies[basis.excited].min()
        return lowest and bool(ground_core(species)) and not open_ground(species)

    def _of(self, state: Level) -> Omissions:
        archive, basis = self._archive, self._basis
        record, mixing, below = archive.contents.records[state], None, []
        if state.sector.sign > 0 and (solve := record.solves.get(SD)) and solve.energy is not None:
            energy, levels = basis.energy(state.orbital) + solve.energy, self.core_excited
            if levels.reaches(energy):
                mixing = levels.mixing(archive.layout(state), archive.get((state, SD)), energy)
                below = [] if self._is_ground(state) else levels.below(energy)
        lacks_wave = record.second_order is not None and state.orbital.l == basis.settings.lmax
        return Omissions(self._breit(state), self._qed(state), lacks_wave, mixing, below)

    def _breit(self, state: Level) -> float:
        contents, first_order = self._archive.contents, breit_shift(self._basis, state.orbital)
        record = contents.records[state]
        if contents.job["full_breit"] and record.breit_two_body is not None:
            return _HIGHER_BREIT * math.hypot(record.breit_two_body, record.breit_frequency or 0)
        return first_order * (_BEYOND_MEAN_FIELD if self._basis.settings.breit else 1)

    def _qed(self, state: Level) -> float:
        s, estimate = self._basis.settings, qed_shift(self._basis, state.orbital)
        if not s.qed:
            return estimate
        size = math.hypot(estimate, self._archive.contents.records[state].qed or 0) / 2**0.5
        higher = (not s.wichmann_kroll) * _WICHMANN_KROLL * (s.z / SPEED_OF_LIGHT) ** 2
        return math.copysign(size * (_BEYOND_MODEL + higher), estimate)

    def omitted(self, state: Level) -> list[float]:
        """Breit, QED, and the recoil of the nucleus."""
        lacks, contents = self.of(state), self._archive.contents
        mass, job = contents.physics["isotope"], contents.job
        recoil = self._basis.energy(state.orbital) / (mass * PROTON_MASS)
        if job["recoil"]:  # then it lacks the orders beyond the second
            record = contents.records[state]
            second = sum(
                sum(record.second_order_derivatives.get(name, ())) for name in _MASS_SHIFTS
            )
            recoil = (second or self._basis.energy(state.orbital)) / (mass * PROTON_MASS) / 2
        return [lacks.breit, lacks.qed, recoil]

    def describe(self, level: CoreExcitedLevel, energy: float) -> str:
        """The level, as seen from a state of this energy."""
        configuration = "{}^-1 {} {}".format(*map(self._basis.shell, level.orbitals))
        side = "above" if level.energy > energy else "below"
        return (
            f"{configuration} (J = {level.wave | 1}/2), estimated at "
            f"{in_cm(level.energy - energy)} {side} it, give or take {in_cm(level.error)}"
        )

    def species_warnings(self) -> list[str]:
        if not (ground := open_ground(self._species)):
            return []
        return [
            f"the ground state of {self._species} is core-excited, with an open core ({ground}), "
            "so these states are excited ones that mix with its levels and decay to them; "
            "check them with a configuration-interaction code"
        ]

    def warnings(self, state: Level) -> list[str]:
        checks = self._basis_warnings, self._hamiltonian_warnings, self._core_excited_warnings
        return [text for check in (*checks, self._hole_warnings) for text in check(state)]

    def _hole_warnings(self, state: Level) -> Iterator[str]:
        if state.sector.sign > 0:
            return
        basis, solves = self._basis, self._archive.contents.records[state].solves
        outer = basis.shell(basis.core[np.argmax(basis.energies.flat[basis.core])])
        density = np.sum(basis.radial(outer) ** 2, axis=0)
        repulsion = density @ basis.grid.potential(0, density)
        if basis.energy(state.orbital) < 2 * basis.energy(outer) - repulsion:
            yield (
                f"{state} lies above the next ionization limit, so it decays by the Auger effect, "
                "which is left out, and mixes with the states of the cavity"
            )
        weight = min((x.weight for x in solves.values() if x.weight), default=1)
        if weight < _MIXED_HOLE:
            yield (
                f"{state} is only {weight:.0%} a single hole, and mixes with levels that have two "
                "holes and an excited electron. Only the triples place those well, and its matrix "
                "elements lack them; check these with a configuration-interaction code"
            )

    def _basis_warnings(self, state: Level) -> Iterator[str]:
        basis, s = self._basis, self._basis.settings
        record = self._archive.contents.records[state]
        if not basis.holds(state.orbital):
            yield (
                f"{state} is too large for a cavity of {s.radius:g} bohr, whose wall raises its "
                f"energy; use --radius {splines.wider_radius(s, [state.orbital]):g}"
            )
        if splines.is_large(error := record.spline_error or 0, basis.energy(state.orbital)):
            usual = rules.DEFAULT_SPLINES + rules.outer_splines(s.radius, s.ion_charge)
            enough = min(max(usual, splines.more_splines(s)), rules.MAX_SPLINES)
            yield (
                f"{state}: {s.splines} splines are too few, and a larger basis moves its DHF "
                f"energy by {in_cm(error)}; use --splines {enough}"
            )
        if self.of(state).lacks_wave:
            wanted = rules.lmax_for(state.orbital.l)
            yield (
                f"{state}: lmax = {s.lmax} leaves out the {LETTERS[s.lmax + 1]} waves, through "
                "which it gets up to half of its correlation energy; "
                + (f"use --lmax {wanted}" if wanted > s.lmax else "ask for a state of lower l")
            )

    def _hamiltonian_warnings(self, state: Level) -> Iterator[str]:
        """What is left out is large when it exceeds the error of the correlation energy."""
        lacks, record = self.of(state), self._archive.contents.records[state]
        usual_error = min(5e-3, 0.1 * abs(record.second_order or 1))
        large = max(usual_error, 1e-4 * abs(self._basis.energy(state.orbital)))
        if abs(lacks.breit) > large and not self._basis.settings.breit:
            yield (
                f"{state}: the Breit interaction is left out, and would move it by about "
                f"{in_cm(lacks.breit)}; use --breit"
            )
        if abs(lacks.qed) > large and not self._basis.settings.qed:
            yield (
                f"{state}: QED is left out, and would move it by about {in_cm(lacks.qed)}; "
                "use --qed"
            )

    def _core_excited_warnings(self, state: Level) -> Iterator[str]:
        lacks, solves = self.of(state), self._archive.contents.records[state].solves
        if not (lacks.mixing or lacks.below):
            return
        mixing, energy = lacks.mixing, self._basis.energy(state.orbital) + (solves[SD].energy or 0)
        advice = "check them with a configuration-interaction code"
        if mixing and (mixing.change > _MIXED_CHANGE or mixing.share > _MIXED_SHARE):
            if any(x.errors.places_core_excited and solves[x].converged for x in solves):
                effect = "The triples place those better than SD, but its matrix elements stay "
                effect += "uncertain"
            else:
                effect = "The method misplaces those, so that its energy is uncertain by "
                effect += f"{in_cm(mixing.energy)} and its matrix elements"
            yield (
                f"{state} mixes with core-excited levels such as "
                f"{self.describe(mixing.level, energy)}. {effect} by {mixing.change:.0%} or more; "
                f"{advice}"
            )
        if lacks.below:
            lowest = lacks.below[0]
            lies = "lies" if lowest.energy + lowest.error < energy else "may lie"
            yield (
                f"{state} {lies} above the core-excited level {self.describe(lowest, energy)}. "
                f"Decays and lines to such levels are left out of its properties; {advice}"
            )
