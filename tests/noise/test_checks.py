"""The checks of receiver, calibration and drive: silent on a sound bench, and not otherwise."""

from dataclasses import replace

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from friis import (
    DUT,
    ENR,
    GAMMA_SOURCE,
    S_DUT,
    SOURCE_GAIN,
    STATES,
    THRU,
    Bench,
    F,
    line,
    noise_temperature,
    power,
    through,
)
from labctl.noise.checks import passive_limit, verify_passive, vna_compression
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.receiver import calibrate
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters
from runs import thorough

PADS = {"thru": THRU, "3 dB": line(0.345, 5e-12, z=53), "20 dB": line(2.3, 5e-12)}
BENCHES = [(0.002, 2.5e-4), (0.002, 1e-3), (0.02, 2.5e-4), (0.02, 1e-3)]
COMPRESSED, CHANGED = "receiver_compressed", "receiver_gain_changed"


def passive_fails(departure, readings):
    return np.abs(departure) > passive_limit(readings)


def benches(count, scatter=0.002, trace=2.5e-4):
    for seed in range(count):
        bench = Bench(rng=np.random.default_rng(seed), scatter=scatter, trace=trace)
        yield bench, calibrate(bench.calibration())


def sources(bench, loss=1.0):
    gain = SOURCE_GAIN * loss
    return bench.room, gain * 290 * (1 + ENR) + (1 - gain) * bench.room


def passive(bench, pad, states=STATES, loss=1.0):
    gamma, gain = through(pad, GAMMA_SOURCE)
    powers = (power(gamma, gain * t + (1 - gain) * bench.chuck) for t in sources(bench, loss))
    return bench.readings(states, *powers), TwoPort(F, bench.vna(skrf.network.a2s(pad)))


def through_receiver(readings, response):
    return replace(readings, cold=response(readings.cold), hot=response(readings.hot))


def fails(bench, receiver, readings, network):
    return passive_fails(verify_passive(readings, network, receiver, bench.chuck), readings)


@pytest.mark.parametrize("pad", PADS)
def test_a_passive_network_departs_by_just_the_fault(pad):
    bench = Bench()
    receiver = calibrate(bench.calibration())
    readings, network = passive(bench, PADS[pad], np.arange(1, 48, 4))
    assert_allclose(verify_passive(readings, network, receiver, bench.chuck), 0, atol=1e-10)
    low = through_receiver(readings, lambda p: 0.9 * p)
    assert_allclose(verify_passive(low, network, receiver, bench.chuck), -0.1)


@pytest.mark.parametrize(("scatter", "trace"), BENCHES)
def test_passive_check_is_silent_until_the_fault_is_three_tenths_of_a_db(scatter, trace):
    caught = []
    for bench, receiver in benches(15, scatter, trace):
        for pad in PADS.values():
            assert not fails(bench, receiver, *passive(bench, pad, np.arange(1, 48, 8))).any()
            readings, network = passive(bench, pad)
            assert not fails(bench, receiver, readings, network).any()
            drifted = through_receiver(readings, lambda p: p * 10**-0.03)
            caught.append(fails(bench, receiver, drifted, network))
        caught.append(fails(bench, receiver, *passive(bench, THRU, loss=10**0.03)))
    assert np.mean(caught) > 0.95 and np.mean(caught, axis=1).min() > 0.5


def test_passive_check_sees_a_stuck_tuner_and_a_wrong_temperature_but_not_one_spike():
    ((bench, receiver),) = benches(1)
    stuck, network = passive(bench, THRU, STATES * 0)
    assert fails(bench, receiver, replace(stuck, state=STATES), network).all()

    readings, network = passive(bench, PADS["20 dB"])
    assert passive_fails(verify_passive(readings, network, receiver, 290), readings).all()
    readings.cold[5] *= 3
    readings.hot[:, 2:4] = readings.cold[:, 3] = np.nan
    departure = verify_passive(readings, network, receiver, bench.chuck)
    assert np.flatnonzero(np.isnan(departure)).tolist() == [3]
    assert not passive_fails(departure, readings).any()


def device(bench, s21=1.0, hot_at=(0,)):
    """The reference transistor with its S21 scaled, and its output noise as it was."""
    s = S_DUT * [[1, 1], [s21, 1]]
    gamma, gain = through(skrf.network.s2a(s), GAMMA_SOURCE)
    own = noise_temperature(GAMMA_SOURCE, *ca_to_parameters(DUT.ca)) / s21**2
    readings = bench.readings(STATES, *(power(gamma, gain * (t + own)) for t in sources(bench)))
    readings.hot[~np.isin(np.arange(len(STATES)), hot_at)] = np.nan
    return readings, TwoPort(F, bench.vna(s, 1e-3))


def flagged(readings, network, receiver):
    flags = fit_cold_source(readings, network, receiver).flags
    return [np.array([name in names for names in flags]) for name in (COMPRESSED, CHANGED)]


@pytest.mark.parametrize(("scatter", "trace"), BENCHES)
@thorough
def test_a_linear_receiver_is_not_flagged_whatever_the_gain(scatter, trace):
    for bench, receiver in benches(12, scatter, trace):
        for s21 in (1, 0.1, 0.003):
            for hot_at in ((0,), (14,), range(16)):
                assert not np.any(flagged(*device(bench, s21, hot_at), receiver))


def test_hot_readings_do_not_move_the_fit():
    ((bench, receiver),) = benches(1)
    readings, network = device(bench)
    fits = [
        fit_cold_source(replace(readings, hot=readings.hot * k), network, receiver)
        for k in (2, np.nan)
    ]
    assert np.array_equal(fits[0].ca, fits[1].ca)


@pytest.mark.parametrize("factor", [0.5, 0.95, 1.05, 2])
def test_one_factor_over_the_band_is_a_changed_gain(factor):
    for bench, receiver in benches(5):
        readings, network = device(bench)
        drifted = through_receiver(readings, lambda p: p * factor)
        compressed, changed = flagged(drifted, network, receiver)
        assert changed.all() and not compressed.any()


def test_a_range_that_changes_at_one_frequency_is_flagged_there_alone():
    ((bench, receiver),) = benches(1)
    readings, network = device(bench)
    factor = np.select([F == 5e9, F == 12e9], [0.7, 1.1], 1)
    compressed, changed = flagged(
        through_receiver(readings, lambda p: p * factor), network, receiver
    )
    assert F[compressed].tolist() == [5e9] and F[changed].tolist() == [12e9]


@pytest.mark.parametrize("worst", [0.001, 0.003, 0.02, 0.04])
def test_compression_is_flagged_where_it_reaches_the_cold_readings(worst):
    ((bench, receiver),) = benches(1)
    readings, network = device(bench)
    stable = abs(through(skrf.network.s2a(S_DUT), GAMMA_SOURCE[STATES])[0]) < 1
    cold = np.where(stable, readings.cold, 0).max(axis=0)
    saturation = cold.max() / worst
    squeezed = through_receiver(readings, lambda p: p / (1 + p / saturation))
    compressed, changed = flagged(squeezed, network, receiver)
    assert compressed[cold / saturation > 0.015].all()
    assert not compressed[cold / saturation < 0.0035].any()
    assert compressed.any() == (worst > 0.01) and not changed.any()


def sweeps(s, change_db, trace, seed):
    bench = Bench(rng=np.random.default_rng(seed))
    return bench.vna(s * [[1, 1], [10 ** (change_db / 20), 1]], trace), bench.vna(s, 2 * trace)


@pytest.mark.parametrize("trace", [1e-9, 2.5e-4, 2e-3])
def test_vna_compression_is_told_from_trace_noise(trace):
    for seed in range(100):
        for change_db, expected in [(0, False), (-0.04, False), (-0.12, True), (0.12, True)]:
            assert vna_compression(*sweeps(S_DUT, change_db, trace, seed)) is expected
        for s21 in (0.15, 0.01):
            assert not vna_compression(*sweeps(S_DUT * [[1, 0.1], [s21, 1]], 0, trace, seed))


def test_vna_compression_needs_gain_and_passes_over_missing_points():
    assert not vna_compression(*sweeps(S_DUT * [[1, 1], [0.01, 1]], -1, 1e-9, 0))
    high, low = sweeps(S_DUT, -0.06, 1e-5, 0)
    high[3] = np.nan
    assert vna_compression(high, low)
    assert not vna_compression(high * np.nan, low)
