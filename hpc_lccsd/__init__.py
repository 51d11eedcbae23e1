"""Relativistic all-order (LCCSD) calculations for atoms and ions near a closed shell.

The names in `__all__` are the public interface. Importing them starts no MPI.
"""

from typing import TYPE_CHECKING, Any

__version__ = "0.6.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "LccsdError",
    "Operator",
    "Orbital",
    "Result",
    "Stage",
    "State",
    "StorageError",
    "Wave",
    "compute_properties",
    "estimate",
    "load",
    "matrix_elements",
    "run",
]

if TYPE_CHECKING:
    from hpc_lccsd.api import compute_properties, estimate, load, matrix_elements, run
    from hpc_lccsd.errors import ConvergenceError, InputError, LccsdError, StorageError
    from hpc_lccsd.observables.one_body import Operator, Wave
    from hpc_lccsd.results import Orbital, Result, Stage, State


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'hpc_lccsd' has no attribute '{name}'")
    from hpc_lccsd import api, errors, results
    from hpc_lccsd.observables import one_body

    return next(vars(home)[name] for home in (errors, one_body, results, api) if name in vars(home))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
