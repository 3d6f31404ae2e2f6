"""The tuner that misses its states, and the VNA whose calibration leaves errors."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl_sim import InstrumentSpec, Setup
from labctl_sim.circuit.tuner import HOME
from labctl_sim.station import Station

AXIS = (2e9, 10e9, 18e9)
SETUP = Setup({"switch": InstrumentSpec("keysight_11713", "GPIB0::28::INSTR")})
TUNED = (3000, 7000, 7500)


def on_thru(position=TUNED, source=False, **settings):
    station = Station(replace(SETUP, **settings))
    station.land("thru")
    station.tuner_position = lambda: position
    station.on_noise_source = source
    return station


def test_the_tuner_misses_anew_at_each_arrival_but_never_at_home():
    station, exact = on_thru(source=True, tuner_repeatability=0.004), on_thru(source=True)
    errors = []
    for _ in range(300):
        station.tuner_moved()
        errors.append((station.s_parameters(AXIS) - exact.s_parameters(AXIS))[:, 1, 1])
    assert_allclose(np.std([np.real(errors), np.imag(errors)], axis=1), 0.004, rtol=0.15)
    assert np.array_equal(station.s_parameters(AXIS), station.s_parameters(AXIS))
    station.on_receiver = exact.on_receiver = True
    assert (station.noise_powers(AXIS)[0] != exact.noise_powers(AXIS)[0]).all()
    station.tuner_position = exact.tuner_position = lambda: HOME
    assert np.array_equal(station.noise_powers(AXIS), exact.noise_powers(AXIS))


def test_residual_errors_show_in_corrected_readings_only():
    sizes = (1e-4, 2e-4, 3e-4)
    station, exact = on_thru(vna_residual=sizes), on_thru()
    d, m, t = (np.diag(terms) for terms in station.residual.terms.T)
    s = exact.s_parameters(AXIS)
    assert_allclose(station.s_parameters(AXIS) - s, d + s @ m @ s + (t @ s + s @ t) / 2, atol=1e-6)
    assert np.array_equal(station.s_parameters(AXIS, False), exact.s_parameters(AXIS, False))
    assert np.array_equal(station.noise_powers(AXIS), exact.noise_powers(AXIS))
    assert not on_thru(source=True, vna_residual=sizes).s_parameters(AXIS)[:, 0].any()

    resumed = on_thru(vna_residual=sizes, scatter_stream=1)
    assert np.array_equal(resumed.s_parameters(AXIS), station.s_parameters(AXIS))
    drawn = [on_thru(vna_residual=sizes, seed=seed).residual.terms for seed in range(100)]
    assert_allclose(np.std(drawn, axis=(0, 1)) / np.sqrt(2), sizes, rtol=0.15)


def test_both_go_with_the_other_imperfections():
    perfect = on_thru(imperfections=False, tuner_repeatability=0.01, vna_residual=(0.01,) * 3)
    assert np.array_equal(perfect.s_parameters(AXIS), on_thru().s_parameters(AXIS))


@pytest.mark.parametrize(
    "bad", [{"tuner_repeatability": -1}, {"vna_residual": (0, -1, 0)}, {"vna_residual": (0, 0)}]
)
def test_impossible_sizes_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Setup(**bad)
