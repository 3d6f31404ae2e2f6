"""An amplifier or a passive part: any two-port that is measured as it is, with no circuit."""

import numpy as np

from labctl.columns import NOISE, POINTS, Cell, Column, Group, Shown, plain
from labctl.devices.terminals import Kind, Terminal, Terminals
from labctl.twoport.matrix import Complex, Real, det, unpack
from labctl.twoport.parameters import db

_SHOWN = Shown.PLOT | Shown.MAP | Shown.NOTEBOOK
COLUMNS = (
    Column(
        "gain_db", "dB", "Gain", NOISE, Group.NOISE_PARAMETER, "Gain", _SHOWN, Cell("gain/dB", 1, 2)
    ),
    Column("s21_db", "dB", "S_21", POINTS, Group.GAIN, "Gain", _SHOWN, Cell("S21/dB", 1, 2)),
    Column("s11_db", "dB", "|S_11|", POINTS, Group.GAIN, cell=Cell("S11/dB", 1, 1)),
    Column("s22_db", "dB", "|S_22|", POINTS, Group.GAIN, cell=Cell("S22/dB", 1, 1)),
    Column("idd", "A", "I_DD", POINTS, Group.BIAS, "", Shown.NOTEBOOK, Cell("IDD/mA", 1e3, 3)),
    *plain("dB", "s12_db"),
    *plain("1", "stability_k"),
    *plain("K", "noise_temperature", NOISE),
)


class TwoPortKind(Kind):
    """A sequence may bias any of its terminals, or none."""

    name, title, simulated_as = "twoport", "Two-port", "amplifier"
    terminals = Terminals(Terminal("input", "v_in", "i_in"), Terminal("output", "v_out", "i_out"))
    auxiliary = (Terminal("supply", "vdd", "idd"),)
    across = "v_across"


TWO_PORT = TwoPortKind()


def figures(s: Complex) -> dict[str, Real]:
    """Of S at one frequency. K is Rollett's."""
    s11, s12, s21, s22 = unpack(s)
    k = (1 - abs(s11) ** 2 - abs(s22) ** 2 + abs(det(s)) ** 2) / (2 * abs(s12 * s21))
    named = {"s21_db": s21, "s11_db": s11, "s22_db": s22, "s12_db": s12}
    return {name: db(np.abs(entry) ** 2) for name, entry in named.items()} | {"stability_k": k}
