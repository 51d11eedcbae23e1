"""Values as people type them. Each type takes a TOML value or the text of a flag."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, ValidationInfo

from hpc_lccsd.atom.pair_names import parse_pair_name, split_names
from hpc_lccsd.atom.shells import Shell, parse_state, parse_states

Core = Sequence[Shell] | None  # under two valence electrons, or None for one
_SCAN_FIELDS, _MOST_FIELDS, _HIGHEST_FIELD = 7, 200, 1e5
_CORE = re.compile(r"\bcore\b", re.IGNORECASE)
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


def _core(info: ValidationInfo) -> Core:
    """5s5p is two states of one electron, and one configuration of two."""
    return (info.context or {}).get("core")


def _levels(value: Any, info: ValidationInfo) -> list[str]:
    if (core := _core(info)) is None:
        return _states(value)
    if not (names := split_names(_texts(value))):
        raise ValueError("no state is named; write it like 5s2,5s5p")
    return list(dict.fromkeys(str(parse_pair_name(name, core)) for name in names))


def _levels_or_core(value: Any, info: ValidationInfo) -> list[str]:
    return [] if [word.lower() for word in words(value)] == ["core"] else _levels(value, info)


def _levels_and_core(value: Any, info: ValidationInfo) -> list[str]:
    texts = [_CORE.sub("", text) for text in _texts(value)]
    if texts == _texts(value):
        return _levels(value, info)
    return ["core", *(_levels([x for x in texts if words(x)], info) if words(texts) else [])]


def _one_level(text: str, core: Core) -> str:
    if core is None:
        return str(parse_state(text))
    if not (name := parse_pair_name(text, core)).is_one_level:
        raise ValueError(
            f"{name} is several levels; write a line as two levels and a colon, such as "
            "'5s2 1S0:5s5p 3P1', and one level like '5s5p 3P1'"
        )
    return str(name)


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


def _by_level(value: Any, info: ValidationInfo) -> dict[str, float]:
    if (core := _core(info)) is None:
        return _by_state(value)
    if not isinstance(value, dict):
        value = dict(item.rpartition("=")[::2] for item in split_names(_texts(value)))
    if "" in value:
        raise ValueError("write it as LEVEL=NUMBER, such as '5s5p 3P1=-260.1'")
    return {_one_level(key, core): _number(x) for key, x in value.items()}


def _fields(value: Any) -> float | list[float]:
    """One, or a list. A range such as 100:160 or 100:160:5 gives evenly spaced ones."""
    if isinstance(value, str) and ":" in value:
        low, high, *step = map(within(0, _HIGHEST_FIELD), map(_number, value.split(":")))
        if not low < high or step[1:] or (step and not 0 < step[0] < math.inf):
            raise ValueError(
                "write a range from low to high, like 100:160, or 100:160:5 with a step"
            )
        count = math.ceil((high - low) / step[0] - 1e-9) if step else _SCAN_FIELDS - 1
        step = step or [(high - low) / count]
        value = [float(f"{low + i * step[0]:.12g}") for i in range(min(count, _MOST_FIELDS))]
        value.append(high)
    elif not isinstance(value, list | tuple) and len(words(str(value))) < 2:
        return within(0, _HIGHEST_FIELD)(_number(value))
    if not 0 < len(fields := sorted(set(_numbers(value)))) <= _MOST_FIELDS:
        raise ValueError(f"give from 1 to {_MOST_FIELDS} fields, or a range with a larger step")
    return list(map(within(0, _HIGHEST_FIELD), fields))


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
    return LevelName(_QUANTUM_NUMBER.sub("", text), numbers.get("f"), numbers.get("m"))


def _items(value: Any, core: Core) -> list[list[str]]:
    """Between commas, each split at its colons."""
    text = ",".join(_texts(value)).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"\s*:\s*", ":", _QUANTUM_NUMBER.sub(r"(\1=\2)", text))
    return [item.split(":") for item in (words(text) if core is None else split_names([text]))]


def _pairs(items: list[list[str]], core: Core) -> list[tuple[LevelName, LevelName]]:
    def read(text: str) -> LevelName:
        return (name := level_name(text))._replace(state=_one_level(name.state, core))

    if any(len(pair) != 2 for pair in items):
        example = "6s:6p3/2" if core is None else "'5s2 1S0:5s5p 3P0'"
        raise ValueError(f"write a transition as two states and a colon, such as {example}")
    found = [(read(a), read(b)) for a, b in items]
    if any(a == b for a, b in found):
        raise ValueError("a transition needs two different states, or two F as in 5s F=1:5s F=2")
    return found


def _level_pairs(value: Any, info: ValidationInfo) -> list[tuple[str, str]]:
    return [(str(a), str(b)) for a, b in _pairs(_items(value, _core(info)), _core(info))]


def _transitions(value: Any, info: ValidationInfo) -> list[tuple[str, str]]:
    found = _level_pairs(value, info)
    if any(level_name(x) != LevelName(x) for pair in found for x in pair):
        raise ValueError("this takes no F or m; name two states, such as 6s:7s")
    return found


def _levels_or_pairs(value: Any, info: ValidationInfo) -> list[tuple[str, str]]:
    """Levels that stand alone are paired with themselves and with one another."""
    items = _items(value, core := _core(info))
    alone = [item[0] for item in items if len(item) == 1]
    if any(level_name(x) != LevelName(x) for x in alone):
        raise ValueError("F and m belong in a pair, such as '4s F=4 m=0:4s F=3 m=1'")
    found = list(combinations_with_replacement(_levels(alone, info) if alone else [], 2))
    pairs = _pairs([item for item in items if len(item) > 1], core)
    return found + [(str(a), str(b)) for a, b in pairs]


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
Levels = Annotated[list[str], BeforeValidator(_levels)]
LevelsOrCore = Annotated[list[str], BeforeValidator(_levels_or_core)]
LevelsAndCore = Annotated[list[str], BeforeValidator(_levels_and_core)]
LevelsOrPairs = Annotated[list[tuple[str, str]], BeforeValidator(_levels_or_pairs)]
ByLevel = Annotated[dict[str, float], BeforeValidator(_by_level)]
Fields = Annotated[float | list[float], BeforeValidator(_fields)]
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
