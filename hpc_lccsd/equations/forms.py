"""What is derived from the core's equations: a state's, their transpose, and what SD lacks.

A valence state is one more hole v, whose amplitudes are rho_mv, rho_mnvb and rho_mnrvbc. Its
residuals are linear in them, and equal (e_v + dE_v) times them.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from hpc_lccsd.equations.ccsd import ccsd
from hpc_lccsd.equations.ccsdt import ccsdt
from hpc_lccsd.tensors.derived import by_degree, gradient, with_line_replaced
from hpc_lccsd.tensors.expressions import Expression, P, symbol

T1, T2, T3 = symbol(2), symbol(4), symbol(6)  # the core's amplitudes
RHO1, RHO2, RHO3 = symbol(2), symbol(4), symbol(6)  # a state's
L1, L2, L3 = symbol(2), symbol(4), symbol(6)  # its left vector
ORBITAL = symbol(2)  # delta_mv, the part of the state's singles that is its DHF orbital


def core() -> list[Expression]:
    """The energy, and the residuals of the singles and the doubles."""
    return list(ccsd(T1, T2))


def _of_a_state(residuals: Sequence[Expression], *rho: Expression) -> list[Expression]:
    carriers = {T1: {1: rho[0]}}
    if rho[1:]:
        carriers[T2] = {2: rho[1], 3: -rho[1]["mnvb"].ordered("mnbv")}
    if rho[2:]:
        triples = rho[2]["mnrvbc"]
        carriers[T3] = {3: triples, 4: -triples.ordered("mnrbvc"), 5: triples.ordered("mnrbcv")}
    return [with_line_replaced(residual, "a", carriers) for residual in residuals]


def valence(*rho: Expression) -> list[Expression]:
    """CCSD's residuals [mv] and [mnvb], for the singles of a state and perhaps its doubles."""
    return _of_a_state(core()[1:], *rho)


def _unless(given: bool, triples: Expression, outputs: Sequence[Expression]) -> list[Expression]:
    return [output if given else by_degree(output, [triples])[0] for output in outputs]


@cache
def core_with_triples(given: bool = True) -> list[Expression]:
    """CCSDT's energy and three residuals. If the triples are not `given`, they are zero."""
    return _unless(given, T3, ccsdt(T1, T2, T3))


@cache
def right(core_triples: bool) -> list[Expression]:
    """A state's three residuals in CCSDT."""
    return _unless(core_triples, T3, _of_a_state(core_with_triples()[1:], RHO1, RHO2, RHO3))


@cache
def left(core_triples: bool) -> list[Expression]:
    """The transposed equations, in which each set of antisymmetric amplitudes counts once."""
    r1, r2, r3 = right(core_triples)
    scalar = L1["mv"] * r1["mv"] + L2["mnvb"] * r2["mnvb"] / 2 + L3["mnrvbc"] * r3["mnrvbc"] / 12
    singles, doubles, triples = gradient(scalar, [RHO1, RHO2, RHO3])
    return [singles, P("mn") * doubles["mnvb"], 12 * triples]


class Blocks(NamedTuple):
    """A state's equations in parts. The head of a vector is its singles and doubles."""

    head_from_head: list[Expression]
    head_from_triples: list[Expression]
    triples_from_head: list[Expression]
    triples_from_all: list[Expression]


@cache
def blocks(core_triples: bool, transposed: bool) -> Blocks:
    outputs, triples = (left(core_triples), L3) if transposed else (right(core_triples), RHO3)
    without, linear, _ = zip(*(by_degree(output, [triples]) for output in outputs), strict=True)
    return Blocks([*without[:2]], [*linear[:2]], [without[2]], outputs[2:])


def beside_the_core() -> Expression:
    """The largest of the left triples: the state's singles, times the core's doubles."""
    return (P("m/nr") * (RHO1["mv"] * T2["nrbc"])).ordered("mnrvbc")


def _nonlinear(outputs: Sequence[Expression]) -> list[Expression]:
    """The terms with two or more amplitudes. SD is all the rest."""
    return [by_degree(output, [T1, T2, RHO1, RHO2])[2] for output in outputs]


@cache
def nonlinear_core() -> list[Expression]:
    return _nonlinear(core())


@cache
def nonlinear_valence() -> list[Expression]:
    """The constants of the singles and the doubles, and then their parts linear in rho."""
    return _nonlinear([*valence(ORBITAL), *valence(RHO1, RHO2)])
