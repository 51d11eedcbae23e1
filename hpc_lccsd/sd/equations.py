"""The LCCSD equations as a matrix M acting on x = (1, amplitudes).

Row 0 of M x is the correlation energy dE. The other rows are zero for the core, and equal to
dE * amplitudes for a valence state. Column 0 holds every term that has no unknown in it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

from hpc_lccsd.numerics.accuracy import Accuracy
from hpc_lccsd.numerics.arrays import Floats, Ints, Precision
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.compress import Integrals
from hpc_lccsd.orbitals.natural_integrals import in_natural_orbitals
from hpc_lccsd.orbitals.recoil_integrals import Recoil
from hpc_lccsd.sd.denominators import Denominators
from hpc_lccsd.sd.hole_ladder import HoleLadder
from hpc_lccsd.sd.layout import Layout
from hpc_lccsd.sd.particle_ladder import ParticleLadder
from hpc_lccsd.sd.ring import Ring
from hpc_lccsd.sd.ring_integrals import RingIntegrals
from hpc_lccsd.sd.rotation import Rotation
from hpc_lccsd.sd.singles import CoreSinglesField
from hpc_lccsd.sd.terms import Amplitudes, SteppedTerm, Term, Vectors

if TYPE_CHECKING:
    from hpc_lccsd.sd.preconditioner import RelaxedOrbitals


@dataclass(frozen=True)
class System:
    """What the core and all the valence states share."""

    world: World
    basis: Basis
    integrals: Integrals
    recoil: Recoil | None = None  # a further interaction, for sd/recoil.py and the compact spaces

    def on(self, group: World) -> "System":
        """The same Hamiltonian, for some of the ranks. It shares the integrals."""
        system = replace(self, world=group)
        vars(system)["ring_integrals"] = self.ring_integrals
        return system

    def core_equations(self) -> "CoreEquations":
        return CoreEquations(self)

    def valence_equations(self, orbitals: Ints) -> "ValenceEquations":
        return ValenceEquations(self, orbitals)

    def layout(self, valence: Ints | None = None) -> Layout:
        return Layout(self.basis, valence, self.world.size, self.world.rank)

    @cached_property
    def core_layout(self) -> Layout:
        return self.layout()

    @cached_property
    def rough_integrals(self) -> Callable[[bool], Integrals | None]:
        """Of the core or not. A small basis has none, and nor do exact integrals. Collective."""
        make = partial(in_natural_orbitals, self.world, self.basis, self.integrals)
        return cache(lambda of_core: self.integrals.coarser and make(of_core))

    def integrals_at(self, of_core: bool, accuracy: Accuracy) -> Integrals:
        if accuracy is Accuracy.ROUGH and (rough := self.rough_integrals(of_core)):
            return rough
        coarser = self.integrals.coarser
        return coarser if coarser and accuracy.value > Accuracy.SINGLE.value else self.integrals

    @cached_property
    def ring_integrals(self) -> Callable[[Integrals, Precision], RingIntegrals]:
        basis = self.basis
        return cache(lambda own, precision: RingIntegrals(basis, own, basis.core, precision))

    @cached_property
    def relaxed(self) -> "RelaxedOrbitals":
        from hpc_lccsd.sd.preconditioner import RelaxedOrbitals

        return RelaxedOrbitals(self)

    @cached_property
    def core_vectors(self) -> Vectors:
        return Vectors(self.world, self.core_layout)


class _Equations:
    """The terms in the unknowns' own columns, which are the same for core and valence."""

    def __init__(self, system: System, layout: Layout) -> None:
        self.system, self.layout = system, layout
        self._timing = system.world.meter.timing
        self._integrals = integrals = partial(system.integrals_at, layout.is_core)
        with self._timing("planning"):
            self.vectors = Vectors(system.world, layout)
            self._ring = Ring(
                system.world,
                layout,
                layout,
                lambda accuracy: system.ring_integrals(integrals(accuracy), accuracy.precision),
            )
            waits = self._ring.waits if system.world.size > 1 else 1
            self.stepped: list[SteppedTerm] = [self._ring, ParticleLadder(layout, integrals, waits)]
            self.terms: list[Term] = []  # the others
            self.denominators = [
                Denominators(layout, p, system.basis.energies) for p in range(layout.problems)
            ]

    def _source(self) -> Amplitudes:
        """g~_pqab or g~_pqvb, with core orbitals among p and q."""
        with self._timing("ring"):
            self._ring.add_source(out := self.vectors.zeros())
        return out

    def _rotation(self, accuracy: Accuracy) -> Rotation | None:
        natural = self._integrals(accuracy).natural
        return None if natural is None else Rotation(natural, accuracy.precision)

    def _interaction(
        self, vectors: list[Floats], accuracy: Accuracy, rotation: Rotation | None
    ) -> Amplitudes:
        x = self.vectors.read(vectors, accuracy, rotation)
        out = self.vectors.zeros(accuracy, rotation)
        self.vectors.add_in_turns(self.stepped, x, out)
        self.vectors.add(self.terms, x, out)
        return out

    def _with_diagonal(
        self, out: Amplitudes, vectors: list[Floats] | None = None, rotation: Rotation | None = None
    ) -> list[Floats]:
        """A vector for each problem, plus Delta times those given."""
        results = self.vectors.write(out, rotation)
        for p, denominators in enumerate(self.denominators):
            if vectors:
                denominators.add_product(vectors[p], results[p])
            else:
                denominators.clear(results[p])
        return results


class CoreEquations(_Equations):
    def __init__(self, system: System) -> None:
        super().__init__(system, system.core_layout)
        world, layout, precise = system.world, self.layout, system.integrals.precise
        with self._timing("planning"):
            self.stepped.insert(0, HoleLadder(world, layout, layout, precise))
            self.terms.append(CoreSinglesField(world, system.basis, precise, layout.leads))

    def source(self) -> Floats:
        """Column 0: g~_mnab."""
        return self._with_diagonal(self._source())[0]

    def apply(self, vector: Floats, accuracy: Accuracy = Accuracy.EXACT) -> Floats:
        with self._timing("singles and diagonal"):
            rotation = self._rotation(accuracy)
            out = self._interaction([vector], accuracy, rotation)
            return self._with_diagonal(out, [vector], rotation)[0]


class ValenceEquations(_Equations):
    """Several states at once: their columns share every matrix product."""

    def __init__(self, system: System, orbitals: Ints) -> None:
        super().__init__(system, system.layout(orbitals))

    def source_tiles(self) -> Floats:
        """g~_pqvb, with core orbitals among p and q."""
        self.vectors.add_mirror(tiles := self._source().doubles)
        return tiles

    def sources(self) -> list[Floats]:
        """The part g~_mnvb of column 0."""
        return self._with_diagonal(self._source())

    def constants(self, core: Floats, accuracy: Accuracy = Accuracy.EXACT) -> list[Floats]:
        """The rest of column 0: every term that is made of the core amplitudes."""
        system, layout, out = self.system, self.layout, self.vectors.zeros(accuracy)
        basis, world, precise = system.basis, system.world, system.integrals.precise
        x = system.core_vectors.read([core], accuracy)
        with self._timing("planning"):
            blocks = RingIntegrals(
                basis, self._integrals(accuracy), layout.leads, accuracy.precision
            )
            terms: list[Term] = [
                Ring(world, system.core_layout, layout, lambda _: blocks),  # P(vb): b is the lead
                HoleLadder(world, system.core_layout, layout, precise),
                CoreSinglesField(world, basis, precise, layout.leads),
            ]
        with self._timing("valence constants") as cost:
            cost.flops += sum(term.add(x, out) or 0 for term in terms)
            self._ring.add_core_singles(x.singles, out, accuracy)
            return self._with_diagonal(out)

    def singles_of(self, vectors: list[Floats], accuracy: Accuracy) -> Floats:
        """[state, slot]: what these doubles add to the singles, and to the energy in slot v."""
        with self._timing("ring"):
            singles = self.system.world.sum(
                self._ring.singles_of(self.vectors.read(vectors, accuracy))
            )
        return singles * (self.layout.singles_mask | self.layout.own_slot)

    def apply(
        self,
        vectors: list[Floats],
        further: Sequence[Iterable[Term]] = (),
        accuracy: Accuracy = Accuracy.EXACT,
    ) -> list[Floats]:
        """M x for each state, less `constants` times x[0]. This part of M is symmetric in SD.

        `further` holds, for each state, the terms that a method adds, which rule out ROUGH.
        """
        with self._timing("singles and diagonal"):
            rotation = self._rotation(accuracy)
            out = self._interaction(vectors, accuracy, rotation)
            if any(further):
                x = self.vectors.read(vectors)
                for p, terms in enumerate(further):
                    self.vectors.add(terms, *(a.of_state(self.layout, p) for a in (x, out)))
                del x
            return self._with_diagonal(out, vectors, rotation)
