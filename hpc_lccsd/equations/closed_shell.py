"""The left vector of the core in CCSD, and its response to an operator z.

With the Lagrangian L = E + l r, the left vector l makes dL/dt vanish. The first-order amplitudes u
have the spectator leg x of the operator, and

    (J - omega) u(omega) = -xi,      <<z; z>> = eta (u(omega) + u(-omega)) + u(-omega) F u(omega)

where J = dr/dt, xi = dr/dz, eta = d2L/dt dz and F = d2L/dt2.
"""

from collections.abc import Sequence
from functools import cache

from hpc_lccsd.equations.forms import L1, L2, T1, T2, core
from hpc_lccsd.equations.hamiltonian import absorbed
from hpc_lccsd.equations.response import OPERATOR
from hpc_lccsd.tensors.derived import gradient, tangent
from hpc_lccsd.tensors.expressions import Expression, P, symbol

U1, U2 = symbol(3), symbol(5)
_SCALAR = {kinds: symbol(2) for kinds in OPERATOR}  # stands for z until that is differentiated


def _of_operator() -> list[Expression]:
    """What it adds to the energy and to the residuals."""
    h = absorbed(_SCALAR, T1)
    r1 = h["ph"]["ma"] + h["hp"]["ds"] * T2["msad"]
    r2 = P("mn") * (h["pp"]["ms"] * T2["snab"]) - P("ab") * (h["hh"]["da"] * T2["mndb"])
    return [h["hp"]["ds"] * T1["sd"], r1, r2.ordered("mnab")]


def _slopes(outputs: Sequence[Expression]) -> list[Expression]:
    energy, r1, r2 = outputs
    singles, doubles = gradient(
        energy + L1["ma"] * r1["ma"] + L2["mnab"] * r2["mnab"] / 4, [T1, T2]
    )
    return [singles, P("mn") * P("ab") * doubles["mnab"]]


@cache
def left() -> list[Expression]:
    """dL/dt."""
    return _slopes(core())


@cache
def jacobian() -> list[Expression]:
    """J u."""
    return [tangent(x, {T1: U1, T2: U2}) for x in core()[1:]]


@cache
def hessian() -> list[Expression]:
    """F u."""
    return [tangent(x, {T1: U1, T2: U2}) for x in left()]


@cache
def sources() -> list[Expression]:
    """The singles and doubles of xi, and then those of eta."""
    own, change = _of_operator(), {_SCALAR[kinds]: x for kinds, x in OPERATOR.items()}
    return [tangent(x, change) for x in (*own[1:], *_slopes(own))]
