"""The columns of results. Each is declared once: here, or with its kind of device."""

import re
from collections.abc import Iterable
from enum import Enum, Flag, auto
from typing import NamedTuple

POINTS, NOISE = "summary", "noise"  # the tables of points.csv and noise.csv
SHOWN_FREQUENCY = 10e9  # where one noise frequency stands for all, it is the nearest to this


class Group(Enum):
    """What a column is about. Lists of columns are in this order."""

    BIAS, CONDITION, GAIN, ELEMENT, NOISE_PARAMETER, SOURCE, CORRELATION, OTHER = range(8)


class Shown(Flag):
    """Where a column appears, beyond the exports."""

    NOWHERE = 0
    PLOT = auto()  # the report draws it against bias
    MAP = auto()  # and offers it as a wafer map
    SCALING = auto()  # and draws it against size
    BUDGET = auto()  # its uncertainty is broken down in budget.csv
    FORECAST = auto()  # `labctl check` predicts its uncertainty
    NOTEBOOK = auto()  # a `Run` shows its range


class Cell(NamedTuple):
    """A column in the terminal's table. With no `scale` it is written with an exponent."""

    heading: str
    scale: float | None
    decimals: int


class Column(NamedTuple):
    """One result, with all that any table, plot or file needs to know of it."""

    name: str
    unit: str
    symbol: str = ""  # with an underscore before its subscript, as in C_gs
    table: str = POINTS
    group: Group = Group.OTHER
    title: str = ""  # of its plots
    shown: Shown = Shown.NOWHERE
    cell: Cell | None = None


_declared: dict[tuple[str, str], Column] = {}
_units: dict[str, str] = {}


def declare(columns: Iterable[Column]) -> None:
    """Make columns known. Kinds of device may share one: the first to show it says how."""
    for column in columns:
        if _units.setdefault(column.name, column.unit) != column.unit:
            raise ValueError(f"'{column.name}' is in {_units[column.name]}, not {column.unit}")
        first = _declared.get(key := (column.table, column.name), column)
        _declared[key] = first if first.shown or not column.shown else column


def plain(unit: str, names: str, table: str = POINTS) -> list[Column]:
    """Columns of one unit that are only exported."""
    return [Column(name, unit, table=table) for name in names.split()]


def declared(shown: Shown = Shown.NOWHERE, table: str | None = None) -> list[Column]:
    """The columns that appear there, by group."""
    found = (c for c in _declared.values() if shown in c.shown and table in (None, c.table))
    return sorted(found, key=lambda column: column.group.value)


def unit_of(name: str) -> str:
    """Of a declared column, one that is named after it, or another tool's voltage or current."""
    name = (
        name
        if name in _units
        else name.removesuffix("_sigma")
        .removesuffix("_spot")
        .removesuffix("_raw")
        .removesuffix("_terminal")
    )
    if name.endswith("_reached"):
        return "dB" if "_db" in name else "1"
    if name in _units or name.startswith("share_"):
        return _units.get(name, "1")
    if re.fullmatch(r"[vi][a-z]{1,3}\d?(_set|_target)?", name):
        return "V" if name[0] == "v" else "A"
    return "unknown"


def _gain(name: str, symbol: str, heading: str) -> Column:
    shown = Shown.MAP | Shown.BUDGET | Shown.FORECAST | Shown.NOTEBOOK
    return Column(name, "Hz", symbol, POINTS, Group.GAIN, "", shown, Cell(heading, 1e-9, 1))


def _noise(name: str, unit: str, symbol: str, shown: Shown, cell: Cell | None) -> Column:
    return Column(name, unit, symbol, NOISE, Group.NOISE_PARAMETER, "", shown, cell)


_TRACED = Shown.PLOT | Shown.BUDGET
_MAIN = _TRACED | Shown.MAP | Shown.FORECAST
declare(
    [
        Column("point", "1", "Point"),
        Column("frequency", "Hz", "Frequency", NOISE),
        Column("temperature", "K", "Temperature", group=Group.CONDITION, shown=Shown.NOTEBOOK),
        Column("length", "m", "Length"),
        Column("finger_width", "m", "Finger width"),
        Column("fingers", "1", "Fingers"),
        *plain("1", "wafer die_column die_row subsite fit_error full_circuit s_averages"),
        Column("cold_points", "1"),
        *plain("s", "noise_time"),
        *plain("Hz", "spot_frequency"),
        *plain("text", "flags error"),
        _gain("ft", "f_T", "fT/GHz"),
        _gain("fmax", "f_max", "fmax/GHz"),
        _noise("nfmin_db", "dB", "NF_min", _MAIN, Cell("NFmin/dB", 1, 2)),
        _noise("nfmin_db_sigma", "dB", "", Shown.NOWHERE, Cell("+-", 1, 2)),
        _noise("nf50_db", "dB", "NF_50", Shown.PLOT | Shown.MAP, Cell("NF50/dB", 1, 2)),
        _noise("nf50_db_sigma", "dB", "", Shown.NOWHERE, Cell("+-", 1, 2)),
        _noise("rn", "ohm", "R_n", _MAIN, Cell("Rn/ohm", 1, 1)),
        _noise("gamma_opt_mag", "1", "", Shown.NOWHERE, Cell("|Gopt|", 1, 2)),
        _noise("gamma_opt_deg", "deg", "", Shown.NOWHERE, Cell("deg", 1, 0)),
        _noise("ga_db", "dB", "G_a", Shown.PLOT | Shown.MAP, None),
        Column("c_real", "1", "Re c", NOISE, Group.CORRELATION, shown=Shown.PLOT),
        Column("c_imag", "1", "Im c", NOISE, Group.CORRELATION, "", _TRACED, Cell("Im c", 1, 2)),
        *plain("text", "quantity source", "budget"),
        *plain("1", "share", "budget"),
        *plain("that of the quantity", "sigma repeatability total", "budget"),
        *plain("text", "method", "methods"),
        *plain("text", "form parameter", "laws"),
        *plain("that of the quantity", "value", "laws"),
    ]
)
