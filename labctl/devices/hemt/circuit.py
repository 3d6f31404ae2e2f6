"""The standard small-signal circuit of a FET on an insulating substrate, and its start values."""

from collections.abc import Mapping

import numpy as np

from labctl.circuits.netlist import (
    LEAD,
    Capacitor,
    Conductance,
    Inductor,
    Netlist,
    Parameter,
    Reported,
    Resistor,
)
from labctl.twoport.convert import s_to_y
from labctl.twoport.matrix import Complex, Real, inv, mul, pack, unpack

NETLIST = Netlist(
    ("gate", "drain", "source"),
    [
        Capacitor("cpg", "gate", "source", optional=True),
        Capacitor("cpd", "drain", "source", optional=True),
        Inductor("lg", "gate", "gl"),
        Inductor("ld", "drain", "dl"),
        Inductor("ls", "source", "sl"),
        Resistor("rg", "gl", "gi"),
        Resistor("rd", "dl", "di"),
        Resistor("rs", "sl", "si"),
        Capacitor("cgs", "gi", "channel"),
        Resistor("ri", "channel", "si", noiseless=True),  # its noise is the gate temperature's
        Conductance("ggs", "gi", "si", optional=True),
        Capacitor("cgd", "gi", "overlap"),
        Resistor("rgd", "overlap", "di", optional=True),
        Conductance("rds", "di", "si", value="gds"),
        Capacitor("cds", "di", "si"),
        Conductance("gm", "di", "si", control=("gi", "channel"), delay="tau"),
    ],
    sources=(("gi", "si"), ("di", "si")),
    limits={
        "gm": Parameter(1e-3, -1e3, 1e3, tolerance=0.05),
        "cgs": Parameter(1e-15, 0, 1e-8, tolerance=0.05),
        "cgd": Parameter(1e-15, 0, 1e-8, tolerance=0.05),
        "gds": Parameter(1e-4, 1e-12, 1e3),
    }
    | dict.fromkeys(("lg", "ld", "ls"), LEAD),
    reported={
        "gds": Reported(
            "rds",
            "ohm",
            lambda p: 1 / np.maximum(p["gds"], 1e-300),
            lambda e: 1 / np.maximum(e["rds"], 1e-9),
        )
    },
)

_LOW = 0.4  # the share of the band in which the leads hardly show


@np.errstate(all="ignore")
def starts(
    netlist: Netlist, omega: Real, s: Complex, known: Mapping[str, float], count: int
) -> dict[str, Real]:
    """Dambrine's direct extraction, behind guesses of the resistances that spread over 100 to 1."""
    low = slice(max(4, round(_LOW * len(omega))))
    y, w = s_to_y(np.moveaxis(s, -1, 0))[low], omega[low]
    spread = 10 ** (2 * ((0.5 + np.sqrt([2, 3, 5, 7]) * np.arange(count)[:, None]) % 1) - 1)
    series = np.clip(np.nan_to_num(np.nanmedian((1 / (y[:, 0, 0] + y[:, 0, 1])).real)), 1, 300)
    most = 0.5 / np.nanmax(np.abs(y[:, 1, 0]))  # more in the source would leave no such gain
    guessed = {
        "rg": 0.3 * series * spread[:, :1],
        "rs": np.minimum(0.2 * series * spread[:, 1:2], most),
        "rd": np.minimum(0.2 * series * spread[:, 2:3], most),
    }
    rg, rs, rd = (known.get(name, own) + 0 * own for name, own in guessed.items())
    y11, y12, y21, y22 = unpack(mul(inv(np.eye(2) - mul(y, pack(rg + rs, rs, rs, rd + rs))), y))

    def typical(values: Real) -> Real:
        return np.nan_to_num(np.nanmedian(values, axis=-1, keepdims=True))

    gate, gain = 1 / (y11 + y12), y21 - y12
    cgs = np.abs(typical(-1 / (w * gate.imag)))
    found = {"rg": rg, "rs": rs, "rd": rd, "cgs": cgs, "cgd": typical(-y12.imag / w)}
    found |= {"ri": np.maximum(typical(gate.real), 0.1 * series), "gm": typical(np.abs(gain))}
    found |= {"tau": typical(-np.angle(gain) / w) / 2, "gds": typical((y22 + y12).real)}
    found |= {"cds": typical((y22 + y12).imag / w), "rgd": series * spread[:, 3:]}
    found |= dict.fromkeys(("cpg", "cpd"), 0.1 * cgs * spread[:, 3:])
    limits = {name: own for name, own in netlist.parameters.items() if name in found}
    return {name: np.clip(found[name], own.lower, own.upper) for name, own in limits.items()}
