"""A Touchstone file as one bias point."""

import re

import numpy as np

from labctl.formats.bias import read_conditions
from labctl.formats.imported import Imported, SourceFile, quote
from labctl.formats.normalise import check_network, to_complex, to_noise
from labctl.formats.numbers import HERTZ, ascending, parse_row, scaled
from labctl.formats.touchstone.options import parse_impedance
from labctl.formats.touchstone.rows import version_1_rows, version_2_rows
from labctl.formats.touchstone.syntax import Row, TouchstoneDocument, parse_touchstone
from labctl.records import Measurement
from labctl.twoport.grid import nearest
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.normalise import to_s

# Where the entries 11, 12, 21 and 22 stand in a row.
_ORDERS = {"21_12": [0, 2, 1, 3], "12_21": [0, 1, 2, 3]}
_SYMMETRIC = [0, 1, 1, 2]
_PORT_IMPEDANCE = re.compile(r"port\s+impedance\s*([-+.\d].*)", re.IGNORECASE)


def read_touchstone(source: SourceFile, dataset: str | None = None) -> Imported:
    if dataset is not None and dataset.lower() != "s":
        raise source.error(f"there is no data set '{dataset}': a Touchstone file holds only one")
    if (ports := re.fullmatch(r"(?i)\.[syzhg](\d+)p", source.path.suffix)) and int(ports[1]) != 2:
        raise source.wrong_ports(int(ports[1]))
    document = parse_touchstone(source)
    version_1 = "version" not in document.keywords
    if version_1:
        order = _ORDERS["21_12"]
        rows, noise = version_1_rows(document, source)
    else:
        order = _version_2_order(document, source)
        rows, noise = version_2_rows(document, source, 3 + 2 * max(order))
    if not rows:
        raise source.error("the file holds no network data")

    options = document.options
    table, lines = _table(rows, options.unit, source)
    kept = np.isin([row.line for row in rows], lines)
    matrix = to_complex(table[:, 1::2], table[:, 2::2], options.form)[:, order].reshape(-1, 2, 2)
    if not matrix.any():
        raise source.error("the network data is all zeros: nothing was measured", lines[0])
    reference, waves = _reference(document, len(rows), source)
    reference = reference[kept] if reference.ndim == 2 else reference
    s = to_s(matrix, options.kind, reference, normalised=version_1, waves=waves)
    check_network(s, lines, source)
    network = TwoPort(table[:, 0].copy(), s)
    if noise:
        # In version 2, [Reference] does not apply to the noise, and Rn is in ohms.
        z0 = reference[..., 0] if version_1 or not options.reference else options.reference[0]
        if np.any(z0 != (resistance := float(np.ravel(z0)[0].real))):
            raise source.error("noise data needs one real reference impedance", noise[0].line)
        table, lines = _table(noise, options.unit, source)
        with np.errstate(over="ignore"):
            table[:, 4] *= resistance if version_1 else 1
        frequency, ca = to_noise(table, lines, resistance, source)
        network = TwoPort(network.frequency, s, _snap(frequency, network.frequency), ca)

    header = [(line, text) for line, text in document.comments if line < rows[0].line]
    bias, temperature = read_conditions(header, source)
    point = Measurement(bias, network, temperature=temperature)
    return Imported([point], source.warnings)


def _table(rows: list[Row], unit: str, source: SourceFile) -> tuple[Real, list[int]]:
    table = np.array([[scaled(values[0], HERTZ[unit]), *values[1:]] for _, values in rows])
    kept, lines = ascending(table[:, 0], [row.line for row in rows], source)
    return table[kept], lines


def _snap(frequency: Real, grid: Real) -> Real:
    """Undoes the writer's step below the last network frequency."""
    close = grid[nearest(grid, frequency)]
    return np.where(frequency == np.nextafter(close, 0), close, frequency)


def _version_2_order(document: TouchstoneDocument, source: SourceFile) -> list[int]:
    keywords = document.keywords

    def choice(title: str, *choices: str) -> str:
        if (keyword := keywords.get(title.lower())) is None:
            raise source.error(f"a version 2 file needs [{title}]", keywords["version"].line)
        if keyword.value not in choices:
            cause = f"[{title}] must be {' or '.join(choices)}, not {quote(keyword.value)}"
            raise source.error(cause, keyword.line)
        return keyword.value

    choice("Version", "2.0", "2.1")
    choice("Number of Ports", "2")
    if mixed := keywords.get("mixed-mode order"):
        raise source.error("labctl reads single-ended data, not mixed-mode", mixed.line)
    if "matrix format" in keywords and choice("Matrix Format", "full", "lower", "upper") != "full":
        return _SYMMETRIC
    return _ORDERS[choice("Two-Port Data Order", *_ORDERS)]


def _reference(document: TouchstoneDocument, count: int, source: SourceFile) -> tuple[Complex, str]:
    """The impedances, by port and perhaps by frequency, and the waves that they define."""
    stated = re.search(r"uses the (power|pseudo|traveling) definition", source.text, re.IGNORECASE)
    # Field solvers state the impedances of data that is not renormalised after each row.
    solved = [
        Row(line, parse_row(match[1], source, line, decimal_comma="." not in match[1]))
        for line, text in document.comments
        if line >= document.data[0].line and (match := _PORT_IMPEDANCE.fullmatch(text))
    ]
    waves = stated[1].lower() if stated else "traveling" if solved else "power"
    if solved:
        for line, values in solved:
            if len(solved) != count or len(values) != 4:
                cause = "'Port Impedance' must follow every row, with two complex impedances"
                raise source.error(cause, line)
            if min(values[::2]) <= 0:
                raise source.error(
                    "a port impedance has no real part above zero, as in a waveguide below its "
                    "cut-off; export the data renormalised to 50 ohm",
                    line,
                )
        return np.array([row.values for row in solved]).view(complex), waves
    impedances = list(document.options.reference)
    if keyword := document.keywords.get("reference"):
        impedances = [parse_impedance(w, source, keyword.line) for w in keyword.value.split()]
        if len(impedances) != 2:
            raise source.error("[Reference] needs one impedance for each port", keyword.line)
    if not impedances:
        raise source.error("the option line has no impedance after R", document.option_line)
    return np.array(impedances, dtype=complex), waves
