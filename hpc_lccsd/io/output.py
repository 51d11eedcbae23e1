"""The output path: one writer at a time, and replacement in one step."""

import errno
import glob
import os
import uuid
from contextlib import suppress
from pathlib import Path

import filelock

from hpc_lccsd.errors import StorageError

_LOCK_WAIT = 3.0  # seconds, for the last ranks of a killed job to go


class Output:
    """Used by rank 0 alone. Making one proves that the path can be written."""

    def __init__(self, path: Path) -> None:
        self.name, self.path = path, Path(os.path.realpath(path))
        self._lock = filelock.FileLock(f"{self.path}.lock")
        self.draft = Path(f"{self.path}.{uuid.uuid4().hex[:8]}.draft")
        try:
            if self.path.exists() and not self.path.is_file():
                raise OSError(0, "it is not a regular file")
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise OSError(0, "it is read-only")
            self.reserve(1)
            self.draft.unlink()
            self._take_lock()
        except OSError as error:
            self.close()
            raise self.failure(error) from None

    def _take_lock(self) -> None:
        try:
            self._lock.acquire(timeout=_LOCK_WAIT)
        except filelock.Timeout:
            raise StorageError(
                f"another job is writing {self.name}; wait for it, or choose another output"
            ) from None
        except NotImplementedError:
            return  # This file system has no locks. Drafts have unique names, so no harm follows.
        for stale in glob.glob(f"{glob.escape(str(self.path))}.{'[0-9a-f]' * 8}.draft"):
            os.unlink(stale)

    def failure(self, error: Exception) -> StorageError:
        code = getattr(error, "errno", None)
        cause = os.strerror(code) if code else getattr(error, "strerror", None) or str(error)
        full = code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "free some space and run again" if full else "choose another output"
        return StorageError(f"cannot write {self.name}: {cause.splitlines()[0]}; {fix}")

    def reserve(self, size: int) -> None:
        """Meet a full disk here, because HDF5 does not recover from one."""
        with self.draft.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)

    def publish(self) -> None:
        """Put the draft, once it is on the disk, in the place of the last checkpoint."""
        _sync(self.draft)
        if self.path.exists():
            self.draft.chmod(self.path.stat().st_mode)
        self.draft.replace(self.path)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(self.path.parent)

    def close(self) -> None:
        with suppress(OSError):
            self.draft.unlink()
        self._lock.release()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
