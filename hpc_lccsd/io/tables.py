"""The JSON documents as tables and as CSV."""

import csv
import sys
from collections.abc import Iterator

from hpc_lccsd.atom import nucleus
from hpc_lccsd.atom.species import parse_species
from hpc_lccsd.io.property_tables import property_rows, property_tables
from hpc_lccsd.io.table_layout import Document, Table, keyed, table
from hpc_lccsd.methods.method import METHODS
from hpc_lccsd.numerics.uncertain import PARTS

_CSV_STATE = (
    "state", "method", "dhf", "breit", "second_order", "sd", "triples", "correlation", "tail",
    "tail_uncertainty", "total", "removal_energy_cm", "experiment_cm", "difference_cm",
    "third_order_extra", "weight", "iterations", "converged", "nonlinear", "uncertainty_cm",
    "qed", "breit_two_body", "breit_frequency", "recoil", "field_shift", "field_shift_uncertainty",
    "normal_mass_shift", "normal_mass_shift_uncertainty", "specific_mass_shift",
    "specific_mass_shift_uncertainty", "q", "q_uncertainty", "j", "parity", "excitation_cm",
    "excitation_uncertainty_cm", "excitation_experiment_cm", "g_j", "mixed",
)  # fmt: skip
_CSV_PROPERTY = (
    "quantity", "a", "b", "m_a", "m_b", "wavelength_nm", "value", "uncertainty", "unit",
    "f_a", "f_b", "magnetic_field",
)  # fmt: skip
_STATE = {"state": ("state", "")}
_EXCITATIONS = "excitation_cm", "excitation_experiment_cm"
_CONTRIBUTIONS = {
    "dhf": "DHF", "breit": "Breit", "qed": "QED", "second_order": "2nd order",
    "beyond_second": "SD - 2nd", "nonlinear": "non-linear", "triples": "triples", "tail": "tail",
    "tail_uncertainty": "+-", "breit_two_body": "2-body Breit", "breit_frequency": "Breit(w)",
    "recoil": "recoil", "total": "total",
}  # fmt: skip


def _row(state: Document) -> Document:
    """A state's fields as the tables show them."""
    row = state | {"iterations": state["iterations"] or None}
    row["method"] = METHODS[state["method"]].title
    if state["sd"] is not None:
        row["beyond_second"] = state["sd"] - state["second_order"]
    if not state["converged"]:
        row["total"] = row["removal_energy_cm"] = "not converged"
    return row


def _core(core: Document, title: str) -> str:
    line = f"Core: second order {core['second_order']:.7f}"
    if core["nonlinear"] is not None:
        line += f", SD {core['sd']:.7f}, non-linear {core['nonlinear']:+.7f}"
    if core["triples"] is not None:
        line += f", triples {core['triples']:+.7f}"
    if not core["converged"]:
        line += f", {title} not converged after {core['iterations']} iterations"
    elif core["iterations"]:
        line += f", {title} {core['correlation']:.7f} in {core['iterations']} iterations"
    return line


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

    constants: dict[str, tuple[str, str]] = {}
    for key, heading in headings.items():
        constants |= {key: (heading, ".6g"), f"{key}_uncertainty": ("+-", ".3g")}
    levels = [s for s in states if any(s.get(key) is not None for key in headings)]
    yield from keyed("Derivatives of the levels", levels, _STATE | constants)
    pair = {"a": ("lower", ""), "b": ("upper", "")}
    yield from keyed("Derivatives of the lines", lines, {
        **pair, "frequency_cm": ("1/cm", ".2f"), **constants,
    })  # fmt: skip
    shifts = [line | shift for line in lines for shift in line["isotope_shifts"]]
    yield from keyed("Isotope shifts nu(to) - nu(from) [MHz]", shifts, {
        **pair, "from": ("from", "d"), "to": ("to", "d"), "value": ("shift", ".1f"),
        "uncertainty": ("+-", ".1f"), "field_shift": ("field", ".1f"),
        "normal_mass_shift": ("normal mass", ".1f"),
        "specific_mass_shift": ("specific mass", ".1f"),
        "mean_square_radius_change": ("d<r^2> [fm^2]", ".3f"),
    })  # fmt: skip


def _energies(states: list[Document]) -> Iterator[Table]:
    columns = {key: (heading, ".7f") for key, heading in _CONTRIBUTIONS.items()}
    yield from keyed("Energies [hartree]", list(map(_row, states)), _STATE | columns)
    budgets = [state | state["budget_cm"] for state in states if state["budget_cm"]]
    parts = {part: (part, ".1f") for part in PARTS}
    yield from keyed("Parts of the uncertainty [1/cm]", budgets, _STATE | parts)


def _details(states: list[Document]) -> Iterator[Table]:
    yield from _energies(states)
    yield from keyed("Correlation", [_row(state) for state in states if state["correlation"]], {
        **_STATE, "correlation": ("dE [hartree]", ".7f"), "weight": ("weight", ".3f"),
        "iterations": ("iterations", "d"),
    })  # fmt: skip
    leading = [
        {"state": state["state"], "name": name, "weight": weight}
        for state in states
        for name, weight in list(state["configurations"].items())[:2]
    ]
    yield from keyed("Leading core-excited configurations", leading, {
        **_STATE, "name": ("hole, particles", ""), "weight": ("weight", ".2g"),
    })  # fmt: skip


def _removal_energies(states: list[Document], title: str = "Removal energies") -> Iterator[Table]:
    methods = {"method": ("method", "")} if len({x["method"] for x in states}) > 1 else {}
    yield from keyed(f"{title} [1/cm]", list(map(_row, states)), {
        **_STATE, **methods, "removal_energy_cm": ("this run", ".1f"),
        "uncertainty_cm": ("+-", ".1f"), "experiment_cm": ("experiment", ".1f"),
        "difference_cm": ("difference", "+.1f"),
    })  # fmt: skip


def _pair_row(state: Document) -> Document:
    row = state | {"state": state["state"] + " ?" * bool(state["mixed"])}
    if not state["converged"]:
        return row | {"excitation_cm": "not converged"}
    measured = state["excitation_experiment_cm"]
    others = [
        f"{name} ({x:.0%})"
        for name, x in state["configurations"].items()
        if name != state["state"] and x > 0.05
    ]
    difference = None if measured is None else state["excitation_cm"] - measured
    return row | {"difference": difference, "other": others[0] if others else None}


def _quoted(title: str, value: float, uncertainty: float | None, measured: float | None) -> str:
    text = f"{title}: {value:.1f}" + (f" +- {uncertainty:.1f}" if uncertainty else "") + " 1/cm"
    return text + (
        f" (experiment {measured:.1f}, difference {value - measured:+.1f})" if measured else ""
    )


def _ionization(result: Document) -> Iterator[str]:
    if result["ionization_energy_cm"] is not None:
        keys = (f"ionization_{x}_cm" for x in ("energy", "uncertainty", "experiment"))
        yield _quoted("Ionization energy", *(result[key] for key in keys))


def _pair_levels(result: Document, details: bool) -> Iterator[Table | str]:
    states = result["states"]
    yield from keyed("Levels above the ground state [1/cm]", list(map(_pair_row, states)), {
        "state": ("level", ""), "excitation_cm": ("this run", ".1f"),
        "excitation_uncertainty_cm": ("+-", ".1f"),
        "excitation_experiment_cm": ("experiment", ".1f"),
        "difference": ("difference", "+.1f"), "g_j": ("g_J", ".4f"), "weight": ("weight", ".0%"),
        "other": ("mixed with", ""),
    })  # fmt: skip
    if any(state["mixed"] for state in states):
        yield "A level marked ? is mixed: its name describes under half of it, or another a third."
    yield from _ionization(result)
    for state in (state for state in states if state["excitation_cm"] == 0):
        keys = (f"{x}_cm" for x in ("removal_energy", "uncertainty", "experiment"))
        yield _quoted("Binding of both electrons", *map(state.get, keys))
    if details:
        yield from keyed("The ion's removal energies [1/cm]", result["ion"], {
            **_STATE, "removal_energy_cm": ("this run", ".1f"), "uncertainty_cm": ("+-", ".1f"),
            "experiment_cm": ("experiment", ".1f"), "lambda": ("lambda", ".4f"),
        })  # fmt: skip
        yield from _energies(states)
        rows = [
            {"state": s["state"], "name": x, "weight": w}
            for s in states
            for x, w in s["configurations"].items()
        ]
        columns = {"name": ("configuration", ""), "weight": ("weight", ".3f")}
        yield from keyed("Leading configurations", rows, _STATE | columns)


def _hole_levels(result: Document) -> Iterator[Table | str]:
    rows = list(map(_row, result["states"]))
    for row in (row for row in rows if None not in map(row.get, _EXCITATIONS)):
        row["difference"] = row["excitation_cm"] - row["excitation_experiment_cm"]
    yield from keyed("Levels above the ground state [1/cm]", [
        row for row in rows if row["excitation_cm"] is not None
    ], {
        "state": ("hole", ""), "excitation_cm": ("this run", ".1f"),
        "excitation_uncertainty_cm": ("+-", ".1f"),
        "excitation_experiment_cm": ("experiment", ".1f"), "difference": ("difference", "+.1f"),
        "weight": ("weight", ".0%"),
    })  # fmt: skip
    yield from _removal_energies(result["states"], "Removal energies from the closed shell")
    yield from _ionization(result)


def _result(result: Document, details: bool) -> Iterator[Table | str]:
    s, core, states = result["settings"], result["core"], result["states"]
    yield (
        f"{result['species']} ({METHODS[result['method']].title}): {s['orbitals']} orbitals "
        f"for each kappa from {s['splines']} splines, l <= {s['lmax']}, cavity {s['radius']:g} bohr"
    )
    z = parse_species(result["species"]).z
    yield f"Nucleus: {nucleus.describe(z, s['isotope'], s['nuclear_radius'])}"
    if result["valence_electrons"] < 1:
        yield from _hole_levels(result)
    elif result["ion"] is None:
        yield from _removal_energies(states)
    else:
        yield from _pair_levels(result, details)
    if core["second_order"] is not None and (details or not states or not core["converged"]):
        yield _core(core, METHODS[result["method"]].of_core.title)
    if details and result["ion"] is None:
        yield from _spaces(states or [core | {"state": "core", "method": result["method"]}])
        yield from _details(states)
    yield from _shifts([state for state in states if state["converged"]], result["lines"])
    for state in states:
        if (extra := state["third_order_extra"]) is not None:
            yield f"{state['state']}: third order that SD lacks {extra:+.7f} (not in the total)"
    if result["properties"]:
        yield from property_tables(result["properties"])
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
    return table(title, [*columns.items(), ("MB sent", ".0f")], rows)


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
        ("gains little past", f"{e['useful_ranks']} rank(s), on {e['useful_nodes']} such node(s)"),
    ]
    states = (
        ", ".join(e["states"]) if e["valence_electrons"] > 1 else f"{len(e['states'])} state(s)"
    )
    yield f"{e['species']}, {states}, {e['ranks']} rank(s)"
    yield from (f"  {name:<20}{text}" for name, text in rows)


def tables_of(kind: str, document: Document, details: bool = True) -> Iterator[Table | str]:
    if kind == "result":
        return _result(document, details)
    return property_tables(document) if kind == "properties" else _estimate(document)


def print_csv(kind: str, document: Document) -> None:
    columns = _CSV_PROPERTY if kind == "properties" else _CSV_STATE
    writer = csv.DictWriter(sys.stdout, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(property_rows(document) if kind == "properties" else document["states"])
