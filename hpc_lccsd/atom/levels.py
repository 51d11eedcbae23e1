"""Measured removal energies: those that are held, and a table as NIST's site exports it."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from importlib.resources import files

from hpc_lccsd.atom.shells import LETTERS, MAX_N, Shell, kappas_of, parse_core
from hpc_lccsd.atom.species import Species, ground_core
from hpc_lccsd.atom.units import CM_PER_HARTREE, EV_PER_HARTREE
from hpc_lccsd.errors import InputError

_CM_PER = {"cm-1": 1.0, "ev": CM_PER_HARTREE / EV_PER_HARTREE, "ry": CM_PER_HARTREE / 2}
_CM_PER |= {"hartree": CM_PER_HARTREE, "ghz": 1 / 29.9792458}
_SUBSHELL = re.compile(rf"(\d+)([{LETTERS}])(?:[-+]|<\d+/2>)?(\d*)")
_ADVICE = "save the ion's table of levels from physics.nist.gov/asd as CSV, tab-delimited or ASCII"


def measured_removal_energies(species: Species, core: tuple[Shell, ...]) -> dict[str, float]:
    """[1/cm] by state, from NIST. They are levels above the ground core, and fit no other."""
    if not (usual := ground_core(species)) or parse_core(usual) != core:
        return {}
    lines = (files("hpc_lccsd") / "data/removal_energies.csv").read_text().splitlines()
    rows = csv.reader(line for line in lines if line.startswith(f"{species},"))
    return {state: float(energy) for _, state, energy in rows}


def _rows(text: str) -> tuple[Iterator[dict[str, str]], float]:
    """By column, and the levels' unit in 1/cm."""
    lines = unicodedata.normalize("NFKC", text).splitlines()
    top = next((i for i, line in enumerate(lines) if "configuration" in line.lower()), None)
    if top is None:
        raise InputError(f"it has no column Configuration; {_ADVICE}")
    delimiter = max("\t|,;", key=lines[top].count)
    try:
        header, *rows = (
            [cell.strip().strip('="').strip() for cell in row]
            for row in csv.reader(lines[top:], delimiter=delimiter)
        )
    except csv.Error:
        raise InputError(f"it is not a table; {_ADVICE}") from None
    names = [cell.lower().partition("(")[0].strip() for cell in header]
    if lacking := [name for name in ("term", "j", "level") if name not in names]:
        raise InputError(f"it has no column {lacking[0].title()}; {_ADVICE}")
    at = names.index("level")
    heading = " ".join(row[at] for row in (header, *rows[:2]) if len(row) > at).lower()
    unit = re.search(rf"\(({'|'.join(_CM_PER)})\)", heading)
    if not unit:
        raise InputError(f"the column Level names no unit, such as (cm-1) or (eV); {_ADVICE}")
    return (dict(zip(names, row, strict=False)) for row in rows), _CM_PER[unit[1]]


def _outer_shells(configuration: str, core: tuple[Shell, ...]) -> list[Shell]:
    """Both j of the one electron outside this core, or none."""
    words = re.sub(r"\([^)]*\)", "", configuration).replace(".", " ").split()
    if not words or not all(matches := [_SUBSHELL.fullmatch(word) for word in words]):
        return []
    *inner, (n, l, count) = [(int(m[1]), LETTERS.index(m[2]), int(m[3] or 1)) for m in matches if m]
    held: Counter[tuple[int, int]] = Counter()
    for shell in core:
        held[shell.n, shell.l] += shell.two_j + 1
    if count != 1 or not l < n <= MAX_N or any(held[a, b] != full for a, b, full in inner):
        return []
    return [Shell(n, kappa) for kappa in kappas_of(l) if Shell(n, kappa) not in core]


def read_nist_levels(text: str, species: Species, core: tuple[Shell, ...]) -> dict[str, float]:
    """Removal energies [1/cm]. Calculated levels, and those with a ? or a +x, are passed over."""
    rows, unit = _rows(text)
    levels: dict[str, float] = {}
    limit, configuration = None, ""
    for row in rows:
        cell = "".join(row.get(part, "") for part in ("prefix", "level", "suffix")).replace(" ", "")
        number = re.fullmatch(r"([\[(]?)(\d+\.?\d*(?:[eE][-+]?\d\d?)?)[\])]?", cell)
        configuration = row.get("configuration") or configuration
        if number and row.get("term", "").lower() == "limit":
            if limit is None and configuration.split()[:1] != [species.symbol]:
                raise InputError(f"its limit is {configuration}, so it is not a table of {species}")
            limit = limit or float(number[2])
        elif number and number[1] != "(":
            for shell in _outer_shells(configuration, core):
                if f"{shell.two_j}/2" in row.get("j", "").replace(" ", "").split(","):
                    levels.setdefault(str(shell), float(number[2]))
    if limit is None:
        raise InputError(f"it has no row Limit with a plain number; {_ADVICE}, with all levels")
    if not levels:
        raise InputError(f"it has no level of one electron outside the core of {species}")
    return {name: unit * (limit - level) for name, level in levels.items() if level < limit}
