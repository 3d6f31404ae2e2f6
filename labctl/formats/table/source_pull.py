"""A table of noise figures against frequency and source, at one bias or several."""

import cmath
import math
import re
from collections.abc import Callable, Iterable
from itertools import accumulate
from os import PathLike
from typing import NamedTuple

import numpy as np

from labctl.devices.laws import Labels, alike
from labctl.formats.bias import PREFIXES
from labctl.formats.imported import SourceFile, quote
from labctl.formats.numbers import HERTZ, scaled, to_float
from labctl.formats.table.cells import Rows, read_table
from labctl.formats.table.columns import PLACES, condition, identify
from labctl.formats.temperature import kelvin
from labctl.twoport.convert import Z0
from labctl.twoport.correlation import T0
from labctl.twoport.matrix import Complex, Real

_EXAMPLES = {
    "frequency": "frequency_hz",
    "magnitude": "gamma_mag",
    "angle": "gamma_deg",
    "real": "gamma_real",
    "imaginary": "gamma_imag",
    "resistance": "rs_ohm",
    "reactance": "xs_ohm",
    "conductance": "gs_ms",
    "susceptance": "bs_ms",
    "figure": "nf_db",
}
_SOURCE_FORMS = (
    *(("magnitude", "angle"), ("real", "imaginary")),
    *(("resistance", "reactance"), ("conductance", "susceptance")),
)
_CELL_UNITS = {
    "frequency": {unit: unit for unit in HERTZ},
    "angle": {"°": "deg", "deg": "deg", "rad": "rad"},
    "figure": {"db": "db", "k": "k"},
}
_LOWEST_BARE_HERTZ = 1e6  # a smaller frequency with no unit is more likely in MHz or GHz
# How far a level that is read at each row wanders: in V, as a share of a current, and in K.
_WANDERS = {"v": 0.005, "i": 0.05, "t": 2.0}
_INPUT_CURRENTS = ("ig", "igs", "ib", "ibe", "i_in", "isub")
_SAME_STATE, _MOST_STATES = 0.005, 0.6  # of a reflection, and a share
_LEAST_STATES = 4


class SourcePull(NamedTuple):
    """The rows of one bias: frequency, source reflection against 50 Ω and noise factor."""

    bias: dict[str, float | str]
    frequency: Real
    gamma: Complex
    factor: Real


class _Column(NamedTuple):
    """A column that was found in the table."""

    position: int
    title: str
    unit: str | None


def read_source_pull(
    path: str | PathLike[str], warn: Callable[[str], None] = lambda _: None
) -> list[SourcePull]:
    """Each bias, in the order of the table."""
    source = SourceFile.read(path)
    line, titles, rows = read_table(
        source,
        lambda title: (own := identify(title)) and own.role,
        "frequency_hz,gamma_mag,gamma_deg,nf_db",
    )
    columns = _columns(titles, source, line)
    if not rows:
        raise source.error("no rows follow the column titles", line)
    width = max(i for i, title in enumerate(titles) if title) + 1
    needed = max(column.position for column in columns.values()) + 1
    for line, cells in rows:
        if len(cells) < needed or any(cells[len(titles) :]):
            raise source.error(f"this row has {len(cells)} cells for {width} columns", line)
    # A reflection is below 1, so a comma in it cannot be a thousands separator.
    telling = list(columns.values())[1]
    decimal = "," if any("," in cells[telling.position] for _, cells in rows) else "."
    read = [_row(cells, columns, decimal, source, line) for line, cells in rows]
    frequency, gamma, factor = map(np.array, zip(*read, strict=True))
    others = [i for i, title in enumerate(titles) if title and not identify(title)]
    states = alike((frequency, 0.0), (gamma.real, _SAME_STATE), (gamma.imag, _SAME_STATE))
    biases, labels = _biases(titles, others, rows, states, source)
    _warn_of_others(titles, others, rows, zip(labels, frequency, gamma, strict=True), source)
    for warning in source.warnings:
        warn(warning)
    groups = (labels == label for label in dict.fromkeys(labels.tolist()))
    return [
        SourcePull(
            {name: _typical(own[at]) for name, own in biases.items()},
            frequency[at],
            gamma[at],
            factor[at],
        )
        for at in groups
    ]


def _biases(
    titles: list[str], others: list[int], rows: Rows, states: Labels, source: SourceFile
) -> tuple[dict[str, np.ndarray], Labels]:
    """The columns that say which bias or device a row is of, and a label for each row's group."""
    found, labels = {}, np.zeros(len(rows), int)
    for i in others:
        if not (meaning := condition(titles[i])):
            continue
        name, unit = meaning
        # A level is often written only in the first row of its block.
        written = [_text(own, i) for _, own in rows]
        cells = list(accumulate(written, _or_above))
        if name in PLACES and not (name == "temperature" and unit):
            values = np.array(cells)
            name = "temp" if name == "temperature" else name  # in an unknown unit
            scale, tolerance = np.unique(cells, return_inverse=True)[1].astype(float), 0.0
        else:
            values = np.array([_level(cell, unit, name) for cell in cells])
            if not np.isfinite(values).all():
                line, cell = rows[at := int(np.isfinite(values).argmin())][0], cells[at]
                raise source.error(f"{quote(cell)} is not a number in its unit", line, titles[i])
            if name[0] == "i" and not unit and np.abs(values).max() >= 1:
                if (np.diff(values) == 1).all():  # it counts the rows
                    continue
                source.warn(
                    f"{titles[i]} has no unit and is taken as amperes, though it is 1 or more"
                )
            scale = np.log(np.abs(values) + 1e-12) if name[0] == "i" else values
            tolerance = _WANDERS[name[0]]
        coarse = alike((labels * 1.0, 0.0), (scale, tolerance))
        # A leakage current wanders widely, and a serial number differs in every row.
        is_wandering = name in _INPUT_CURRENTS or np.median(np.bincount(coarse)) < _LEAST_STATES
        if not is_wandering or _repeats(coarse, labels, states):
            labels = coarse
        if _repeats(exact := alike((labels * 1.0, 0.0), (scale, 0.0)), labels, states):
            labels = exact
        if values.dtype.kind != "U" or not is_wandering:
            found[name] = values
    return found, labels


def _or_above(above: str, cell: str) -> str:
    return cell or above


def _repeats(parts: Labels, groups: Labels, states: Labels) -> bool:
    """Whether each part has most of its group's states, and so is a measurement of its own."""

    def counts(labels: Labels) -> Labels:
        return np.bincount(np.unique(np.c_[labels, states], axis=0)[:, 0])[labels]

    return bool((counts(parts) > _MOST_STATES * counts(groups)).all())


def _text(cells: list[str], position: int) -> str:
    return cells[position].removeprefix("'") if position < len(cells) else ""


def _level(cell: str, prefix: str | None, name: str) -> float:
    if name == "temperature":
        return kelvin(cell) or kelvin(f"{cell} {prefix}") or math.nan
    own = re.fullmatch(rf"(.*?) ?([muµμnp]?){'v' if name[0] == 'v' else 'a'}", cell.lower())
    value = to_float((own[1] if own else cell).replace(",", "."))
    return (
        math.nan
        if value is None
        else scaled(value, PREFIXES[own[2] if own else (prefix or " ")[:-1]])
    )


def _typical(values: np.ndarray) -> float | str:
    return str(values[0]) if values.dtype.kind == "U" else float(np.median(values))


def _warn_of_others(
    titles: list[str], others: list[int], rows: Rows, readings: Iterable[object], source: SourceFile
) -> None:
    """A column that is not understood, and under whose values the same states come again."""
    states = list(readings)
    for i in others if len(set(states)) < len(states) else ():
        cells = [_text(cells, i) for _, cells in rows]
        is_coarse = not condition(titles[i]) and 1 < len(set(cells)) <= len(rows) / _LEAST_STATES
        if is_coarse and len(set(zip(cells, states, strict=True))) > len(set(states)):
            source.warn(
                f"the same states come under each {quote(titles[i])}, and are fitted as one; "
                "title that column 'bias' to have them fitted apart"
            )


def _columns(titles: list[str], source: SourceFile, line: int) -> dict[str, _Column]:
    found: dict[str, _Column] = {}
    rivals = {}  # by title: another that gives the same
    for position, title in enumerate(titles):
        if column := identify(title):
            first = found.setdefault(column.role, _Column(position, title, column.unit))
            if first.position != position:
                rivals[first.title] = f"{quote(title)} give the {column.role}"
    if factor := found.get("factor"):
        found.setdefault("figure", factor._replace(unit=factor.unit or "linear"))
    if in_kelvin := found.get("temperature"):
        found.setdefault("figure", in_kelvin._replace(unit="k"))
    reflection = max(_SOURCE_FORMS, key=lambda roles: sum(role in found for role in roles))
    for role in (roles := ("frequency", *reflection, "figure")):
        if role not in found:
            listed = ", ".join(quote(title) for title in titles[:12] if title)
            raise source.error(f"the column {_EXAMPLES[role]} is missing among {listed}", line)
        if rival := rivals.get(title := found[role].title):
            raise source.error(f"both {quote(title)} and {rival}; remove one", line)
    return {role: found[role] for role in roles}


def _row(
    cells: list[str], columns: dict[str, _Column], decimal: str, source: SourceFile, line: int
) -> tuple[float, complex, float]:
    values, units = {}, {}
    for role, (position, title, unit) in columns.items():
        cell = cells[position]
        if (parsed := _cell(cell, role, decimal)) is None:
            mark = "comma" if decimal == "," else "point"
            cause = f"{quote(cell)} is not a finite number with a decimal {mark}"
            raise source.error(cause if cell else "the cell is empty", line, title)
        values[role], units[role] = parsed[0], parsed[1] or unit

    def refuse(role: str, cause: str) -> Exception:
        return source.error(cause, line, columns[role].title)

    frequency = scaled(values["frequency"], HERTZ[units["frequency"] or "hz"])
    if not 0 < frequency < math.inf:
        raise refuse("frequency", f"{frequency:g} Hz is not a frequency")
    if not units["frequency"] and frequency < _LOWEST_BARE_HERTZ:
        raise refuse("frequency", f"{frequency:g} has no unit; title the column like 'freq_ghz'")
    if "magnitude" in values:
        role, size, angle = "magnitude", values["magnitude"], values["angle"]
        gamma = cmath.rect(size, angle if units["angle"] == "rad" else math.radians(angle))
    else:
        role, other = list(values)[1:3]
        if role == "conductance" and not units[role]:
            raise refuse(role, "it has no unit; title the column like 'gs_ms'")
        gamma = _reflection(role, complex(values[role], values[other]), units[role])
        size = math.hypot(gamma.real, gamma.imag)
    if not 0 <= size < 1:
        raise refuse(role, f"|Γ| is {size:g}, and that of a passive source is from 0 to below 1")
    figure, linear = values["figure"], units["figure"] == "linear"
    if units["figure"] == "k":
        if not figure > -T0:
            raise refuse("figure", f"{figure:g} K is not a noise temperature")
        return frequency, gamma, 1 + figure / T0
    if not (figure > 0 if linear else abs(figure) < 200):
        raise refuse("figure", f"{figure:g} is not a noise {'factor' if linear else 'figure'}")
    return frequency, gamma, figure if linear else 10 ** (figure / 10)


def _reflection(role: str, value: complex, unit: str | None) -> complex:
    if role == "real":
        return value
    if not value.real > 0:
        return 1.0
    if role == "resistance":
        return (value - Z0) / (value + Z0)
    y = value * Z0 * (1e-3 if unit == "ms" else 1)
    return (1 - y) / (1 + y)


def _cell(cell: str, role: str, decimal: str) -> tuple[float, str | None] | None:
    """The number, and its unit if the cell has one of its own."""
    text, unit = cell.lower().removeprefix("'"), None
    known = _CELL_UNITS.get(role, {})
    if written := max(filter(text.endswith, known), key=len, default=None):
        text, unit = text.removesuffix(written).strip(), known[written]
    other = "." if decimal == "," else ","
    # Only a frequency reaches the thousands. A lone 2.400 might be either, so it is not taken.
    groups = rf"\d{{1,3}}(?:[{other}\s'’]\d{{3}})+(?:[{decimal}]\d+)?"
    lone = rf"\d+[{other}]\d+"
    if role == "frequency" and re.fullmatch(groups, text) and not re.fullmatch(lone, text):
        text = re.sub(rf"[{other}\s'’]", "", text)
    value = None if other in text else to_float(text.replace(",", "."))
    return (value, unit) if value is not None and math.isfinite(value) else None
