"""The refusal of an output that has the wrong ending, or that cannot be written."""

import os
from pathlib import Path

from hpc_lccsd.errors import InputError, StorageError

_SUFFIXES = (".png", ".pdf", ".svg")


def check_picture_name(path: Path) -> None:
    check_name(path, "a picture", _SUFFIXES)


def check_name(path: Path, kind: str, suffixes: tuple[str, ...]) -> None:
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path} is not a name for {kind}; end it in {', '.join(suffixes)}")
    if not os.access(path.parent, os.W_OK):
        raise StorageError(
            f"cannot write {path}: its folder is missing or read-only; choose another"
        )
