"""An atom's data sheet: one HTML file that needs nothing else."""

import base64
import io
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any, cast

from hpc_lccsd import __version__
from hpc_lccsd.exports import sheet_lead
from hpc_lccsd.exports.files import write_text
from hpc_lccsd.exports.sheet_contents import IDLE, add_experiment, gather
from hpc_lccsd.io import plots
from hpc_lccsd.io.archive import Archive, open_archive
from hpc_lccsd.io.contents import StoredJob
from hpc_lccsd.io.file_names import check_picture_name
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.requests import read_request, require_valence
from hpc_lccsd.io.table_layout import Cell, Table
from hpc_lccsd.io.tables import tables_of
from hpc_lccsd.numerics.parallel.threads import threads_for, using_threads
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.observables.pair_summary import summarize_job
from hpc_lccsd.observables.summary import summarize
from hpc_lccsd.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LEAST_BRANCH = 1e-6


def _picture(heading: str, figure: "Figure") -> str:
    figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<section><h2>{heading}</h2>\n<img alt="{heading}" src="{source}"></section>'


def _marked(text: str) -> str:
    """Our own labels, with their subscripts and powers."""
    text = re.sub(r"(?<=\d[a-z])(\d+/2)", r"<sub>\1</sub>", escape(text, quote=False))
    text = re.sub(r"(?<=\d[a-z])2(?= [13][A-Z])", "<sup>2</sup>", text)
    text = re.sub(r"(?<= )([13])([A-Z])(\d+)\b", r"<sup>\1</sup>\2<sub>\3</sub>", text)
    text = re.sub(r"\b([gI])_([JF]|sat)\b", r"\1<sub>\2</sub>", text)
    return re.sub(r"\^(-?\d+)", r"<sup>\1</sup>", text)


def _cell(cell: Cell) -> str:
    if not cell.is_number:
        return f"<td{' class=number' * bool(cell.spec)}>{_marked(str(cell))}</td>"
    (unit, size), error = cell.unit, cell.uncertainty
    digits, power = Cell(cell.value / size, cell.spec, error and error / size).digits_and_power()
    text = digits + (f" &times; 10<sup>{power}</sup>" if power else "") + f" {unit}" * bool(unit)
    return f'<td class=number data-value="{cell.value:.12g}">{text.replace("-", "&minus;")}</td>'


def _html(part: Table | str) -> str:
    if isinstance(part, str):
        return f"<p>{_marked(part)}</p>"
    own = part.merged()
    headings = "".join(
        f"<th{' class=number' * bool(cell.spec)}><button>{_marked(heading)}</button></th>"
        for heading, cell in zip(own.headings, own.rows[0], strict=True)
    )
    rows = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in own.rows)
    table = f"<table><thead><tr>{headings}</tr></thead><tbody>\n{rows}\n</tbody></table>"
    return f"<section><h2>{_marked(own.title)}</h2>\n<div class=scroll>{table}</div></section>"


def _levels(archive: Archive, request: Request, method: str) -> Result:
    if request.pair_core is None:
        return summarize(archive.contents, None)
    record = archive.contents.pairs[method]
    job = cast(StoredJob, record.job | {"pair_states": record.names, "lines": []})
    return summarize_job(replace(archive.contents, job=job), None)


def write_sheet(
    path: Path, output: Path, title: str | None, flags: Mapping[str, Any], world: World
) -> None:
    """Collective."""
    given = {key: value for key, value in flags.items() if value is not None}
    request = read_request(given, (archive := open_archive(path, world)).contents)
    require_valence(archive, request, "a data sheet")
    for picture in filter(None, (request.plot, request.zeeman_plot)):
        check_picture_name(picture)
    with using_threads(threads_for(world)):
        properties, found, curves = gather(archive, given | {"zeeman_plot": None})
        lead = sheet_lead.lead(properties, found)
        zeeman = sheet_lead.breit_rabi(properties, request)
    for figure, name in ((curves, request.plot), (zeeman, request.zeeman_plot)):
        if figure and name:
            world.on_root(partial(plots.save, figure, name))
    sources = sorted(set(add_experiment(found, archive.contents.physics["isotope"])))
    for row in found["matrix_elements"]:
        row["variants"] = {}
    for row in found["lifetimes"]:
        row["decays"] = [decay for decay in row["decays"] if decay["branching"] > _LEAST_BRANCH]
    found["constants"] = properties.hyperfine.used()
    found["notes"] += [text for text in properties.spectrum.notes if not text.startswith(IDLE)]
    result = _levels(archive, request, found["amplitudes"])
    parts = [*tables_of("result", result.to_dict(), False), *tables_of("properties", found)]
    first = next(i for i, part in enumerate(parts) if isinstance(part, Table))
    notes = [part for part in parts[first:] if isinstance(part, str)] + result.warnings
    if sources:
        notes.append(f"Measurements: {'; '.join(sources)}.")
    body = [
        *(_picture(*part) if isinstance(part, tuple) else _html(part) for part in lead),
        *([_picture("Sublevels in a magnetic field", zeeman)] if zeeman else []),
        *([_picture("Polarizabilities", curves)] if curves else []),
        *(_html(part) for part in parts if isinstance(part, Table)),
        "<h2>Notes</h2>",
        *map(_html, dict.fromkeys(notes)),
        "<h2>Settings</h2>",
        *map(_html, [*parts[:first], f"Made from {path.name} by hpc-lccsd {__version__}."]),
    ]
    page = Template((files("hpc_lccsd") / "exports/sheet.html").read_text())
    title = title or sheet_lead.isotope_name(properties.spectrum)
    text = page.substitute(title=escape(title), body="\n".join(body))
    world.on_root(lambda: write_text(output, text))
