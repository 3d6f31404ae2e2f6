"""The MOSFET's small-signal circuits: figure 1 of Chen et al. 2001, and that of a real device."""

from functools import partial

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
    netlist_with,
)

NETLIST = Netlist(
    ("gate", "drain", "source"),
    [
        Resistor("rg", "gate", "gi"),
        Resistor("rd", "drain", "di"),
        Resistor("rs", "source", "si"),
        Capacitor("cgs", "gi", "channel"),
        Resistor("ri", "channel", "si", noiseless=True),  # its noise is the induced gate noise
        Capacitor("cgd", "gi", "overlap"),
        Resistor("rgd", "overlap", "di", optional=True),
        Conductance("rds", "di", "si", value="gds"),
        Conductance("gm", "di", "si", control=("gi", "channel"), delay="tau"),
        Capacitor("cgb", "gi", "body", optional=True),
        Capacitor("cdb", "di", "body"),
        Capacitor("csb", "si", "body"),
        Resistor("rdb", "body", "source"),
    ],
    sources=(("gi", "si"), ("di", "si")),
    limits={
        "rg": Parameter(3.0, 0, 1e5, tolerance=0.25),
        "rs": Parameter(3.0, 0, 1e5),
        "rd": Parameter(3.0, 0, 1e5),
        "ri": Parameter(10.0, 0, 1e6),
        "gds": Parameter(1e-4, 1e-12, 1e3),
        "gm": Parameter(1e-3, -1e3, 1e3, tolerance=0.05),
        "tau": Parameter(1e-12, 0, 1e-8),
        "cgs": Parameter(1e-15, 0, 1e-8, tolerance=0.05),
        "cgd": Parameter(1e-15, 0, 1e-8, tolerance=0.05),
        "cdb": Parameter(1e-15, 0, 1e-8),
        "csb": Parameter(1e-14, 0, 1e-8),
        "rdb": Parameter(10.0, 0, 1e6),
        "cgb": Parameter(1e-15, 0, 1e-8),
        "rgd": Parameter(10.0, 0, 1e6),
    },
    reported={
        # The fit takes gds, which stays finite and keeps its slope as the channel turns off.
        "gds": Reported(
            "rds",
            "ohm",
            lambda p: np.where(p["gds"] > 0, 1 / np.maximum(p["gds"], 1e-300), np.inf),
            lambda e: 1 / np.maximum(e["rds"], 1e-9),
        )
    },
)

_GATE, _BACK_GATE = ("gi", "channel"), ("body", "channel")  # the voltages that control the channel
_SIGNED = Parameter(1e-15, -1e-8, 1e-8)

FULL_NETLIST = Netlist(
    NETLIST.pins,
    [
        Inductor("lg", "gate", "gl"),
        Inductor("ld", "drain", "dl"),
        Inductor("ls", "source", "sl"),
        Resistor("rg", "gl", "gi"),
        Resistor("rd", "dl", "di"),
        Resistor("rs", "sl", "si"),
        Capacitor("cgso", "gi", "si"),
        Capacitor("cgsi", "gi", "channel"),
        Resistor("ri", "channel", "si", noiseless=True),
        Capacitor("cgd", "gi", "drain_end"),
        Resistor("rid", "drain_end", "overlap", noiseless=True),  # as ri, where the channel is open
        Resistor("rgd", "overlap", "di", optional=True),
        Conductance("rds", "di", "si", value="gds"),
        Capacitor("cds", "di", "si"),
        Conductance("gm", "di", "si", control=_GATE, delay="tau"),
        Capacitor("cm", "si", "di", control=_GATE),
        Conductance("gmb", "di", "si", control=_BACK_GATE),
        Capacitor("cmb", "si", "di", control=_BACK_GATE),
        Capacitor("cgb", "gi", "body"),
        Capacitor("cmx", "si", "body", control=_GATE),
        Capacitor("cbs", "body", "channel"),
        Capacitor("cdb", "di", "db"),
        Capacitor("csb", "si", "sb"),
        Resistor("rbody", "body", "well"),
        Resistor("rjd", "db", "well"),
        Resistor("rjs", "sb", "well"),
        Resistor("rdb", "well", "sl"),
    ],
    sources=NETLIST.sources,
    limits=dict.fromkeys(("lg", "ld", "ls"), LEAD)
    | dict.fromkeys(("cds", "cm", "cmb", "cmx"), _SIGNED)
    | {name: NETLIST.parameters[name] for name in ("gm", "gds")},
    reported={
        **NETLIST.reported,
        "cgsi": Reported(
            "cgs", "F", lambda p: p["cgsi"] + p["cgso"], lambda e: e["cgs"] - e["cgso"]
        ),
    },
)

BODY = ("rbody", "rjd", "rjs", "rdb")  # the resistors of its body

netlist_of = partial(netlist_with, NETLIST, FULL_NETLIST)
