"""Dies, sizes, temperature and the calibration substrate."""

import numpy as np
import pytest
import skrf
from skrf.calibration import SOLT, TRL

from labctl_sim import InstrumentSpec, Setup, SimulatedBench, Subsite, WaferMap
from labctl_sim.circuit.dc import Source
from labctl_sim.circuit.tuner import preset
from labctl_sim.circuit.waves import BOLTZMANN
from labctl_sim.station import Station

AXIS = (10e9, 20e9, 30e9, 40e9)
MAP = WaferMap(
    [(column, row) for column in range(-2, 3) for row in range(5)],
    {
        0: Subsite("device", 0.18e-6, 6e-6, 10),
        1: Subsite("open"),
        2: Subsite("device", fingers=20),
        3: Subsite("device", length=0.5e-6),
    },
    dead=[[1, 1, 0]],
    bad_contact=[(2, 2, 0)],
)


def biased_at(*site):
    station = Station(Setup(wafer=MAP))
    station.separate()
    station.step(*site)
    station.land_here()
    return bias(station)


def bias(station):
    station.sources["input_smu"] = Source("voltage", 1.2, 1e-4)
    station.sources["output_smu"] = Source("voltage", 1.0, 0.1)
    return station


def test_die_zero_is_the_reference_device(make_bench):
    assert make_bench(wafer=MAP, seed=4).truth(0.9, 0.7, (0, 0, 0)) == make_bench().truth(0.9, 0.7)
    plain = bias(Station(Setup()))
    np.testing.assert_array_equal(biased_at(0, 0, 0).s_parameters(AXIS), plain.s_parameters(AXIS))


def test_dies_differ_by_a_few_per_cent_as_the_seed_says(make_bench):
    def gm(**settings):
        bench = make_bench(wafer=MAP, **settings)
        return np.array([bench.truth(1.2, 1, (*die, 0))["gm"] for die in MAP.dies])

    assert 0.01 < gm().std() / 0.0284 < 0.04
    assert (gm() == gm(scatter_stream=3, imperfections=True)).all()
    assert (gm() != gm(seed=1)).sum() == 24


def test_the_scatter_stream_changes_the_scatter():
    draws = [Station(Setup(scatter_stream=n)).scatter("vna")((1,))[0] for n in (0, 0, 1)]
    assert draws[0] == draws[1] != draws[2]


def test_elements_follow_the_geometry(make_bench):
    bench = make_bench(wafer=MAP)
    small, wide, long = (bench.truth(1.2, 1, (0, 0, n)) for n in (0, 2, 3))
    for name in ("id", "gm", "cgs", "cgd", "sid", "sig_at_10ghz"):
        assert wide[name] / small[name] == pytest.approx(2, rel=0.03)
    assert wide["rg"] == small["rg"] / 2
    assert long["gm"] / long["cgs"] < small["gm"] / small["cgs"] / 3
    assert long["gm"] * long["rds"] > 2 * small["gm"] * small["rds"]


@pytest.mark.parametrize("site", [(-2, 3, 0), (1, 0, 2), (0, 4, 3)])
def test_any_device_s_dc_curves_agree_with_its_circuit(make_bench, site):
    station, bench, h = biased_at(*site), make_bench(wafer=MAP), 1e-5
    current = station.terminals()["output_smu"].current
    assert current == pytest.approx(bench.truth(1.2, 1, site)["id"], rel=1e-9)
    s = station.s_parameters((1.0,))[0]
    y = (np.eye(2) - s) @ np.linalg.inv(np.eye(2) + s) / 50
    up, down = (bench.truth(1.2 + step, 1, site)["id"] for step in (h, -h))
    assert y[1, 0].real == pytest.approx((up - down) / (2 * h), rel=1e-5)


def test_a_dead_device_and_a_bad_contact():
    dead, missed = biased_at(1, 1, 0), biased_at(2, 2, 0)
    assert dead.terminals()["input_smu"].compliance
    assert abs(dead.s_parameters(AXIS)[:, 1, 0]).max() < 0.1
    assert abs(missed.terminals()["output_smu"].current) < 1e-11
    assert dead.harm.damage == missed.harm.damage == []


def test_a_step_off_the_map_moves_nothing():
    station = Station(Setup(wafer=MAP))
    for site in [(9, 0, 0), (0, 0, 9)]:
        with pytest.raises(ValueError, match="not on the wafer map"):
            station.step(*site)
    assert (station.site, station.in_contact, station.harm.damage) == ((0, 0, 0), True, [])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Subsite("diode"), "unknown structure"),
        (lambda: Subsite("device", fingers=0), "above zero"),
        (lambda: WaferMap([], {}), "at least one"),
        (lambda: WaferMap([(0, 0)], {0: Subsite("open")}, dead=[(0, 0, 0)]), "not a device"),
        (lambda: WaferMap([(0, 0)], {0: Subsite("open")}, bad_contact=[(1, 0, 0)]), "not on"),
        (lambda: SimulatedBench(Setup(wafer=MAP)).truth(1, 1, (0, 0, 1)), "not a device"),
        (lambda: SimulatedBench(Setup()).operate("step", (1,)), "operator cannot"),
        (lambda: SimulatedBench(Setup({"vna": InstrumentSpec("operator_tuner", "")})), "cannot be"),
    ],
)
def test_nonsense_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_chuck_ramps_and_the_wafer_s_noise_follows():
    station = Station(Setup())
    station.land("attenuator")
    cool = station.contact.waves(np.array(AXIS), 0, 0).noise
    station.chuck.set_target(358.15)
    station.clock.sleep(100)
    assert station.chuck.temperature() == pytest.approx(310)
    station.clock.sleep(500)
    assert station.chuck.temperature() == station.chuck.target == 358.15
    warm = station.contact.waves(np.array(AXIS), 0, 0).noise
    np.testing.assert_allclose(warm, cool * 358.15 / 300)


def test_a_warm_device_is_slower_and_noisier(bench):
    cool, warm = (bench.device_truth(1.2, 1, AXIS, temperature=t) for t in (300, 360))
    assert (warm.nfmin_db > cool.nfmin_db).all()
    assert 0.8 < bench.truth(1.2, 1, temperature=360)["gm"] / 0.0284 < 0.97
    cold_fet, warm_fet = (bench.truth(1.2, 0, temperature=t) for t in (300, 360))
    for fet in (cold_fet, warm_fet):
        assert fet["sid"] == pytest.approx(
            4 * BOLTZMANN * fet["temperature"] / fet["rds"], rel=1e-4
        )


def test_the_operator_tunes_steps_and_waits_for_the_chuck(make_bench):
    operated = {role: InstrumentSpec(f"operator_{role}", "") for role in ("tuner", "prober")}
    bench = SimulatedBench(Setup(operated, wafer=MAP))
    station = bench._station
    bench.operate("tune", (3.0,))
    bench.operate("step", (1.0, 2.0, 1.0))
    assert (station.tuner_position(), station.site) == (preset(3), (1, 2, 1))
    assert not station.in_contact
    bench.operate("contact")
    bench.operate("temperature", (233.15,))
    assert station.in_contact
    assert bench.truth(1, 1)["temperature"] == 233.15
    assert bench.damage() == []


def test_the_attenuator_is_about_6_db_and_a_little_mismatched():
    station = Station(Setup())
    station.land("attenuator")
    s = abs(station.s_parameters(AXIS))
    assert 20 * np.log10(s[:, 1, 0]) == pytest.approx(-6, abs=0.2)
    assert ((s[:, 0, 0] > 0.01) & (s[:, 0, 0] < 0.1)).all()


@pytest.mark.filterwarnings("ignore:No switch terms")
@pytest.mark.parametrize("method", ["SOLT", "TRL"])
def test_the_standards_calibrate_to_the_probe_tips(method):
    station = Station(Setup())

    def network(s):
        return skrf.Network(f=AXIS, f_unit="Hz", s=np.broadcast_to(s, (len(AXIS), 2, 2)))

    def raw(structure):
        station.land(structure)
        return network(station.s_parameters(AXIS, corrected=False))

    if method == "SOLT":
        ideals = [network(s) for s in (-np.eye(2), np.eye(2), 0.0, np.eye(2)[::-1])]
        calibration = SOLT([raw(f"cal_{n}") for n in ("short", "open", "load", "thru")], ideals)
    else:
        calibration = TRL([raw(f"cal_{n}") for n in ("thru", "short", "line")])
    station.land("device")
    measured = network(bias(station).s_parameters(AXIS, corrected=False))
    assert abs(measured.s - station.s_parameters(AXIS)).max() > 0.1
    np.testing.assert_allclose(
        calibration.apply_cal(measured).s, station.s_parameters(AXIS), rtol=0, atol=1e-9
    )
