"""A report of properties as tables, and as the rows of one CSV table."""

from collections.abc import Iterator
from itertools import product

from hpc_lccsd.io.table_layout import Document, Table, keyed, table
from hpc_lccsd.methods.method import METHODS
from hpc_lccsd.numerics.uncertain import PARTS

_VALUE = {"value": ("value", ".6g"), "uncertainty": ("+-", ".2g")}
_VALUE |= {"experiment": ("experiment", ".9g"), "experiment_uncertainty": ("+-", ".2g")}
_STATE, _PAIR = {"state": ("state", "")}, {"a": ("a", ""), "b": ("b", "")}
_SUBSTATES = {
    "a": ("a", ""), "f_a": ("F of a", "g"), "m_a": ("m of a", "g"),
    "b": ("b", ""), "f_b": ("F of b", "g"), "m_b": ("m of b", "g"),
}  # fmt: skip
_LEAST_LINE = 0.01  # of a polarizability, for a line to be listed


def _polarizabilities(found: Document) -> Iterator[Table]:
    where = {**_STATE, "wavelength_nm": ("nm", ".10g"), "kind": ("kind", "")}
    parts = {part: (part, ".5g") for part in ("main", "tail", "core", "valence_core")}
    dipole = found["polarizabilities"] + found["vector_polarizabilities"]
    yield from keyed("Polarizabilities [bohr^3]", dipole, where | _VALUE | parts)
    yield from keyed("Photoionization", [row for row in dipole if row["imaginary"] is not None], {
        **where, "imaginary": ("Im polarizability [bohr^3]", ".5g"),
        "imaginary_uncertainty": ("+-", ".2g"),
        "cross_section_mb": ("cross-section [Mb]", ".5g"),
        "cross_section_uncertainty_mb": ("+-", ".2g"),
    })  # fmt: skip
    lines = [
        {"state": row["state"], "at": row["wavelength_nm"]} | line
        for row in dipole
        for line in row["lines"]
        if row["kind"] == "scalar" and abs(line["value"]) > _LEAST_LINE * abs(row["value"])
    ]
    yield from keyed("Lines that matter to the scalar ones [bohr^3]", lines, {
        **_STATE, "at": ("nm", ".10g"), "to": ("to", ""), "wavelength_nm": ("line [nm]", ".7g"),
        "value": ("share", ".5g"), "level": ("from", ""),
    })  # fmt: skip
    rows = found["quadrupole_polarizabilities"]
    yield from keyed("E2 polarizabilities [bohr^5]", rows, where | _VALUE | parts)


def _light(found: Document) -> Iterator[Table]:
    pair = _SUBSTATES
    yield from keyed("Polarizability of b less that of a", found["differential_polarizabilities"], {
        **pair, "wavelength_nm": ("nm", ".10g"), **_VALUE, "value": ("bohr^3", ".6g"),
        "stark_coefficient": ("Stark [Hz/(V/m)^2]", ".5g"),
        "stark_coefficient_uncertainty": ("+-", ".2g"),
        "light_shift": ("light shift [Hz]", ".5g"), "light_shift_uncertainty": ("+-", ".2g"),
    })  # fmt: skip
    yield from keyed("Black-body shifts of E(b) - E(a) [Hz]", found["blackbody_shifts"], {
        **pair, "temperature": ("K", "g"), **_VALUE, "static": ("static part", ".6g"),
    })  # fmt: skip
    exact, level = _VALUE | {"value": ("value", ".8g")}, {"f": ("F", "g"), "m": ("m", "g")}
    yield from keyed("Magic wavelengths [nm]", found["magic_wavelengths"], {
        **pair, **exact, "polarizability": ("polarizability", ".5g"),
    })  # fmt: skip
    yield from keyed("Tune-out wavelengths [nm]", found["tune_outs"], _STATE | level | exact)
    if len({row["magnetic_field"] for row in found["sublevels"]}) > 1:
        level = {"magnetic_field": ("G", ".10g")} | level
    columns = _STATE | level | {"m_j": ("mean m_j", ".3f")} | exact
    yield from keyed("Sublevels [MHz]", found["sublevels"], columns)
    shifts = [row | shift for row in found["sublevels"] for shift in row["light_shifts"]]
    yield from keyed("Light shifts [Hz]", shifts, {
        **_STATE, **level, "wavelength_nm": ("nm", ".10g"), **_VALUE,
        "polarizability": ("polarizability", ".6g"),
    })  # fmt: skip


def _in_fields(found: Document) -> Iterator[Table]:
    centre = {"centre_thz": ("from [THz]", ".9g")}
    second = {
        "second_derivative": ("d2/dB2 [MHz/G^2]", ".5g"),
        "second_derivative_uncertainty": ("+-", ".2g"),
    }
    yield from keyed("Transitions between sublevels [MHz]", found["sublevel_transitions"], {
        **_SUBSTATES, "magnetic_field": ("G", ".10g"), **_VALUE, "value": ("E(b) - E(a)", ".6f"),
        "slope": ("d/dB [MHz/G]", ".6f"), "slope_uncertainty": ("+-", ".2g"), **second, **centre,
    })  # fmt: skip
    yield from keyed("Clock points [G]", found["clock_points"], {
        **_SUBSTATES, **_VALUE, "value": ("field", ".4f"),
        "frequency": ("E(b) - E(a) [MHz]", ".6f"),
        "frequency_uncertainty": ("+-", ".2g"), **second, **centre,
    })  # fmt: skip
    yield from keyed("Clock lines", found["clock_lines"], {
        **_PAIR, "quantity": ("quantity", ""), **_VALUE, "unit": ("unit", ""),
    })  # fmt: skip
    yield from keyed("Constants of the sublevels [MHz, or 1]", found["constants"], {
        **_STATE, "quantity": ("constant", ""), **_VALUE, "value": ("value", ".12g"),
        "source": ("from", ""),
    })  # fmt: skip


def _others(found: Document) -> Iterator[Table]:
    columns = {"a": ("a", ""), "partner": ("with", ""), "b": ("b", "")}
    for name in ("c6", "c8", "c3"):
        columns |= {name: (name.upper(), ".6g"), f"{name}_uncertainty": ("+-", ".2g")}
    yield from keyed("Dispersion coefficients [atomic units]", found["dispersion"], columns)
    parts = {"dhf": ("DHF", ".5g"), **_VALUE, "main": ("main", ".5g"), "rest": ("rest", ".3g")}
    parts |= {part: (part, ".1g") for part in PARTS}
    weak, edm = ([row | row["budget"] for row in found[key]] for key in ("parity_violation", "edm"))
    yield from keyed("E_PNC [1e-11 i e a0 (-Q_W / N)], and its budget", weak, _PAIR | parts)
    yield from keyed("Enhancement of the electron's EDM", edm, {"a": ("state", "")} | parts)
    for kind, title in (("g_J", "g factors"), ("quadrupole", "Quadrupole moments [e a0^2]")):
        rows = [row for row in found["moments"] if row["kind"] == kind]
        yield from keyed(title, rows, _STATE | _VALUE | {"value": ("value", ".7g")})
    yield from keyed("Oscillator strengths", found["oscillator_strengths"], {
        **_PAIR, "wavelength_nm": ("nm", ".7g"), **_VALUE,
    })  # fmt: skip


def property_tables(found: Document) -> Iterator[Table | str]:
    amplitudes = "scaled " * found["scaled"] + METHODS[found["amplitudes"]].title
    yield f"Properties of {found['species']} from {amplitudes} amplitudes"
    elements = found["matrix_elements"]
    variants = dict.fromkeys(name for row in elements for name in row["variants"])
    yield from keyed("Matrix elements <a||z||b>", [row | row["variants"] for row in elements], {
        "operator": ("operator", ""), **_PAIR, "dhf": ("DHF", ".6g"), **_VALUE,
        "unit": ("unit", ""),
        **{name: (name, ".6g") for name in variants if len(variants) > 1},
    })  # fmt: skip
    for row in elements:
        if "terms" in row:
            title = f"{row['operator']} {row['a']} {row['b']}, before normalization"
            terms = [*row["terms"].items(), ("divisor", row["normalization"])]
            yield table(title, [("term", ""), ("value", ".6e")], terms)
    decays = [state | decay for state in found["lifetimes"] for decay in state["decays"]]
    yield from keyed("Decays", decays, {
        **_STATE, "to": ("to", ""), "operator": ("type", ""), "wavelength_nm": ("nm", ".6g"),
        "rate_per_s": ("rate [1/s]", ".5g"), "uncertainty_per_s": ("+-", ".2g"),
        "branching": ("branching", ".5g"), "level": ("from", ""),
    })  # fmt: skip
    lifetimes = [row | {"value": row["value"] or "no decay"} for row in found["lifetimes"]]
    yield from keyed("Lifetimes [s]", lifetimes, {
        **_STATE, **_VALUE, "temperature": ("K", "g"), "at_temperature": ("at that K", ".6g"),
        "at_temperature_uncertainty": ("+-", ".2g"),
    })  # fmt: skip
    for tables in (_polarizabilities, _light, _in_fields, _others):
        yield from tables(found)
    for source in dict.fromkeys(row["source"] for row in found["energies"]):
        names = [row["state"] for row in found["energies"] if row["source"] == source]
        yield f"Energies from {source}: {', '.join(names)}"
    yield from found["notes"]


def property_rows(found: Document) -> Iterator[Document]:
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
        if row["cross_section_mb"] is not None:
            own = {
                "value": row["cross_section_mb"],
                "uncertainty": row["cross_section_uncertainty_mb"],
            }
            yield (
                row
                | own
                | {"quantity": "photoionization cross-section", "a": row["state"], "unit": "Mb"}
            )
    for row in found["differential_polarizabilities"]:
        yield row | {"quantity": "differential polarizability", "unit": "a0^3"}
        for key, unit in (("stark_coefficient", "Hz/(V/m)^2"), ("light_shift", "Hz")):
            own = {"value": row[key], "uncertainty": row[f"{key}_uncertainty"], "unit": unit}
            if row[key] is not None:
                yield row | own | {"quantity": f"differential {key.replace('_', ' ')}"}
    for row in found["blackbody_shifts"]:
        yield row | {"quantity": "black-body shift", "unit": "Hz"}
    for row in found["magic_wavelengths"]:
        yield row | {"quantity": "magic wavelength", "unit": "nm"}
    for row in found["vector_polarizabilities"]:
        yield row | {"quantity": "vector polarizability", "a": row["state"], "unit": "a0^3"}
    for row in found["quadrupole_polarizabilities"]:
        name = f"{row['kind']} E2 polarizability"
        yield row | {"quantity": name, "a": row["state"], "unit": "a0^5"}
    for row in found["tune_outs"]:
        yield _of_a_sublevel(row) | {"quantity": "tune-out wavelength", "unit": "nm"}
    for row in map(_of_a_sublevel, found["sublevels"]):
        yield row | {"quantity": "sublevel", "unit": "MHz"}
        yield from (
            row | x | {"quantity": "light shift", "unit": "Hz"} for x in row["light_shifts"]
        )
    for row in found["sublevel_transitions"]:
        yield row | {"quantity": "sublevel transition", "unit": "MHz"}
        for key, unit in (("slope", "MHz/G"), ("second_derivative", "MHz/G^2")):
            own = {"value": row[key], "uncertainty": row[f"{key}_uncertainty"], "unit": unit}
            yield row | own | {"quantity": f"sublevel transition {key.replace('_', ' ')}"}
    yield from (row | {"quantity": "clock point", "unit": "G"} for row in found["clock_points"])
    yield from found["clock_lines"]
    for row, name in product(found["dispersion"], ("c6", "c8", "c3")):
        own = {"value": row[name], "uncertainty": row[f"{name}_uncertainty"], "unit": "a.u."}
        yield row | own | {"quantity": name.upper(), "b": f"{row['partner']} {row['b']}"}
    for row in found["parity_violation"]:
        yield row | {"quantity": "E_PNC", "unit": "1e-11 i e a0 (-Q_W / N)"}
    yield from (row | {"quantity": "EDM enhancement"} for row in found["edm"])
    yield from (row | {"quantity": row["kind"], "a": row["state"]} for row in found["moments"])
    yield from (row | {"quantity": "oscillator strength"} for row in found["oscillator_strengths"])


def _of_a_sublevel(row: Document) -> Document:
    return row | {"a": row["state"], "f_a": row["f"], "m_a": row["m"]}
