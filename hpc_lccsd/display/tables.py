"""The JSON documents as tables and as CSV."""

import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.display.numbers import with_uncertainty
from hpc_lccsd.doubts.budget import PARTS
from hpc_lccsd.job.methods import METHODS, core_method

Document = dict[str, Any]
_CSV_STATE = (
    "state", "method", "dhf", "breit", "second_order", "sd", "triples", "correlation", "tail",
    "tail_uncertainty", "total", "removal_energy_cm", "experiment_cm", "difference_cm",
    "third_order_extra", "weight", "iterations", "converged", "nonlinear", "uncertainty_cm",
    "qed", "breit_two_body", "breit_frequency", "recoil", "field_shift", "field_shift_uncertainty",
    "normal_mass_shift", "normal_mass_shift_uncertainty", "specific_mass_shift",
    "specific_mass_shift_uncertainty", "q", "q_uncertainty",
)  # fmt: skip


def table(title: str, columns: dict[str, str], rows: Iterable[Sequence[Any]]) -> Table:
    """`columns` maps headings to formats. None is a blank, and a wholly blank column is dropped."""
    rows = list(rows)
    used = [i for i in range(len(columns)) if any(row[i] is not None for row in rows)]
    headings, formats = list(columns), list(columns.values())
    out = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    out.title, out.title_justify, out.min_width = title, "left", len(title)
    for i in used:
        out.add_column(headings[i], justify="right" if formats[i] else "left")
    for row in rows:
        out.add_row(*(_cell(row[i], formats[i]) for i in used))
    return out


def _cell(value: Any, spec: str) -> str:
    return "" if value is None else value if isinstance(value, str) else format(value, spec)


def _keyed(
    title: str, rows: list[Document], columns: dict[str, tuple[str, str]]
) -> Iterator[Table]:
    if rows:
        cells = ([row.get(key) for key in columns] for row in rows)
        yield table(title, dict(columns.values()), cells)


def _contributions(state: Document) -> list[Any]:
    sd = None if state["sd"] is None else state["sd"] - state["second_order"]
    parts = [state[key] for key in ("state", "dhf", "breit", "qed", "second_order")]
    total = state["total"] if state["converged"] else "not converged"
    further = [state[key] for key in ("nonlinear", "triples", "tail", "tail_uncertainty")]
    small = [state[key] for key in ("breit_two_body", "breit_frequency", "recoil")]
    return [*parts, sd, *further, *small, total]


def _spaces(stages: list[Document]) -> Iterator[str]:
    """Where the terms beyond SD were computed. States are named if they differ."""
    groups: dict[tuple[str, str | None, str | None], list[str]] = {}
    for stage in stages:
        groups.setdefault((stage["method"], stage["space"], stage["holes"]), []).append(
            stage["state"]
        )
    for (method, space, holes), names in groups.items():
        if space or holes:
            whose = f" of {', '.join(names)}" * (len(groups) > 1)
            where = f"space {space}, " * bool(space) + (f"holes {holes}" if holes else "all holes")
            yield f"{METHODS[method].title}{whose}: {where}"


def _shifts(states: list[Document], lines: list[Document]) -> Iterator[Table]:
    headings = {"field_shift": "F [MHz/fm^2]", "normal_mass_shift": "NMS [GHz u]"}
    headings |= {"specific_mass_shift": "SMS [GHz u]", "q": "q [1/cm]", "k_alpha": "K"}

    def cells(row: Document) -> Document:
        known = [key for key in headings if row.get(key) is not None]
        return row | {key: with_uncertainty(row[key], row[f"{key}_uncertainty"]) for key in known}

    constants = {key: (heading, "s") for key, heading in headings.items()}
    levels = [cells(s) for s in states if any(s.get(key) is not None for key in headings)]
    yield from _keyed("Derivatives of the levels", levels, {"state": ("state", "")} | constants)
    pair = {"a": ("lower", ""), "b": ("upper", "")}
    yield from _keyed("Derivatives of the lines", list(map(cells, lines)), {
        **pair, "frequency_cm": ("1/cm", ".2f"), **constants,
    })  # fmt: skip
    shifts = [line | shift for line in lines for shift in line["isotope_shifts"]]
    yield from _keyed("Isotope shifts nu(to) - nu(from) [MHz]", shifts, {
        **pair, "from": ("from", "d"), "to": ("to", "d"), "value": ("shift", ".1f"),
        "uncertainty": ("+-", ".1f"), "field_shift": ("field", ".1f"),
        "normal_mass_shift": ("normal mass", ".1f"),
        "specific_mass_shift": ("specific mass", ".1f"),
        "mean_square_radius_change": ("d<r^2> [fm^2]", ".3f"),
    })  # fmt: skip


def _result(result: Document) -> Iterator[Table | str]:
    s, core, states = result["settings"], result["core"], result["states"]
    yield (
        f"{result['species']} ({METHODS[result['method']].title}): {s['orbitals']} orbitals "
        f"for each kappa from {s['splines']} splines, l <= {s['lmax']}, cavity {s['radius']:g} bohr"
    )
    z = parse_species(result["species"]).z
    yield f"Nucleus: {nucleus.describe(z, s['isotope'], s['nuclear_radius'])}"
    if core["second_order"] is not None:
        line = f"Core: second order {core['second_order']:.7f}"
        title = METHODS[core_method(result["method"])].title
        if core["nonlinear"] is not None:
            line += f", SD {core['sd']:.7f}, non-linear {core['nonlinear']:+.7f}"
        if core["triples"] is not None:
            line += f", triples {core['triples']:+.7f}"
        if not core["converged"]:
            line += f", {title} not converged after {core['iterations']} iterations"
        elif core["iterations"]:
            line += f", {title} {core['correlation']:.7f} in {core['iterations']} iterations"
        yield line
    yield from _spaces(states or [core | {"state": "core", "method": result["method"]}])
    energies = dict.fromkeys(
        ("DHF", "Breit", "QED", "2nd order", "SD - 2nd", "non-linear", "triples", "tail"), ".7f"
    )
    columns = (
        {"state": ""}
        | energies
        | dict.fromkeys(("+-", "2-body Breit", "Breit(w)", "recoil", "total"), ".7f")
    )
    if states:
        yield table("Energies [hartree]", columns, map(_contributions, states))
    done = [
        state | {"iterations": state["iterations"] or None}
        for state in states
        if state["converged"]
    ]
    yield from _keyed("Removal energies [1/cm]", done, {
        "state": ("state", ""), "removal_energy_cm": ("this run", ".1f"),
        "uncertainty_cm": ("+-", ".1f"),
        "experiment_cm": ("experiment", ".1f"), "difference_cm": ("difference", "+.1f"),
        "correlation": ("dE [hartree]", ".7f"), "weight": ("weight", ".3f"),
        "iterations": ("iterations", "d"),
    })  # fmt: skip
    budgets = [s | s["budget_cm"] for s in done if s["budget_cm"] and METHODS[s["method"]].embedded]
    parts = {part: (part, ".1f") for part in PARTS}
    yield from _keyed("Parts of the uncertainty [1/cm]", budgets, {"state": ("state", "")} | parts)
    yield from _shifts(done, result["lines"])
    for state in states:
        if state["third_order_extra"] is not None:
            extra = state["third_order_extra"]
            yield f"{state['state']}: third order that SD lacks {extra:+.7f} (not in the total)"
    mixed = [
        [
            s["state"],
            ", ".join(f"{name} ({w:.2g})" for name, w in list(s["configurations"].items())[:2]),
        ]
        for s in states
        if s["configurations"]
    ]
    if mixed:
        yield table(
            "Leading core-excited configurations",
            {"state": "", "hole, particles (weight)": ""},
            mixed,
        )
    if result["properties"]:
        yield from _properties(result["properties"])
    if result["profile"]:
        yield _profile(result["profile"])


def _profile(profile: Document) -> Table:
    ranks, rows = profile["ranks"], []
    for stage in ranks[0]["stages"]:
        by_rank = [rank["stages"][stage]["terms"] for rank in ranks]
        for term in dict.fromkeys(term for terms in by_rank for term in terms):
            costs = [terms[term] for terms in by_rank if term in terms]
            seconds = max(cost["seconds"] for cost in costs)
            work = sum(cost["flops"] for cost in costs) / 1e9
            sent = sum(cost["bytes_sent"] for cost in costs) / 1e6
            if seconds >= 0.005:
                rows.append(
                    [stage, term, seconds, work or None, work / seconds or None, sent or None]
                )
    peak = max(rank["peak_memory"] for rank in ranks) / 1e9
    title = f"Profile: {profile['seconds']:.1f} s, peak memory {peak:.2f} GB on the largest rank"
    columns = {"stage": "", "term": "", "seconds": ".2f", "GFLOP": ".1f", "GFLOP/s": ".1f"}
    return table(title, columns | {"MB sent": ".0f"}, rows)


def _properties(found: Document) -> Iterator[Table | str]:
    value = {"value": ("value", ".6g"), "uncertainty": ("+-", ".2g")}
    state, pair = {"state": ("state", "")}, {"a": ("a", ""), "b": ("b", "")}
    amplitudes = "scaled " * found["scaled"] + METHODS[found["amplitudes"]].title
    yield f"Properties of {found['species']} from {amplitudes} amplitudes"
    elements = found["matrix_elements"]
    variants = dict.fromkeys(name for row in elements for name in row["variants"])
    yield from _keyed("Matrix elements <a||z||b>", [row | row["variants"] for row in elements], {
        "operator": ("operator", ""), **pair, "dhf": ("DHF", ".6g"), **value, "unit": ("unit", ""),
        **{name: (name, ".6g") for name in variants if len(variants) > 1},
    })  # fmt: skip
    for row in elements:
        if "terms" in row:
            title = f"{row['operator']} {row['a']} {row['b']}, before normalization"
            terms = [*row["terms"].items(), ("divisor", row["normalization"])]
            yield table(title, {"term": "", "value": ".6e"}, terms)
    decays = [state | decay for state in found["lifetimes"] for decay in state["decays"]]
    yield from _keyed("Decays", decays, {
        **state, "to": ("to", ""), "operator": ("type", ""), "wavelength_nm": ("nm", ".6g"),
        "rate_per_s": ("rate [1/s]", ".5g"), "uncertainty_per_s": ("+-", ".2g"),
        "branching": ("branching", ".5g"), "level": ("from", ""),
    })  # fmt: skip
    lifetimes = [row | {"value": row["value"] or "no decay"} for row in found["lifetimes"]]
    yield from _keyed("Lifetimes [s]", lifetimes, state | value)
    yield from _keyed("Polarizabilities [bohr^3]", found["polarizabilities"], {
        **state, "wavelength_nm": ("nm", ".10g"), "kind": ("kind", ""), **value,
        **{part: (part, ".5g") for part in ("main", "tail", "core", "valence_core")},
    })  # fmt: skip
    yield from _keyed("Black-body shifts of E(b) - E(a) [Hz]", found["blackbody_shifts"], {
        **pair, "temperature": ("K", "g"), **value, "static": ("static part", ".6g"),
    })  # fmt: skip
    yield from _keyed("Magic wavelengths [nm], polarization along z", found["magic_wavelengths"], {
        "a": ("a", ""), "m_a": ("|m| of a", "g"), "b": ("b", ""), "m_b": ("|m| of b", "g"),
        **value, "value": ("value", ".8g"), "polarizability": ("polarizability", ".5g"),
    })  # fmt: skip
    for source in dict.fromkeys(row["source"] for row in found["energies"]):
        names = [row["state"] for row in found["energies"] if row["source"] == source]
        yield f"Energies from {source}: {', '.join(names)}"
    yield from found["notes"]


def _estimate(e: Document) -> Iterator[Table | str]:
    rows = [
        ("orbitals", f"{e['orbitals']:,}"),
        ("core amplitudes", f"{e['core_amplitudes']:,}"),
        ("valence amplitudes", f"{e['valence_amplitudes']:,}"),
        *(
            (key.replace("_", " "), f"{e[key]:,}")
            for key in ("core_triples", "valence_triples")
            if e[key]
        ),
        ("memory per rank", f"{e['memory_per_rank'] / 1e9:.2f} GB"),
        ("  with slow states", f"{e['memory_per_rank_at_most'] / 1e9:.2f} GB"),
        ("load balance", f"{e['load_balance']:.0%}"),
        ("rough time", f"{e['seconds']:,.0f} s, on one core like this one for each rank"),
    ]
    yield f"{e['species']}, {len(e['states'])} state(s), {e['ranks']} rank(s)"
    yield from (f"  {name:<20}{text}" for name, text in rows)


def show(parts: Iterable[Table | str]) -> None:
    # A narrow console would cut digits. Styles would reach logs, since mpiexec poses as a terminal.
    console = Console(markup=False, color_system=None, width=200)
    after_table = False
    for part in parts:
        if after_table or isinstance(part, Table):
            console.print()
        after_table = isinstance(part, Table)
        with console.capture() as captured:
            console.print(part, soft_wrap=not after_table)
        print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_tables(kind: str, document: Document) -> None:
    show({"result": _result, "properties": _properties, "estimate": _estimate}[kind](document))


def _property_rows(found: Document) -> Iterator[Document]:
    for row in found["matrix_elements"]:
        yield row | {"quantity": row["operator"]}
        for name, term in row.get("terms", {}).items():
            yield row | {
                "quantity": f"{row['operator']} term {name}",
                "value": term,
                "uncertainty": None,
            }
    for row in found["lifetimes"]:
        yield row | {"quantity": "lifetime", "a": row["state"], "unit": "s"}
        for decay in row["decays"]:
            common = decay | {"a": row["state"], "b": decay["to"]}
            rate = {"value": decay["rate_per_s"], "uncertainty": decay["uncertainty_per_s"]}
            yield common | rate | {"quantity": f"{decay['operator']} rate", "unit": "1/s"}
            share = {"value": decay["branching"], "uncertainty": decay["branching_uncertainty"]}
            yield common | share | {"quantity": f"{decay['operator']} branching"}
    for row in found["polarizabilities"]:
        yield row | {"quantity": f"{row['kind']} polarizability", "a": row["state"], "unit": "a0^3"}
    for row in found["blackbody_shifts"]:
        yield row | {"quantity": "black-body shift", "unit": "Hz"}
    for row in found["magic_wavelengths"]:
        yield row | {"quantity": "magic wavelength", "unit": "nm"}


def print_csv(kind: str, document: Document) -> None:
    columns: Sequence[str] = _CSV_STATE
    if kind == "properties":
        columns = (
            "quantity",
            "a",
            "b",
            "m_a",
            "m_b",
            "wavelength_nm",
            "value",
            "uncertainty",
            "unit",
        )
    writer = csv.DictWriter(sys.stdout, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(_property_rows(document) if kind == "properties" else document["states"])
