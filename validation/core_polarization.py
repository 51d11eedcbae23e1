"""Two elements of a 5d state that come through the core, order by order.

They are the weak element to 6p3/2, which decides E_PNC of 6s to 5d3/2, and the hyperfine constant
of 5d5/2, which is measured.
"""

from pathlib import Path

import numpy as np

from hpc_lccsd.atom.shells import Shell, parse_states
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.keys import Request
from hpc_lccsd.methods.method import SD
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.observables.hyperfine import PER_MAGNETON, nucleus_of
from hpc_lccsd.observables.one_body import Operator
from hpc_lccsd.observables.one_electron.spectrum import OneElectronSpectrum
from hpc_lccsd.observables.operators import weak
from hpc_lccsd.observables.rpa import Excitations
from validation.common import Row, print_table, read_rows, solve, write_rows
from validation.properties import ISOTOPES

SPECIES = ["Cs", "Ba+"]


def orders(
    spectrum: OneElectronSpectrum, operator: Operator, sign: int, w: Shell, v: Shell
) -> dict[str, float]:
    """<w||z||v>, for an operator whose adjoint is `sign` times itself."""
    basis, z = spectrum.basis, spectrum.matrix(operator)
    core = Excitations(basis, spectrum.system.integrals.precise, operator.rank, operator.parity < 0)
    (a, b), source = core.matrices, z[core.particles, core.holes]
    # SD's ring terms sum A to all orders, and take B through the core's doubles: A T + T A = -B.
    gaps, modes = np.linalg.eigh(a)
    doubles = modes @ (modes.T @ b @ modes / np.add.outer(gaps, gaps)) @ modes.T
    ends = np.eye(len(a)) - sign * doubles
    chains = {
        "first_order": source / core.gaps,
        "chain_in_sd": ends @ np.linalg.solve(a, ends @ source),
        "rpa": np.linalg.solve(a + sign * b, source),
    }

    def dressed(ket: int, chain: str) -> np.ndarray:
        forward, backward = core.fields(ket)
        return z[:, ket] - (forward + sign * backward) @ chains[chain]

    def brueckner(state: Shell) -> np.ndarray:
        """The DHF orbital with its SD singles."""
        name, orbital = spectrum.level_of(state), np.zeros(basis.energies.size)
        singles = spectrum.archive.layout(name).singles(spectrum.archive.get((name, SD)))[0]
        orbital[basis.index(state) - state.nodes :][: basis.size] = spectrum.archive.world.sum(
            singles
        )
        orbital[basis.index(state)] = 1
        return orbital / np.linalg.norm(orbital)

    bra, ket = brueckner(w), brueckner(v)
    found = {name: dressed(basis.index(v), name)[basis.index(w)] for name in chains}
    found["rpa_brueckner"] = sum(
        ket[k] * bra @ dressed(k, "rpa") for k in np.flatnonzero(ket).tolist()
    )
    return found | {"sd": spectrum.element(operator, *map(spectrum.level_of, (w, v))).value}


def compare(folder: Path, species: str) -> list[Row]:
    name = f"polarization-{species}"
    solve(folder, name, species, states="6p3/2,5d", lmax=4, isotope=ISOTOPES[species])
    spectrum = OneElectronSpectrum(open_archive(folder / f"{name}.h5", World()), Request())
    p, d, upper = parse_states(["6p3/2,5d"])
    nucleus = nucleus_of(spectrum.archive.contents.physics, Request())
    mhz = (
        PER_MAGNETON * (nucleus.magnetic_moment or 0) / (nucleus.spin or 1) / (2.5 * 3.5 * 6) ** 0.5
    )
    return [
        {"species": species, "element": element} | {k: f"{unit * x:.4g}" for k, x in found.items()}
        for element, unit, found in (
            ("weak 5d3/2 6p3/2", 1, orders(spectrum, weak(spectrum.basis.settings), -1, d, p)),
            ("A 5d5/2", mhz, orders(spectrum, nucleus.dipole_operator, 1, upper, upper)),
        )
    ]


def report(folder: Path, species: list[str]) -> None:
    for name in species:
        write_rows("core_polarization", name, compare(folder, name))
    rows = read_rows("core_polarization")
    print_table(dict.fromkeys(rows[0], ""), (list(row.values()) for row in rows))
