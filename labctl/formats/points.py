"""The sheets of an MDIF or CITI file as bias points."""

import numpy as np

from labctl.formats.bias import has_current, is_electrical, read_conditions, with_terminal_voltages
from labctl.formats.imported import Imported, SourceFile, quote
from labctl.formats.limits import MAX_NAMES, MAX_POINTS, check_count
from labctl.formats.normalise import check_network, noise_of, report_empty
from labctl.formats.numbers import ascending, typical
from labctl.formats.sheets import FREQUENCIES, Network, Sheet, choose
from labctl.formats.variables import KELVIN
from labctl.records import Measurement
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.normalise import to_s


def to_points(sheets: list[Sheet], dataset: str | None, source: SourceFile) -> Imported:
    conditions = _conditions(sheets, source)
    check_count(len(set().union(*conditions.values())), MAX_NAMES, "variables", source)
    # Titles that share a bias, as DATA and MEMORY do, cannot be the points of one sweep.
    titled = {(sheet.title.lower(), frozenset(own.items())) for sheet, own in conditions.items()}
    by_title = len({bias for _, bias in titled}) < len(titled)
    name, networks = choose(sheets, by_title, dataset, source)
    if not networks:
        return Imported(_dc_points(conditions, source), source.warnings)

    titles, points, empty = {sheet.title for sheet in networks}, [], []
    for sheet, own in conditions.items():
        if sheet not in networks and (sheet.lines or sheet.title not in titles):
            source.warn(f"{quote(sheet.title)} is left out where it does not hold {quote(name)}")
            continue
        network = _network(sheet, networks[sheet], source) if sheet.lines else None
        if network is None:
            empty.append(sheet.line)
        columns = _bias_columns(sheet, networks[sheet]) if sheet.lines else {}
        measured = {key: typical(values) for key, values in columns.items()}
        points.append(_point(own | measured, network, () if network else ("no_s_parameters",)))
    report_empty(f"{name} is empty or all zeros", empty, len(points), source)
    if len({frozenset(sheet.variables) for sheet in networks}) > 1:
        source.warn("the blocks do not all have the same variables")
    return Imported(points, source.warnings, dataset=name)


def _conditions(sheets: list[Sheet], source: SourceFile) -> dict[Sheet, dict[str, float]]:
    """Variables outrank comments. The first comments serve for what no later ones state."""
    read: dict[tuple[tuple[int, str], ...], dict[str, float]] = {}
    for comments in (tuple(sheet.comments) for sheet in sheets):
        if comments not in read:
            bias, temperature = read_conditions(comments, source)
            read[comments] = bias | ({KELVIN: temperature} if temperature else {})
    first = read.pop(tuple(sheets[0].comments))
    restated = set[str]().union(*(own for comments, own in read.items() if comments))
    common = {name: value for name, value in first.items() if name not in restated}
    conditions = {}
    for sheet in sheets:
        stated = read.get(tuple(sheet.comments), first) | common
        own = with_terminal_voltages(sheet.variables)
        conditions[sheet] = own | {name: v for name, v in stated.items() if name not in own}
    return conditions


def _point(
    values: dict[str, float], network: TwoPort | None = None, flags: tuple[str, ...] = ()
) -> Measurement:
    bias = with_terminal_voltages(values)
    temperature = bias.pop(KELVIN, None)
    return Measurement(bias, network, temperature=temperature, flags=flags)


def _bias_columns(sheet: Sheet, network: Network | None = None) -> dict[str, Real]:
    """Voltages and currents, bare or named as the network is: `OUT.Id.m` goes with `OUT.S.m`."""
    prefix, suffix = (network.prefix, network.suffix) if network else ("", "")
    names = ((n.lower().removeprefix(prefix).removesuffix(suffix), n) for n in sheet.columns)
    return {
        name: sheet.columns[column].real
        for name, column in names
        if is_electrical(name) and not sheet.columns[column].imag.any()
    }


def _dc_points(conditions: dict[Sheet, dict[str, float]], source: SourceFile) -> list[Measurement]:
    check_count(sum(len(sheet.lines) for sheet in conditions), MAX_POINTS, "points", source)
    points = []
    for sheet, own in conditions.items():
        columns = _bias_columns(sheet)
        if columns and has_current((*columns, *own)):
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            points += [_point(own | dict(zip(columns, row, strict=True))) for row in rows]
    if not points:
        raise source.nothing_to_read(name for sheet in conditions for name in sheet.columns)
    return points


def _network(sheet: Sheet, network: Network, source: SourceFile) -> TwoPort | None:
    if len(network.entries) == 1 or network.ports != 2:
        raise source.wrong_ports(1 if len(network.entries) == 1 else network.ports, sheet.line)
    entries = []
    for i, j in ((1, 1), (1, 2), (2, 1), (2, 2)):
        column = network.entries.get((i, j))
        if column is None or not np.iscomplexobj(sheet.columns[column]):
            state = "is missing" if column is None else "has no phase"
            cause = f"a two-port needs four complex entries, and {network.name}[{i},{j}] {state}"
            raise source.error(cause, sheet.line)
        entries.append(sheet.columns[column])
    if (frequency := sheet.column(*FREQUENCIES)) is None:
        raise source.error("this network has no column named freq or F", sheet.line)
    order = np.argsort(frequency.real, kind="stable")
    kept, lines = ascending(frequency.real[order], [sheet.lines[i] for i in order], source)
    frequency = frequency.real[order := order[kept]]
    matrix = np.column_stack(entries).reshape(-1, 2, 2)[order]
    if not matrix.any():
        return None
    reference = _reference(sheet, network.prefix, source)[order]
    s = to_s(matrix, network.kind, reference, normalised=sheet.normalised)
    check_network(s, lines, source)

    noise = [sheet.column(network.prefix + name) for name in ("nfmin", "sopt", "rn")]
    nfmin, gamma, rn = noise
    if sheet.noise or nfmin is None or gamma is None or rn is None:
        if not sheet.noise and any(column is not None for column in noise):
            source.warn("the noise is left out: it needs the columns NFmin, Sopt and Rn")
        return TwoPort(frequency, s, *(sheet.noise or ()))
    if np.any(reference[:, 0] != (resistance := float(reference[0, 0].real))):
        raise source.error("noise data needs one real reference impedance", sheet.line)
    return TwoPort(
        frequency,
        s,
        *noise_of(frequency, [nfmin[order], gamma[order], rn[order]], lines, resistance, source),
    )


def _reference(sheet: Sheet, prefix: str, source: SourceFile) -> Complex:
    """(row, port)"""
    reference = np.empty((len(sheet.lines), 2), dtype=complex)
    reference[:] = sheet.reference
    for port in (1, 2):
        if (column := sheet.column(f"{prefix}portz[{port}]", f"{prefix}portz({port})")) is not None:
            reference[:, port - 1] = column
    if not (usable := (np.isfinite(reference) & (reference.real > 0)).all(axis=1)).all():
        cause = "PortZ is not a positive reference impedance"
        raise source.error(cause, sheet.lines[int(np.argmin(usable))])
    return reference
