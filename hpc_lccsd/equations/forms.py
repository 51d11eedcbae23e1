"""What is derived from the core's equations: a valence state's, and the terms that SD lacks.

A valence state is one more hole v, whose amplitudes are rho_mv and rho_mnvb. Its residuals are
linear in them, and equal (e_v + dE_v) times them.
"""

from collections.abc import Sequence
from functools import cache

from hpc_lccsd.algebra.derived import by_degree, with_hole_replaced
from hpc_lccsd.algebra.expressions import Expression, symbol
from hpc_lccsd.equations.ccsd import ccsd

T1, T2 = symbol(2), symbol(4)  # the core's amplitudes
RHO1, RHO2 = symbol(2), symbol(4)  # a state's
ORBITAL = symbol(2)  # delta_mv, the part of the state's singles that is its DHF orbital


def core() -> list[Expression]:
    """The energy, and the residuals of the singles and the doubles."""
    return list(ccsd(T1, T2))


def valence(singles: Expression, doubles: Expression | None = None) -> list[Expression]:
    """The residuals [mv] and [mnvb] for these amplitudes of a state."""
    carriers = {T1: {1: singles}}
    if doubles:
        carriers[T2] = {2: doubles, 3: -doubles["mnvb"].ordered("mnbv")}
    return [with_hole_replaced(residual, "a", carriers) for residual in core()[1:]]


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
