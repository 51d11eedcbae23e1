"""From a species or the name of a job file, and flags, to a job."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpc_lccsd.atom.level_rows import ADVICE
from hpc_lccsd.atom.levels import LevelTable, check_scale, read_nist_levels
from hpc_lccsd.atom.species import core_of, parse_species, valence_electrons, with_valence
from hpc_lccsd.errors import InputError
from hpc_lccsd.io.keys import Job, plain_keys
from hpc_lccsd.io.measured_levels import JobWithLevels

_LARGEST, _LARGEST_TABLE = 1 << 20, 2 << 20
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")
_MARKS = (  # UTF-32 first: one of its marks begins with one of UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans("\u201c\u201d\u2018\u2019\u00a0\u2212", "\"\"'' -")
# A lone bare value, such as Cs, True, 1d-6 or 6s,6p. Quoted, it goes through the same checks.
_BARE = re.compile(r"""^(\s*[\w"'/+-]+\s*=\s*)([^\s"'\[{#=][^"'\[\]{}#=\\]*?)(\s*(?:#.*)?)$""")


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Outside comments every valid value is ASCII, so an odd byte can only cause a later error.
    return raw.decode(encoding, errors="replace")


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read the job file {path}: {error.strerror}") from None
    if raw.startswith(b"\x89HDF"):
        raise InputError(f"{path} is a result, not a job; try `hpc-lccsd show {path}`")
    if len(raw) > _LARGEST:
        raise InputError(f"{path} is too large to be a job file; name a short TOML file")
    lines = re.split(r"\r\n?|\n", _decode(raw).translate(_LOOKALIKES).rstrip("\x1a"))
    try:
        return tomllib.loads("\n".join(_BARE.sub(r'\1"\2"\3', line) for line in lines))
    except tomllib.TOMLDecodeError as error:
        advice = 'write each key once, as in species = "Cs" and states = ["6s", "6p"]'
        raise InputError(f"{path} is not valid TOML: {error}; {advice}") from None


def _levels(job: Job, path: Path) -> LevelTable:
    species = parse_species(job.species)
    if valence_electrons(species, core := core_of(species, job.core)) < 1:
        raise InputError(
            f"levels needs a valence electron, and {species} has none; remove that key"
        )
    species = with_valence(species, core, 1)
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_TABLE + 1)
        if raw.startswith(_NOT_TEXT):
            raise InputError(f"it is a workbook, an archive or a result, and not text; {ADVICE}")
        if len(raw) > _LARGEST_TABLE:
            raise InputError(
                f"it is over {_LARGEST_TABLE >> 20} MB, too large for one ion's levels; {ADVICE}"
            )
        check_scale(table := read_nist_levels(_decode(raw), species, core), species)
        return table
    except OSError as error:
        raise InputError(f"cannot read the levels in {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot use the levels in {path}: {error}") from None


def load_job(source: str | Path, overrides: Mapping[str, Any]) -> Job:
    """A bare word is a species, even if a file has that name."""
    if isinstance(source, Path) or re.search(r"[./]", source):
        table = plain_keys(read_table(Path(source)))
    else:
        table = {"species": source}
    job = Job.read(table | {k: x for k, x in plain_keys(overrides).items() if x is not None})
    if job.levels:
        keys = dict(job) | {"table": _levels(job, job.levels)}
        return JobWithLevels.model_construct(job.model_fields_set, **keys)
    return job
