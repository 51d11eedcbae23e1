"""How many valence states are in memory at once."""

import numpy as np

from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.basis.orbitals import Slots
from hpc_lccsd.job.methods import METHODS

BATCH = 16  # states whose constant terms are made together
_POOL_WORDS = 4_000_000  # in one vector of all the states that iterate together


def stored_words(slots: Slots, shell: Shell | None = None) -> int:
    """The length of the core's vector or of a state's, over all ranks."""
    layout = Layout(slots, None if shell is None else np.array([slots.index(shell)]))
    return len(layout.column) * slots.size**2


def pool_size(slots: Slots, shells: list[Shell], method: str) -> int:
    """A pool of this many needs no more memory than the core did, unless the core is small."""
    if "space" in METHODS[method].keys:  # each state has the integrals of its own space
        return 1
    words = max(stored_words(slots, shell) for shell in {s.kappa: s for s in shells}.values())
    room = max(_POOL_WORDS, stored_words(slots) // 3) // len(METHODS[method].valence)
    return max(1, min(len(shells), room // words))
