"""What the powers themselves put right, on a bench worked out by Friis."""

from dataclasses import replace

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import friis
from friis import DUT, GAMMA_RX, GAMMA_SOURCE, Bench, F
from labctl.bench_uncertainty import TYPICAL, BenchUncertainty
from labctl.devices.band import nfmin_db
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.path import path_loss
from labctl.noise.receiver import calibrate
from labctl.noise.repeatability import jitter_of, scatter_of_throws, scatter_of_visits
from labctl.noise.states import choose_states
from labctl.noise.uncertainty import cold_source_errors
from labctl.records import NoiseReadings, PathCalibration
from labctl.twoport.waves import ca_to_coefficients

CHOSEN = choose_states(GAMMA_SOURCE, 16, with_home=True)
USUAL = BenchUncertainty(**TYPICAL | {"tuner_repeatability": 0, "switch_repeatability": 0})
CLEAR = F >= 6e9


def error(readings, network, raw, uncertainty=USUAL):
    """The largest of NFmin, and the flags."""
    fit = fit_cold_source(readings, network, calibrate(raw, uncertainty))
    worst = np.abs(nfmin_db(fit.ca) - nfmin_db(DUT.ca))[CLEAR].max()
    return worst, {flag for flags in fit.flags for flag in flags}


def louder(readings, factor):
    return replace(readings, cold=readings.cold * factor, hot=readings.hot * factor)


@pytest.mark.parametrize("factor", [0.98, 1.02, 1.04])
def test_the_hot_reading_takes_out_a_drift_of_gain(factor):
    (readings, network), raw = Bench().device(CHOSEN, hot=True), Bench().calibration(CHOSEN)
    drifted = louder(readings, factor)
    assert error(drifted, network, raw, BenchUncertainty())[0] > 0.08
    worst, flags = error(drifted, network, raw)
    assert worst < 0.003 and not flags


def test_a_step_of_gain_is_taken_out_and_flagged():
    (readings, network), raw = Bench().device(CHOSEN, hot=True), Bench().calibration(CHOSEN)
    worst, flags = error(louder(readings, 1.12), network, raw)
    assert worst < 0.003 and flags == {"receiver_gain_changed"}


@pytest.mark.parametrize("lost", [0.01, 0.02, 0.04, 0.1])
def test_compression_of_the_hot_reading_is_hardly_taken_for_a_drift(lost):
    (readings, network), raw = Bench().device(CHOSEN, hot=True), Bench().calibration(CHOSEN)
    limit = np.nanmax(readings.hot) / lost
    cold, hot = (p * (1 - p / limit) for p in (readings.cold, readings.hot))
    compressed = replace(readings, cold=cold, hot=hot)
    worst, flags = error(compressed, network, raw)
    # The cold readings are compressed too, which no gain puts right.
    assert worst < error(compressed, network, raw, BenchUncertainty())[0] + 0.03
    assert flags == ({"receiver_compressed"} if lost > 0.03 else set())


def test_a_disturbed_hot_reading_sets_no_gain():
    (readings, network), raw = Bench().device(CHOSEN, hot=True), Bench().calibration(CHOSEN)
    worst, flags = error(louder(readings, np.r_[1.26, np.ones(15)][:, None]), network, raw)
    assert worst < 1e-6 and flags == {"outliers"}


def test_each_hot_reading_serves_the_readings_after_it():
    raw, parts = Bench().calibration(CHOSEN), (CHOSEN[:8], np.r_[0, CHOSEN[8:]])
    (first, network), (second, _) = (Bench().device(states, hot=True) for states in parts)
    both = [list(vars(r).values())[1:] for r in (first, louder(second, 1.03))]
    readings = NoiseReadings(F, *map(np.concatenate, zip(*both, strict=True)))
    assert error(readings, network, raw)[0] < 0.005


def test_the_receivers_reflection_comes_from_the_powers():
    (readings, network), raw = Bench().device(CHOSEN, hot=True), Bench().calibration(CHOSEN)
    idle = replace(raw, receiver_reflection=raw.receiver_reflection + 0.03)
    assert error(readings, network, idle, BenchUncertainty())[0] > 0.05
    assert error(readings, network, idle)[0] < 0.005
    assert_allclose(calibrate(idle, USUAL).gamma_rx, GAMMA_RX, atol=0.003)


def test_a_source_that_reflects_otherwise_when_on_is_not_taken_for_the_receiver():
    bench = Bench(source_change=0.03j)
    (readings, network), raw = bench.device(CHOSEN, hot=True), bench.calibration(CHOSEN)
    assert error(readings, network, raw, replace(USUAL, source_reflection=0))[0] > 0.05
    worst, flags = error(readings, network, raw)
    assert worst < 0.03 and not flags
    assert_allclose(
        calibrate(raw, USUAL).gamma_hot, next(iter(list(bench.sources())[1])), atol=0.005
    )


def test_a_warm_noise_source_has_its_own_temperature():
    bench = Bench(source_warming=8)
    (readings, network), raw = bench.device(CHOSEN, hot=True), bench.calibration(CHOSEN)
    assert error(readings, network, replace(raw, source_warming=0))[0] > 0.02
    assert error(readings, network, raw)[0] < 1e-6


@pytest.mark.parametrize(
    ("source", "field", "size"),
    [("source_temperature", "source_warming", 0.1), ("probe_warming", "probe_warming", 0.01)],
)
def test_errors_that_the_gain_follows_are_as_predicted(source, field, size):
    (readings, network), raw = Bench().device(CHOSEN, hot=True), Bench().calibration(CHOSEN)
    stated = replace(USUAL, **{source: size})
    receiver = calibrate(raw, stated)
    fit = fit_cold_source(readings, network, receiver)
    errors = cold_source_errors(readings, network, receiver, fit)
    moved = fit_cold_source(readings, network, calibrate(replace(raw, **{field: size}), stated))
    ds = 1e-5 * np.random.default_rng(0).normal(size=(1, len(F), 2, 4)).view(complex)
    misread = fit_cold_source(readings, replace(network, s=network.s + ds[0]), receiver)
    for predicted, other in ((errors.shared[source], moved), (errors.respond(ds), misread)):
        real = ca_to_coefficients(other.ca - fit.ca)
        assert_allclose(ca_to_coefficients(predicted[0]), real, atol=0.02 * abs(real).max())


def test_a_loss_that_one_state_has_over_the_band_leaves_the_reflections():
    raw, rng = Bench().calibration(CHOSEN), np.random.default_rng(0)
    step = (raw.readings.hot - raw.readings.cold) * rng.normal(1, 0.01, (16, 1))
    raw = replace(raw, readings=replace(raw.readings, hot=raw.readings.cold + step))
    told, untold = (
        np.abs(calibrate(raw, replace(USUAL, switch_repeatability=db)).gamma_rx - GAMMA_RX).mean()
        for db in (0.04, 0)
    )
    assert told < untold / 3


@pytest.mark.parametrize(("times", "frequencies", "count"), [(1, 17, 3), (4, 17, 3), (8, 1, 20)])
def test_jitter_is_measured_and_none_is_invented(times, frequencies, count):
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        cold, hot = rng.normal(1, 0.002 * times, (2, count, frequencies))
        cold[1] *= 1.26  # one disturbed sweep
        hot[1] *= 1.26
        found.append(jitter_of(NoiseReadings(F, np.zeros(count), cold, hot, np.full(count, 0.002))))
    assert np.median(found) == pytest.approx(times, rel=0.05) and np.std(found) < 0.2 * times


def test_repeatability_is_measured_beyond_the_trace_noise():
    rng, order = np.random.default_rng(0), np.array([0, 1, 2, 1, 0, 2, 0, 1, 2, 1, 0, 2])
    visits, throws = [], []
    for _ in range(100):
        s = np.array([[0, 1], [1, 0]]) + rng.normal(0, 1e-3, (12, 17, 2, 4)).view(complex)
        throws.append(
            scatter_of_throws(s * 10 ** (rng.normal(0, 0.01 * 2**0.5, (12, 1, 1, 1)) / 20))
        )
        s[..., 1, 1] += (0.5j**order + rng.normal(0, 0.002, (12, 2)) @ [1, 1j])[:, None]
        visits.append(scatter_of_visits(s, order))
    assert np.mean(visits) == pytest.approx(0.002, rel=0.1)
    assert np.mean(throws) == pytest.approx(0.01, rel=0.15)


def test_a_path_is_solved_from_offset_standards_and_a_mismatched_source():
    path, offset = friis.tuner(0.3, 40e-12), np.exp(-2j * np.pi * F * 60e-12)
    thru = skrf.network.a2s(friis.THRU)

    def seen(gamma):
        s = skrf.network.a2s(path @ friis.THRU)
        return s[:, 1, 1] + s[:, 0, 1] * s[:, 1, 0] * gamma / (1 - s[:, 0, 0] * gamma)

    read = np.array([seen(g) for g in (-offset, offset, 0, friis.GAMMA_NOISE_SOURCE)])
    frequency, loss = path_loss(PathCalibration(F, thru, read))
    assert_allclose(frequency, F)
    assert_allclose(loss, -10 * np.log10(friis.through(path, friis.GAMMA_NOISE_SOURCE)[1]))
    assert not len(path_loss(PathCalibration(F, thru, read[[2, 1, 0, 3]]))[0])
