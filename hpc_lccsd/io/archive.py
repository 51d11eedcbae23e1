"""A run's solutions, in memory and in its result file."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpc_lccsd.errors import StorageError
from hpc_lccsd.io import journal, parts, result_file
from hpc_lccsd.io.contents import Contents
from hpc_lccsd.io.locked_file import Output, forget_names, sync
from hpc_lccsd.methods.portable import Spans, copy_runs, own_amplitudes, span_runs
from hpc_lccsd.methods.solutions import (
    AMPLITUDES,
    TABLES,
    TRIPLES,
    Item,
    Key,
    Solutions,
    Tables,
)
from hpc_lccsd.numerics.arrays import Floats
from hpc_lccsd.numerics.parallel.shared import SharedMemory
from hpc_lccsd.numerics.parallel.world import World
from hpc_lccsd.orbitals.basis import Basis
from hpc_lccsd.sectors.level import Level

_SIDES = ("right", "left")


@dataclass
class _OnDisk:
    path: Path
    tables: Tables | None = None  # its small arrays, once they have been read


class Archive(Solutions):
    """`holders` are the files in which the stored items lie: the result at `path`, or its parts."""

    def __init__(
        self,
        world: World,
        contents: Contents,
        basis: Basis,
        path: Path | None,
        holders: dict[Item, Path],
    ) -> None:
        super().__init__(world, basis, contents.records)
        self.contents, self.path = contents, path
        self._items = {item: _OnDisk(holder) for item, holder in holders.items()}
        self._written = set(holders.values())  # the parts that no other job can need
        self._checkpoint: str | None = None  # the name of the last, while groups may add to it
        self._journal: tuple[Path, list[Level]] | None = None  # a group's, and its levels

    def _is_stored(self, item: Item) -> bool:
        return isinstance(self._items.get(item), _OnDisk)

    def _reading(self, item: Item) -> AbstractContextManager[Any]:
        """A job that is running may have moved the item into the result."""
        holder = self._items[item].path
        return result_file.reading_item(holder if holder.exists() else self.path or holder, item)

    def get(self, key: Key) -> Floats:
        if not self.holds(key):
            raise StorageError(
                f"{self.path} lacks the amplitudes of {key[0]}, which a killed run left in the "
                "folder NAME.checkpoint; put that beside the file, or repeat the run"
            )
        if not self._is_stored(item := (*key, AMPLITUDES)):
            return super().get(key)
        found: list[Floats] = []

        def read() -> float:
            with self._reading(item) as group:
                found.append(own_amplitudes(self.layout(key[0]), group))
                return float(group.attrs["norm"])

        norm, (vector,) = self.world.together(read)[0], found
        with np.errstate(all="ignore"):
            if not np.isclose(self.world.sum(vector @ vector), norm, rtol=1e-11, atol=0):
                raise StorageError(
                    f"{self.path} is damaged in the amplitudes of {key[0]}; restore a copy of it"
                )
        return vector

    def _small_arrays(self, item: Item) -> Tables:
        def read() -> Tables:
            with self._reading(item) as group:
                return {name: group[name][()] for name in group if name not in _SIDES}

        if (stored := self._items[item]).tables is None:
            stored.tables = self.world.on_root(read)
        return stored.tables

    def tables(self, key: Key) -> Tables:
        item = *key, TABLES
        return self._small_arrays(item) if self._is_stored(item) else super().tables(key)

    def triples_space(self, key: Key) -> Tables | None:
        with suppress(StorageError):
            item = *key, TRIPLES
            return self._small_arrays(item) if self._is_stored(item) else super().triples_space(key)
        return None

    def triples(self, key: Key, spans: Spans, like: np.ndarray) -> dict[str, np.ndarray]:
        if not self._is_stored(item := (*key, TRIPLES)):
            return super().triples(key, spans, like)
        found: dict[str, np.ndarray] = {}

        def read() -> list[tuple[int, int]]:
            """By side: the checksum of this rank's numbers, and that of all."""
            with self._reading(item) as group:
                for side in (side for side in _SIDES if side in group):
                    own = np.zeros(len(like), group[side].dtype)
                    found[side] = copy_runs(group[side], span_runs(spans), own)
                return [
                    (parts.checksum(x), int(group[s].attrs["checksum"])) for s, x in found.items()
                ]

        with suppress(StorageError), self.world.meter.timing("checkpoints"):
            sides = zip(*self.world.together(read), strict=True)
            if all(sum(own for own, _ in sums) % 2**63 == sums[0][1] for sums in sides):
                return {side: x.astype(like.dtype, copy=False) for side, x in found.items()}
        return {}

    @property
    def is_saved(self) -> bool:
        return not self.path or bool(self._checkpoint and all(map(self._is_stored, self._items)))

    def for_group(self, group: World, memory: SharedMemory, levels: list[Level]) -> Self:
        view = super().for_group(group, memory, levels)
        view._items = {x: replace(y) if self._is_stored(x) else y for x, y in view._items.items()}
        if self.path and self._checkpoint:
            folder, first = (
                result_file.folder_of(self.path, ".checkpoint"),
                self.world.rank - group.rank,
            )
            view._journal = journal.path_of(folder, self._checkpoint, first), levels
            view._written = {view._journal[0]}
        return view

    def take_back(self, view: Self, levels: list[Level]) -> None:
        super().take_back(view, levels)
        self._written.update(*self.world.collect(view._written))
        self._checkpoint = None
        if self.path:
            for folder in result_file.folders_of(self.path):
                forget_names(folder)

    def save(self, output: Output | None, whole: bool) -> None:
        """Write what has changed as parts, and then put a new result in the old one's place.

        That links to the parts, or if it is `whole` to the triples alone. `output` is rank 0's.
        """
        path = self.path
        assert path
        for item in [item for item in self._items if not self._is_stored(item)]:
            part = self.world.on_root(lambda: parts.new_path(path, item))  # noqa: B023
            parts.write(self.world, part, item, *self._portable(item))
            self._items[item] = _OnDisk(part, self._items[item] if item[2] == TABLES else None)
            self._written.add(part)
        if self._journal:
            self.world.on_root(partial(self._add_to_journal, *self._journal))
            return
        self._checkpoint = self.world.on_root(lambda: None if whole else uuid.uuid4().hex[:8])
        holders = self.world.on_root(lambda: self._publish(output, path, whole))
        forget_names(Path(os.path.realpath(path)).parent)
        for item, holder in holders.items():
            self._items[item].path = holder

    def _add_to_journal(self, path: Path, levels: list[Level]) -> None:
        holders = {item: x.path for item, x in self._items.items() if item[0] in levels}
        with parts.writing(path):
            if levels:
                journal.write(path, {level: self.records[level] for level in levels}, holders)
            else:
                journal.write_derivatives(path, self.records)
            for part in self._written - {*holders.values(), path}:
                part.unlink(missing_ok=True)

    def _publish(self, output: Output | None, path: Path, whole: bool) -> dict[Item, Path]:
        assert output
        holders = {item: stored.path for item, stored in self._items.items()}
        try:
            if not whole and path in holders.values():
                earlier = _second_name(output.path, parts.new_path(path, None))
                holders = {item: earlier if x == path else x for item, x in holders.items()}
                self._written.add(earlier)
            copied = {item: x for item, x in holders.items() if whole and item[2] != TRIPLES}
            linked = {item: x for item, x in holders.items() if item not in copied}
            size = result_file.size_at_most(self.contents, self.basis, copied)
            draft = output.new_draft(result_file.empty_file(), size)
            result_file.write(draft, self.contents, self.basis, copied, linked, self._checkpoint)
            _verify(draft, copied, path)
            for folder in {part.parent for part in linked.values()}:
                with suppress(OSError):  # not every file system can sync a folder
                    sync(folder)
            output.publish()
        except (OSError, RuntimeError) as error:
            raise output.failure(error) from None
        self._remove_parts(output, path, {part.name for part in linked.values()})
        return linked | dict.fromkeys(copied, path)

    def _remove_parts(self, output: Output, path: Path, spared: set[str]) -> None:
        for folder in result_file.folders_of(path):
            with suppress(OSError):
                for part in folder.iterdir():
                    ours = parts.NAME.fullmatch(part.name) or journal.NAME.fullmatch(part.name)
                    unused = ours and part.name not in spared
                    if unused and (part in self._written or output.is_abandoned(part)):
                        part.unlink()
                folder.rmdir()  # unless it holds anything else


def _second_name(result: Path, part: Path) -> Path:
    """So that the amplitudes in a result need not be written again when it is replaced."""
    part.parent.mkdir(exist_ok=True)
    try:
        os.link(result, part)
    except OSError:
        sync(shutil.copyfile(result, part))
    return part


def _large_arrays(group: Any) -> Iterator[Any]:
    return (dataset for dataset in group.values() if "checksum" in dataset.attrs)


def _verify(draft: Path, copied: dict[Item, Path], path: Path) -> None:
    with suppress(StorageError), result_file.reading(draft) as file:
        arrays = (x for item in copied for x in _large_arrays(file[result_file.group_name(*item)]))
        if all(parts.checksum(x) == x.attrs["checksum"] for x in arrays):
            result_file.read_contents(draft)
            return
    raise parts.not_read_back(path)


def open_archive(path: Path, world: World) -> Archive:
    contents, holders = world.on_root(lambda: result_file.read_contents(path))
    basis = world.on_root(lambda: result_file.read_basis(path))
    return Archive(world, contents, basis, path, holders)
