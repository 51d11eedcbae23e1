"""The properties that are reported: plain dictionaries, whose keys are those of the JSON."""

from typing import NotRequired, TypedDict


class Quote(TypedDict):
    value: float
    uncertainty: float
    budget: dict[str, float]  # its parts, which add in quadrature
    variants: dict[str, float]  # by method, and by method with scaled singles


class Element(Quote):
    operator: NotRequired[str]  # absent for a user's own, as is its unit
    unit: NotRequired[str]
    a: str
    b: str
    dhf: float
    terms: NotRequired[dict[str, float]]
    normalization: NotRequired[float]


class Line(TypedDict):
    to: str
    operator: str
    level: str  # the method of its matrix element
    wavelength_nm: float


class Decay(Line):
    rate_per_s: float
    uncertainty_per_s: float
    branching: float
    branching_uncertainty: float | None


class Lifetime(TypedDict):
    state: str
    value: float | None  # seconds; None if the state has no decay
    uncertainty: float | None
    budget: dict[str, float]
    variants: dict[str, float]
    decays: list[Decay]


class QuoteInParts(Quote):
    main: float  # from the stored states
    tail: float
    core: float
    valence_core: float


class Polarizability(QuoteInParts):
    state: str
    wavelength_nm: float | None
    kind: str  # scalar or tensor


class BlackbodyShift(QuoteInParts):
    a: str
    b: str
    temperature: float
    static: float


class MagicWavelength(TypedDict):
    a: str
    m_a: float
    b: str
    m_b: float
    value: float  # nm
    uncertainty: float
    budget: dict[str, float]
    polarizability: float


class Energy(TypedDict):
    state: str
    source: str
    removal_energy_cm: float


class Report(TypedDict):
    species: str
    amplitudes: str
    scaled: bool
    matrix_elements: list[Element]
    lifetimes: list[Lifetime]
    polarizabilities: list[Polarizability]
    blackbody_shifts: list[BlackbodyShift]
    magic_wavelengths: list[MagicWavelength]
    energies: list[Energy]
    notes: list[str]
