"""The MOSFET's results."""

from labctl.columns import NOISE, POINTS, Cell, Column, Group, Shown, plain
from labctl.devices.columns import TRANSCONDUCTANCE, element, source

MODELS = {
    "model": "fitted sources",
    "cui": "Cui",
    "van_der_ziel": "van der Ziel",
    "klaassen_prins": "Klaassen–Prins",
    "bsim4_charge": "BSIM4 charge",
    "bsim4_holistic": "BSIM4 holistic",
    "pospieszalski": "Pospieszalski",
}
COMPACT_MODELS = tuple(MODELS)[2:]  # those that predict the intrinsic sources

_ALL = Shown.PLOT | Shown.MAP | Shown.BUDGET | Shown.FORECAST


COLUMNS = (
    TRANSCONDUCTANCE,
    element("cgs", "F", _ALL, "Gate–source capacitance", Cell("Cgs/fF", 1e15, 1)),
    element("cgd", "F", Shown.PLOT, "Gate–drain capacitance", Cell("Cgd/fF", 1e15, 1)),
    element("rg", "ohm", Shown.MAP | Shown.SCALING | Shown.BUDGET),
    element("rds", "ohm"),
    source("sid", "S_id", NOISE, _ALL, "Channel noise"),
    source("sig", "S_ig", NOISE, Shown.PLOT | Shown.BUDGET | Shown.FORECAST, "Induced gate noise"),
    source("sid", "S_id", POINTS, Shown.BUDGET | Shown.NOTEBOOK, "Channel noise"),
    source("sig_at_10ghz", "S_ig(10 GHz)", POINTS, Shown.BUDGET | Shown.NOTEBOOK),
    Column("sid_body", "A^2/Hz"),
    Column("gmb_over_gm", "1", group=Group.ELEMENT),
    Column("gmb_over_gm_dc", "1"),
    Column("flicker_corner", "Hz", group=Group.ELEMENT),
    Column("sid_body", "A^2/Hz", "S_id,body", NOISE, title="Body's noise"),
    Column("sid_flicker", "A^2/Hz", "S_id,flicker", NOISE, title="Flicker noise"),
    Column("gamma_gm", "1", "γ_gm"),
    *plain("1", "c_imag sid_exponent sig_exponent cross_exponent gamma_gd0 delta epsilon"),
    *plain("1", "alpha gamma_ih ch_real ch_imag fukui_kf"),
    *plain("ohm", "h11_rg h11_rnqs"),
    *plain("F", "h11_cp h11_cgs"),
    *plain("Hz", "h11_f1 h11_f2"),
    Column("drain_temperature", "K"),
    Column("k_nf", "A/(m^0.5*Hz^1.5)"),
    Column("k_nf_rg", "1/Hz"),
    *(Column(f"sid_{name}", "A^2/Hz") for name in COMPACT_MODELS),
    *plain("V^2/Hz", "svh", NOISE),
    *plain("A^2/Hz", "sih sig_from_rg sid_from_rg sig_from_bulk sid_from_bulk", NOISE),
    *plain("1", "ch_real ch_imag gamma_opt_cost_y gamma_opt_cost_h", NOISE),
    *plain("dB", "nfmin_cost_y_db nfmin_cost_h_db", NOISE),
    *plain("ohm", "rn_cost_y rn_cost_h", NOISE),
)
