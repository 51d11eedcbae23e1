"""Rerun a comparison. For several ranks, put mpiexec in front."""

from pathlib import Path

import click

from hpc_lccsd import LccsdError
from validation import (
    ccsd,
    ccsdt,
    convergence,
    core_polarization,
    doublets,
    energies,
    hard_states,
    holes,
    ions,
    pair_properties,
    pairs,
    pictures,
    properties,
    response,
    tail,
)
from validation.common import folder_for_this_source

_REPORTS = {
    "convergence": (convergence.report, convergence.SPECIES),
    "hard-states": (hard_states.report, hard_states.SPECIES),
    "table-iii": (energies.table_iii, energies.PAPER_SPECIES),
    "accuracy": (energies.accuracy, energies.SPECIES),
    "tail": (tail.report, tail.SPECIES),
    "properties": (properties.report, properties.SPECIES),
    "ccsd": (ccsd.accuracy, ccsd.SPECIES),
    "ccsd-elements": (ccsd.elements, ccsd.PAL_SPECIES),
    "ccsd-spaces": (ccsd.spaces, ["Cs"]),
    "ions": (ions.report, ions.SPECIES),
    "doublets": (doublets.report, doublets.SPECIES),
    "core-polarization": (core_polarization.report, core_polarization.SPECIES),
    "response": (response.report, response.SPECIES),
    "pairs": (pairs.report, pairs.SPECIES),
    "pair-properties": (pair_properties.report, pair_properties.SPECIES),
    "holes": (holes.report, holes.SPECIES),
    "pictures": (pictures.report, ccsdt.SPECIES),
    "ccsdt": (ccsdt.report, ccsdt.SPECIES),
}


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(list(_REPORTS)))
@click.argument("species", nargs=-1)
@click.option("--folder", type=Path, default="results", help="Keeps the runs of each source.")
def main(name: str, species: tuple[str, ...], folder: Path) -> None:
    report, known = _REPORTS[name]
    if set(species) - set(known):
        raise click.UsageError(f"{name} covers {', '.join(known)}; name some of those")
    try:
        report(folder_for_this_source(folder), list(species) or known)
    except LccsdError as error:
        raise click.ClickException(str(error)) from None


main()
