"""The methods. Each one solves, knows what that costs, and has a rule for its error.

What they solve with is imported late, so that a DHF run starts fast.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

from hpc_lccsd.methods.errors import NextOrder, ShareOfCorrelation
from hpc_lccsd.methods.space_sizes import SPACES, TRIPLES_SPACES, SpaceSize
from hpc_lccsd.sectors.closed_shell import CORE

if TYPE_CHECKING:
    from hpc_lccsd.methods.calculation import Calculation
    from hpc_lccsd.methods.costs import Costs
    from hpc_lccsd.sectors.level import TermsBeyondSd


@dataclass(frozen=True)
class Method:
    """As it stands this is DHF, which adds nothing to the orbitals."""

    name: str  # in a job and in a result file
    title: str = field(compare=False)
    before: Method | None = field(default=None, compare=False, repr=False)  # which it starts from
    error: float = field(default=1.0, compare=False)  # allowed in its correlation energies

    part: ClassVar[str | None] = None  # the field of a result that holds what it adds to `before`
    keys: ClassVar[tuple[str, ...]] = ()  # the job keys that shape what it adds
    spaces: ClassVar[dict[str, SpaceSize]] = {}  # by the key `space`
    error_rule: ClassVar[type[ShareOfCorrelation]] = ShareOfCorrelation
    has_left_vectors: ClassVar[bool] = False

    def __str__(self) -> str:
        return self.name

    @property
    def chain(self) -> tuple[Method, ...]:
        """The iterative solves of a level, each of which starts from the one before it."""
        return ()

    @property
    def of_core(self) -> Method:
        """What the core is solved with."""
        return self

    @property
    def errors(self) -> ShareOfCorrelation:
        return self.error_rule(self)

    def solve(self, calculation: Calculation) -> None:
        """Whatever the core and the levels lack of it. Collective."""

    def work(self, costs: Costs) -> float:
        """On the busiest rank, in operations at the matrix product's rate."""
        return 0.0

    def peaks(self, costs: Costs) -> Iterator[float]:
        """The words that each of its stages holds on the largest rank."""
        yield from self.before.peaks(costs) if self.before else ()


class SecondOrder(Method):
    def solve(self, calculation: Calculation) -> None:
        from hpc_lccsd.methods.whole_basis import add_core_second_order

        with calculation.monitor.stage("core"):
            add_core_second_order(calculation)

    def work(self, costs: Costs) -> float:
        return costs.core_product / 2

    def peaks(self, costs: Costs) -> Iterator[float]:
        yield costs.core_words(2)


class AllOrder(Method):
    """As it stands this is SD."""

    @property
    def chain(self) -> tuple[Method, ...]:
        return (*(self.before.chain if self.before else ()), self)

    def terms(self, calculation: Calculation) -> TermsBeyondSd | None:
        """What it adds to the equations of SD in the whole basis."""
        return None

    def solve(self, calculation: Calculation) -> None:
        from hpc_lccsd.methods.whole_basis import solve_levels

        if self.before:
            self.before.solve(calculation)
        if self.of_core == self:
            with calculation.monitor.stage(f"core {self.name}" if self.before else "core"):
                solve_levels(calculation, [CORE], self)
        if calculation.is_solved(CORE, self.of_core):
            with calculation.monitor.stage(f"valence {self.name}"):
                solve_levels(calculation, calculation.task.levels, self)

    def work(self, costs: Costs) -> float:
        return costs.sd_work

    def peaks(self, costs: Costs) -> Iterator[float]:
        yield costs.core_words(costs.solver_vectors())
        yield costs.valence_words(self)


class PerturbativeTriples(AllOrder):
    before: Method
    part, keys = "triples", ("holes",)

    @property
    def of_core(self) -> Method:
        return self.before

    def terms(self, calculation: Calculation) -> TermsBeyondSd:
        from hpc_lccsd.methods.whole_basis import perturbative_triples

        return perturbative_triples(calculation, self)

    def work(self, costs: Costs) -> float:
        return self.before.work(costs) + costs.valence_solves

    def peaks(self, costs: Costs) -> Iterator[float]:
        yield from self.before.peaks(costs)
        # A form for each m, the core's vector, and g in both couplings.
        yield costs.valence_words(self) + costs.slots.size * costs.pool(self) + 3 * costs.core


class Nonlinear(AllOrder):
    before: Method
    part, keys, spaces = "nonlinear", ("space", "holes"), SPACES

    def terms(self, calculation: Calculation) -> TermsBeyondSd:
        from hpc_lccsd.methods.spaces import Spaces

        system, spaces = calculation.system, Spaces(calculation.task, calculation.solutions, self)
        return lambda level, core: [
            level.cluster.nonlinear_terms(system, level, spaces.of(level), core)
        ]

    def work(self, costs: Costs) -> float:
        return self.before.work(costs) + costs.nonlinear_work(self)

    def peaks(self, costs: Costs) -> Iterator[float]:
        yield from self.before.peaks(costs)
        yield from costs.nonlinear_words(self)


class ValenceTriples(AllOrder):
    """It is solved in compact spaces alone, for left vectors too."""

    before: Method
    part, keys, spaces, error_rule = "triples", ("space", "holes"), TRIPLES_SPACES, NextOrder
    has_left_vectors = True

    @property
    def of_core(self) -> Method:
        return self.before

    def solve(self, calculation: Calculation) -> None:
        from hpc_lccsd.methods.triples import TriplesStages

        self.before.solve(calculation)
        if calculation.is_solved(CORE, self.before):
            levels = [CORE] * (self.of_core == self) + calculation.task.levels
            TriplesStages(calculation, self, levels).solve()

    def work(self, costs: Costs) -> float:
        return self.before.work(costs) + costs.triples.work()

    def peaks(self, costs: Costs) -> Iterator[float]:
        yield from self.before.peaks(costs)
        yield costs.words_with_triples()


class FullTriples(ValenceTriples):
    @property
    def of_core(self) -> Method:
        return self


DHF, MBPT2 = Method("dhf", "DHF"), SecondOrder("mbpt2", "second order")
SD = AllOrder("sd", "SD", error=0.15)
SDPT, CCSD = PerturbativeTriples("sdpt", "SDpT", SD, 0.05), Nonlinear("ccsd", "CCSD", SD, 0.06)
CCSDVT = ValenceTriples("ccsdvt", "CCSDvT", CCSD, 0.04)
CCSDT = FullTriples("ccsdt", "CCSDT", CCSD, 0.02)
METHODS = {x.name: x for x in (DHF, MBPT2, SD, SDPT, CCSD, CCSDVT, CCSDT)}  # from the lowest
ALL_ORDER = {name: method for name, method in METHODS.items() if method.chain}


def highest(*methods: Method) -> Method:
    return max(methods, key=list(METHODS.values()).index)
