"""The simulated HBT's DC model, and how its elements follow bias, size and temperature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl_sim import Setup, Subsite, WaferMap
from labctl_sim.circuit.dc import Source, operating_point
from labctl_sim.layout import Layout
from labctl_sim.station import Station
from support import expected

LAYOUT = Layout(Setup(device="hbt"))
DEVICE = LAYOUT.device("device", 300.0)
OVERRIDES = [{}, {"ic": 1e-3, "gm": 0.03, "rb": 60.0, "tau_n": 0.0}, {"gbe": 1e-4, "ic": 0.01}]


@pytest.mark.parametrize("kelvin", [77.0, 300.0])
@pytest.mark.parametrize("overrides", OVERRIDES)
def test_elements_and_currents_are_as_stated_at_the_reference_bias(make_bench, overrides, kelvin):
    bench = make_bench(device="hbt", elements=overrides, chuck_temperature=kelvin)
    stated = expected("hbt_open_short") | overrides | {"temperature": kelvin}
    assert bench.truth(0.85, 1.5) == pytest.approx(stated, rel=1e-12, abs=0)
    currents = Layout(bench.setup).device("device", kelvin).currents(0.85, 1.5)
    assert currents == pytest.approx((stated["ib"], stated["ic"]), rel=1e-9)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [({"rg": 1}, "unknown"), ({"rb": 0}, "physical"), ({"rc": 900}, "flow"), ({"gm": 9}, "kT/q")],
)
def test_impossible_elements_are_refused(make_bench, overrides, cause):
    with pytest.raises(ValueError, match=cause):
        make_bench(device="hbt", elements=overrides)


@pytest.mark.parametrize("vbe", [0.6, 0.75, 0.85, 0.95])
def test_dc_slopes_are_those_of_the_small_signal_circuit(vbe):
    s = DEVICE.waves(np.array([1.0]), vbe, 1.5).s[0]
    y = (np.eye(2) - s) @ np.linalg.inv(np.eye(2) + s) / 50
    rise = np.subtract(DEVICE.currents(vbe + 1e-6, 1.5), DEVICE.currents(vbe - 1e-6, 1.5))
    # What remains is the Early effect, which the small-signal circuit leaves out.
    assert y[:, 0].real == pytest.approx(rise / 2e-6, rel=5e-3)


def test_the_gummel_plot_has_its_three_regions():
    def gain(vbe):
        ib, ic = DEVICE.currents(vbe, vbe)
        return ic / ib

    decades = np.log10(DEVICE.currents(0.6, 0.6)[1] / DEVICE.currents(0.5, 0.5)[1])
    assert 0.1 / decades == pytest.approx(0.0595, rel=0.01)
    assert gain(0.5) < gain(0.82) / 5
    assert gain(1.0) < gain(0.82) / 1.2


def test_output_curves_saturate_and_show_the_early_effect():
    def ic(vce):
        sources = Source("current", 12e-6, 1.2), Source("voltage", vce, 0.05)
        return operating_point(DEVICE.currents, *sources)[1].current

    assert ic(0.0) < 0 < ic(0.1) < ic(1.5) / 2
    assert ic(1.5) == pytest.approx(4e-3, rel=1e-6)
    assert ic(1.0) / (ic(2.0) - ic(1.0)) == pytest.approx(100, rel=0.02)


def test_ft_has_a_peak(make_bench):
    bench = make_bench(device="hbt")
    rows = [bench.truth(vbe, 1.5) for vbe in np.arange(0.7, 1.0, 0.01)]
    ft = np.array([e["gm"] / (2 * np.pi * (e["cbe"] + e["cbc"])) for e in rows])
    assert 4e-3 < rows[ft.argmax()]["ic"] < 10e-3
    assert max(ft[0], ft[-1]) < 0.7 * ft.max()


def test_size_die_and_temperature(make_bench):
    wafer = WaferMap([(0, 0), (1, 0)], {0: Subsite("device"), 1: Subsite("device", fingers=4)})
    bench = make_bench(device="hbt", wafer=wafer)
    one, two, other = (bench.truth(0.7, 1.5, site) for site in [(0, 0, 0), (0, 0, 1), (1, 0, 0)])
    for name, ratio in {"ic": 2, "gm": 2, "cbe": 2, "cbc": 2, "rb": 0.5, "tau": 1}.items():
        assert two[name] / one[name] == pytest.approx(ratio, rel=1e-3)
    assert 1e-4 < abs(other["ic"] / one["ic"] - 1) < 0.06
    hot = bench.truth(0.7 - 50 * 1.5e-3, 1.5, temperature=350.0)  # −1.5 mV/K at this current
    assert hot["ic"] == pytest.approx(one["ic"], rel=0.1)
    assert hot["ic"] / hot["gm"] == pytest.approx(350 * 8.617e-5, rel=0.01)


def test_harm_names_the_terminals():
    station = Station(Setup(device="hbt"))
    station.sources["input_smu"] = Source("voltage", 0.0, 1e-3)
    station.sources["output_smu"] = Source("current", 1e-3, 5.0)
    assert station.harm.damage == ["device: collector overvoltage of 5 V"]


sources = st.one_of(
    st.none(),
    st.builds(Source, st.just("voltage"), st.floats(-20, 20), st.floats(1e-8, 1), st.floats(0, 10)),
    st.builds(Source, st.just("current"), st.floats(-0.1, 0.1), st.floats(0.1, 20)),
)


@given(st.sampled_from([77.0, 300.0, 400.0]), sources, sources)
def test_any_pair_of_sources_has_an_operating_point(kelvin, first, second):
    device = LAYOUT.device("device", kelvin)
    terminals = operating_point(device.currents, first, second)
    tips = [terminal.tip_voltage for terminal in terminals]
    drawn = device.currents(*tips)
    assert [t.current for t in terminals] == pytest.approx(drawn, rel=1e-6, abs=1e-9)
    assert np.isfinite(device.waves(np.array([1e9]), *tips).noise).all()
