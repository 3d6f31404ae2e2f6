import numpy as np
import pytest

from devices import channel, nodal
from devices.nodal import BAND, CHEN, NAMES, K
from kinds import model_network, mosfet
from labctl.columns import unit_of
from labctl.devices.mosfet import h11, hybrid, predictions
from labctl.devices.mosfet.columns import COMPACT_MODELS
from labctl.devices.mosfet.conditions import completed
from labctl.errors import InputError
from labctl.twoport.convert import s_to_h
from labctl.twoport.correlation import ca_to_ch
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, db

CIRCUIT = {name: CHEN[name] for name in NAMES}
LAYOUT = {"length": 0.18e-6, "finger_width": 6e-6, "fingers": 10}
STATED = LAYOUT | {"gd0": 0.06, "vgs": 1.2, "vds": 1.0, "id": 0.015, "vth": 0.48}
GD0, CO, VGT = 5e-3, 1e-12, 0.8
LONG = {"gd0": GD0, "vth": 0.4, "vgs": 0.4 + VGT, "vds": 2, "id": GD0 * VGT / 2, "length": 1e-5}


def analysed(device, elements, temperature=300.0, conditions=STATED, weights=None):
    cy = mosfet.noise_sources(device, elements, temperature)
    return mosfet.figures(device, elements, cy, temperature, conditions, weights)


def nfmin(device):
    return db(ca_to_parameters(device.ca).fmin)


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.fixture(scope="module")
def long():
    device, elements = channel.saturated_device(GD0, CO, np.array([1e6, 2e6, 3e6]), 350.0)
    return device, *analysed(device, elements, 350.0, LONG | {"esat": 1e13})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gamma_gd0", 2 / 3),
        ("gamma_gm", 2 / 3),
        ("delta", 16 / 135),
        ("epsilon", 1 / 9),
        ("c_imag", 0.395),
        ("alpha", 4 / 3),
        ("gamma_ih", 0.6),
        ("ch_real", 0.25),
        ("fukui_kf", 1.633),
        ("sig_exponent", 2),
        ("cross_exponent", 1),
    ],
)
def test_long_channel_figures(long, name, value):
    assert long[1][name] == close(value, 1e-3)


def test_models_agree_on_a_long_channel(long):
    device, point, noise = long
    for name in ("van_der_ziel", "klaassen_prins", "bsim4_charge", "bsim4_holistic"):
        assert point[f"sid_{name}"] == close(point["sid"], 2e-3)
    assert noise["nfmin_db_van_der_ziel"] == close(nfmin(device), 1e-3)


def test_what_dropping_the_correlation_costs(long):
    # Fmin − 1 goes as √(1 − |c|²) in either form: Cui (6.44) and (6.48).
    _, _, noise = long
    excess = 10 ** (noise["nfmin_db_model"] / 10) - 1
    for form, c in (("y", 0.3953), ("h", 0.25)):
        without = 10 ** ((noise["nfmin_db_model"] + noise[f"nfmin_cost_{form}_db"]) / 10) - 1
        assert excess / without == close(np.sqrt(1 - c**2), 1e-3)


def test_charge_model_below_saturation():
    _, cy = channel.long_channel(GD0, CO, [1e3], 300, saturation=0.5)
    c = completed(LONG | {"vds": VGT / 2, "esat": 1e13, "ntnoi": 1.3})
    found = predictions.bsim4_charge({"rs": 0, "rd": 0}, c, 4 * K * 300)
    assert found[0, 1, 1].real == close(1.3 * cy[0, 1, 1].real, 1e-4)


@pytest.mark.parametrize("polarity", [1, -1])
def test_klaassen_prins_against_a_chain_of_sections(polarity):
    bias = {"vgs": 1.2, "vth": 0.4, "vds": 0.4, "id": 1e-3}
    c = LONG | {"length": 0.18e-6} | {name: polarity * value for name, value in bias.items()}
    found = predictions.klaassen_prins({"rs": 10, "rd": 20}, completed(c), 4 * K * 300)
    wanted = channel.velocity_saturated_sid(GD0, 0.79, 0.37, 4e6 * 0.18e-6, 300)
    assert found[0, 1, 1].real == close(wanted, 1e-4)


def test_holistic_gate_noise_is_that_of_a_source_resistance():
    # With θ = β and no gds, the voltage in the source lead is the only source.
    e = CIRCUIT | {"rds": 1e12, "tau": 0, "ri": 0, "rs": 0, "rd": 0}
    c = completed(LONG | {"rnoia": 0.5, "rnoib": 0.5, "esat": 1e13})
    f = np.array([1e9])
    found = predictions.bsim4_holistic(e, c, 4 * K * 300, hybrid.core(e, f))[0]
    carried = np.array([2j * np.pi * f[0] * e["cgs"], e["gm"]])
    wanted = 4 * K * 300 * 0.25 * (2 / GD0) * np.outer(carried, carried.conj())
    assert found == close(wanted, 1e-6)


def test_pospieszalski_device_is_recognised():
    # Built in H form: thermal noise of ri at the gate, and rds at 2500 K at the drain.
    e = CIRCUIT | dict.fromkeys(("rg", "rs", "rd", "cgd", "cdb", "csb", "rdb"), 0.0)
    f, sources = BAND[::8], np.diag([300 * e["ri"], 2500 / e["rds"]]) * 4 * K
    bare = model_network(mosfet, e, CHEN, f, 300)
    back = np.linalg.inv([[[1, -h[0, 0]], [0, -h[1, 0]]] for h in s_to_h(bare.s)])
    device = TwoPort(f, bare.s, f, back @ sources @ nodal.adjoint(back))
    point, noise = analysed(device, e)
    assert [point["alpha"], point["drain_temperature"]] == close([1, 2500], 1e-9)
    assert point["error_pospieszalski"] < 1e-9 < 0.1 < point["error_van_der_ziel"]
    assert noise["svh"] == close(ca_to_ch(device.ca, s_to_h(device.s))[:, 0, 0].real, 1e-9)
    assert np.abs([noise["ch_real"], noise["ch_imag"]]).max() < 1e-9


@pytest.mark.parametrize("temperature", [77.0, 290.0, 400.0])
def test_noise_equations_hold_for_their_own_circuit(temperature):
    e = CHEN | dict.fromkeys(("rs", "rd", "ri"), 1e-4) | {"rds": 1e9, "tau": 0, "cdb": 0}
    e |= {"sig_at_10ghz": 0, "temperature": temperature}
    device = nodal.mosfet(e, np.linspace(1e7, 3e7, 9))
    point, noise = analysed(device, {name: e[name] for name in NAMES}, temperature)
    wanted = ca_to_parameters(device.ca)
    gamma = noise["gamma_opt_mag_cui"] * np.exp(1j * np.radians(noise["gamma_opt_deg_cui"]))
    assert noise["nfmin_db_cui"] == close(nfmin(device), 2e-3)
    assert noise["rn_cui"] == close(wanted.rn, 1e-3)
    assert 1 - gamma == close(1 - wanted.gamma_opt, 1e-3)
    resistive = np.sqrt(e["rg"] * 60e-6 * temperature / K) / 290  # Cui (8.34) at 290 K
    assert point["k_nf_rg"] == close(point["k_nf"] * resistive, 1e-9)


def test_band_laws_give_back_the_device():
    device = nodal.mosfet(CHEN)
    point, noise = analysed(device, CIRCUIT)
    for name in ("sid", "sig_at_10ghz", "c_imag"):
        assert point[name] == close(CHEN[name], 1e-9)
    assert noise["nfmin_db_model"] == close(nfmin(device), 1e-9)
    missed = noise["nfmin_db_bsim4_charge"] - nfmin(device)
    assert point["error_bsim4_charge"] == close(np.sqrt(np.mean(missed**2)), 1e-9)
    assert "unknown" not in map(unit_of, [*point, *noise])
    lacking = {column.name for column in mosfet.columns} - {*NAMES, *point, *noise}
    of_the_full_circuit = {"sid_body", "sid_flicker", "flicker_corner", "gmb_over_gm"}
    assert lacking == {*of_the_full_circuit, "gmb_over_gm_dc"}


def test_exponents_show_other_laws():
    device = nodal.mosfet(CHEN)
    f = device.noise_frequency
    cy = nodal.intrinsic_noise(CHEN, f) * (f[:, None, None] / 1e10) ** [[-1, 0.4], [0.4, -0.3]]
    point, _ = mosfet.figures(device, CIRCUIT, cy, 300, {})
    found = [point[f"{name}_exponent"] for name in ("sid", "sig", "cross")]
    assert found == close([-0.3, 1, 1.4], 1e-6)


def test_weights_and_gaps_keep_bad_frequencies_out():
    device = nodal.mosfet(CHEN)
    device.ca[3] *= 2
    device.ca[7] = np.nan
    weights = np.full((20, 3), 1e46)
    weights[3], weights[5] = 1e30, np.nan
    point, _ = analysed(device, CIRCUIT, weights=weights)
    assert [point["sid"], point["c_imag"]] == close([CHEN["sid"], CHEN["c_imag"]], 1e-9)
    assert analysed(device, CIRCUIT)[0]["sid"] > 1.02 * CHEN["sid"]


def test_missing_conditions_give_nan_and_nothing_else_does():
    point, _ = analysed(nodal.mosfet(CHEN), CIRCUIT, conditions={})
    models = [f"{kind}_{name}" for kind in ("sid", "error") for name in COMPACT_MODELS[:4]]
    missing = {name for name, value in point.items() if np.isnan(value)}
    assert missing == {"gd0", "gamma_gd0", "delta", "k_nf", *models}
    point, noise = mosfet.figures(nodal.mosfet(CHEN), CIRCUIT, None, 300, STATED)
    assert (set(point), noise) == (
        {"gd0", *(f"h11_{n}" for n in ("rg", "rnqs", "cp", "cgs", "f1", "f2"))},
        {},
    )


@pytest.mark.parametrize("change", [{"gm": 0.0}, {"ri": 0.0}, {"cgs": 0.0}, {"rg": np.nan}])
def test_degenerate_circuits_give_no_infinity(change):
    point, noise = analysed(nodal.mosfet(CHEN), CIRCUIT | change, conditions=STATED | {"length": 0})
    assert not any(np.isinf(column).any() for column in (*point.values(), *noise.values()))


def test_a_batch_equals_its_copies():
    rng = np.random.default_rng(0)
    device = nodal.mosfet(CHEN)
    s = nodal.scatter(rng, np.tile(device.s, (2, 3, 1, 1, 1)), 1e-5)
    ca = device.ca * rng.normal(1, 0.01, (2, 3, 20, 1, 1))
    ca[1, 1] = s[1, 1] = np.nan
    elements = CIRCUIT | {"gm": rng.normal(0.03, 1e-4, (2, 3)), "rs": np.array([1.7, 1.8, 1.9])}
    kelvin = np.array([[299.0], [301.0]])
    batch = analysed(TwoPort(BAND, s, device.noise_frequency, ca), elements, kelvin)
    for at in ((0, 0), (1, 1), (1, 2)):
        own = {name: np.broadcast_to(value, (2, 3))[at] for name, value in elements.items()}
        copy = analysed(TwoPort(BAND, s[at], device.noise_frequency, ca[at]), own, kelvin[at[0], 0])
        for many, one in zip(batch, copy, strict=True):
            for name in one:
                np.testing.assert_allclose(many[name][at], one[name], rtol=1e-7, err_msg=name)


def test_h11_of_cuis_device():
    f = np.linspace(2e9, 20e9, 19)
    jw = 2j * np.pi * f
    found = h11.fit_h11(f, 25 + 1 / (jw * 83e-15 + 1 / (1116 + 1 / (jw * 20e-15))), f**2)
    assert list(found.values())[:4] == close([25, 1116, 83e-15, 20e-15], 1e-8)
    assert [found["h11_f1"], found["h11_f2"]] == close([2.8e9, 28e9], 5e-3)
    assert np.isnan(list(h11.fit_h11(f, 25 + 1 / (jw * 1e-13), f**2).values())).all()


def test_h11_owes_nothing_to_the_fitted_gate():
    point, _ = mosfet.figures(nodal.mosfet(CHEN), CIRCUIT | {"rg": 12.0}, None, 300, {})
    found = [point[f"h11_{name}"] for name in ("rg", "rnqs", "cp", "cgs")]
    assert found == close([CHEN[name] for name in ("rg", "ri", "cgd", "cgs")], 1e-8)


def test_h11_under_trace_noise_reaches_the_cramer_rao_bound():
    s = nodal.scatter(np.random.default_rng(0), np.tile(nodal.mosfet(CHEN).s, (100, 1, 1, 1)))
    point, _ = mosfet.figures(TwoPort(BAND, s), CIRCUIT, None, 300, {})
    assert np.mean(point["h11_rg"]) == close(CHEN["rg"], 0.02)

    def model(logs, jw=2j * np.pi * BAND):
        rg, rnqs, cp, cgs = np.exp(logs)
        return rg + 1 / (jw * cp + 1 / (rnqs + 1 / (jw * cgs)))

    truth = np.log([CHEN[name] for name in ("rg", "ri", "cgd", "cgs")])
    sigma = np.std(s_to_h(s)[..., 0, 0], axis=0) / np.sqrt(2)
    slopes = np.array([model(truth + step) - model(truth) for step in 1e-6 * np.eye(4)]) / sigma
    bound = 1e-6 * np.sqrt(np.linalg.inv((slopes @ slopes.conj().T).real)[0, 0])
    assert np.std(point["h11_rg"]) / CHEN["rg"] == close(bound, 0.2)  # 3σ for 100 copies


def test_gate_resistance_from_layout():
    stated = LAYOUT | {"rsh": 5.17}
    assert mosfet.given_elements(stated) == {"rg": close(CHEN["rg"], 2e-3)}
    assert mosfet.given_elements(stated | {"gate_contacts": 2})["rg"] == close(5.744 / 4, 1e-3)
    assert mosfet.given_elements(LAYOUT) == {}
    for name, value in (("gate_contacts", 3), ("length", 0)):
        with pytest.raises(InputError, match=name):
            mosfet.given_elements(stated | {name: value})


def test_a_long_channels_models_and_the_cost_of_its_correlation(long):
    """Van der Ziel: Rn = γ/gd0, and Yopt = ω·Cgs·(√(δ(1 − c²)/5γ) − j·(1 − c·√(δ/5γ))), δ = 4/3."""
    device, _, noise = long
    susceptance, root = 2 * np.pi * device.noise_frequency * 2 / 3 * CO, np.sqrt(0.4)

    def gamma_opt(c):
        y = 50 * susceptance * (root * np.sqrt(1 - c**2) - 1j * (1 - c * root))
        return (1 - y) / (1 + y)

    right = gamma_opt(0.3953)
    assert noise["rn_van_der_ziel"] == close(2 / 3 / GD0 * 350 / 290, 1e-3)
    assert 1 - noise["gamma_opt_mag_van_der_ziel"] == close(1 - np.abs(right), 2e-3)
    assert noise["gamma_opt_deg_van_der_ziel"] == close(np.angle(right, deg=True), 2e-3)
    assert noise["gamma_opt_cost_y"] == close(np.abs(gamma_opt(0) - right), 5e-3)
    assert np.abs(noise["rn_cost_y"]).max() < 1e-3  # Rn is the drain's noise alone


def test_what_the_gates_and_the_bulks_resistances_add():
    """Guo and Lin's 4kT·Rg·gm² and 4kT·Rg·(ω·Cgg)², and the bulk's noise through cdb."""
    e = CIRCUIT | {"rs": 0.0, "rd": 0.0}
    f = np.array([1e7, 2e7, 3e7])
    device = model_network(mosfet, e, CHEN, f, 300.0)
    noise, omega = analysed(device, e)[1], 2 * np.pi * f
    assert noise["sid_from_rg"] == close(4 * K * 300 * e["rg"] * e["gm"] ** 2, 1e-3)
    wanted = 4 * K * 300 * e["rg"] * (omega * (e["cgs"] + e["cgd"])) ** 2
    assert noise["sig_from_rg"] == close(wanted, 1e-3)
    assert noise["sid_from_bulk"] == close(4 * K * 300 * e["rdb"] * (omega * e["cdb"]) ** 2, 1e-3)
    assert noise["sig_from_bulk"].max() < 1e-9 * wanted.min()  # no cgb joins the gate to it


def test_a_gate_with_extensions_vias_and_a_contact_is_cuis():
    """Equation 1.105, for each of ten fingers."""
    more = {"gate_extension": 0.5e-6, "rvia": 20.0, "vias": 2, "rho_contact": 25e-12}
    given = LAYOUT | {"rsh": 8.0, "gate_contacts": 2} | more
    finger = 8 * 6 / 0.18 / 12 + 8 * 0.5 / 0.18 / 2 + 20 / 2 / 2 + 25 / (6 * 0.18)
    assert mosfet.given_elements(given) == {"rg": close(finger / 10, 1e-12)}
