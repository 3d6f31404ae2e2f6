import numpy as np
import pytest

from devices import hbt_nodal, nodal
from devices.hbt_nodal import EXTRAS, NAMES, PLAIN, Q, transistor
from kinds import hbt, model_network
from labctl.columns import unit_of
from labctl.twoport.network import TwoPort
from spice import SWEEP, ngspice, sweep_table

FULL = PLAIN | EXTRAS


def analyse(device, e, conditions, weights=None):
    cy = hbt.noise_sources(device, e, e["temperature"])
    return hbt.figures(device, e, cy, e["temperature"], conditions, weights)


@pytest.mark.parametrize("temperature", [77.0, 400.0])
def test_sources_and_model_of_the_fullest_circuit(temperature):
    e = FULL | {"temperature": temperature}
    device = transistor(e)
    f = device.noise_frequency
    cy = hbt.noise_sources(device, e, temperature)
    np.testing.assert_allclose(cy, hbt_nodal.intrinsic_noise(e, f), rtol=1e-8)
    point, _ = analyse(device, e, e)
    assert point["sib"] / (2 * Q * e["ib"]) == pytest.approx(1, rel=1e-8)
    assert point["error_transport"] < 1e-9 < 0.1 < point["error_spice"]
    network = model_network(hbt, e, point, f, temperature)
    np.testing.assert_allclose(network.s, device.s_at(f), rtol=1e-10)
    np.testing.assert_allclose(network.ca, device.ca, rtol=1e-8)


def test_van_vliet_is_the_transport_model_to_first_order_in_an_ideal_transistor():
    volts = nodal.K * 300 / Q
    e = PLAIN | {"gm": PLAIN["ic"] / volts, "gbe": PLAIN["ib"] / volts, "tau_n": PLAIN["tau"]}
    device = transistor(e)
    cy = hbt_nodal.intrinsic_noise(e, device.noise_frequency)
    cy[:, 0, 0] = 2 * Q * e["ib"]  # Cui (1.14) with Re Y11 = gbe
    parts = hbt.noise_parts(device, e, cy, 300.0)
    true = hbt.noise_parts(device, e, hbt.noise_sources(device, e, 300.0), 300.0)
    ca = device.ca - true["intrinsic"] + parts["intrinsic"]
    point, _ = analyse(TwoPort(device.frequency, device.s, device.noise_frequency, ca), e, e)
    assert point["error_van_vliet"] < 1e-9


def test_crowding_adds_its_noise_across_the_base_resistance():
    """Cui 1.10. That current is a voltage at the input, so it adds to Rn alone."""
    band = analyse(transistor(PLAIN), PLAIN, PLAIN)[1]
    added = 10 / 3 * Q * PLAIN["ib"] * PLAIN["rb"] ** 2 / (4 * nodal.K * 290)
    assert band["rn_crowding"] - band["rn_spice"] == pytest.approx(added, rel=1e-6)


def test_the_high_injection_factor_scales_van_vliets_base_noise():
    """Cui 1.28, for a base whose noise is three times that of its measured current."""
    e = PLAIN | {"gbe": PLAIN["ib"] / 3 / (nodal.K * 300 / Q), "tau_n": 0.0}
    point, band = analyse(transistor(e), e, e | {"ib": e["ib"] / 3})
    assert point["high_injection_factor"] == pytest.approx(3, rel=1e-6)
    assert band["high_injection_factor"] == pytest.approx(3, rel=1e-6)


def test_parts_sum_to_the_device_and_rb_is_a_voltage_at_the_input():
    device = transistor(PLAIN)
    parts = hbt.noise_parts(device, PLAIN, hbt.noise_sources(device, PLAIN, 300.0), 300.0)
    np.testing.assert_allclose(sum(parts.values()), device.ca, rtol=1e-12)
    resistance = parts["base_resistance"] / (4 * nodal.K * 300)
    assert np.abs(resistance - [[PLAIN["rb"], 0], [0, 0]]).max() < 1e-10


def test_without_currents_only_the_predictions_are_missing():
    point, band = analyse(transistor(PLAIN), PLAIN, {})
    missing = {name for name, value in (point | band).items() if np.isnan(value).any()}
    assert missing == {"rn_shot", "nf50_shot_db", "high_injection_factor"} | {
        f"{kind}_{name}"
        for kind in ("error", "nfmin_db", "rn", "gamma_opt_mag", "gamma_opt_deg")
        for name in ("spice", "crowding", "van_vliet", "transport")
    }
    assert "unknown" not in map(unit_of, [*point, *band])


def test_without_noise_there_is_only_the_circle_and_the_forecast():
    device = transistor(PLAIN)
    point, band = hbt.figures(device, PLAIN, None, 300.0, {})
    assert (list(point), band) == (["rb_h11", "rn_shot", "nf50_shot_db"], {})


def test_weights_and_gaps_keep_bad_frequencies_out():
    device = transistor(PLAIN)
    device.ca[3] *= 2
    device.ca[5] = np.nan
    weights = np.ones((len(device.ca), 3))
    weights[3] = 0
    point, _ = analyse(device, PLAIN, {}, weights)
    assert point["tau_n"] / PLAIN["tau_n"] == pytest.approx(1, rel=1e-9)


def test_no_sources_outside_the_fitted_band():
    whole = transistor(PLAIN)
    device = TwoPort(whole.frequency[:40], whole.s[:40], whole.noise_frequency, whole.ca)
    outside = np.isnan(hbt.noise_sources(device, PLAIN, 300.0)).any(axis=(1, 2))
    assert (outside == (device.noise_frequency > 20e9)).all()


def test_a_batch_equals_its_members():
    members = [FULL | {"rb": 10.0 + k, "temperature": 100.0 + 50 * k} for k in range(6)]
    devices = [transistor(e) for e in members]
    s, ca = (np.reshape([getattr(d, x) for d in devices], (2, 3, -1, 2, 2)) for x in ("s", "ca"))
    arrays = {x: np.reshape([e[x] for e in members], (2, 3)) for x in ("rb", "temperature")}
    batch = TwoPort(devices[0].frequency, s, devices[0].noise_frequency, ca)
    together = analyse(batch, FULL | arrays, FULL)
    for many, one in zip(together, analyse(devices[5], members[5], FULL), strict=True):
        for name, value in one.items():
            rounding = 1e-12 if name.startswith("error") else 0
            np.testing.assert_allclose(many[name][1, 2], value, rtol=1e-9, atol=rounding)


NETLIST = """
.temp {celsius}
v1 p1 0 dc 0 ac 1 portnum 1 z0 50
v2 p2 0 dc 0 ac 1 portnum 2 z0 50
rb p1 b {rb}
rc p2 c {rc}
re e 0 {re}
gbe b e b e {gbe}
cbe b e {cbe}
cbc b c {cbc}
* gm acts through a matched line
e1 t1 0 b e 1
t1 t1 0 t2 0 z0=1 td={tau}
rt t2 0 1 noisy=0
gm c e t2 0 {gm}
* Two 1 ohm resistors make the noise: holes, and electrons that reach the collector late.
rn1 n1 0 1
rn2 n2 0 1
gp b e n1 0 {holes}
gn b e n2 0 {electrons}
e2 u1 0 n2 0 1
t2 u1 0 u2 0 z0=1 td={tau_n}
ru u2 0 1 noisy=0
gc c b u2 0 {electrons}
"""


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_against_ngspice(seed, tmp_path):
    truth = hbt_nodal.random_elements(np.random.default_rng(seed))
    kelvin = truth["temperature"]
    holes, electrons = (np.sqrt(Q * truth[i] / (2 * nodal.K * kelvin)) for i in ("ib", "ic"))
    netlist = NETLIST.format(**truth, celsius=kelvin - 273.15, holes=holes, electrons=electrons)
    ngspice(tmp_path, netlist, SWEEP)
    frequency, s, cy = sweep_table(tmp_path)
    device = TwoPort(frequency, s, frequency, nodal.chain_noise(nodal.to_y(s), cy))

    elements = hbt.fit(device, conditions=truth).elements
    assert [elements[name] / truth[name] for name in NAMES] == pytest.approx([1] * 8, rel=1e-5)
    assert not any(elements[name] for name in hbt.netlist.optional)
    point, _ = analyse(device, elements | {"temperature": kelvin}, {})
    assert point["sic"] / (2 * Q * truth["ic"]) == pytest.approx(1, rel=1e-4)
    assert point["tau_n"] / truth["tau_n"] == pytest.approx(1, rel=1e-4)
