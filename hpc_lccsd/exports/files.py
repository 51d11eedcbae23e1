"""Writing a text file in one step."""

import os
from contextlib import suppress
from pathlib import Path

from hpc_lccsd.errors import StorageError


def write_text(path: Path, text: str) -> None:
    draft = Path(f"{path}.{os.getpid()}.draft")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StorageError(f"cannot write {path}: {error.strerror}; choose another name") from None
