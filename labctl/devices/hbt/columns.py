"""The HBT's results."""

from labctl.columns import NOISE, POINTS, Cell, Column, Group, Shown, plain
from labctl.devices.columns import TRANSCONDUCTANCE, element, source

MODELS = {
    "model": "fitted sources",
    "spice": "SPICE",
    "crowding": "SPICE with crowding",
    "van_vliet": "van Vliet",
    "transport": "transport",
}

_MAIN = Shown.PLOT | Shown.BUDGET | Shown.FORECAST

COLUMNS = (
    TRANSCONDUCTANCE,
    element("cbe", "F", _MAIN, "Base–emitter capacitance", Cell("Cbe/fF", 1e15, 1)),
    element("cbc", "F", Shown.PLOT, "Base–collector capacitance"),
    element(
        "rb",
        "ohm",
        Shown.MAP | Shown.SCALING | Shown.BUDGET | Shown.FORECAST,
        cell=Cell("Rb/ohm", 1, 1),
    ),
    source("sic", "S_ic", NOISE, _MAIN | Shown.MAP, "Collector noise"),
    source("sib", "S_ib", NOISE, _MAIN, "Base noise"),
    source("sic", "S_ic", POINTS, Shown.BUDGET | Shown.NOTEBOOK),
    source("sib", "S_ib", POINTS, Shown.NOWHERE),
    Column("tau_n", "s", "τ_n", group=Group.SOURCE, shown=Shown.BUDGET | Shown.NOTEBOOK),
    Column("high_injection_factor", "1"),
    *plain("1", "high_injection_factor gamma_opt_cost_y", NOISE),
    *plain("ohm", "rn_cost_y", NOISE),
    *plain("dB", "nfmin_cost_y_db", NOISE),
    Column("rb_h11", "ohm"),
    Column("rn_shot", "ohm"),
    Column("nf50_shot_db", "dB"),
    Column("sib_rise", "1", group=Group.ELEMENT),
    Column("rth", "K/W", group=Group.ELEMENT),
    Column("heating", "K", group=Group.ELEMENT),
)
