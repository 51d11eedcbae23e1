"""The HDF5 format (docs/reference.md), read and laid out by one process. No MPI.

h5py is imported where it is used, so that a run with no file does without it.
"""

from __future__ import annotations

import errno
import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from hpc_lccsd.atom.shells import parse_core, parse_state
from hpc_lccsd.errors import LccsdError, StorageError
from hpc_lccsd.io import journal
from hpc_lccsd.io.contents import JOB_DEFAULTS, PHYSICS_DEFAULTS, Contents
from hpc_lccsd.io.measured_levels import renew_levels
from hpc_lccsd.io.plan import stored_plan
from hpc_lccsd.methods.method import ALL_ORDER, SD, Method
from hpc_lccsd.methods.pair_records import PairRecord
from hpc_lccsd.methods.records import Record, SolveRecord
from hpc_lccsd.methods.solutions import KINDS, Item
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.orbitals.grid import Grid
from hpc_lccsd.sectors.closed_shell import CORE
from hpc_lccsd.sectors.level import Level, Sector
from hpc_lccsd.sectors.one_hole import OneHole
from hpc_lccsd.sectors.one_particle import OneParticle

if TYPE_CHECKING:
    import h5py

T = TypeVar("T")
FORMAT, VERSION = "hpc-lccsd", 5
_JSON: tuple[str, ...] = ("job", "physics", "versions", "configurations", "overlaps", "warnings")
_JSON += ("level", "slopes", "dhf_slopes", "second_order_slopes")
_STORED_AS = {f"{x}derivatives": f"{x}slopes" for x in ("", "dhf_", "second_order_")}
_FAULTS = (OSError, KeyError, ValueError, TypeError, OverflowError, RuntimeError, LccsdError)
_adapter: Any = cache(TypeAdapter)


def typed(kind: type[T], fields: Mapping[str, Any]) -> T:
    return _adapter(kind).validate_python(fields)


def _group_of(label: str) -> str:
    return label if label == str(CORE) else f"states/{label.replace('/', '_')}"


def group_name(level: Level, method: Method, kind: str = "") -> str:
    return f"{_group_of(str(level))}/{method.name}/{kind}".rstrip("/")


def folder_of(result: Path, suffix: str = ".triples") -> Path:
    """Beside the file itself, if `result` is a symbolic link."""
    return Path(f"{os.path.realpath(result) if os.path.islink(result) else result}{suffix}")


def folders_of(result: Path) -> list[Path]:
    """All that may hold its parts. Releases up to 0.5 left the triples beside a link."""
    return [folder_of(result, ".checkpoint"), folder_of(result), Path(f"{result}.triples")]


class Unreadable(StorageError):
    """Its arguments are the cause and, if there is one, the fix."""

    def __str__(self) -> str:
        return "; ".join(self.args)


def _is_truncated(path: Path) -> bool:
    """Whether it ends before the address that HDF5's superblock gives as its end."""
    with suppress(OSError), path.open("rb") as raw:
        header = raw.read(48)
        at = 40 if header[8:9] == b"\0" else 28  # by the superblock's version
        return len(header) < 48 or int.from_bytes(header[at : at + 8], "little") > raw.seek(0, 2)
    return False


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a result. It needs no lock, because a writer replaces the file and never changes it.

    HDF5 gets a Python file. Given the name, it refuses one that is open with other settings.
    """
    import h5py

    foreign = Unreadable(
        f"{path} is not a result of hpc-lccsd", "name a file made by `hpc-lccsd run -o`"
    )
    try:
        with path.open("rb") as raw:
            if raw.read(4) != b"\x89HDF":
                raise foreign
            with h5py.File(raw, "r") as file:
                if str(file.attrs.get("format")) != FORMAT:
                    raise foreign
                if (version := file.attrs["format_version"]) > VERSION:
                    raise Unreadable(
                        f"{path} has format version {version}, and this release reads up to "
                        f"{VERSION}",
                        "upgrade hpc-lccsd",
                    )
                yield file
    except StorageError:
        raise
    except _FAULTS as error:
        # The system's error is the disk's, except for a seek to an address that makes no sense.
        if isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL):
            raise Unreadable(f"cannot read {path}: {error.strerror}") from None
        cause = "truncated" if _is_truncated(path) else "damaged"
        raise Unreadable(f"{path} is {cause}", "restore a copy of it") from error


def _put(group: h5py.Group, fields: Mapping[str, Any]) -> None:
    for name, value in ((_STORED_AS.get(key, key), x) for key, x in fields.items()):
        if name in _JSON:
            group.attrs[name] = json.dumps(value)
        elif isinstance(value, list | np.ndarray):
            group[name] = np.asarray(value)
        elif value is not None:
            group.attrs[name] = value


def _get(group: h5py.Group) -> dict[str, Any]:
    fields = {name: group[name][()].tolist() for name in group if _is_table(group, name)}
    for name, value in group.attrs.items():
        fields[name] = json.loads(value) if name in _JSON else np.asarray(value).tolist()
    return fields | {key: fields[name] for key, name in _STORED_AS.items() if name in fields}


def _is_table(group: h5py.Group, name: str) -> bool:
    return name not in KINDS and name not in ALL_ORDER and group.name != "/"


def _beside(result: Path, part: str) -> Path:
    return folder_of(result, Path(part).parent.suffix) / Path(part).name


def _holder(path: Path, file: h5py.File, item: Item) -> Path | None:
    """The file in which an item lies. A link is followed by hand, so the result may be renamed."""
    link = file.get(group_name(*item), getlink=True)
    if not hasattr(link, "filename"):
        return link and path
    return _beside(path, link.filename)


@contextmanager
def reading_item(path: Path, item: Item) -> Iterator[h5py.Group]:
    """From a part, or from a result and the parts that it links to."""
    with reading(path) as file:
        if (holder := _holder(path, file, item)) in (path, None):
            yield file[group_name(*item)]
            return
    with reading_item(holder or path, item) as group:
        yield group


def _level(label: str, fields: Mapping[str, Any], core: str) -> Level:
    outside = OneParticle.outside(parse_core(core))
    if not (level := fields.get("level")):  # up to format 4, the label was all that a file held
        return CORE if label == str(CORE) else outside.level(parse_state(label))
    inside = OneHole.inside(parse_core(core))
    sectors: dict[str, Sector] = {x.name: x for x in (CORE.sector, outside, inside)}
    return Level(sectors[level["sector"]], round(2 * level["j"]), level["parity"], level["place"])


def _solves(group: h5py.Group) -> dict[Method, SolveRecord]:
    """Those of the root that SD has. A file of version 0.2.0 may hold triples of another."""
    found = {x: typed(SolveRecord, _get(group[n])) for n, x in ALL_ORDER.items() if n in group}
    near = found[SD].near if SD in found else None
    return {method: solve for method, solve in found.items() if solve.near == near}


def _add_journals(
    path: Path, checkpoint: str, contents: Contents, holders: dict[Item, Path]
) -> None:
    levels = {str(level): level for level in contents.records}
    for label, fields in journal.read(folder_of(path, ".checkpoint"), checkpoint):
        if journal.DERIVATIVES in fields:
            for name, found in fields[journal.DERIVATIVES].items():
                contents.records[levels[label]].solves[ALL_ORDER[name]].derivatives.update(found)
            continue
        level, solves = levels[label], fields.pop("solves")
        solves = {ALL_ORDER[name]: typed(SolveRecord, x) for name, x in solves.items()}
        contents.records[level] = replace(typed(Record, fields), solves=solves)
        for item in [item for item in holders if item[0] == level]:
            del holders[item]
        for method, kind, name in fields["parts"]:
            if (part := _beside(path, name)).exists():
                holders[level, ALL_ORDER[method], kind] = part


def read_contents(path: Path) -> tuple[Contents, dict[Item, Path]]:
    """The records, and the file that holds each item. One whose part is gone is left out."""
    with reading(path) as file:
        top, holders = _get(file), {}
        job, physics = JOB_DEFAULTS | top["job"], PHYSICS_DEFAULTS | top["physics"]
        contents = Contents(job, physics, top["versions"])
        for label in json.loads(top["records"]):
            group = file[_group_of(label)]
            level = _level(label, fields := _get(group), physics["core"])
            contents.records[level] = record = replace(typed(Record, fields), solves=_solves(group))
            for item in ((level, method, kind) for method in record.solves for kind in KINDS):
                if (holder := _holder(path, file, item)) and holder.exists():
                    holders[item] = holder
        for name, dataset in file.get("pairs", {}).items():
            contents.pairs[name] = typed(PairRecord, json.loads(dataset[()].tobytes()))
            arrays = file["pair_operators"][name]
            contents.pair_operators[name] = {key: x[()] for key, x in arrays.items()}
        if checkpoint := top.get("checkpoint"):
            _add_journals(path, checkpoint, contents, holders)
        renew_levels(contents)
        return contents, holders


def read_basis(path: Path) -> Basis:
    with reading(path) as file:
        settings = stored_plan(json.loads(file.attrs["physics"])).settings
        edges, energies, values = (file["basis"][x][()] for x in ("edges", "energies", "values"))
        basis = Basis(settings, Grid(edges), energies, values)
        with np.errstate(all="ignore"):
            if not np.allclose((values**2).sum(axis=0) @ basis.grid.weights, 1):
                raise ValueError("the orbitals are not normalized")
        return basis


def empty_file() -> bytes:
    """The start of a result, and of a part."""
    import h5py

    with io.BytesIO() as image:
        with h5py.File(image, "w") as file:
            _put(file, {"format": FORMAT, "format_version": VERSION})
        return image.getvalue()


def _pair_arrays(contents: Contents) -> dict[str, np.ndarray]:
    found = {}
    for name, record in contents.pairs.items():
        found[f"pairs/{name}"] = np.frombuffer(json.dumps(asdict(record)).encode(), np.uint8)
        found |= {f"pair_operators/{name}/{x}": y for x, y in contents.pair_operators[name].items()}
    return found


def size_at_most(contents: Contents, basis: Basis, copied: Mapping[Item, Path]) -> int:
    """The bytes of the file that `write` makes."""
    solves = [solve for record in contents.records.values() for solve in record.solves.values()]
    words = basis.values.size + basis.energies.size + 3 * len(basis.grid.r)
    size = 8 * (words + sum(2 * len(solve.history) for solve in solves))
    size += sum(array.nbytes * 9 // 8 + 2**14 for array in _pair_arrays(contents).values())
    for item, holder in copied.items():
        with reading_item(holder, item) as group:
            size += sum(dataset.nbytes + 2**13 for dataset in group.values())
    return size + (len(contents.records) + len(solves) + 8) * 2**14


def write(
    path: Path,
    contents: Contents,
    basis: Basis,
    copied: Mapping[Item, Path],
    linked: Mapping[Item, Path],
    checkpoint: str | None,
) -> None:
    """`path` holds an `empty_file`: to create it here would give back the disk that it reserved."""
    import h5py

    with h5py.File(path, "r+", locking=False) as file:
        _put(file, {"job": contents.job, "physics": contents.physics})
        _put(file, {"versions": contents.versions, "checkpoint": checkpoint})
        file.attrs["records"] = json.dumps(list(map(str, contents.records)))
        grid = basis.grid
        arrays = {"edges": grid.edges, "r": grid.r, "weights": grid.weights}
        arrays |= {"energies": basis.energies, "values": basis.values}
        _put(file.create_group("basis"), arrays | {"kappas": basis.settings.kappas})
        for level, record in contents.records.items():
            own = {"sector": level.sector.name, "j": level.two_j / 2}
            own |= {"parity": level.parity, "place": level.place}
            fields = vars(record) | {"level": own, "solves": None}
            _put(file.create_group(_group_of(str(level))), fields)
            for method, solve in record.solves.items():
                fields = asdict(solve) | {"correlation": solve.energy}
                _put(file.create_group(group_name(level, method)), fields)
        for name, array in _pair_arrays(contents).items():
            file.create_dataset(name, data=array, chunks=array.shape, fletcher32=True)
        for item, holder in linked.items():
            name = f"{holder.parent.name}/{holder.name}"
            file[group_name(*item)] = h5py.ExternalLink(name, group_name(*item))
        for item, holder in copied.items():
            with reading_item(holder, item) as group:
                file.copy(group, group_name(*item))
