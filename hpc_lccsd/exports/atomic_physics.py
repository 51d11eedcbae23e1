"""For the package atomic_physics: a module with the levels, the lines and an AtomFactory."""

import math
from collections import defaultdict
from pathlib import Path

from hpc_lccsd import __version__
from hpc_lccsd.atom.shells import LETTERS, parse_core
from hpc_lccsd.atom.units import HZ_PER_HARTREE
from hpc_lccsd.errors import InputError
from hpc_lccsd.observables.decays import decays, note_missing_decays
from hpc_lccsd.observables.hyperfine import Nucleus
from hpc_lccsd.observables.multiplet import DIPOLE, QUADRUPOLE, ZEEMAN
from hpc_lccsd.observables.report import Properties
from hpc_lccsd.observables.spectrum import Spectrum
from hpc_lccsd.sectors.level import Level

_PLANCK = 6.62607015e-34  # J s
_LEAST_LOSS = 1e-3  # of a level's decays, from which a note says that they are lacking
_Rates = dict[tuple[Level, Level], float]  # by lower and upper level, 1/s


def _is_accepted(a: Level, b: Level) -> bool:
    """The package refuses a line that changes L or J by more than 2."""
    return abs(a.orbital.l - b.orbital.l) <= 2 and abs(a.two_j - b.two_j) <= 4


def _rates(spectrum: Spectrum, nucleus: Nucleus) -> _Rates:
    """Summed over the multipoles, since the package keeps one line for a pair of levels."""
    rates: _Rates = defaultdict(float)
    for upper in spectrum.levels:
        lost: dict[Level, float] = defaultdict(float)
        found = sorted(decays(spectrum, upper, nucleus), key=lambda decay: -decay[2].value)
        note_missing_decays(spectrum, upper)
        for lower, _, rate in found:
            if lower in spectrum.levels and _is_accepted(lower, upper):
                rates[lower, upper] += rate.value
            else:
                lost[lower] += rate.value / sum(x.value for _, _, x in found)
        if sum(lost.values()) > _LEAST_LOSS:
            spectrum.notes.append(_loss_note(spectrum, upper, lost))
    return rates


def _loss_note(spectrum: Spectrum, upper: Level, lost: dict[Level, float]) -> str:
    main = [lower for lower, share in lost.items() if share > _LEAST_LOSS / len(lost)]
    text = f"{upper} lives too long in atomic_physics: {sum(lost.values()):.1%} of its decays"
    text += f" are lacking, to {', '.join(map(str, main))}."
    if refused := [str(lower) for lower in main if not _is_accepted(lower, upper)]:
        text += f" That package has no octupole lines, as to {refused[0]}."
    if names := ",".join(str(lower) for lower in main if _is_accepted(lower, upper)):
        text += f" Repeat the run with --states {names}, which adds to the file."
    return text


def _check_joined(spectrum: Spectrum, rates: _Rates) -> None:
    """Levels whose l differ by one always have a line, so a level of each l between will do."""
    states, core = spectrum.levels, parse_core(spectrum.physics["core"])
    joined = {states[0]}
    for _ in states:
        joined |= {state for pair in rates if joined & set(pair) for state in pair}
    if apart := [state for state in states if state not in joined]:
        held = {state.orbital.l for state in states}
        lowest = (
            f"{max([l, *(shell.n for shell in core if shell.kappa == -l - 1)]) + 1}{LETTERS[l]}"
            f"{2 * l + 1}/2"
            for l in range(min(held), max(held))
            if l not in held
        )
        raise InputError(
            f"atomic_physics needs every level joined to the others by lines of rank 1 or 2, and "
            f"{apart[0]} is not joined to {states[0]}; repeat the run with "
            f"--states {','.join(lowest)}, which adds to the file"
        )


def files_for_atomic_physics(properties: Properties, path: Path) -> dict[Path, str | None]:
    spectrum, (spin, _, _) = properties.spectrum, properties.hyperfine.spin_and_moments()
    _check_joined(spectrum, rates := _rates(spectrum, nucleus := properties.hyperfine.nucleus))
    physics = spectrum.physics
    orbitals = [level.orbital for level in spectrum.levels]
    text = [
        f'"""{physics["species"]} of mass number {physics["isotope"]} in '
        f'{spectrum.method.title}, from hpc-lccsd {__version__}."""',
        "\nfrom atomic_physics.core import AtomFactory, Level, LevelData, Transition\n",
        "levels = {",
        *(f'    "{s}": Level(n={s.n}, S=0.5, L={s.l}, J={s.two_j / 2}),' for s in orbitals),
        "}\nlevel_data = (",
    ]
    for state in spectrum.levels:
        a, b, g = (properties.hyperfine.constant(state, x)[0] for x in (DIPOLE, QUADRUPOLE, ZEEMAN))
        text.append(
            f'    LevelData(levels["{state}"], Ahfs={a * 1e6 * _PLANCK:.13g}, '
            f"Bhfs={b * 1e6 * _PLANCK:.9g}, g_J={g:.10g}, g_I={nucleus.g_factor:.9g}),"
        )
    text.append(")\ntransitions = {")
    for (lower, upper), rate in rates.items():
        gap = float(spectrum.gap(upper, lower).value)
        text.append(
            f'    "{lower}-{upper}": Transition(levels["{lower}"], levels["{upper}"], '
            f"frequency={2 * math.pi * HZ_PER_HARTREE * gap!r}, einstein_A={rate:.9g}),"
        )
    text.append(f"}}\nfactory = AtomFactory(level_data, transitions, nuclear_spin={spin})\n")
    return {path: "\n".join(text)}
