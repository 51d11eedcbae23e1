"""From a name such as Zn+, Fe XVI or 133Cs to an atom and its closed core."""

import difflib
import re
from dataclasses import dataclass, replace

import periodictable

from hpc_lccsd.atom.nucleus import mass_number, possible_mass
from hpc_lccsd.atom.shells import Shell, parse_core
from hpc_lccsd.errors import InputError

MAX_Z = 120
_SYMBOLS = {e.number: e.symbol for e in periodictable.elements if e.number} | {
    119: "Uue",
    120: "Ubn",
}
_NUMBERS = (
    {symbol.lower(): z for z, symbol in _SYMBOLS.items()}
    | {e.name: e.number for e in periodictable.elements if e.number}
    | {f"e{z}": z for z in range(100, MAX_Z + 1)}
    | {"caesium": 55, "aluminium": 13, "ununennium": 119, "unbinilium": 120, "uut": 113}
)
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50, "c": 100}
_NUMERAL = r"c?(?:xc|xl|l?x{0,3})(?:ix|iv|v?i{0,3})"
_NAME = re.compile(
    r"(?P<before>\d{1,4})?[ -]?(?P<element>e1[0-2]\d|[a-z]+)(?:-(?P<after>\d{1,4}))?"
    rf"(?:[ _](?P<roman>{_NUMERAL})"
    r"| ?\^?(?:(?P<count>\d{1,3})\+|\+(?P<late>\d{1,3})|(?P<pluses>\++)))?"
)
_RUN_TOGETHER = re.compile(r"([a-z]{2,}|[a-df-z])(\d{1,6})(\+*| \w+| \d+\+)")  # Rb87, Th2293+

# Core electrons: (configuration, lowest charge, highest charge). Outside that range of charges
# the shells fill in another order, and the ground state has more than one open-shell electron.
_CORES = {
    2: ("[He]", 0, MAX_Z),
    4: ("[He] 2s2", 0, MAX_Z),
    10: ("[Ne]", 0, MAX_Z),
    12: ("[Ne] 3s2", 0, MAX_Z),
    18: ("[Ar]", 0, MAX_Z),
    20: ("[Ar] 4s2", 0, 0),
    28: ("[Ar] 3d10", 0, MAX_Z),
    30: ("[Ar] 3d10 4s2", 0, MAX_Z),
    36: ("[Kr]", 0, MAX_Z),
    38: ("[Kr] 5s2", 0, 0),
    46: ("[Kr] 4d10", 0, MAX_Z),
    48: ("[Kr] 4d10 5s2", 0, 13),
    54: ("[Xe]", 0, 5),
    56: ("[Xe] 6s2", 0, 0),
    60: ("[Kr] 4d10 4f14", 17, MAX_Z),
    62: ("[Kr] 4d10 4f14 5s2", 14, MAX_Z),
    68: ("[Xe] 4f14", 1, MAX_Z),
    70: ("[Xe] 4f14 6s2", 0, 1),
    78: ("[Xe] 4f14 5d10", 0, MAX_Z),
    80: ("[Hg]", 0, 22),
    86: ("[Rn]", 0, 7),
    88: ("[Rn] 7s2", 0, 1),
    100: ("[Rn] 5f14", 1, MAX_Z),
    102: ("[Rn] 5f14 7s2", 0, 2),
    110: ("[Rn] 5f14 6d10", 2, MAX_Z),
    112: ("[Cn]", 0, MAX_Z),
    118: ("[Og]", 0, MAX_Z),
}
# The charges at which NIST has two electrons outside the same cores. The ion's ground state need
# not be monovalent then.
_PAIR_CHARGES = dict.fromkeys(_CORES, (0, MAX_Z)) | dict.fromkeys((20, 38, 56, 70), (0, 0))
_PAIR_CHARGES |= {48: (0, 14), 54: (0, 4), 60: (12, MAX_Z), 62: (10, MAX_Z), 80: (0, 21)}
_PAIR_CHARGES |= {86: (0, 5), 88: (0, 1), 102: (0, 1)}
# The charges at which those cores are the ground state themselves, and at which one hole in them
# is. An outer s^2 is two valence electrons instead.
_CLOSED_CHARGES = dict.fromkeys((10, 18, 36, 118), (-1, MAX_Z)) | {54: (-1, 6), 86: (-1, 7)}
_CLOSED_CHARGES |= dict.fromkeys((2, 28, 78), (1, MAX_Z)) | dict.fromkeys((68, 100), (2, MAX_Z))
_CLOSED_CHARGES |= {46: (0, MAX_Z), 60: (18, MAX_Z), 110: (3, MAX_Z)}
# At the edges of those ranges the monovalent levels exist, but NIST puts this configuration lower.
_OPEN_GROUND = {
    (54, 5): "4f2 5p5",
    **dict.fromkeys(((60, charge) for charge in range(17, 23)), "4f13 5s2"),
    (86, 7): "5f3 6p4",
    (102, 2): "6d2 7s",
}


@dataclass(frozen=True)
class Species:
    z: int
    charge: int
    mass_number: int | None = None

    @property
    def symbol(self) -> str:
        return _SYMBOLS[self.z]

    @property
    def core_electrons(self) -> int:
        return self.z - self.charge - 1

    def __str__(self) -> str:
        """The ion without its isotope: Cs, Zn+, Fe15+."""
        return self.symbol + {0: "", 1: "+"}.get(self.charge, f"{self.charge}+")


def _roman(text: str) -> int:
    values = [_ROMAN[letter] for letter in text]
    return sum(-v if v < after else v for v, after in zip(values, [*values[1:], 0], strict=True))


def spectrum_species(symbol: str, numeral: str) -> Species | None:
    """Such as Li II, whatever its number of electrons."""
    z = _NUMBERS.get(symbol.lower())
    return Species(z, _roman(numeral.lower()) - 1) if z else None


def _digits_apart(symbol: str, digits: str, rest: str) -> list[str]:
    """The readings of Rb87, Ba138+ or Th2293+. Every mass number exceeds every charge."""
    z, readings = _NUMBERS[symbol], []
    if rest == "+" and int(digits) < z:
        return [f"{symbol}{digits}+"]
    for cut in range(1, len(digits) + 1):
        mass, charge = digits[:cut], digits[cut:]
        fits = not charge or (rest == "+" and charge[0] != "0" and int(charge) < z)
        if fits and possible_mass(z, int(mass)):
            readings.append(f"{symbol}-{mass} {charge}{rest.strip()}".strip())
    if not readings and rest != "+":
        name = _SYMBOLS[z]
        raise InputError(
            f"{digits} is not a mass number of {name}; write an isotope like "
            f"{name}{mass_number(z, None)}, and a charge like Fe15+ or Fe XVI"
        )
    return readings


def _numeral_apart(text: str) -> list[str]:
    """The readings of CaII. Mixed case tells SiII from SIII, and one case alone does not."""
    mass, word = re.findall(r"^(\d*)[ -]?(.*)", text)[0]
    readings = {
        f"{mass}{word[:cut]} {word[cut:]}".lower(): word[:cut].istitle() and word[cut:].isupper()
        for cut in range(1, len(word))
        if re.fullmatch(_NUMERAL, word[cut:].lower())
        and _NUMBERS.get(word[:cut].lower(), 0) >= _roman(word[cut:].lower())
    }
    by_case = [reading for reading, as_printed in readings.items() if as_printed]
    return by_case if by_case and not word.isupper() else list(readings)


def _spelt_apart(text: str) -> str:
    """In lower case, with what was run together split."""
    text = re.sub(r"(?i)^(?:element ?|z ?= ?)(?=1[0-2]\d)", "e", " ".join(text.split()))
    if (match := _RUN_TOGETHER.fullmatch(text.lower())) and match[1] in _NUMBERS:
        readings = _digits_apart(*match.groups())
    elif text.lower().lstrip("0123456789 -") in _NUMBERS:
        readings = []
    else:
        readings = _numeral_apart(text)
    if len(readings) > 1:
        parts = (reading.partition(" ") for reading in readings)
        names = " or ".join(f"{first.title()} {last.upper()}" for first, _, last in parts)
        raise InputError(f"'{text}' could be {names}; write one of those, with its space")
    return readings[0] if readings else text.lower()


def parse_species(text: str) -> Species:
    match = _NAME.fullmatch(_spelt_apart(text))
    if not match or (match["before"] and match["after"]):
        raise InputError(
            f"cannot read the species '{text}'; write it like Cs, 133Cs, Zn+, Zn II or Fe15+"
        )
    z = _NUMBERS.get(match["element"])
    if z is None:
        near = difflib.get_close_matches(match["element"], _NUMBERS, n=1)
        advice = f"did you mean {_SYMBOLS[_NUMBERS[near[0]]]}?" if near else "write it like Cs."
        raise InputError(f"'{text}' names no element from Li to E{MAX_Z}; {advice}")
    if match["roman"]:
        charge = _roman(match["roman"]) - 1
    else:
        charge = int(match["count"] or match["late"] or len(match["pluses"] or ""))
    if z - charge < 2 or z < 3:
        fix = f"the most charged ion is {Species(z, z - 2)}" if z >= 3 else "start from Li"
        raise InputError(f"'{text}' has too few electrons for a closed core; {fix}")
    mass = match["before"] or match["after"]
    return Species(z, charge, int(mass) if mass else None)


def ground_core(species: Species) -> str | None:
    text, lowest, highest = _CORES.get(species.core_electrons, (None, 0, 0))
    return text if lowest <= species.charge <= highest else None


def pair_core(species: Species) -> str | None:
    """The same under two valence electrons."""
    lowest, highest = _PAIR_CHARGES.get(held := species.core_electrons - 1, (0, -1))
    return _CORES[held][0] if lowest <= species.charge <= highest else None


def closed_core(species: Species) -> str | None:
    """The same for a closed shell, or for one hole in it."""
    for holes in (0, 1):
        lowest, highest = _CLOSED_CHARGES.get(held := species.z - species.charge + holes, (0, -1))
        if lowest <= species.charge - holes <= highest:
            return _CORES[held][0]
    return None


def _usual_core(species: Species) -> str | None:
    return ground_core(species) or pair_core(species) or closed_core(species)


def open_ground(species: Species) -> str | None:
    """The ground configuration of an ion that is run though that has an open core."""
    return _OPEN_GROUND.get((species.core_electrons, species.charge))


def core_of(species: Species, override: str | None = None) -> tuple[Shell, ...]:
    """The closed subshells under the valence electrons, or around the hole."""
    text = _usual_core(species) if override is None else override
    if text is None:
        ions = (Species(species.z, charge) for charge in range(species.z - 2))
        treated = (ion for ion in ions if _usual_core(ion))
        nearest = min(treated, key=lambda ion: abs(ion.charge - species.charge))
        raise InputError(
            f"{species} is not a closed shell, nor one with a hole or with one or two electrons "
            f"outside it; try {nearest}, or name its closed subshells with --core"
        )
    core = parse_core(text)
    if valence_electrons(species, core) not in (-1, 0, 1, 2):
        held, needed = sum(shell.two_j + 1 for shell in core), species.core_electrons
        raise InputError(
            f"the core '{text}' holds {held} electrons, but {species} needs from {needed - 1} to "
            f"{needed + 2}; change the core or the charge"
        )
    return core


def valence_electrons(species: Species, core: tuple[Shell, ...]) -> int:
    return species.z - species.charge - sum(shell.two_j + 1 for shell in core)


def with_valence(species: Species, core: tuple[Shell, ...], electrons: int) -> Species:
    """The ion that has so many electrons outside this core, or with -1, a hole in it."""
    return replace(species, charge=species.charge + valence_electrons(species, core) - electrons)
