"""The wafer against ngspice, and its DC behaviour against its own small-signal circuit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl_sim import Setup
from labctl_sim.circuit.dc import Source, operating_point
from labctl_sim.circuit.wafer import Device, transistor
from labctl_sim.circuit.waves import BOLTZMANN, adjoint, noise_parameters
from labctl_sim.layout import Layout
from support import REFERENCE, expected, reference

CASE = "mos_open_short"
LAYOUT = Layout(Setup())
STRUCTURES = {name: LAYOUT.passive(name, 300.0) for name in ("open", "short", "thru")}
STRUCTURES["device"] = LAYOUT.device("device", 300.0)


def assert_noise_matches(name, solve):
    lines = (REFERENCE / CASE / f"{name}.s2p").read_text().splitlines()
    rows = [line.split() for line in lines if line[0] not in "!#"]
    ghz, nfmin_db, size, degrees, rn = np.array([r for r in rows if len(r) == 5], float).T
    got = solve(ghz * 1e9)
    np.testing.assert_allclose(got[0], nfmin_db, rtol=0, atol=3e-6)
    np.testing.assert_allclose(got[1], 50 * rn, rtol=1e-6)
    np.testing.assert_allclose(got[2], size * np.exp(1j * np.radians(degrees)), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("structure", "name"), [("device", "dut"), ("open",) * 2, ("short",) * 2])
def test_s_parameters_are_ngspice_s(structure, name):
    network = reference(CASE, name)
    s = STRUCTURES[structure].waves(network.frequency, 1.2, 1.0).s
    np.testing.assert_allclose(s, network.s, rtol=0, atol=1e-6)


def test_noise_in_the_fixture_is_ngspice_s():
    assert_noise_matches("dut", lambda f: noise_parameters(STRUCTURES["device"].waves(f, 1.2, 1)))


def test_the_bare_device_is_ngspice_s(bench):
    def solve(frequency):
        truth = bench.device_truth(1.2, 1.0, frequency)
        return truth.nfmin_db, truth.rn, truth.gamma_opt

    network = reference(CASE, "expected_device")
    s = bench.device_truth(1.2, 1.0, network.frequency).s
    np.testing.assert_allclose(s, network.s, rtol=0, atol=1e-6)
    assert_noise_matches("expected_device", solve)


@pytest.mark.parametrize("name", ["open", "short"])
def test_nodal_noise_of_a_dummy_obeys_bosma(name):
    waves = STRUCTURES[name].waves(np.array([1e9, 20e9]), 0, 0)
    absorbed = np.eye(2) - waves.s @ adjoint(waves.s)
    np.testing.assert_allclose(waves.noise, 300 * absorbed, atol=1e-9)


@pytest.mark.parametrize("overrides", [{}, {"gm": 0.05, "rds": 3000.0, "c_imag": -0.5, "rs": 4.0}])
def test_elements_are_exact_at_the_reference_bias(make_bench, overrides):
    truth = make_bench(elements=overrides).truth(1.2, 1.0)
    assert 5e-3 < truth.pop("id") < 40e-3
    assert truth == expected(CASE) | overrides


@pytest.mark.parametrize("overrides", [{}, {"gm": 0.012, "rds": 900.0}])
@pytest.mark.parametrize("bias", [(0.3, 1), (0.6, 1), (1.2, 1), (1.8, 1.8), (1.2, 0.1), (1.2, 0)])
def test_dc_slopes_are_those_of_the_small_signal_circuit(make_bench, overrides, bias):
    bench, (vgs, vds), h = make_bench(elements=overrides), bias, 1e-5
    s = Device(transistor(overrides, 300), 300).waves(np.array([1.0]), vgs, vds).s[0]
    y = (np.eye(2) - s) @ np.linalg.inv(np.eye(2) + s) / 50
    for column, (dg, dd) in enumerate([(h, 0), (0, h)]):
        rise = bench.truth(vgs + dg, vds + dd)["id"] - bench.truth(vgs - dg, vds - dd)["id"]
        assert y[1, column].real == pytest.approx(rise / (2 * h), rel=1e-3, abs=1e-11)


def test_subthreshold_slope_and_equilibrium_noise(bench):
    decades = np.log10(bench.truth(0.2, 1)["id"] / bench.truth(0.1, 1)["id"])
    assert 0.1 / decades == pytest.approx(0.081, abs=0.002)
    cold = bench.truth(1.2, 0)
    assert cold["id"] == cold["gm"] == cold["c_imag"] == 0
    assert cold["sid"] == pytest.approx(4 * BOLTZMANN * 300 / cold["rds"], rel=1e-4, abs=0)


def test_which_elements_follow_the_bias(bench):
    base = bench.truth(1.2, 1)

    def same(vgs, vds):
        return {name for name, value in bench.truth(vgs, vds).items() if value == base[name]}

    constant = {"temperature", "rg", "rs", "rd", "rdb", "csb"}
    assert same(0.8, 1) == constant | {"cdb"}
    assert same(1.2, 1.5) == constant


sources = st.one_of(
    st.none(),
    st.builds(Source, st.just("voltage"), st.floats(-20, 20), st.floats(1e-8, 1), st.floats(0, 10)),
    st.builds(
        Source, st.just("current"), st.floats(-0.1, 0.1), st.floats(0.1, 20), st.floats(0, 10)
    ),
)


@given(st.sampled_from(list(STRUCTURES)), sources, sources)
def test_the_operating_point_satisfies_load_and_sources(name, first, second):
    load = STRUCTURES[name].currents
    terminals = operating_point(load, first, second)
    drawn = load(*(terminal.tip_voltage for terminal in terminals))
    for source, terminal, current in zip((first, second), terminals, drawn, strict=True):
        assert terminal.current == pytest.approx(current, rel=1e-6, abs=1e-9)
        if source is None:
            assert terminal.current == 0
            continue
        drop = source.resistance * terminal.current
        assert terminal.voltage == pytest.approx(terminal.tip_voltage + drop, abs=1e-9)
        forced, free = terminal.voltage, terminal.current
        if source.quantity == "current":
            forced, free = free, forced
        if terminal.compliance:
            assert abs(free) == source.limit
        else:
            assert forced == source.level
            assert abs(free) <= source.limit * (1 + 1e-6)
