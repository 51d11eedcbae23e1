"""The keys of a job. Each is also a flag of the command line and an argument of the API."""

import difflib
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)

from hpc_lccsd.atom.species import core_of, parse_species, valence_electrons
from hpc_lccsd.errors import InputError
from hpc_lccsd.io import values as v
from hpc_lccsd.io.values import either
from hpc_lccsd.methods.method import ALL_ORDER, METHODS
from hpc_lccsd.methods.space_sizes import SPACES
from hpc_lccsd.orbitals.settings import MAX_LMAX, MAX_SPLINES

OPERATORS = ("E1", "E1v", "E2", "E3", "M1", "M2", "M3", "hfs_A", "hfs_B")
CORE_KEYS = ("polarizabilities", "quadrupole_polarizabilities", "dispersion")  # that take "core"
_BEST: dict[str, Any] = {"method": "ccsdt"} | dict.fromkeys(
    ("full_breit", "wichmann_kroll", "recoil", "extrapolate"), True
)
_NEEDS = {"full_breit": "breit", "wichmann_kroll": "qed", "isotopes": "isotope_shifts"}
_ALIASES = {"e1_velocity": "E1v", "hfs": "hfs_A", "hyperfine": "hfs_A"}


def _between(low: float, high: float) -> AfterValidator:
    return AfterValidator(v.within(low, high))


def _one_of(names: Collection[str]) -> BeforeValidator:
    def check(value: Any) -> str:
        if (name := v.lowercase(value)) not in list(names):
            raise ValueError(f"this must be {either([repr(name) for name in names])}")
        return str(name)

    return BeforeValidator(check)


def _key(default: Any, text: str) -> Any:
    return Field(default=default, description=text)


def _solver(value: Any) -> str:
    match = re.fullmatch(r"auto|cis|(?:rle|diis)([3-9]|[12]\d|30)", str(v.lowercase(value)))
    if not match:
        raise ValueError("use auto, cis, rleM or diisM with M from 3 to 30, such as rle5 or diis8")
    return match[0]


def _operators(value: Any) -> list[str]:
    known = {name.lower(): name for name in OPERATORS} | _ALIASES
    names = [word.lower().replace("-", "_") for word in v.words(value)]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"'{unknown[0]}' is not an operator; use {', '.join(OPERATORS)}")
    return list(dict.fromkeys(known[name] for name in names))


def _wavelengths(numbers: list[float]) -> list[float]:
    return [v.within(1, 1e9)(number) for number in numbers]


def _interval(numbers: list[float]) -> list[float]:
    if len(numbers) != 2 or numbers[0] == numbers[1]:
        raise ValueError("give two wavelengths in nm, such as 600,1100")
    return sorted(_wavelengths(numbers))


def _removal_energies(table: dict[str, float]) -> dict[str, float]:
    if any(energy <= 0 for energy in table.values()):
        raise ValueError("a removal energy is positive: the ionization limit minus the level")
    return table


def _isotopes(masses: list[int]) -> list[int]:
    if len(masses) == 1 or len(set(masses)) < len(masses):
        raise ValueError("give two or more different mass numbers, such as 40,44")
    return masses


def _file_name(value: Any) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("this must be the name of a file")
    return Path(value).expanduser()


def plain_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with its keys in lower case, and with _ for - and for spaces."""
    spelt: dict[str, str] = {}
    for key in table:
        plain = re.sub(r"[-\s]", "_", key.strip().lower())
        if plain in spelt:
            raise InputError(f"'{spelt[plain]}' and '{key}' are the same key; remove one")
        spelt[plain] = key
    return {plain: table[key] for plain, key in spelt.items()}


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
    _core: v.Core = None

    @classmethod
    def read(cls, table: Mapping[str, Any], core: v.Core = None) -> Self:
        """Validate a table, or raise an InputError that names the key at fault.

        With a `core`, its levels are those of two valence electrons outside that.
        """
        table = {key: value for key, value in plain_keys(table).items() if value is not None}
        for key in table:
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'; {cls._advice(key)}")
        try:
            keys = cls.model_validate(table, context={"core": core})
        except ValidationError as error:
            first = error.errors()[0]
            key, cause = str(first["loc"][0]), first.get("ctx", {}).get("error")
            if first["type"] == "missing":
                raise InputError(
                    'the job names no species; add a line like species = "Cs"'
                ) from None
            if isinstance(cause, InputError):
                raise InputError(f"{key}: {cause}") from None
            reason = cause or first["msg"].replace("Input should", "this must")
            raise InputError(f"{key} = {str(table[key])[:60]}: {reason}") from None
        keys._core = core
        return keys

    @property
    def pair_core(self) -> v.Core:
        return self._core

    @classmethod
    def _advice(cls, key: str) -> str:
        if cls is Job and key in Request.model_fields:
            return "it belongs under [properties]"
        if cls is Request and key in Job.model_fields:
            return "it belongs above [properties]"
        return f"did you mean '{difflib.get_close_matches(key, cls.model_fields, 1, 0)[0]}'?"


class Request(Keys):
    """The properties wanted."""

    operators: Annotated[list[str], BeforeValidator(_operators)] = _key(
        [], f"Matrix elements between all the states: {', '.join(OPERATORS)}."
    )
    terms: v.Switch = _key(False, "List the terms of each matrix element.")
    amplitudes: Annotated[str, _one_of(ALL_ORDER)] | None = _key(
        None,
        f"{either(ALL_ORDER)}: which gives the values. Default: the highest that every state has.",
    )
    scaled: v.Switch = _key(False, "Take the values with singles scaled to the measured energies.")
    lifetimes: v.Levels = _key([], "States whose decay rates and lifetimes are wanted.")
    polarizabilities: v.LevelsAndCore = _key(
        [],
        "States whose polarizabilities are wanted; or core, for the closed shell's and its C6.",
    )
    quadrupole_polarizabilities: v.LevelsAndCore = _key(
        [], "States whose E2 polarizabilities are wanted."
    )
    tune_outs: v.Levels = _key([], "States whose tune-out wavelengths in the window are wanted.")
    dispersion: v.LevelsAndCore = _key([], "States whose C6, C8 and C3 are wanted.")
    partner: Annotated[Path, BeforeValidator(_file_name)] | None = _key(
        None, "The result file of another atom, for C6 and C8 with its lowest state too."
    )
    parity_violation: v.Transitions = _key([], "Pairs such as 6s:7s, for the amplitude E_PNC.")
    edm: v.Levels = _key([], "States whose enhancement of the electron's EDM is wanted.")
    response: Annotated[str, _one_of([*SPACES, "none"])] = _key(
        "medium", f"Size of the space for the response: {either([*SPACES, 'none'])}."
    )
    moments: v.Switch = _key(False, "List g_J and the quadrupole moment of every state.")
    oscillator_strengths: v.Switch = _key(False, "List those of every E1 line.")
    sublevels: v.Levels = _key([], "States to list by F and m, with their light shifts.")
    magnetic_field: v.Fields = _key(
        0.0, "Along z [gauss]: one, a list, or a range such as 100:160 or 100:160:5."
    )
    clock_points: v.LevelsOrPairs = _key(
        [],
        "Levels such as 4s, or lines such as 4s:3d5/2, for the fields in the range of "
        "magnetic_field at which a transition is stationary.",
    )
    zeeman_plot: Annotated[Path, BeforeValidator(_file_name)] | None = _key(
        None, "Picture file for the sublevels across the range of magnetic_field."
    )
    constants: Annotated[str, _one_of(("measured", "computed"))] = _key(
        "measured", "measured or computed: the A, B and g_J that sublevels and exports use."
    )
    hfs_a: v.ByLevel = _key({}, "Measured hyperfine constants A [MHz], as in 4s=-806.402.")
    hfs_b: v.ByLevel = _key({}, "Measured hyperfine constants B [MHz].")
    g_j: v.ByLevel = _key({}, "Measured g factors.")
    polarization: v.Polarization = _key(
        "pi", "Of the light: pi, sigma+, sigma-, or its x, y and z components such as 1,0.5j,0."
    )
    intensity: Annotated[v.Number, _between(0, 1e12)] = _key(1.0, "Of the light [W/cm^2].")
    wavelengths: Annotated[v.Numbers, AfterValidator(_wavelengths)] = _key(
        [], "Vacuum wavelengths [nm] for dynamic polarizabilities."
    )
    transitions: v.LevelPairs = _key(
        [],
        "Pairs such as 6s:6p3/2 or '6s F=3:6s F=4', for the differential polarizability, the "
        "black-body shift and magic wavelengths.",
    )
    window: Annotated[v.Numbers, AfterValidator(_interval)] | None = _key(
        None, "Two wavelengths [nm], between which to seek magic and tune-out ones, and to plot."
    )
    plot: Annotated[Path, BeforeValidator(_file_name)] | None = _key(
        None, "Picture file for the polarizabilities across the window."
    )
    temperature: Annotated[v.Number, _between(1, 5000)] = _key(
        300.0, "Of the black body [K], for shifts and lifetimes."
    )
    spin: Annotated[v.Spin, _between(0.5, 20)] | None = _key(None, "Nuclear spin, such as 7/2.")
    magnetic_moment: Annotated[v.Number, _between(-100, 100)] | None = _key(
        None, "Nuclear magnetic moment [nuclear magnetons]."
    )
    quadrupole_moment: Annotated[v.Number, _between(-100, 100)] | None = _key(
        None, "Nuclear quadrupole moment [barn]."
    )
    magnetization_radius: Annotated[v.Number, _between(0, 20)] | None = _key(
        None, "Rms radius [fm] of the magnetized ball, 0 for a point. Default: the charge radius."
    )

    @property
    def names_core(self) -> bool:
        return any("core" in getattr(self, key) for key in CORE_KEYS)

    @property
    def fields(self) -> list[float]:
        """In gauss, rising."""
        given = self.magnetic_field
        return given if isinstance(given, list) else [given]


def _request(value: Any, info: ValidationInfo) -> Request:
    if not isinstance(value, Mapping):
        raise ValueError('this must be a table: a line [properties], then operators = ["E1"]')
    return Request.read(value, (info.context or {}).get("core"))


def _pair_core(table: dict[str, Any]) -> v.Core:
    species, core = table.get("species"), table.get("core")
    named = any(table.get(key) is not None for key in ("states", "lines", "properties"))
    if not (named and isinstance(species, str) and isinstance(core, str | None)):
        return None
    shells = core_of(atom := parse_species(species), core)
    return shells if valence_electrons(atom, shells) == 2 else None


class Job(Keys):
    species: str = Field(description="Such as Cs, 133Cs, Zn+, Zn II or Fe15+.")
    states: v.LevelsOrCore | None = _key(
        None,
        "Such as 6s,6p,5d5/2 or 6-9s; or core, for none. With two valence electrons, such as "
        "5s2,5s5p or '5s5p 3P1'. With a hole, the orbital that lacks an electron. "
        "Default: the lowest s, p and d states, twelve levels, or the outer holes.",
    )
    method: Annotated[str, _one_of(METHODS)] = _key("sd", f"{either(METHODS)}.")
    space: Annotated[str, _one_of(SPACES)] = _key(
        "medium",
        "Size of the spaces for the terms beyond SD, and for two valence electrons: "
        f"{either(list(SPACES))}.",
    )
    holes: v.States | None = _key(
        None,
        "Core shells in the triples or the non-linear terms, such as 4d,5s,5p. "
        "Default: all in SDpT, and else those of the space.",
    )
    breit: v.Switch = _key(False, "Include the static Breit interaction in the DHF equations.")
    full_breit: v.Switch = _key(
        False, "Also add Breit's two-body part and its frequency dependence. Implies breit."
    )
    qed: v.Switch = _key(False, "Include the self-energy and Uehling's potential in DHF.")
    wichmann_kroll: v.Switch = _key(False, "Also the higher vacuum polarization. Implies qed.")
    recoil: v.Switch = _key(False, "Add the energy from the finite mass of the nucleus.")
    best: v.Switch = _key(
        False, "Short for method ccsdt, full_breit, wichmann_kroll, recoil and extrapolate."
    )
    isotope_shifts: v.Switch = _key(
        False, "Find each state's field-shift and mass-shift constants."
    )
    isotopes: Annotated[v.Wholes, AfterValidator(_isotopes)] = _key(
        [], "Mass numbers, for the shifts of the lines from the first. Implies isotope_shifts."
    )
    alpha_sensitivity: v.Switch = _key(False, "Find how the levels and lines vary with alpha.")
    lines: v.Transitions = _key(
        [], "Pairs such as 4s:3d5/2, for those two. Default: from the lowest state to each other."
    )
    king_plot: Annotated[Path, BeforeValidator(_file_name)] | None = _key(
        None, "Picture file for a King plot of the lines against the first."
    )
    extrapolate: v.Switch = _key(False, "Add the higher partial waves and the rest of the basis.")
    scaled: v.Switch = _key(
        False, "With two valence electrons: fit the core's response to the ion's measured levels."
    )
    third_order: v.Switch = _key(False, "Also report the third-order energy that SD lacks.")
    core: str | None = _key(None, 'Closed subshells, such as "[Xe] 4f14". Default: by species.')
    isotope: Annotated[v.Whole, _between(1, 400)] | None = _key(
        None, "Mass number. Default: the most abundant."
    )
    nuclear_radius: Annotated[v.Number, _between(1.5, 12)] | None = _key(
        None, "Rms charge radius [fm]. Default: by isotope."
    )
    splines: Annotated[v.Whole, _between(15, MAX_SPLINES)] | None = _key(
        None, "B-splines for each kappa. Default: 40, and more where that is too few."
    )
    orbitals: Annotated[v.Whole, _between(2, MAX_SPLINES)] | None = _key(
        None, "Orbitals for each kappa, core included. Default: five fewer than the splines."
    )
    lmax: Annotated[v.Whole, _between(0, MAX_LMAX)] | None = _key(
        None, "Highest partial wave. Default: 6, or two above the highest l among the states."
    )
    radius: Annotated[v.Number, _between(0.05, 5000)] | None = _key(
        None, "Of the cavity [bohr]. Default: that of the stored file, or one that fits the states."
    )
    compression: Annotated[v.Number, _between(1e-7, 1e-2)] = _key(
        5e-6, "Tolerance of the factored integrals. Smaller is slower and more exact."
    )
    solver: Annotated[str, BeforeValidator(_solver)] = _key(
        "auto", "auto, cis, rleM or diisM, such as rle5 or diis8."
    )
    tolerance: Annotated[v.Number, _between(1e-12, 0.1)] = _key(
        1e-5, "Relative error allowed in a correlation energy."
    )
    stop: Annotated[Literal["residual", "energy"], BeforeValidator(v.lowercase)] = _key(
        "residual", "residual, or energy for the paper's rule: the energy has stopped changing."
    )
    max_iterations: Annotated[v.Whole, _between(1, 10000)] = _key(
        200, "For the core and for each state."
    )
    root: v.ByState = _key({}, "Take the root nearest a correlation energy, as in 3d3/2=0.0094.")
    experiment: Annotated[v.ByState, AfterValidator(_removal_energies)] = _key(
        {}, "Measured removal energies [1/cm], as in 6s=31406.47."
    )
    levels: Annotated[Path, BeforeValidator(_file_name)] | None = _key(
        None, "A file of measured levels, as NIST's Atomic Spectra Database exports it."
    )
    output: Annotated[Path, BeforeValidator(_file_name)] | None = _key(
        None, "HDF5 file for results and checkpoints. A run goes on from what the file holds."
    )
    overwrite: v.Switch = _key(False, "Start afresh, and replace the output file.")
    checkpoint_interval: Annotated[v.Duration, _between(0, 1e8)] = _key(
        600.0, "Seconds between checkpoints within a solve; also 10m or 1h."
    )
    wall_time: Annotated[v.Duration, _between(1, 1e8)] | None = _key(
        None, "Stop with a checkpoint before this time is up: seconds, 30m, 2h or 1:30:00."
    )
    profile: v.Switch = _key(False, "Report time, operations and rate for each term.")
    properties: Annotated[Request, BeforeValidator(_request)] | None = _key(
        None, "A table of the properties wanted."
    )

    @classmethod
    def read(cls, table: Mapping[str, Any], core: v.Core = None) -> Self:
        """With the keys that others imply. What is given overrides `best`."""
        job = super().read(table, core or _pair_core(plain_keys(table)))
        given = {key: getattr(job, key) for key in job.model_fields_set}
        implied = dict(_BEST) if job.best else {}
        if given.get("method") == "dhf":
            implied.pop("extrapolate", None)
        for key, needed in _NEEDS.items():
            if given.get(needed) is False and given.get(key):
                raise InputError(
                    f"{key} needs {needed}, which is turned off; remove one of the two"
                )
            if given.get(needed) is False:
                implied.pop(key, None)
            elif key in implied or given.get(key):
                implied[needed] = True
        return job.model_copy(update=implied | given)
