"""A request for the properties in a result file, which may hold both an atom and its ion."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpc_lccsd.atom.shells import parse_core
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.archive import Archive, open_archive
from hpc_lccsd.io.contents import Contents
from hpc_lccsd.io.keys import Request
from hpc_lccsd.io.request_checks import check_request
from hpc_lccsd.numerics.parallel.world import World


def read_request(keys: Mapping[str, Any], contents: Contents) -> Request:
    """It is for the species of the latest run, unless its levels are those of the other."""
    core, is_latest = parse_core(contents.physics["core"]), contents.job["pair_states"] is not None
    try:
        return Request.read(keys, core if is_latest else None)
    except InputError:
        if contents.pairs:
            with suppress(InputError):
                return Request.read(keys, None if is_latest else core)
        raise


def require_valence(archive: Archive, request: Request, what: str) -> None:
    if archive.contents.job["valence_electrons"] < 1 or request.names_core:
        raise InputError(
            f"{what} needs a valence electron, and cannot show a closed shell or a hole; use "
            f"`hpc-lccsd properties {archive.path}`"
        )


def open_for(path: Path, keys: Mapping[str, Any], world: World) -> tuple[Archive, Request]:
    """Collective."""
    archive = open_archive(path, world)
    check_request(request := read_request(keys, archive.contents))
    return archive, request
