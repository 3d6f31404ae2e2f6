"""The HBT's circuits: a hybrid π, and that of a real device.

The share `cbc_outer` of cbc starts at the outer base.
"""

from functools import partial
from typing import Any

from labctl.circuits.netlist import (
    LEAD,
    Capacitor,
    Conductance,
    Inductor,
    Netlist,
    Parameter,
    Reported,
    Resistor,
    Values,
    netlist_with,
)

NETLIST = Netlist(
    ("base", "collector", "emitter"),
    [
        Inductor("lb", "base", "bl", optional=True),
        Inductor("lc", "collector", "cl", optional=True),
        Inductor("le", "emitter", "el", optional=True),
        Resistor("rbx", "bl", "bx", optional=True),
        Resistor("rbi", "bx", "bi"),
        Resistor("rc", "cl", "ci"),
        Resistor("re", "el", "ei"),
        Conductance("gbe", "bi", "ei"),
        Capacitor("cbe", "bi", "ei"),
        Capacitor("cbci", "bi", "ci", value="cbc * 1-cbc_outer"),
        Capacitor("cbcx", "bx", "ci", value="cbc * cbc_outer", optional=True),
        Conductance("gm", "ci", "ei", control=("bi", "ei"), delay="tau"),
        Conductance("go", "ci", "ei", optional=True),
        Capacitor("ccs", "ci", "substrate", optional=True),
        Resistor("rsub", "substrate", "emitter", optional=True),
    ],
    sources=(("bi", "ei"), ("ci", "ei")),
    limits={
        "rbi": Parameter(3.0, 0, 1e5),
        "re": Parameter(1.0, 0, 1e4),
        "rc": Parameter(5.0, 0, 1e5),
        "gm": Parameter(1e-4, 0, 1e3),
        "gbe": Parameter(1e-5, 0, 1e2),
        "cbe": Parameter(1e-15, 0, 1e-7),
        "cbc": Parameter(1e-16, 0, 1e-8),
        "tau": Parameter(1e-12, 0, 1e-8),
        "rbx": Parameter(3.0, 0, 1e5),
        "cbc_outer": Parameter(1.0, 0, 1),
        "go": Parameter(1e-4, 0, 1e2),
        "ccs": Parameter(5e-15, 0, 1e-8),
        "rsub": Parameter(100.0, 0, 1e6),
        "lb": Parameter(1e-11, 0, 1e-7),
        "lc": Parameter(1e-11, 0, 1e-7),
        "le": Parameter(3e-12, 0, 1e-7),
    },
    reported={
        # The fit moves rbi and rbx, so that plain bounds keep both positive.
        "rbi": Reported(
            "rb",
            "ohm",
            lambda p: p["rbi"] + p.get("rbx", 0.0),
            lambda e: e["rb"] - e.get("rbx", 0.0),
        )
    },
)
COLUMN = {name: k for k, name in enumerate(NETLIST.parameters)}

# Self-heating can make go negative, and avalanche gbe.
SIGNED_CONDUCTANCE = Parameter(1e-4, -1e2, 1e2)


def _cbc(p: Values) -> Any:
    return p["cbci"] + p["cbcx"] + p["cbco"] + p["cbcm"]


FULL_NETLIST = Netlist(
    NETLIST.pins,
    [
        Inductor("lb", "base", "bl"),
        Inductor("lc", "collector", "cl"),
        Inductor("le", "emitter", "el"),
        Resistor("rbx", "bl", "bx"),
        Resistor("rbi", "bx", "bi"),
        Capacitor("crbi", "bx", "bi"),
        Resistor("rc", "cl", "ci"),
        Resistor("re", "el", "ei"),
        Conductance("gbe", "bi", "ei"),
        Capacitor("cbei", "bi", "stored"),
        Resistor("ri", "stored", "ei", noiseless=True),
        Capacitor("cbex", "bx", "ei"),
        Capacitor("cbeo", "bl", "el"),
        Capacitor("cbci", "bi", "ci"),
        Capacitor("cbcx", "bx", "ci"),
        Capacitor("cbco", "bl", "ci"),
        Capacitor("cbcm", "bl", "cl"),
        Conductance("gbc", "bi", "ci"),
        Conductance("gm", "ci", "ei", control=("bi", "ei"), delay="tau"),
        Conductance("go", "ci", "ei"),
        # The output conductance that heat adds, which is too slow to follow above a corner.
        Resistor("rheat", "ci", "heat", noiseless=True),
        Inductor("lheat", "heat", "ei"),
        Capacitor("ccs", "ci", "substrate"),
        Resistor("rsub", "substrate", "el"),
        Capacitor("csub", "substrate", "el"),
    ],
    sources=NETLIST.sources,
    limits=dict.fromkeys(("lb", "lc", "le"), LEAD)
    | dict.fromkeys(("go", "gbe"), SIGNED_CONDUCTANCE),
    reported={
        **NETLIST.reported,
        "cbei": Reported(
            "cbe",
            "F",
            lambda p: p["cbei"] + p["cbex"] + p["cbeo"],
            lambda e: e["cbe"] - e["cbex"] - e["cbeo"],
        ),
        "cbci": Reported(
            "cbc", "F", _cbc, lambda e: e["cbc"] * (1 - e["cbc_outer"]) - e["cbco"] - e["cbcm"]
        ),
        "cbcx": Reported(
            "cbc_outer", "1", lambda p: p["cbcx"] / _cbc(p), lambda e: e["cbc"] * e["cbc_outer"]
        ),
    },
)

netlist_of = partial(netlist_with, NETLIST, FULL_NETLIST)
