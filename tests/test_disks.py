"""What NFS, Lustre and disks without locks do to a checkpoint, imitated on a local disk."""

import errno
import fcntl
import os
import sys
from pathlib import Path

import h5py
import pytest

import hpc_lccsd
from hpc_lccsd.io import locked_file, parts, result_file
from hpc_lccsd.io.locked_file import Output, reserve

from commands import SMALL, SMALL_FLAGS, call, launch

MORE = ["run", "Li", *SMALL_FLAGS, "--states", "2s,3s"]


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_no_name_is_written_twice(path, monkeypatch):
    """To another NFS client, the name of a published draft still means the published file."""
    names = []
    monkeypatch.setattr(locked_file, "reserve", lambda *x: (names.append(x[0]), reserve(*x)))
    monkeypatch.setattr(parts, "reserve", locked_file.reserve)
    assert call(*MORE, "-o", path, "--overwrite", "--checkpoint-interval", 0).status == 0
    assert len(set(names)) == len(names) > 20


def test_every_writer_syncs_and_a_lost_write_is_not_published(path):
    """Rank 1 writes properly until a second state comes, and then its tiles go nowhere."""
    script = """
import glob, os, sys
from hpc_lccsd import cli
from hpc_lccsd.io import parts
from hpc_lccsd.numerics.parallel.launch import launched
rank, fsync, fill = launched()[0], os.fsync, parts.fill
def sync(descriptor):
    fsync(descriptor)
    if os.path.isfile(name := os.readlink(f"/proc/self/fd/{descriptor}")):
        open(f"{name}.synced-by-{rank}", "w").close()
def publish(event, arguments):
    if event == "os.rename" and str(arguments[0]).endswith(".draft"):
        wanted = [f"{x}.synced-by-{r}" for x in glob.glob(f"{arguments[1]}.*/*.h5") for r in (0, 1)]
        wanted.append(f"{arguments[0]}.synced-by-0")
        line = f"published {len(wanted)} {all(map(os.path.exists, wanted))}" + os.linesep
        sys.stderr.write(line)  # at once, since the other rank is writing too
sys.addaudithook(publish)
os.fsync = sync
parts.fill = lambda to, array: (rank == 1 and "3s1_2" in to.name) or fill(to, array)
sys.exit(cli.main(sys.argv[1:]))
"""
    outcome = launch(
        "-c", script, *MORE, "-o", path, "--overwrite", ranks=2, program=[sys.executable]
    )
    published = [line for line in outcome.err.splitlines() if line.startswith("published")]
    assert published[0] == "published 3 True" and all(x.endswith("True") for x in published)
    assert outcome.refused("did not read back", "last checkpoint stands")
    assert not list(path.parent.glob("*.draft")) + list(path.parent.glob("*/3s1_2*.h5"))
    resumed = call(*MORE, "-o", path)
    assert (resumed.status, "core taken from the stored file" in resumed.err) == (0, True)


def test_one_wrong_bit_in_a_draft_leaves_the_last_checkpoint(path, monkeypatch):
    write = result_file.write

    def flip(draft, contents, basis, copied, *rest):
        write(draft, contents, basis, copied, *rest)
        with h5py.File(draft, "r+") as file:
            for doubles in [file["core/sd/amplitudes/doubles"]] if copied else []:
                doubles[-1] = (doubles[-1].view("u8") ^ 1).view("f8")

    with monkeypatch.context() as patch:
        patch.setattr(result_file, "write", flip)
        assert call(*MORE, "-o", path).refused("did not read back")
    assert "iteration" not in call(*MORE, "-o", path).err
    assert call("properties", path, "--operators=hfs_A").status == 0


def test_a_disk_without_hard_links_keeps_the_earlier_amplitudes(path, monkeypatch):
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    assert call(*MORE, "-o", path).status == 0
    assert call("properties", path, "--operators=hfs_A").status == 0


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_disk_without_locks_stops_no_job(path, monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", failing(getattr(errno, code)))
    killed = Output(path)  # which leaves what it has made
    recent, old = (Path(f"{path}.{digit * 8}.draft") for digit in "01")
    recent.touch()
    old.touch()
    os.utime(old, (0, 0))
    outcome = call(*MORE, "-o", path)
    assert outcome.status == 0, outcome.err
    assert list(path.parent.glob("*.draft")) == [recent]  # which may be a running job's
    killed.close()


def test_a_lock_file_that_cannot_be_opened_stops_no_job(path):
    Path(f"{path}.lock").mkdir()
    assert call(*MORE, "-o", path).status == 0


def test_a_file_that_is_open_in_h5py_is_healthy(path):
    with h5py.File(path) as held:
        assert hpc_lccsd.load(path)["2s"].converged
        assert hpc_lccsd.run("Li", states="3s", output=path, **SMALL).converged
        assert list(held["states"]) == ["2s1_2"]


def test_a_disk_that_fails_is_not_called_damage(path, monkeypatch):
    monkeypatch.setattr(h5py.Dataset, "__getitem__", failing(errno.ESTALE))
    assert call("show", path).refused("cannot read", os.strerror(errno.ESTALE))


def test_the_disk_is_held_before_anything_is_written(path, monkeypatch):
    held, sizes = {}, {}

    def look(file, *rest):
        reserve(file, *rest)
        held[file] = 512 * file.stat().st_blocks

    for module in (locked_file, parts):
        monkeypatch.setattr(module, "reserve", look)
        monkeypatch.setattr(module, "sync", lambda x: sizes.update({x: x.stat().st_size}))
    assert call(*MORE, "--method", "sdpt", "-o", path).status == 0
    assert path.stat().st_size in sizes.values()
    assert all(held[file] >= size for file, size in sizes.items() if not file.is_dir())


def test_a_disk_that_cannot_reserve_is_written_all_the_same(path, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", failing(errno.EOPNOTSUPP))
    assert call(*MORE, "-o", path).status == 0
