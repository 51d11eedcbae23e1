"""A table, whatever it is printed as, and its forms for a terminal and for LaTeX."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hpc_lccsd.io.numbers import digits_and_power

Document = dict[str, Any]
_WIDTH = 100  # of printed text
_LABELS = ("", "g", "d", ".10g")  # formats that name a row: text, quantum numbers, a wavelength
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"$\langle$", ">": r"$\rangle$", "|": r"$|$", "[": "{[}", "]": "{]}",
}  # fmt: skip


@dataclass(frozen=True)
class Cell:
    value: Any  # None is a blank
    spec: str  # a format; none for text
    uncertainty: float | None = None
    unit: tuple[str, float] = ("", 1.0)  # in which a data sheet shows it: its name and its size

    def __str__(self) -> str:
        if self.value is None or isinstance(self.value, str):
            return self.value or ""
        return format(self.value, self.spec)

    @property
    def is_number(self) -> bool:
        return self.value is not None and not isinstance(self.value, str)

    def digits_and_power(self) -> tuple[str, int]:
        if self.uncertainty:
            return digits_and_power(self.value, self.uncertainty)
        digits, _, power = str(self).partition("e")
        return digits, int(power or 0)


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[Cell]]

    def merged(self) -> "Table":
        """With each column +- taken into the one before it."""
        columns = [i for i, heading in enumerate(self.headings) if heading.strip() != "+-"]

        def cell(row: list[Cell], i: int) -> Cell:
            own = i + 1 < len(row) and i + 1 not in columns
            return Cell(row[i].value, row[i].spec, row[i + 1].value) if own else row[i]

        headings = [self.headings[i] for i in columns]
        return Table(self.title, headings, [[cell(row, i) for i in columns] for row in self.rows])


def table(title: str, columns: Iterable[tuple[str, str]], rows: Iterable[Sequence[Any]]) -> Table:
    """`columns` are headings and formats. A wholly blank column is dropped."""
    rows, (headings, specs) = list(rows), zip(*columns, strict=True)
    used = [i for i in range(len(headings)) if any(row[i] is not None for row in rows)]
    cells = [[Cell(row[i], specs[i]) for i in used] for row in rows]
    return Table(title, [headings[i] for i in used], cells)


def keyed(title: str, rows: list[Document], columns: dict[str, tuple[str, str]]) -> Iterator[Table]:
    if rows:
        yield table(title, columns.values(), ([row.get(key) for key in columns] for row in rows))


def _column(heading: str, cells: Sequence[Cell]) -> list[str]:
    width = max(len(str(text)) for text in (heading, *cells))
    align = str.rjust if cells[0].spec else str.ljust
    return [align(str(text), width) for text in (heading, *cells)]


def _for_terminal(own: Table) -> Iterator[str]:
    """A table that is too wide goes on in further blocks, which repeat the labels of its rows."""
    columns = list(map(_column, own.headings, zip(*own.rows, strict=True)))
    labels = next((i for i, x in enumerate(own.rows[0]) if x.spec not in _LABELS), len(columns))
    blocks = [columns[:labels]]
    for i in range(labels, len(columns)):
        with_uncertainty = columns[i : i + 1 + (own.headings[i + 1 : i + 2] == ["+-"])]
        if len("  ".join(column[0] for column in blocks[-1] + with_uncertainty)) > _WIDTH:
            blocks.append(columns[:labels])
        blocks[-1].append(columns[i])
    for block in blocks:
        headings, *rows = map("  ".join, zip(*block, strict=True))
        title = own.title if block is blocks[0] else f"{own.title}, continued"
        yield from ("", title, headings.rstrip(), "─" * len(headings), *map(str.rstrip, rows))


def print_text(parts: Iterable[Table | str]) -> None:
    gap = ""
    for part in parts:
        if isinstance(part, str):
            print(gap + textwrap.fill(part, _WIDTH, break_on_hyphens=False))
        elif part.rows:
            print("\n".join(_for_terminal(part)))
        gap = "" if isinstance(part, str) else "\n"


def _latex_text(text: str) -> str:
    parts = re.split(r"(\^-?\d+|(?<=\d[a-z])\d+/2)", text)
    for i, part in enumerate(parts):
        if i % 2:
            parts[i] = f"$^{{{part[1:]}}}$" if part[0] == "^" else f"$_{{{part}}}$"
        else:
            parts[i] = "".join(_LATEX.get(char, char) for char in part)
    return "".join(parts)


def _latex_cell(cell: Cell) -> str:
    if not cell.is_number:
        return _latex_text(str(cell))
    digits, power = cell.digits_and_power()
    return f"${digits}\\times10^{{{power}}}$" if power else f"${digits}$"


def print_latex(parts: Iterable[Table | str]) -> None:
    """Plain tabulars, which need no package. The lines between the tables become comments."""
    for part in parts:
        if isinstance(part, str):
            print("% " + " ".join(part.split()))
        elif part.rows:
            own = part.merged()
            align = "".join("r" if cell.spec else "l" for cell in own.rows[0])
            print(f"\\begin{{table}}\n\\caption{{{_latex_text(own.title)}}}")
            print(f"\\begin{{tabular}}{{{align}}}\n\\hline")
            print(" & ".join(map(_latex_text, own.headings)) + " \\\\\n\\hline")
            print("\n".join(" & ".join(map(_latex_cell, row)) + " \\\\" for row in own.rows))
            print("\\hline\n\\end{tabular}\n\\end{table}")
