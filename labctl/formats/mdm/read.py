"""An MDM file as bias points, whichever way its sweeps are nested."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from labctl.formats.bias import PREFIXES, is_bias_name, with_terminal_voltages
from labctl.formats.imported import Imported, SourceFile, listed, quote
from labctl.formats.limits import MAX_POINTS, check_count
from labctl.formats.mdm.datasets import choose_dataset, matrices
from labctl.formats.mdm.header import Header
from labctl.formats.mdm.syntax import MdmBlock, MdmDocument, parse_mdm
from labctl.formats.normalise import check_network, noise_of, report_empty
from labctl.formats.numbers import ascending, scaled, to_float, typical
from labctl.formats.temperature import kelvin
from labctl.formats.variables import from_celsius
from labctl.records import Measurement
from labctl.twoport.convert import Z0
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.normalise import to_s

_NOISE = {"nfmin": "nfmin|nf_min", "sopt": "sopt|s_opt|gamma_?opt", "rn": "rn"}
_LIKE_NOISE = re.compile(r"^(nf|fmin|tmin|rn)|opt|noise")


@dataclass
class _Point:
    """The rows of one bias point."""

    quantities: dict[str, Real]
    lines: list[int]
    matrix: Complex = field(default_factory=lambda: np.empty((0, 2, 2), dtype=complex))
    noise: Complex = field(default_factory=lambda: np.empty((0, 3), dtype=complex))  # by `_NOISE`


def read_mdm(source: SourceFile, dataset: str | None = None) -> Imported:
    document = parse_mdm(source)
    header = document.header
    name = choose_dataset(document, dataset, source)
    axis = next((key for key, item in header.inputs.items() if item.mode == "f"), "freq")
    if not name:
        _check_dc(document, source)
    stated, geometry = _stated_temperature(header, source), _geometry(header)
    points = list(_points(document, name, axis, source))
    if name:
        empty = [point.lines[0] for point in points if not point.matrix.any()]
        report_empty(f"{header.spelling[name]} is all zeros", empty, len(points), source)

    measurements = []
    for point in points:
        network = None
        if name and point.matrix.any():
            network = _network(point, axis, header.outputs[name], header, source)
        flags = ("no_s_parameters",) if name and network is None else ()
        bias = {
            key: typical(values)
            for key, values in point.quantities.items()
            if not (name and key == axis)
        }
        swept = bias.pop("temp", bias.pop("temperature", None))
        temperature = stated if swept is None else from_celsius(swept, source)
        bias = with_terminal_voltages(bias)
        bias |= {key: x for key, x in geometry.items() if "vgs" in bias and key not in bias}
        measurements.append(Measurement(bias, network, temperature=temperature, flags=flags))
    return Imported(measurements, source.warnings, dataset=header.spelling.get(name or "", ""))


def _check_dc(document: MdmDocument, source: SourceFile) -> None:
    header, first = document.header, document.blocks[0]
    measured = [key for key, mode in header.outputs.items() if mode in ("v", "i")]
    measured += [key for key in first.columns if is_bias_name(key) and key not in header.inputs]
    if all(first.real(key) is None for key in measured):
        raise source.nothing_to_read(header.spelling[key] for key in header.outputs)


def _points(
    document: MdmDocument, name: str | None, axis: str, source: SourceFile
) -> Iterator[_Point]:
    # With frequency as an outer sweep, a point has one row in each of several blocks.
    groups: dict[object, list[_Point]] = {}
    repeats: Counter[object] = Counter()
    noise = _noise_outputs(document, name, source)
    for block in document.blocks:
        whole = _Point(_quantities(block, document.header, source), block.lines)
        if name:
            whole.matrix = matrices(block, name, source)
            if noise:
                whole.noise = np.column_stack([_column(block, key, source) for key in noise])
            if axis not in whole.quantities:
                raise source.error("this block has a network but no frequency", block.line)
        if name and axis == next(iter(block.columns)):
            yield whole
            continue
        setting = frozenset(block.variables.items())
        repeats[setting] += 1
        others = frozenset(item for item in setting if not (name and item[0] == axis))
        groups.setdefault((others, repeats[setting]), []).append(whole)
    count = sum(len(group[0].lines) for group in groups.values())
    check_count(count, MAX_POINTS, "points", source)
    for group in groups.values():
        for row in range(len(group[0].lines)):
            yield _Point(
                {k: np.array([b.quantities[k][row] for b in group]) for k in group[0].quantities},
                [b.lines[row] for b in group],
                np.concatenate([b.matrix[row : row + 1] for b in group]),
                np.concatenate([b.noise[row : row + 1] for b in group]),
            )


def _noise_outputs(document: MdmDocument, network: str | None, source: SourceFile) -> list[str]:
    """The outputs that are NFmin, Γopt and Rn, if the file has all three beside a network."""
    header = document.header
    found = [[k for k in header.outputs if re.fullmatch(like, k)] for like in _NOISE.values()]
    if network and all(len(keys) == 1 for keys in found):
        return [keys[0] for keys in found]
    if unread := [header.spelling[key] for key in header.outputs if _LIKE_NOISE.search(key)]:
        needs = "noise is read only as NFmin, Sopt and Rn, beside a network"
        source.warn(f"left out {listed(unread)}: {needs}")
    return []


def _column(block: MdmBlock, key: str, source: SourceFile) -> Complex:
    if (real := block.real(key)) is None:
        raise source.error(f"the output {quote(key)} is no column of this block", block.line)
    columns = block.columns
    return np.asarray(real + 1j * columns.get(f"i:{key}(1,1)", columns.get(f"i:{key}", 0.0)))


def _geometry(header: Header) -> dict[str, float]:
    """A MOSFET's, as IC-CAP's modelling packages state it. Their W is that of all fingers."""
    found = {}
    for key in ("L", "W", "NF", "M"):
        text = header.values.get(f"MAIN.{key}", "").strip()
        number, prefix = (text[:-1], text[-1]) if text.endswith(("m", "u", "n")) else (text, "")
        if (value := to_float(number.replace(",", "."))) and 0 < value < np.inf:
            found[key] = scaled(value, PREFIXES[prefix])
    if not found.keys() >= {"L", "W"}:
        return {}
    fingers = found.get("NF", 1.0)
    width = found["W"] / fingers
    return {"length": found["L"], "finger_width": width, "fingers": fingers * found.get("M", 1.0)}


@np.errstate(all="ignore")
def _quantities(block: MdmBlock, header: Header, source: SourceFile) -> dict[str, Real]:
    """Each input, voltage and current, by row. Computed outputs such as fT are not bias."""
    rows = len(block.lines)
    found = {key: np.full(rows, value) for key, value in block.variables.items()}
    measured = [key for key, mode in header.outputs.items() if mode in ("v", "i")]
    for key in (*header.inputs, *measured, *filter(is_bias_name, block.columns), "freq"):
        if (column := block.real(key)) is not None:
            found[key] = column
    # Constants come before the inputs that may follow them.
    for key, item in sorted(header.inputs.items(), key=lambda pair: pair[1].follows is not None):
        if key in found:
            continue
        if item.offset is None or (item.follows and item.follows not in found):
            cause = f"the input {quote(key)} is neither a variable nor a column of this block"
            raise source.error(cause, block.line)
        master = found[item.follows] if item.follows else np.zeros(rows)
        found[key] = np.round(item.ratio * master + item.offset, 15)
    return found


def _network(point: _Point, axis: str, kind: str, header: Header, source: SourceFile) -> TwoPort:
    z0 = to_float(header.values.get("TWOPORT_Z0", str(Z0)).replace(",", "."))
    if z0 is None or not z0 > 0:
        raise source.error("TWOPORT_Z0 is not a resistance", header.value_lines["TWOPORT_Z0"])
    order = np.argsort(point.quantities[axis], kind="stable")
    kept, lines = ascending(point.quantities[axis][order], [point.lines[i] for i in order], source)
    frequency = point.quantities[axis][order := order[kept]]
    s = to_s(point.matrix[order], kind, z0)
    check_network(s, lines, source)
    if not point.noise.any():
        return TwoPort(frequency, s)
    return TwoPort(
        frequency, s, *noise_of(frequency, list(point.noise[order].T), lines, z0, source)
    )


def _stated_temperature(header: Header, source: SourceFile) -> float | None:
    if not (text := header.values.get("TEMP", "").strip()):
        return None
    line = header.value_lines["TEMP"]
    if (celsius := to_float(text.replace(",", "."))) is not None:
        return from_celsius(celsius, source, line)
    if (temperature := kelvin(text)) is None:
        source.warn(f"TEMP {quote(text)} is not a temperature and is not used", line)
    return temperature
