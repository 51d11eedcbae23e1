"""The `Spectrum` whose one level is the closed core."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from hpc_lccsd.atom.species import parse_species, with_valence
from hpc_lccsd.atom.units import NM_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.archive import Archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.property_fields import Quote
from hpc_lccsd.methods.method import ALL_ORDER, CCSDT
from hpc_lccsd.numerics.uncertain import Uncertain
from hpc_lccsd.observables.closed_shell.polarizability import REACH, CorePolarizability
from hpc_lccsd.observables.poles import NO_POLES
from hpc_lccsd.observables.spectrum import CoreExcitedLine, Term, Unstored
from hpc_lccsd.orbitals.compress import compress
from hpc_lccsd.sd.equations import System
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level


class ClosedShellSpectrum:
    """It has what polarizabilities and dispersion ask of a `Spectrum`. Methods are collective."""

    def __init__(self, archive: Archive, request: Request) -> None:
        self._archive, self._request, self.physics = archive, request, archive.contents.physics
        settings, solves = archive.basis.settings, archive.record(CORE).solves
        self.z, self.levels, self.ground = settings.z, [CORE], CORE
        self.species = str(with_valence(parse_species(self.physics["species"]), settings.core, 0))
        asked = ALL_ORDER[request.amplitudes or CCSDT.name].of_core
        solved = [x for x in asked.chain if x in solves and solves[x].converged]
        if not solved:
            raise InputError(f"{archive.path} holds no converged core; run with --method ccsd")
        self._core = CorePolarizability(archive, lambda: self._system, solved[-1], request.response)
        self.method, self.notes = self._core.method, self._core.notes
        self.variants: Sequence[Hashable] = [self.method.name]
        self.notes += ["The core's response has singles and doubles alone."] * (CCSDT in solved)

    @cached_property
    def _system(self) -> System:
        world, basis = self._archive.world, self._archive.basis
        return System(world, basis, compress(basis, self.physics["compression"], world))

    def _polarizability(self, multipole: str) -> Uncertain:
        if multipole == "E1" or self._request.quadrupole_polarizabilities:
            return self._core.of(multipole)
        self.notes.append(
            "C8 has the core's quadrupole polarizability in the random-phase approximation; "
            "for a better one, add --quadrupole-polarizabilities core."
        )
        return self._core.in_rpa(multipole)

    def quote(self, x: Uncertain) -> Quote:
        value = float(x.value)
        variants = {self.method.name: value}
        return Quote(value=value, uncertainty=x.uncertainty, budget=x.budget, variants=variants)

    def named(self, names: Sequence[str]) -> list[Level]:
        return [CORE] * bool(names)

    def term(self, level: Level) -> Term:
        return Term(level, 0, 0)

    def index(self, level: Level) -> int:
        return -2  # which no pole has

    def gap(self, a: Level, b: Level) -> Uncertain:
        return Uncertain(0.0)

    def core_excited_lines(
        self, level: Level, multipole: str, reach: float | None = None
    ) -> list[CoreExcitedLine]:
        return []

    def unstored(self, level: Level, multipole: str, kind: str) -> Unstored:
        shortest = NM_HARTREE / (REACH * self._core.rpa(multipole).gaps.min(initial=np.inf))
        if min(self._request.wavelengths, default=np.inf) < shortest:
            raise InputError(
                f"the lines of {self.species} are not resolved, so its polarizability needs light "
                f"well below them; use wavelengths above {np.ceil(shortest):.0f} nm"
            )
        nothing, own = Uncertain(NO_POLES), self._polarizability(multipole)
        return Unstored(
            nothing, own if kind == "scalar" else nothing, nothing, NO_POLES, np.zeros(0)
        )

    def ionizing(self, level: Level, kind: str, omega: float) -> None:
        """Such light has been refused."""
