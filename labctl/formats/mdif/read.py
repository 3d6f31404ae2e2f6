"""An MDIF file as bias points, one for each block of network data."""

import re

import numpy as np

from labctl.formats.bias import is_electrical
from labctl.formats.imported import Imported, Lines, SourceFile, quote
from labctl.formats.mdif.syntax import MdifBlock, parse_mdif
from labctl.formats.normalise import to_complex, to_noise
from labctl.formats.numbers import (
    HERTZ,
    ascending,
    has_decimal_commas,
    parse_row,
    scaled,
    to_float,
)
from labctl.formats.points import to_points
from labctl.formats.sheets import FREQUENCIES, Sheet, networks_in
from labctl.formats.touchstone.options import OptionLine, parse_options
from labctl.formats.variables import TEMPERATURES, parse_variable
from labctl.twoport.matrix import Complex, Real

_HALF = re.compile(r"n(\d)_?(\d)([xy])", re.IGNORECASE)  # of an entry, in an ACDATA block
_NOISE = ("f", "nfmin", "n11x", "n11y", "rn")
_QUOTED = re.compile(r'"[^"]*"')
_GENERALISED = OptionLine(unit="hz", form="ri")


def read_mdif(source: SourceFile, dataset: str | None = None) -> Imported:
    sheets: list[Sheet] = []
    latest: dict[frozenset[tuple[str, float]], Sheet] = {}
    described: dict[str, float] = {}
    comments: Lines = []
    blocks = parse_mdif(source)
    for block in blocks:
        setting, title = frozenset(block.variables.items()), block.title.lower()
        comments += block.comments
        if title == "ndata":
            if block.rows and (setting not in latest or latest[setting].noise):
                cause = "no network with the same variables, and without noise, comes before this"
                raise source.error(cause, block.line)
            if block.rows:
                latest[setting].noise = _noise(block, source)
            comments = []
        elif title.startswith("dscr"):
            described |= _described_temperature(block, source)
        elif block.rows and title != "acdata" and not _holds_data(block):
            source.warn(f"{quote(block.title)} is left out: it has no network, voltage or current")
        else:
            sheet = Sheet(block.title, block.line, described | block.variables, comments)
            _add_columns(sheet, block, source)
            sheets.append(sheet)
            latest[setting], comments = sheet, []
    if not sheets:
        raise source.nothing_to_read(name for block in blocks for name in block.columns)
    return to_points(sheets, dataset, source)


def _holds_data(block: MdifBlock) -> bool:
    names = [name.lower() for name in block.columns]
    return bool(networks_in(names)) or "n21x" in names or any(map(is_electrical, names))


def _described_temperature(block: MdifBlock, source: SourceFile) -> dict[str, float]:
    """IC-CAP puts its variables in a DSCR block of one row."""
    found: dict[str, float] = {}
    for line, text in block.rows if len(block.rows) == 1 else ():
        for name, word in zip(block.columns, re.findall(r'"[^"]*"|\S+', text), strict=False):
            if name.lower() in TEMPERATURES:
                found |= parse_variable(name, word, source, line)
    return found


def _options(block: MdifBlock, source: SourceFile) -> OptionLine:
    """`# GHz S MA R 50`, or `# AC ( GHz S MA R 50 FC 1 0 )`."""
    if block.options is None:
        cause = "this block needs an option line, such as '# GHz S MA R 50'"
        raise source.error(cause, block.line)
    line, text = block.options
    text = " ".join(text.lower().split())
    if text.startswith(("ac(", "ac (")):
        text = text.partition("(")[2].removesuffix(")")
    text, converts, factors = text.partition(" fc ")
    if converts and [to_float(word.replace(",", ".")) for word in factors.split()] != [1, 0]:
        raise source.error(f"FC is {quote(factors)}, not 1 0, as for a frequency converter", line)
    options = parse_options(text, source, line)
    if not options.reference:
        raise source.error("the option line has no impedance after R", line)
    return options


def _table(block: MdifBlock, source: SourceFile) -> tuple[Real, list[int]]:
    """A row may go on over several lines, but each begins on a new one."""
    width = sum(2 if kind == "complex" else 1 for kind in block.columns.values())
    if block.rows and not width:
        raise source.error("this block needs a '%' line of column names", block.line)
    rows = block.rows
    if "string" in block.columns.values():
        rows = [(line, _QUOTED.sub(" 0 ", text)) for line, text in rows]
    decimal_comma = has_decimal_commas(text for _, text in rows)
    table: list[list[float]] = []
    lines, layout, first_layout = [], list[int](), None
    for line, text in rows:
        if not layout:
            table.append([])
            lines.append(line)
        values = parse_row(text, source, line, decimal_comma)
        table[-1] += values
        layout.append(len(values))
        if len(table[-1]) >= width:
            # Rows break alike, so two short ones cannot pass for one.
            if len(table[-1]) > width or layout != (first_layout or layout):
                break
            first_layout, layout = layout, []
    if layout:
        found = sum(layout[:-1] or layout) if sum(layout) >= width else sum(layout)
        cause = f"this row has {found} numbers, and the columns need {width}; is it cut or damaged?"
        raise source.error(cause, lines[-1])
    return np.array(table).reshape(len(lines), width), lines


def _in_hertz(frequency: Real, options: OptionLine) -> Real:
    return np.array([scaled(value, HERTZ[options.unit]) for value in frequency.tolist()])


def _add_columns(sheet: Sheet, block: MdifBlock, source: SourceFile) -> None:
    halves = {match.group(1, 2, 3): n for n in block.columns if (match := _HALF.fullmatch(n))}
    if (ports := max((int(i) for key in halves for i in key[:2]), default=2)) != 2:
        raise source.wrong_ports(ports, block.line)
    table, sheet.lines = _table(block, source)
    stated = block.options or (halves and block.rows)
    options = _options(block, source) if stated else _GENERALISED
    sheet.reference, parts = options.reference, iter(table.T)
    for name, kind in block.columns.items():
        first = next(parts)
        if kind == "complex":
            sheet.columns[name] = to_complex(first, next(parts), options.form)
        elif kind == "real":
            is_axis = name.lower() in FREQUENCIES
            sheet.columns[name] = _in_hertz(first, options) if is_axis else first
    for i, j in {key[:2] for key in halves}:
        x, y = (sheet.column(f"n{i}{j}{part}", f"n{i}_{j}{part}") for part in "xy")
        if x is not None and y is not None:
            entry = to_complex(x.real, y.real, options.form)
            sheet.columns[f"{options.kind.upper()}[{i},{j}]"] = entry
    if halves and options.kind != "s" and options.reference != (1,):
        sheet.normalised = True
        source.warn(f"{options.kind.upper()} is taken as normalised to R, as in Touchstone 1")


def _noise(block: MdifBlock, source: SourceFile) -> tuple[Real, Complex]:
    options = _options(block, source)
    names = ["f" if name.lower() in FREQUENCIES else name.lower() for name in block.columns]
    if sorted(names) != sorted(_NOISE) or set(block.columns.values()) != {"real"}:
        raise source.error("an NDATA block needs the columns F nfmin n11x n11y rn", block.line)
    resistance = options.reference[0].real
    if options.kind != "s" or options.reference[0].imag:
        cause = "noise data needs Γopt as S, against a real reference impedance"
        raise source.error(cause, block.line)
    table, lines = _table(block, source)
    frequency, nfmin, x, y, rn = (table[:, names.index(name)] for name in _NOISE)
    frequency, gamma = _in_hertz(frequency, options), to_complex(x, y, options.form)
    kept, lines = ascending(frequency, lines, source)
    with np.errstate(all="ignore"):
        columns = [frequency, nfmin, np.abs(gamma), np.angle(gamma, deg=True), rn * resistance]
    return to_noise(np.column_stack(columns)[kept], lines, resistance, source)
