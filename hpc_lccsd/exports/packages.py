"""Writing the files that another package reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpc_lccsd.errors import InputError
from hpc_lccsd.exports.arc import files_for_arc
from hpc_lccsd.exports.atomic_physics import files_for_atomic_physics
from hpc_lccsd.exports.files import write_text
from hpc_lccsd.io.archive import open_archive
from hpc_lccsd.io.requests import read_request, require_valence
from hpc_lccsd.numerics.parallel.threads import threads_for, using_threads
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.observables.report import Properties

_PACKAGES = {"arc": files_for_arc, "atomic_physics": files_for_atomic_physics}


def write_export(
    path: Path, package: str, output: Path, keys: Mapping[str, Any], world: World
) -> tuple[list[Path], list[str]]:
    """The files that were written, and the notes on their numbers. Collective."""
    archive = open_archive(path, world)
    if (request := read_request(keys, archive.contents)).pair_core is not None:
        raise InputError(
            f"{package} takes one valence electron, and the latest run in {path} has two; run "
            f"{archive.contents.physics['species']} on the file to export that"
        )
    require_valence(archive, request, package)
    with using_threads(threads_for(world)):
        texts = _PACKAGES[package](properties := Properties(archive, request), output)
    used = (x for x in properties.hyperfine.used() if x["source"] != "this calculation")
    if measured := ", ".join(f"{x['quantity']} of {x['state']}" for x in used):
        properties.spectrum.notes.append(
            f"These constants are measured: {measured}. For ours, give --constants computed."
        )

    def write() -> None:
        for name, text in texts.items():
            write_text(name, text)

    world.on_root(write)
    written = [name for name, text in texts.items() if text is not None]
    return written, list(dict.fromkeys(properties.spectrum.notes))
