"""What a group of ranks has solved since the last checkpoint, in a JSON file among its parts.

Only rank 0 writes the result, and it may be busy with another level. A journal bears the name of
its checkpoint, so it counts until the next one.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpc_lccsd.io.locked_file import sync
from hpc_lccsd.methods.records import Record
from hpc_lccsd.methods.solutions import Item
from hpc_lccsd.sectors.level import Level

NAME = re.compile(r"group\.[0-9a-f]{8}\.\d+\.(json|draft)")
DERIVATIVES = "derivatives alone"


def path_of(folder: Path, checkpoint: str, first_rank: int) -> Path:
    return folder / f"group.{checkpoint}.{first_rank}.json"


def _short(part: Path) -> str:
    return f"{part.parent.name}/{part.name}"


def write(path: Path, records: Mapping[Level, Record], holders: Mapping[Item, Path]) -> None:
    entries = {
        str(level): vars(record)
        | {"solves": {method.name: asdict(x) for method, x in record.solves.items()}}
        | {
            "parts": [
                (m.name, kind, _short(x)) for (own, m, kind), x in holders.items() if own == level
            ]
        }
        for level, record in records.items()
    }
    _put(path, entries, {part.parent for part in holders.values()})


def write_derivatives(path: Path, records: Mapping[Level, Record]) -> None:
    """For a group that changes nothing else. Others may be adding theirs to the same levels."""
    entries = {
        str(level): {DERIVATIVES: {m.name: x.derivatives for m, x in record.solves.items()}}
        for level, record in records.items()
    }
    _put(path, entries, set())


def _put(path: Path, entries: Mapping[str, Any], folders: set[Path]) -> None:
    path.parent.mkdir(exist_ok=True)
    (draft := path.with_suffix(".draft")).write_text(json.dumps(entries))
    sync(draft)
    for folder in folders:
        with suppress(OSError):  # not every file system can sync a folder
            sync(folder)
    draft.replace(path)
    with suppress(OSError):
        sync(path.parent)


def read(folder: Path, checkpoint: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The fields of each level, by its label. A damaged journal is passed over."""
    for path in folder.glob(f"group.{checkpoint}.*.json"):
        with suppress(OSError, ValueError):
            yield from json.loads(path.read_text()).items()
