"""Pictures. Matplotlib is used without pyplot, so no window opens and no global state changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpc_lccsd.atom.shells import parse_states
from hpc_lccsd.errors import ConvergenceError, InputError, StorageError
from hpc_lccsd.io.values import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hpc_lccsd.io.property_fields import ClockPoint, MagicWavelength, Scan
    from hpc_lccsd.numerics.arrays import Floats
    from hpc_lccsd.results import Result, Stage

_LINES = ("-", "--", ":", "-.")
_LONGEST_LABEL = 50
_BEHIND_TEXT = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}; choose another name") from None


def histories(results: Mapping[str, Result], states: str | None) -> dict[str, Stage]:
    """The solves to draw, by label."""
    names = [word.lower() for word in words(states or "")]
    wanted = [str(shell) for shell in parse_states(name for name in names if name != "core")]
    found = {}
    for path, result in results.items():
        for name, stage in [("core", result.core), *((s.state, s) for s in result.states)]:
            if stage.history and (not names or name in names + wanted):
                found[f"{path}: {name}" if len(results) > 1 else f"{result.species} {name}"] = stage
    if not found:
        raise InputError(
            "there are no iterations to draw; name states that an all-order run solved"
        )
    return found


def column(stage: Stage, key: str) -> Floats:
    return np.array([step[key] for step in stage.history], float)


def _printable(label: str) -> str:
    """Its end, if it would crowd out the picture, and with no bytes that are not text."""
    label = "".join(char if char.isprintable() else "?" for char in label)
    return label if len(label) <= _LONGEST_LABEL else "..." + label[-_LONGEST_LABEL:]


def draw_convergence(stages: Mapping[str, Stage], path: Path) -> None:
    """Energies are relative to the converged one, so that a core and its states share an axis."""
    figure = new_figure(10, 4)
    (left, right), labels = figure.subplots(1, 2), []
    for i, (label, stage) in enumerate(stages.items()):
        energies = column(stage, "energy")
        final = f"{stage.correlation:.7f}" if stage.converged else "not converged"
        style = {"color": f"C{i % 10}", "linestyle": _LINES[i // 10 % 4], "marker": "."}
        steps = np.arange(1, len(energies) + 1)
        scale = stage.correlation or stage.second_order or 1
        left.plot(steps, energies / scale, label="?", **style)
        labels.append(f"{_printable(label)} ({final})")
        right.semilogy(steps, column(stage, "residual"), **style)
    low, high = left.get_ylim()
    left.set(
        ylim=(max(low, -1), min(high, 3)), ylabel="energy / converged (or second-order) energy"
    )
    right.set(ylabel="residual")
    for axes in (left, right):
        axes.set(xlabel="iteration")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.grid(alpha=0.3)
    title = "correlation energy [hartree]"
    legend = figure.legend(loc="outside right upper", fontsize="small", title=title)
    # A label holds a file's name, in which $ is no formula and a leading _ hides nothing.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
    save(figure, path)


def polarizability_figure(
    species: str, nm: Floats, curves: Mapping[str, Floats], magic: list[MagicWavelength]
) -> Figure:
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    for label, values in curves.items():
        axes.plot(nm, values, label=label)
    if magic:
        points = [(row["value"], row["polarizability"]) for row in magic]
        axes.plot(*zip(*points, strict=True), "ko", fillstyle="none", label="magic wavelengths")
    limit = 2 * max(np.nanquantile(np.abs(values), 0.75) for values in curves.values())
    axes.set(xlim=(nm[0], nm[-1]), ylim=(-limit, limit), title=species)
    axes.set(xlabel="vacuum wavelength [nm]", ylabel="polarizability [bohr$^3$]")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize="small")
    return figure


def zeeman_figure(species: str, scans: Sequence[Scan], points: list[ClockPoint]) -> Figure:
    """A Breit-Rabi diagram for each level, with a colour for each F."""
    across = min(len(scans), 3)
    down = -(-len(scans) // across)
    figure = new_figure(4.5 * across, 3.8 * down)
    for i, (state, gauss, energies, f_values) in enumerate(scans):
        axes, every = figure.add_subplot(down, across, i + 1), sorted(set(f_values))
        for k, (curve, f) in enumerate(zip(energies.T, f_values, strict=True)):
            label = f"F = {Fraction(f)}" * (f_values.index(f) == k)
            axes.plot(gauss, curve, f"C{every.index(f) % 10}", linewidth=1, label=label)
        for point in (x for x in points if state in (x["a"], x["b"])):
            axes.axvline(point["value"], color="0.4", linestyle=":", linewidth=0.8)
        axes.set(xlim=(gauss[0], gauss[-1]), title=f"{species} {state}".strip())
        axes.set(xlabel="magnetic field [G]", ylabel="energy from the level's centre [MHz]")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", ncols=1 + (len(every) > 4))
    return figure


def draw_king_plot(result: Result, path: Path) -> None:
    """Each line's shifts against the first line's, both over the change in 1 / M."""
    lines = [line for line in result.lines if line["isotope_shifts"]]
    if len(lines) < 2:
        raise ConvergenceError("fewer than two lines have isotope shifts, so there is no King plot")
    first, *others = lines

    def modified(line: Mapping[str, Any]) -> list[float]:
        return [x["value"] / x["inverse_mass_change"] / 1e3 for x in line["isotope_shifts"]]

    def title(line: Mapping[str, Any]) -> str:
        return f"{line['a']} to {line['b']} [GHz u]"

    across = min(len(others), 3)
    down = -(-len(others) // across)
    figure = new_figure(4.5 * across, 4 * down)
    for i, line in enumerate(others):
        axes, x, y = figure.add_subplot(down, across, i + 1), modified(first), modified(line)
        slope = line["field_shift"] / first["field_shift"]
        axes.axline((x[0], y[0]), slope=slope, color="C1", label=f"slope {slope:.4g}")
        axes.plot(x, y, "o")
        for shift, point in zip(line["isotope_shifts"], zip(x, y, strict=True), strict=True):
            label = f"{shift['from']}, {shift['to']}"
            axes.annotate(label, point, (4, 4), textcoords="offset points", fontsize="small")
        axes.set(xlabel=title(first), ylabel=title(line))
        axes.ticklabel_format(useOffset=False)
        axes.margins(0.15)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.suptitle(f"{result.species}: isotope shifts over 1/M' - 1/M")
    save(figure, path)


class Rung(NamedTuple):
    """A level in a diagram."""

    energy: float  # 1/cm
    column: str
    label: str


def _colour(nm: float) -> Any:
    """As the eye has it, and grey where it sees none."""
    from matplotlib import colormaps

    return (
        colormaps["turbo"](np.interp(nm, (400, 490, 530, 580, 700), (0, 0.2, 0.4, 0.65, 1)))
        if 370 < nm < 790
        else "0.35"
    )


def _spread(levels: Mapping[str, Rung]) -> dict[str, float]:
    """Heights, with the levels of a column held far enough apart to be told."""
    least, heights = 0.033 * (max(x.energy for x in levels.values()) or 1), dict[str, float]()
    for name, rung in sorted(levels.items(), key=lambda item: item[1].energy):
        below = (y for other, y in heights.items() if levels[other].column == rung.column)
        heights[name] = max(rung.energy, max(below, default=-np.inf) + least)
    return heights


def level_figure(
    levels: Mapping[str, Rung], lines: Sequence[tuple[str, str, float, bool]]
) -> Figure:
    """The columns keep their order. A line has two levels, its nm, and whether it is E1."""
    figure, heights = new_figure(10, 6), _spread(levels)
    axes, columns = figure.subplots(), list(dict.fromkeys(x.column for x in levels.values()))
    x = {name: columns.index(rung.column) for name, rung in levels.items()}
    for name, rung in levels.items():
        axes.hlines(heights[name], x[name] - 0.25, x[name] + 0.25, "#1c2330", linewidth=2, zorder=3)
        axes.text(
            x[name] + 0.27,
            heights[name],
            rung.label,
            va="center",
            fontsize=9,
            zorder=5,
            bbox=_BEHIND_TEXT,
        )
    taken, scale = [(x[name] + 0.4, y) for name, y in heights.items()], max(heights.values()) or 1
    for i, (a, b, nm, is_dipole) in enumerate(lines):
        ends = np.array([(x[name] + 0.08 * (i % 5 - 2), heights[name]) for name in (a, b)])
        axes.plot(*ends.T, "-" if is_dipole else "--", color=_colour(nm), linewidth=1.2)
        # Its label goes where it is farthest from those that are there already.
        places = ends[0] + np.linspace(0.2, 0.8, 13)[:, None] * (ends[1] - ends[0])
        apart = (places[:, None] - taken) / (0.08 * len(columns), 0.035 * scale)
        room = np.minimum(np.abs(apart).max(axis=2).min(axis=1), 1.3) - 0.01 * np.abs(
            np.arange(13) - 6
        )
        taken.append(tuple(places[np.argmax(room)]))
        text = f"{nm:.1f} nm" if nm < 1e4 else f"{nm / 1e3:.3g} \N{MICRO SIGN}m"
        axes.text(
            *taken[-1], text, ha="center", va="center", fontsize=8, zorder=4, bbox=_BEHIND_TEXT
        )
    axes.set_xticks(range(len(columns)), columns, fontsize=12)
    axes.set(xlim=(-0.5, len(columns)), ylabel="energy [1/cm], with near levels drawn apart")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
