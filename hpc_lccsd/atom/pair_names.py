"""The names of the levels of two valence electrons, as NIST and people spell them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hpc_lccsd.atom.shells import LETTERS, MAX_N, Shell, kappas_of
from hpc_lccsd.errors import InputError

Subshell = tuple[int, int]  # n and l
DEFAULT_LEVELS, _MOST_LEVELS, _MOST_J = 12, 60, 30
_ADVICE = "write it like 5s2, 5s5p, '5s5p 3P', '5s5p 3P1' or 'J=1 odd x3', with commas between"
_ODD = r"[*o°]"
_TERM = re.compile(
    rf"(?P<before>.*?)[\s.]*(?:(?P<spin>\d)\s?(?P<letter>[a-z])|\((?P<jj>\d+/2,\d+/2)\))"
    rf"(?P<odd>{_ODD})?\s?(?P<j>\d{{1,2}})?(?P<late>{_ODD})?"
)
_WITH_J = re.compile(r"(?P<before>.*?)\s*\bj\s*=\s*(?P<j>\d{1,2})")
_BY_PLACE = re.compile(
    r"(?:j\s*=\s*)?(?P<j>\d{1,2})\s*(?P<parity>even|odd|\+|-)(?:\s*(?P<kind>[x#:])\s*(?P<k>\d{1,4}))?"
)


class Configuration(NamedTuple):
    first: Subshell
    second: Subshell

    @classmethod
    def of(cls, a: Shell, b: Shell) -> "Configuration":
        return cls(*sorted([(a.n, a.l), (b.n, b.l)]))

    @property
    def parity(self) -> int:
        return int((-1) ** (self.first[1] + self.second[1]))

    def terms(self) -> dict[str, range]:
        """With their values of J. Those of LS coupling come first."""
        (_, l1), (_, l2), alike = self.first, self.second, self.first == self.second
        found = {
            ls_term(s, l): range(abs(l - s), l + s + 1)
            for s in (1, 0)
            for l in range(abs(l1 - l2), l1 + l2 + 1)
            if not (alike and (l + s) % 2)
        }
        shells = [[Shell(n, kappa) for kappa in kappas_of(l)] for n, l in self]
        for a, b in ((a, b) for a in shells[0] for b in shells[1]):
            low, high = abs(a.two_j - b.two_j) // 2, (a.two_j + b.two_j) // 2
            found[jj_term(a, b)] = range(low, high + 1, 1 + (a == b))
        return found

    def __str__(self) -> str:
        names = [f"{n}{LETTERS[l]}" for n, l in self]
        return f"{names[0]}2" if self.first == self.second else "".join(names)


def ls_term(s: int, l: int) -> str:
    return f"{2 * s + 1}{LETTERS[min(l, len(LETTERS) - 1)].upper()}"


def jj_term(a: Shell, b: Shell) -> str:
    order = sorted([a.two_j, b.two_j]) if a.shares_doublet_with(b) else [a.two_j, b.two_j]
    return "({}/2,{}/2)".format(*order)


def label(configuration: Configuration, term: str, j: int) -> str:
    return f"{configuration} {term}{j}"


def split_label(text: str) -> tuple[str, str, int]:
    """The configuration, the term and J."""
    configuration, term, j = re.findall(r"^(\S+) (.*\D)(\d+)$", text)[0]
    return configuration, term, int(j)


def parity_name(parity: int) -> str:
    return "even" if parity > 0 else "odd"


def place_name(j: int, parity: int, place: int) -> str:
    return f"J={j} {parity_name(parity)} #{place + 1}"


@dataclass(frozen=True)
class PairName:
    """One or more levels: by configuration, by term, by their places in a symmetry, or in all."""

    configuration: Configuration | None = None
    term: str | None = None
    j: int | None = None
    parity: int | None = None
    first: int = 0
    count: int = 1

    @property
    def is_lowest(self) -> bool:
        return not (self.configuration or self.term) and self.j is None

    @property
    def is_one_level(self) -> bool:
        if self.configuration:
            return len(self.labels()) == 1
        return self.j is not None and self.count == 1

    def with_count(self, count: int) -> "PairName":
        return replace(self, count=count)

    def _levels(self) -> Iterator[tuple[str, int]]:
        for term, values in self.configuration.terms().items() if self.configuration else ():
            if term == self.term or not (self.term or term.startswith("(")):
                yield from ((term, j) for j in values if self.j in (None, j))

    def labels(self) -> list[str]:
        assert self.configuration
        return [label(self.configuration, *level) for level in self._levels()]

    def symmetries(self) -> list[tuple[int, int]]:
        """J and parity, as far as the name alone fixes them."""
        if self.configuration:
            return [(j, self.configuration.parity) for _, j in self._levels()]
        return [] if self.j is None or self.parity is None else [(self.j, self.parity)]

    def __str__(self) -> str:
        if self.is_lowest:
            return f"lowest {self.count}"
        if self.term:
            term = self.term + "o" * (self.parity == -1) + ("" if self.j is None else str(self.j))
            return f"{self.configuration} {term}" if self.configuration else term
        if self.configuration:
            return str(self.configuration) + f" J={self.j}" * (self.j is not None)
        assert self.j is not None and self.parity
        name = place_name(self.j, self.parity, self.first)
        return name if self.count == 1 else name.replace("#1", f"x{self.count}")


def _readings(text: str) -> Iterator[list[tuple[Subshell, int]]]:
    """A digit after a letter may count its electrons, or begin the next n."""
    if not (text := text.lstrip(" .")):
        yield []
    elif match := re.match(rf"(\d{{1,2}})([{LETTERS}])(\d{{0,2}})", text):
        for digits in range(len(match[3]) + 1):
            count, goes_on = match[3][:digits], digits < len(match[3])
            if count.startswith("0") or (count == "1" and goes_on and not text.endswith("1")):
                continue  # 5s15p has n = 15, and 5s15p1 has not
            own = (int(match[1]), LETTERS.index(match[2])), int(count or 1)
            yield from ([own, *rest] for rest in _readings(text[match.start(3) + digits :]))


def read_configuration(text: str, core: Sequence[Shell]) -> Configuration | None:
    """The core's subshells may stand beside the two electrons, as in 4f14.6s2."""
    found = []
    for reading in _readings(text[:40]):
        held = [sum(x.two_j + 1 for x in core if (x.n, x.l) == own) for own, _ in reading]
        beyond = [(own, count - x) for (own, count), x in zip(reading, held, strict=True)]
        # A subshell that is full in one j alone is named with its core electrons or without them.
        for counts in (beyond, reading):
            electrons = sorted(own for own, count in counts for _ in range(count))
            if len(electrons) == 2 and min(count for _, count in counts) >= 0:
                found.append(Configuration(*electrons))
                break
    return min(found, key=lambda x: (any(n <= l for n, l in x), x.second), default=None)


def _checked(text: str, name: PairName, core: Sequence[Shell]) -> PairName:
    if not 1 <= name.count <= name.first + name.count <= _MOST_LEVELS or name.first < 0:
        raise InputError(f"'{text}': count the levels from 1 to at most {_MOST_LEVELS}")
    if (name.j or 0) > _MOST_J:
        raise InputError(f"'{text}': J is limited to {_MOST_J}")
    if not (configuration := name.configuration):
        if name.term and name.term[0] not in "13":
            raise InputError(f"'{text}' cannot exist: two electrons make singlets and triplets")
        return name
    for n, l in configuration:
        if n <= l or n > MAX_N:
            raise InputError(
                f"'{text}' cannot exist: n runs from {l + 1} to {MAX_N} for {LETTERS[l]}"
            )
        if all(Shell(n, kappa) in core for kappa in kappas_of(l)):
            raise InputError(
                f"'{text}': {n}{LETTERS[l]} is inside the core; name two valence electrons"
            )
    if not name.labels() or name.parity not in (None, configuration.parity):
        levels = ", ".join(x.split()[1] for x in PairName(configuration).labels())
        parity = parity_name(configuration.parity)
        raise InputError(f"'{text}' cannot exist: {configuration} is {parity}, and has {levels}")
    return replace(name, parity=None)


def _by_configuration(text: str, core: Sequence[Shell]) -> PairName | None:
    j = None
    if match := _WITH_J.fullmatch(text):
        text, j = match["before"], int(match["j"])
    if configuration := read_configuration(text, core):
        return PairName(configuration, j=j)
    if not (match := _TERM.fullmatch(text)):
        return None
    configuration = read_configuration(match["before"], core)
    term = f"({match['jj']})" if match["jj"] else match["spin"] + match["letter"].upper()
    if match["jj"] and configuration and term not in configuration.terms():
        term = "({1},{0})".format(*match["jj"].split(","))
    j, parity = int(match["j"]) if match["j"] else j, -1 if match["odd"] or match["late"] else None
    whole = configuration or not (match["before"] or match["jj"])
    return PairName(configuration, term, j, parity) if whole else None


def parse_pair_name(text: str, core: Sequence[Shell] = ()) -> PairName:
    plain = re.sub(r"[\^_{}$]", "", unicodedata.normalize("NFKC", text)).strip().lower()
    if match := re.fullmatch(r"lowest\s*(\d{1,4})", plain):
        return _checked(text, PairName(count=int(match[1])), core)
    if match := _BY_PLACE.fullmatch(plain):
        k, parity = int(match["k"] or 1), 1 if match["parity"] in ("even", "+") else -1
        places = (k - 1, 1) if match["kind"] == "#" else (0, k)
        return _checked(text, PairName(None, None, int(match["j"]), parity, *places), core)
    if not (name := _by_configuration(plain, core)):
        raise InputError(f"cannot read '{text}' as levels of two valence electrons; {_ADVICE}")
    # With no configuration a term's letter is a capital, since 3d is an orbital.
    if not name.configuration and name.term and name.term[1] not in text:
        raise InputError(f"'{text}' names one electron, and this species has two; {_ADVICE}")
    return _checked(text, name, core)


def split_names(items: Sequence[str]) -> list[str]:
    """At commas and semicolons, but for those in a term such as (1/2,3/2)."""
    words = re.split(r"[;,](?![^(]*\))", ",".join(items))
    return [word.strip() for word in words if word.strip()]
