"""Measured removal energies."""

import csv
from importlib.resources import files

from hpc_lccsd.atom.shells import Shell, parse_core
from hpc_lccsd.atom.species import Species, ground_core


def measured_removal_energies(species: Species, core: tuple[Shell, ...]) -> dict[str, float]:
    """[1/cm] by state, from NIST. They are levels above the ground core, and fit no other."""
    if not (usual := ground_core(species)) or parse_core(usual) != core:
        return {}
    lines = (files("hpc_lccsd") / "data/removal_energies.csv").read_text().splitlines()
    rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {state: float(energy) for name, state, energy in rows if name == str(species)}
