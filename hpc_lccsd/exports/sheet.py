"""An atom's data sheet: one HTML file that needs nothing else."""

import base64
import csv
import io
import re
from collections.abc import Iterator, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_lccsd import __version__
from hpc_lccsd.atom.shells import Shell, parse_states
from hpc_lccsd.display import plots
from hpc_lccsd.display.layout import Cell, Document, Table
from hpc_lccsd.display.tables import tables_of
from hpc_lccsd.exports.files import write_text
from hpc_lccsd.job.keys import Request
from hpc_lccsd.job.plan import check_request
from hpc_lccsd.parallel.threads import threads_for, using_threads
from hpc_lccsd.parallel.world import World
from hpc_lccsd.properties.needs import NEAR, NM_HARTREE, REQUIRED_SHARE
from hpc_lccsd.properties.report import Properties
from hpc_lccsd.properties.spectrum import Spectrum
from hpc_lccsd.storage.archive import Archive, open_archive
from hpc_lccsd.summary import summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLARIZED = 3  # states, from the lowest up
_LEAST_BRANCH = 1e-6


def _request(archive: Archive, flags: Mapping[str, Any]) -> Request:
    """All that the stored states allow, unless the user names others."""
    given = {key: value for key, value in flags.items() if value is not None}
    spectrum = Spectrum(archive, Request.read({"amplitudes": given.get("amplitudes")}))
    states = [spectrum.states[i] for i in np.argsort(spectrum.gaps(spectrum.variant)[:, 0])]
    whole = [s for s in states if set(spectrum.dhf.for_lifetime(s, REQUIRED_SHARE)) <= set(states)]
    usual = {"operators": "E1,hfs_A", "moments": True, "oscillator_strengths": True}
    usual |= {"lifetimes": list(map(str, whole)) or None}
    usual |= {"polarizabilities": list(map(str, states[:_POLARIZED]))}
    check_request(request := Request.read(usual | given))
    return request


def _add_experiment(found: Document, isotope: int) -> Iterator[str]:
    """To the rows that have a measurement. Yields the sources."""
    lines = (files("hpc_lccsd") / "data/measurements.csv").read_text().splitlines()
    known = {
        (row["quantity"], frozenset({row["a"], row["b"]} - {""})): row
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
        if row["species"] == found["species"] and row["isotope"] in ("", str(isotope))
    }
    static = [
        r for r in found["polarizabilities"] if r["kind"] == "scalar" and not r["wavelength_nm"]
    ]
    for quantity, row, unit in (
        *((row["operator"], row, 1) for row in found["matrix_elements"]),
        *(("lifetime", row, 1e-9) for row in found["lifetimes"]),
        *(("alpha0", row, 1) for row in static),
        *((row["kind"], row, 1) for row in found["moments"]),
    ):
        states = frozenset(row[key] for key in ("state", "a", "b") if key in row)
        if own := known.get((quantity, states)):
            value = unit * float(own["value"])
            row["experiment"] = np.copysign(value, row["value"]) if quantity == "E1" else value
            row["experiment_uncertainty"] = unit * float(own["uncertainty"] or 0)
            yield own["source"]


def _curves(properties: Properties, states: list[Shell], window: list[float] | None) -> "Figure":
    """Each ends where the light nears a line to a state that is not stored."""
    spectrum, shortest, strongest = properties.spectrum, [], []
    for state in states:
        lines = spectrum.dhf.lines(state, "E1")
        unstored = np.abs(lines.gaps[~np.isin(lines.orbitals, spectrum.orbitals)])
        shortest.append(NM_HARTREE / (NEAR * unstored.min(initial=10)))
        strongest.append(NM_HARTREE / abs(lines.gaps[np.argmax(lines.elements**2)]))
    low, high = window or (
        max(min(shortest), strongest[0] / 2),
        2.2 * max(strongest[0], min(shortest)),
    )
    nm, curves = np.linspace(low, high, 2500), dict[str, np.ndarray]()
    for state, limit in zip(states, shortest, strict=True):
        if limit < high:
            own = properties.light.curves([state], nm)
            curves |= {name: np.where(nm >= limit, x, np.nan) for name, x in own.items()}
    return plots.polarizability_figure("", nm, curves, [])


def _picture(heading: str, figure: "Figure") -> str:
    figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<h2>{heading}</h2>\n<img alt="{heading}" src="{source}">'


def _marked(text: str) -> str:
    """Our own labels, with their subscripts and powers."""
    text = re.sub(r"(?<=\d[a-z])(\d+/2)", r"<sub>\1</sub>", escape(text, quote=False))
    return re.sub(r"\^(-?\d+)", r"<sup>\1</sup>", text)


def _cell(cell: Cell) -> str:
    if not cell.is_number:
        return f"<td{' class=number' * bool(cell.spec)}>{_marked(str(cell))}</td>"
    digits, power = cell.digits_and_power()
    text = digits + (f" &times; 10<sup>{power}</sup>" if power else "")
    return f'<td class=number data-value="{cell.value:.12g}">{text.replace("-", "&minus;")}</td>'


def _html(part: Table | str) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    own = part.merged()
    headings = "".join(
        f"<th{' class=number' * bool(cell.spec)}><button>{_marked(heading)}</button></th>"
        for heading, cell in zip(own.headings, own.rows[0], strict=True)
    )
    rows = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in own.rows)
    table = f"<table><thead><tr>{headings}</tr></thead><tbody>\n{rows}\n</tbody></table>"
    return f"<h2>{_marked(own.title)}</h2>\n<div class=scroll>{table}</div>"


def write_sheet(
    path: Path, output: Path, title: str | None, flags: Mapping[str, Any], world: World
) -> None:
    """Collective."""
    archive = open_archive(path, world)
    with using_threads(threads_for(world)):
        properties = Properties(archive, request := _request(archive, flags))
        found: Document = dict(properties.report())
        curves = _curves(properties, parse_states(request.polarizabilities), request.window)
    sources = sorted(set(_add_experiment(found, archive.ledger.physics["isotope"])))
    for row in found["matrix_elements"]:
        row["variants"] = {}
    for row in found["lifetimes"]:
        row["decays"] = [decay for decay in row["decays"] if decay["branching"] > _LEAST_BRANCH]
    removal = {row["state"]: row["removal_energy_cm"] for row in found["energies"]}
    diagram = plots.level_figure(
        {name: max(removal.values()) - energy for name, energy in removal.items()},
        [(row["a"], row["b"]) for row in found["matrix_elements"] if row["operator"] == "E1"],
    )
    result = summarize(archive.ledger, None)
    parts = [*tables_of("result", result.to_dict()), *tables_of("properties", found)]
    first = next(i for i, part in enumerate(parts) if isinstance(part, Table))
    notes = [part for part in parts[first:] if isinstance(part, str)] + result.warnings
    if sources:
        notes.append(f"Measurements: {'; '.join(sources)}.")
    notes.append(f"Made from {path.name} by hpc-lccsd {__version__}. Measured levels are NIST's.")
    body = [
        *map(_html, parts[:first]),
        _html(
            "Digits in brackets are the uncertainty of the last ones. A heading sorts its table."
        ),
        _picture("Levels", diagram),
        _picture("Polarizabilities", curves),
        *(_html(part) for part in parts if isinstance(part, Table)),
        "<h2>Notes</h2>",
        *map(_html, dict.fromkeys(notes)),
    ]
    page = Template((files("hpc_lccsd") / "exports/sheet.html").read_text())
    text = page.substitute(title=escape(title or found["species"]), body="\n".join(body))
    world.on_root(lambda: write_text(output, text))
