"""Each of the simulated bench's flaws, against what it is said to be."""

import numpy as np
import pytest

from labctl_sim import Flaws, InstrumentSpec, Setup
from labctl_sim.circuit.tuner import slide_screw
from labctl_sim.station import Station

AXIS = tuple(np.arange(2, 19) * 1e9)
SWITCH = {"switch": InstrumentSpec("keysight_11713", "GPIB0::28::INSTR")}


def on(structure="thru", imperfections=True, setup=(), **flaws):
    station = Station(
        Setup(SWITCH, imperfections=imperfections, flaws=Flaws(**flaws), **dict(setup))
    )
    station.land(structure)
    station.throw(True, True)
    return station


@pytest.mark.parametrize(
    ("frequency", "logged"),
    [(4e9, [0.11, 0.33, 0.51, 0.73, 0.85]), (10e9, [0.04, 0.13, 0.23, 0.43, 0.63])],
)
def test_the_real_tuner_follows_its_logs(frequency, logged):
    y = np.hstack(
        [
            slide_screw(np.array([frequency]), (0, 0, n), True)
            for n in (7250, 7990, 8290, 8545, 8780)
        ]
    )
    assert np.abs(y / (2 + y)) == pytest.approx(logged, abs=0.01)


def test_a_switch_has_another_loss_only_when_it_is_thrown():
    station, losses = on(switch_repeatability=0.01), []
    for _ in range(200):
        station.throw(True, True)
        station.throw(False, False)
        first = station.s_parameters(AXIS[:1])
        station.throw(False, False)
        assert np.array_equal(first, station.s_parameters(AXIS[:1]))
        losses.append(20 * np.log10(abs(first[0, 1, 0])))
    assert np.std(losses) == pytest.approx(0.01 * np.sqrt(2), rel=0.15)


def test_a_contact_differs_at_each_landing():
    station, ohms = on("cal_short", contact_resistance=0.1), []
    station.throw(False, False)
    for _ in range(200):
        station.land("cal_short")
        gamma = station.s_parameters(AXIS[:1])[0, 0, 0].real
        ohms.append(50 * (1 + gamma) / (1 - gamma))
    assert np.std(ohms) == pytest.approx(0.1, rel=0.15)


def test_the_gain_drifts_at_its_rate():
    station = on(gain_drift=0.1)
    before = station.noise_powers(AXIS)[0]
    station.clock.sleep(600)
    assert 10 * np.log10(station.noise_powers(AXIS)[0] / before) == pytest.approx(0.1 / 6, rel=0.1)


def test_a_warm_source_and_warm_probes_add_what_their_losses_say():
    def rise(**setup):
        """Over the step of the noise source, in kelvin at its connector."""
        usual = {"chuck_temperature": 396.15, "probe_loss_db": ((1e9, 0.3),)}
        cold, hot = on(setup=usual, source_reflection=0).noise_powers(AXIS)
        warm = on(setup=usual | setup, source_reflection=0).noise_powers(AXIS)[0]
        return (warm - cold) / (hot - cold) * (290 * (1 + 10**1.5) - 296.15)

    assert rise(source_warming=8) == pytest.approx(8, rel=1e-6)
    # Both probes emit 7 % of their 30 K, behind 1 dB of loss or more.
    assert rise(probe_warming=0.3) == pytest.approx(2 * 0.067 * 30 * 1.3, rel=0.1)


def test_the_source_and_the_receiver_are_not_as_the_vna_sees_them():
    usual, changed = on().noise_powers(AXIS), on(source_change=0.03, receiver_reflection=0.03)
    assert np.allclose(changed.noise_powers(AXIS)[0], usual[0])
    assert 0.003 < np.abs(changed.noise_powers(AXIS)[1] / usual[1] - 1).max() < 0.02
    seen = [station.throw(False, True) or station.s_parameters(AXIS) for station in (on(), changed)]
    assert np.abs(seen[1] - seen[0])[:, 0, 0] == pytest.approx(0.025, abs=0.003)


def test_ripple_has_its_size_over_the_seeds():
    def step(seed, ripple):
        return np.diff(on(setup={"seed": seed}, ripple=ripple).noise_powers(AXIS), axis=0)

    decibels = 10 * np.log10([step(seed, 0.02) / step(0, 0) for seed in range(30)])
    assert np.std(decibels) == pytest.approx(0.02, rel=0.15)


def test_a_perfect_bench_has_no_flaw():
    flawed = on(
        imperfections=False, source_change=0.03, ripple=0.1, contact_resistance=1, connector=0.1
    )
    assert np.array_equal(flawed.noise_powers(AXIS), on().noise_powers(AXIS))
    with pytest.raises(ValueError, match="jitter"):
        Flaws(jitter=-1)
