"""What a result file holds besides the basis and the amplitudes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from hpc_lccsd.methods.pair_records import PairRecord
from hpc_lccsd.methods.records import Record
from hpc_lccsd.sectors.level import Level
from hpc_lccsd.sectors.one_hole import OneHole
from hpc_lccsd.sectors.one_particle import OneParticle


class Physics(TypedDict):
    """What a stored file must share with a job for its amplitudes to be reused."""

    species: str  # the ion with one valence electron, or with a hole if that would be negative
    core: str
    isotope: int
    nuclear_radius: float  # fm
    radius: float  # bohr
    splines: int
    orbitals: int
    lmax: int
    breit: bool
    compression: float
    qed: bool
    wichmann_kroll: bool


class StoredJob(TypedDict):
    """The keys of a job that are read back. A file holds all the others too."""

    method: str
    states: list[str]
    extrapolate: bool
    full_breit: bool
    recoil: bool
    isotope_shifts: bool
    alpha_sensitivity: bool
    isotopes: list[int]
    lines: list[list[str]]
    experiment: dict[str, float]
    levels: str | None
    scaled: bool
    pair_states: list[str] | None  # of two valence electrons, whose ion's are then `states`
    valence_electrons: int  # of its species, or -1 for a hole


# What a file of an earlier format lacks:
PHYSICS_DEFAULTS = {"qed": False, "wichmann_kroll": False}
JOB_DEFAULTS: dict[str, object] = {"isotopes": [], "lines": [], "experiment": {}, "levels": None}
JOB_DEFAULTS |= {"scaled": False, "pair_states": None, "valence_electrons": 1}
JOB_DEFAULTS |= dict.fromkeys(
    ("full_breit", "recoil", "isotope_shifts", "alpha_sensitivity"), False
)


def pair_choices(job: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a stored job that set the levels of two valence electrons."""
    mass = ["normal_mass_shift", "specific_mass_shift"] * (job["recoil"] or job["isotope_shifts"])
    names = ["field_shift"] * job["isotope_shifts"] + mass + ["q"] * job["alpha_sensitivity"]
    keys = "tolerance", "space", "holes", "extrapolate", "scaled", "full_breit"
    return {key: job[key] for key in keys} | {"derivatives": names}


@dataclass
class Contents:
    job: StoredJob  # of the latest run
    physics: Physics
    versions: dict[str, str]
    records: dict[Level, Record] = field(default_factory=dict)
    pairs: dict[str, PairRecord] = field(default_factory=dict)  # by the name of the method
    pair_operators: dict[str, dict[str, Any]] = field(
        default_factory=dict
    )  # their h and V, as arrays

    @property
    def levels(self) -> list[Level]:
        """Those of one valence electron."""
        return [level for level in self.records if isinstance(level.sector, OneParticle)]

    @property
    def holes(self) -> list[Level]:
        return [level for level in self.records if isinstance(level.sector, OneHole)]
