"""Each fixture and its dummies, against ngspice where there is a reference case."""

import numpy as np
import pytest

from labctl_sim import Setup, Subsite, WaferMap
from labctl_sim.circuit.fixtures import FIXTURES
from labctl_sim.circuit.waves import adjoint, noise_parameters
from labctl_sim.layout import Layout
from support import REFERENCE, expected, reference

BIAS = {"mosfet": (1.2, 1.0), "hbt": (0.85, 1.5)}
CASES = {
    "hbt_open_short": ("hbt", "open-short"),
    "mos_cascade": ("mosfet", "cascade"),
    "mos_lossy_substrate": ("mosfet", "lossy-substrate"),
}
DUMMIES = [(name, dummy) for name, fixture in FIXTURES.items() for dummy in fixture.dummies]


def admittance(waves):
    return (np.eye(2) - waves.s) @ np.linalg.inv(np.eye(2) + waves.s) / 50


@pytest.mark.parametrize("case", CASES)
def test_every_file_of_ngspice_is_reproduced(case):
    kind, fixture = CASES[case]
    layout = Layout(Setup(device=kind, fixture=fixture))
    device = layout.device("device", 300.0)
    solvers = {"dut": device.waves, "expected_device": device.bare}
    solvers |= {name: layout.passive(name, 300.0).waves for name in layout.fixture.dummies}
    assert set(solvers) == {path.stem for path in (REFERENCE / case).glob("*.s2p")}
    for name, solve in solvers.items():
        network = reference(case, name)
        s = solve(network.frequency, *BIAS[kind]).s
        np.testing.assert_allclose(s, network.s, rtol=0, atol=1e-6, err_msg=name)
    for name in ("dut", "expected_device"):
        lines = (REFERENCE / case / f"{name}.s2p").read_text().splitlines()
        rows = [line.split() for line in lines if line[0] not in "!#"]
        ghz, nfmin_db, size, degrees, rn = np.array([r for r in rows if len(r) == 5], float).T
        got = noise_parameters(solvers[name](ghz * 1e9, *BIAS[kind]))
        np.testing.assert_allclose(got[0], nfmin_db, rtol=0, atol=1e-5)
        np.testing.assert_allclose(got[1], 50 * rn, rtol=2e-6)
        np.testing.assert_allclose(got[2], size * np.exp(1j * np.radians(degrees)), atol=2e-6)


@pytest.mark.parametrize(("fixture", "name"), DUMMIES)
def test_a_dummy_obeys_bosma_and_agrees_with_its_dc(fixture, name):
    dummy = Layout(Setup(fixture=fixture)).passive(name, 77.0)
    waves = dummy.waves(np.array([1.0, 1e9, 20e9]), 0, 0)
    np.testing.assert_allclose(
        waves.noise, 77 * (np.eye(2) - waves.s @ adjoint(waves.s)), atol=1e-9
    )
    assert admittance(waves)[0].real @ [1, 0.3] == pytest.approx(dummy.currents(1, 0.3), abs=1e-9)


def test_the_pad_and_line_model_is_that_of_its_stated_values(make_bench):
    v = make_bench(fixture="transmission-line").fixture_truth()
    layout, f = Layout(Setup(fixture="transmission-line")), np.array([2e9, 30e9])
    jw = 2j * np.pi * f[:, None, None]
    substrate = jw * v["cp"] + 1 / (v["rsi"] + 1 / (jw * v["csi"]))
    pads = np.eye(2) / (1 / (jw * v["cpad"]) + 1 / substrate)
    line = np.eye(2) * (v["rtml"] + jw * v["ltml"])
    device = layout.device("device", 300.0)
    inside = np.linalg.inv(np.linalg.inv(admittance(device.bare(f, 1.2, 1))) + line)
    np.testing.assert_allclose(admittance(device.waves(f, 1.2, 1)), pads + inside, rtol=1e-9)


def test_the_truth_of_the_lossy_substrate_is_the_reference_case(make_bench):
    bench = make_bench(fixture="lossy-substrate")
    truth = bench.truth(1.2, 1) | bench.fixture_truth()
    del truth["id"]
    assert truth == expected("mos_lossy_substrate")


@pytest.mark.parametrize("fixture", FIXTURES)
@pytest.mark.parametrize("kind", BIAS)
def test_the_bare_device_is_the_same_in_every_fixture(make_bench, kind, fixture):
    got, usual = (
        make_bench(device=kind, fixture=name).device_truth(*BIAS[kind], [1e9, 30e9])
        for name in (fixture, "open-short")
    )
    np.testing.assert_allclose(got.s, usual.s, rtol=1e-12)
    np.testing.assert_allclose(got.nfmin_db, usual.nfmin_db, rtol=1e-9)


def test_a_dummy_that_the_fixture_lacks_is_refused(make_bench):
    bench = make_bench(fixture="cascade")
    with pytest.raises(
        ValueError, match="cascade fixture has no short; its dummies are open, thru1"
    ):
        bench.land("short")
    assert bench.clock.now() == 0
    wafer = WaferMap([(0, 0)], {0: Subsite("thru2")})
    layout = Layout(Setup(fixture="cascade", wafer=wafer))
    assert layout.passive((0, 0, 0), 300.0) == layout.passive("thru2", 300.0)
    with pytest.raises(ValueError, match="open-short fixture has no thru2"):
        Setup(wafer=wafer)
    for name in ("device", "fixture"):
        with pytest.raises(ValueError, match=f"unknown {name} 'x'"):
            Setup(**{name: "x"})
