"""The properties that are reported: plain dictionaries, whose keys are those of the JSON."""

from typing import Any, NamedTuple, NotRequired, TypedDict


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
    temperature: NotRequired[float]
    at_temperature: NotRequired[float | None]  # with the black body's transitions too
    at_temperature_uncertainty: NotRequired[float | None]


class QuoteInParts(Quote):
    main: float  # from the stored states
    tail: float
    core: float
    valence_core: float


class Contribution(TypedDict):
    to: str
    level: str  # a method, or "response"
    wavelength_nm: float
    value: float


class Absorption(TypedDict):
    """None unless the light ionizes the state."""

    imaginary: float | None
    imaginary_uncertainty: float | None
    cross_section_mb: float | None  # with the scalar polarizability: the mean over m
    cross_section_uncertainty_mb: float | None


class Polarizability(QuoteInParts, Absorption):
    state: str
    wavelength_nm: float | None
    kind: str  # scalar, tensor or vector
    lines: list[Contribution]


class Pair(TypedDict):
    """F and m are None for a mean over them."""

    a: str
    f_a: float | None
    m_a: float | None
    b: str
    f_b: float | None
    m_b: float | None


class DifferentialPolarizability(Pair, QuoteInParts):
    wavelength_nm: float | None
    stark_coefficient: float  # Hz / (V/m)^2, for the mean square field
    stark_coefficient_uncertainty: float
    light_shift: float | None  # Hz
    light_shift_uncertainty: float | None


class BlackbodyShift(Pair, QuoteInParts):
    temperature: float
    static: float


class Zero(TypedDict):
    value: float  # nm
    uncertainty: float
    budget: dict[str, float]


class MagicWavelength(Pair, Zero):
    polarizability: float


class TuneOut(Zero):
    state: str
    f: float | None
    m: float | None  # None for the scalar polarizability


class Dispersion(TypedDict):
    a: str
    partner: str  # the species of b
    b: str
    c6: float
    c6_uncertainty: float
    c8: float
    c8_uncertainty: float
    c3: float
    c3_uncertainty: float


class Violation(Quote):
    a: str
    b: str
    dhf: float
    main: float  # from the stored states
    rest: float


class Moment(Quote):
    state: str
    kind: str  # g_J or quadrupole


class OscillatorStrength(Quote):
    a: str
    b: str
    wavelength_nm: float


class LightShift(TypedDict):
    wavelength_nm: float
    polarizability: float
    value: float  # Hz
    uncertainty: float


class ZeemanLevel(TypedDict):
    state: str
    magnetic_field: float
    f: float | None
    m: float | None
    m_j: float  # its mean
    value: float  # MHz
    uncertainty: float
    light_shifts: list[LightShift]


class SublevelTransition(Pair):
    magnetic_field: float
    centre_thz: float | None  # between two levels, the frequency from which the value counts
    value: float  # MHz
    uncertainty: float
    slope: float  # MHz / G
    slope_uncertainty: float
    second_derivative: float  # MHz / G^2
    second_derivative_uncertainty: float


class ClockPoint(Pair):
    value: float  # gauss
    uncertainty: float
    centre_thz: float | None
    frequency: float  # MHz
    frequency_uncertainty: float
    second_derivative: float
    second_derivative_uncertainty: float


class Scan(NamedTuple):
    """For a picture."""

    state: str
    gauss: Any  # [field]
    energies: Any  # [field, sublevel], MHz
    f: list[float]  # [sublevel]


class ClockQuantity(Quote):
    a: str
    b: str
    quantity: str
    unit: str


class UsedConstant(TypedDict):
    state: str
    quantity: str  # hfs_A, hfs_B or g_J
    value: float
    uncertainty: float
    source: str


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
    differential_polarizabilities: list[DifferentialPolarizability]
    blackbody_shifts: list[BlackbodyShift]
    magic_wavelengths: list[MagicWavelength]
    vector_polarizabilities: list[Polarizability]
    quadrupole_polarizabilities: list[Polarizability]
    tune_outs: list[TuneOut]
    dispersion: list[Dispersion]
    parity_violation: list[Violation]
    edm: list[Violation]
    moments: list[Moment]
    oscillator_strengths: list[OscillatorStrength]
    sublevels: list[ZeemanLevel]
    sublevel_transitions: list[SublevelTransition]
    clock_points: list[ClockPoint]
    clock_lines: list[ClockQuantity]
    constants: list[UsedConstant]
    energies: list[Energy]
    notes: list[str]
