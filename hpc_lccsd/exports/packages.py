"""Files that ARC and atomic_physics read."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpc_lccsd import __version__
from hpc_lccsd.atom.shells import Shell
from hpc_lccsd.atom.units import HZ_PER_HARTREE, SECONDS_PER_AU
from hpc_lccsd.errors import InputError
from hpc_lccsd.exports.files import write_text
from hpc_lccsd.job.keys import Request
from hpc_lccsd.job.methods import METHODS
from hpc_lccsd.parallel.threads import threads_for, using_threads
from hpc_lccsd.parallel.world import World
from hpc_lccsd.properties.needs import decay_rate
from hpc_lccsd.properties.operators import MULTIPOLES
from hpc_lccsd.properties.report import Properties
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.storage.archive import open_archive

_PLANCK = 6.62607015e-34  # J s
_THEORY = 1  # ARC's code for a source


def _lines(spectrum: Spectrum, rank: int) -> Iterator[tuple[Shell, Shell, float, float, float]]:
    """Those that change l by the rank: the lower state, the upper, the gap, the element and its
    uncertainty."""
    operator, gaps = MULTIPOLES[f"E{rank}"], spectrum.gaps(spectrum.variant)
    for a, b in np.argwhere(gaps < 0):
        lower, upper = spectrum.states[a], spectrum.states[b]
        if abs(lower.l - upper.l) == rank and abs(lower.two_j - upper.two_j) <= 2 * rank:
            values = {name: z[a, b] for name, z in spectrum.values(operator).items()}
            quote = spectrum.quote(values, spectrum.element_budget(operator)[:, a, b])
            yield lower, upper, float(gaps[b, a]), quote["value"], quote["uncertainty"]


def _csv(header: str, rows: Iterable[Sequence[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header.split(","), *rows])
    return text.getvalue()


def _for_arc(properties: Properties, folder: Path) -> dict[Path, str]:
    """ARC's radial functions are positive at large r, and ours at small r."""
    spectrum = properties.spectrum
    method, source = METHODS[spectrum.method].title, f"hpc-lccsd {__version__}"

    def numbers(state: Shell) -> list[float]:
        return [state.n, state.l, state.two_j / 2]

    dipoles = [
        [
            *numbers(a),
            *numbers(b),
            z * (-1) ** (a.nodes + b.nodes),
            method,
            _THEORY,
            doubt,
            source,
            "",
        ]
        for a, b, _, z, doubt in _lines(spectrum, 1)
    ]
    hyperfine = [
        [
            *numbers(state),
            *(1e6 * x[i] for i in (0, 1) for x in (own.a, own.b)),
            _THEORY,
            method,
            source,
            "",
        ]
        for state in spectrum.states
        for own in [properties.constants(state)]
    ]
    return {
        folder / "literature_dme.csv": _csv(
            "n1,l1,j1,n2,l2,j2,reduced element (a.u.),comment,theory,accuracy,source,doi", dipoles
        ),
        folder / "hfs_data.csv": _csv(
            "n,l,j,A (Hz),B (Hz),error A (Hz),error B (Hz),theory,comment,source,doi", hyperfine
        ),
    }


def _for_atomic_physics(properties: Properties, path: Path) -> dict[Path, str]:
    spectrum, (spin, moment, _) = properties.spectrum, properties.nucleus()
    lines = [(rank, *line) for rank in (1, 2) for line in _lines(spectrum, rank)]
    joined = {spectrum.states[0]}
    for _ in spectrum.states:
        joined |= {state for line in lines if joined & set(line[1:3]) for state in line[1:3]}
    if apart := [state for state in spectrum.states if state not in joined]:
        raise InputError(
            f"atomic_physics needs every level joined to the others by E1 or E2 lines, and "
            f"{apart[0]} is not joined to {spectrum.states[0]}; add a state between them"
        )
    physics = spectrum.archive.ledger.physics
    text = [
        f'"""{physics["species"]} of mass number {physics["isotope"]} in '
        f'{METHODS[spectrum.method].title}, from hpc-lccsd {__version__}."""',
        "\nfrom atomic_physics.core import AtomFactory, Level, LevelData, Transition\n",
        "levels = {",
        *(f'    "{s}": Level(n={s.n}, S=0.5, L={s.l}, J={s.two_j / 2}),' for s in spectrum.states),
        "}\nlevel_data = (",
    ]
    for state in spectrum.states:
        own, joules = properties.constants(state), 1e6 * _PLANCK
        text.append(
            f'    LevelData(levels["{state}"], Ahfs={own.a[0] * joules:.9g}, '
            f"Bhfs={own.b[0] * joules:.9g}, g_J={own.g[0]:.9g}, g_I={moment / (spin or 1):.9g}),"
        )
    text.append(")\ntransitions = {")
    for rank, a, b, gap, z, _ in lines:
        rate = float(decay_rate(f"E{rank}", gap, z, b.two_j)) / SECONDS_PER_AU
        text.append(
            f'    "{a}-{b}": Transition(levels["{a}"], levels["{b}"], '
            f"frequency={2 * math.pi * HZ_PER_HARTREE * gap!r}, einstein_A={rate:.9g}),"
        )
    text.append(f"}}\nfactory = AtomFactory(level_data, transitions, nuclear_spin={spin})\n")
    return {path: "\n".join(text)}


def write_export(
    path: Path, package: str, output: Path, request: Request, world: World
) -> tuple[list[Path], list[str]]:
    """The files that were written, and the notes on their numbers. Collective."""
    with using_threads(threads_for(world)):
        properties = Properties(open_archive(path, world), request)
        texts = (_for_arc if package == "arc" else _for_atomic_physics)(properties, output)

    def write() -> None:
        for name, text in texts.items():
            write_text(name, text)

    world.on_root(write)
    return list(texts), list(dict.fromkeys(properties.spectrum.notes))
