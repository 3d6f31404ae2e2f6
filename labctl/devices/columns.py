"""Declaring the columns that kinds of device have alike."""

from collections.abc import Iterator

from labctl import columns
from labctl.columns import NOISE, POINTS, Cell, Column, Group, Shown
from labctl.devices.terminals import Kind


def element(
    name: str, unit: str, shown: Shown = Shown.NOWHERE, title: str = "", cell: Cell | None = None
) -> Column:
    """An element of the circuit. If it is plotted, a point is flagged where it is undetermined."""
    symbol = f"{name[0] if unit == 'S' else name[0].upper()}_{name[1:]}"
    return Column(name, unit, symbol, POINTS, Group.ELEMENT, title, shown, cell)


TRANSCONDUCTANCE = element("gm", "S", ~Shown.NOWHERE, "Transconductance", Cell("gm/mS", 1e3, 2))


def source(name: str, symbol: str, table: str, shown: Shown, title: str = "") -> Column:
    """The density of an intrinsic noise current, at each frequency or over the band."""
    cell = Cell(name, None, 2) if table == NOISE else None
    return Column(name, "A^2/Hz", symbol, table, Group.SOURCE, title, shown, cell)


def bias(kind: Kind) -> Iterator[Column]:
    """The measured bias, and the levels that were asked for."""
    control, output = kind.terminals
    for name, unit, cell in (
        (control.voltage, "V", Cell(f"{control.voltage.upper()}/V", 1, 3)),
        (output.voltage, "V", Cell(f"{output.voltage.upper()}/V", 1, 3)),
        *((t.voltage, "V", Cell(f"{t.voltage.upper()}/V", 1, 3)) for t in kind.auxiliary),
        (output.current, "A", Cell(f"{output.current.upper()}/mA", 1e3, 3)),
        *((t.current, "A", None) for t in (control, *kind.auxiliary)),
    ):
        symbol, shown = (
            f"{name[0]}_{name[1:].lstrip('_')}".upper(),
            Shown.NOTEBOOK if cell else Shown.NOWHERE,
        )
        yield Column(name, unit, symbol, group=Group.BIAS, shown=shown, cell=cell)
        yield from columns.plain(unit, f"{name}_set {name}_target")
