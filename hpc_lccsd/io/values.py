"""Values as people type them. Each type takes a TOML value or the text of a flag."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from hpc_lccsd.atom.pair_names import parse_pair_name, split_names
from hpc_lccsd.atom.shells import Shell, parse_state, parse_states

_QUANTUM_NUMBER = re.compile(
    r"[\s,_(\[]*([fm])(?:_?[fj])?'?\s*=\s*([-+]?\d{1,3}(?:/2|\.\d{1,3})?)(?:\s*[)\]])?",
    re.IGNORECASE,
)


def _number(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[-+]?\d+,\d+", text):
            raise ValueError("a comma may mark decimals or thousands; use a point, or no mark")
        try:
            value = float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text))
        except ValueError:
            raise ValueError("this must be a number, with no unit") from None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("this must be a number")
    if abs(value) > 1e300 or not math.isfinite(value):
        raise ValueError("this must be a finite number")
    return float(value)


def _whole(value: Any) -> int:
    number = _number(value)
    if not number.is_integer():
        raise ValueError("this must be a whole number")
    return int(number)


def _spin(value: Any) -> float:
    halves = re.fullmatch(r"\s*(\d+)/2\s*", value) if isinstance(value, str) else None
    spin = int(halves[1]) / 2 if halves else _number(value)
    if not (2 * spin).is_integer():
        raise ValueError("this must be a multiple of 1/2, such as 7/2")
    return spin


def _switch(value: Any) -> Any:
    return value.strip().strip(".") if isinstance(value, str) else value  # Fortran's .true.


def lowercase(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _duration(value: Any) -> float:
    """Seconds, from 90, 90s, 30m, 2h, 1:30:00 or 1-12:00:00."""
    text = str(value).strip().lower()
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    if ":" in text:
        raise ValueError("this may be hours:minutes or minutes:seconds; write it like 1:30:00")
    if match := re.fullmatch(r"([\d.]+) ?(s|m|min|h|d)", text):
        return _number(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[match[2][0]]
    return _number(value)


def _texts(value: Any) -> list[str]:
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) for item in items):
        raise ValueError("this must be text, or a list of texts")
    return items


def words(value: Any) -> list[str]:
    return re.findall(r"[^\s,;]+", ",".join(_texts(value)))


def _states(value: Any) -> list[str]:
    if not (shells := parse_states(_texts(value))):
        raise ValueError("no state is named; write it like 6s,6p")
    return [str(shell) for shell in shells]


def _states_or_core(value: Any) -> list[str]:
    return [] if [word.lower() for word in words(value)] == ["core"] else _states(value)


def pair_states(value: Any, core: Sequence[Shell]) -> list[str]:
    """As `_states_or_core`, for two valence electrons."""
    if not (names := split_names(_texts(value))):
        raise ValueError("no state is named; write it like 5s2,5s5p")
    if [name.lower() for name in names] == ["core"]:
        return []
    return list(dict.fromkeys(str(parse_pair_name(name, core)) for name in names))


def pair_lines(value: Any, core: Sequence[Shell]) -> list[tuple[str, str]]:
    found = []
    for text in split_names(_texts(value)):
        names = [parse_pair_name(name, core) for name in text.split(":")]
        if len(set(names)) != 2 or not all(name.is_one_level for name in names):
            raise ValueError("write a line as two levels and a colon, such as '5s2 1S0:5s5p 3P1'")
        found.append((str(names[0]), str(names[1])))
    return found


def _numbers(value: Any) -> list[float]:
    if isinstance(value, str):
        value = words(value)
    return [_number(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _by_state(value: Any) -> dict[str, float]:
    """From a table, or from text such as 3d3/2=0.0094,4s=-0.01."""
    if not isinstance(value, dict):
        pairs = [item.split("=") for item in words(value)]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("write it as STATE=NUMBER, such as 3d3/2=0.01")
        value = dict(pairs)
    return {str(shell): _number(x) for key, x in value.items() for shell in parse_states([key])}


class LevelName(NamedTuple):
    """A state, or a hyperfine level or sublevel of it. With no F, m is that of j."""

    state: str
    f: float | None = None
    m: float | None = None

    def __str__(self) -> str:
        numbers = (f"{x}={Fraction(y)}" for x, y in (("F", self.f), ("m", self.m)) if y is not None)
        return " ".join([self.state, *numbers])


def level_name(text: str) -> LevelName:
    """From 5s F=2 m=-1, in any of the ways that `_QUANTUM_NUMBER` allows."""
    numbers: dict[str, float] = {}
    for key, number in _QUANTUM_NUMBER.findall(text):
        if key.lower() in numbers or not (2 * float(Fraction(number))).is_integer():
            raise ValueError("give F and m once each, as multiples of 1/2, as in 5s F=2 m=0")
        numbers[key.lower()] = float(Fraction(number))
    state = parse_state(_QUANTUM_NUMBER.sub("", text))
    return LevelName(str(state), numbers.get("f"), numbers.get("m"))


def _pairs(value: Any) -> list[tuple[LevelName, LevelName]]:
    text = ",".join(_texts(value)).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"\s*:\s*", ":", _QUANTUM_NUMBER.sub(r"(\1=\2)", text))
    pairs = [item.split(":") for item in words(text)]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("write a transition as two states and a colon, such as 6s:6p3/2")
    found = [(level_name(a), level_name(b)) for a, b in pairs]
    if any(a == b for a, b in found):
        raise ValueError("a transition needs two different states, or two F as in 5s F=1:5s F=2")
    return found


def _transitions(value: Any) -> list[tuple[str, str]]:
    if any(x != LevelName(x.state) for pair in _pairs(value) for x in pair):
        raise ValueError("this takes no F or m; name two states, such as 6s:7s")
    return _level_pairs(value)


def _level_pairs(value: Any) -> list[tuple[str, str]]:
    return [(str(a), str(b)) for a, b in _pairs(value)]


def components(text: str) -> list[complex]:
    """Of a polarization, along x, y and z."""
    named = {"pi": "0,0,1", "z": "0,0,1", "x": "1,0,0", "y": "0,1,0"}
    named |= {"sigma+": "1,1j,0", "sigma-": "1,-1j,0"}
    return [complex(word.replace("i", "j")) for word in words(named.get(text, text))]


def _polarization(value: Any) -> str:
    items = value if isinstance(value, list | tuple) else [value]
    text = ",".join(map(str, items)).strip().lower()
    with suppress(ValueError):
        if len(parts := components(text)) == 3 and 1e-100 < sum(map(abs, parts)) < 1e100:
            return text
    raise ValueError("use pi, sigma+, sigma-, x, y, or three components such as 1,0.5j,0")


def within(low: float, high: float) -> Callable[[float], float]:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"this must lie between {low:g} and {high:g}")
        return value

    return check


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Spin = Annotated[float, BeforeValidator(_spin)]
Switch = Annotated[bool, BeforeValidator(_switch)]
Duration = Annotated[float, BeforeValidator(_duration)]
States = Annotated[list[str], BeforeValidator(_states)]
StatesOrCore = Annotated[list[str], BeforeValidator(_states_or_core)]
Numbers = Annotated[list[float], BeforeValidator(_numbers)]
Polarization = Annotated[str, BeforeValidator(_polarization)]
Wholes = Annotated[list[int], BeforeValidator(lambda value: [*map(_whole, _numbers(value))])]
ByState = Annotated[dict[str, float], BeforeValidator(_by_state)]
Transitions = Annotated[list[tuple[str, str]], BeforeValidator(_transitions)]
LevelPairs = Annotated[list[tuple[str, str]], BeforeValidator(_level_pairs)]


def either(names: Iterable[str]) -> str:
    """'a, b or c'."""
    *others, last = names
    return " or ".join(filter(None, [", ".join(others), last]))
