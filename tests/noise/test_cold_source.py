"""Calibration, choice of states and fit."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from friis import (
    DUT,
    GAMMA_OUT,
    GAMMA_RX,
    GAMMA_SOURCE,
    KGB,
    RECEIVER_NOISE,
    STATES,
    Bench,
    F,
)
from labctl.deembed import prepare
from labctl.errors import AnalysisError
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.receiver import calibrate
from labctl.noise.states import choose_states
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import ca_to_cy
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, db
from support import reference


def calibration_with(**changes):
    raw = Bench(rng=np.random.default_rng(0)).calibration()
    changed = {name: change(raw.readings) for name, change in changes.items()}
    return replace(raw, readings=replace(raw.readings, **changed))


@pytest.mark.parametrize(("room", "chuck"), [(296, 296), (291, 400), (303, 77)])
def test_a_perfect_bench_gives_back_tuner_receiver_and_device(room, chuck):
    bench = Bench(room, chuck)
    receiver = calibrate(bench.calibration())
    assert_allclose(receiver.gamma_source, GAMMA_SOURCE)
    assert_allclose(receiver.hot_step, bench.hot_step)
    assert_allclose(receiver.gamma_rx, GAMMA_RX)
    assert_allclose(receiver.kgb, KGB)
    for found, truth in zip(ca_to_parameters(receiver.ca), RECEIVER_NOISE, strict=True):
        assert_allclose(found, truth)

    states = np.r_[0:48:2, 1, 1]  # beyond those of the calibration, and one repeated
    fit = fit_cold_source(*bench.device(states), receiver)
    assert_allclose(fit.ca, DUT.ca)
    assert np.array_equal(fit.states_used, (abs(GAMMA_OUT[np.unique(states)]) < 1).sum(axis=0))
    assert fit.states_used.min() < 25, "the case must include unstable states"
    assert not any(fit.flags)


def gate_noise_errors(states, seeds=30):
    """Errors of NFmin (dB) and of the device's input noise current (relative), and the flags."""
    fixture = prepare("open-short", {n: reference("mos_open_short", n) for n in ("open", "short")})

    def figures(device):
        cy = ca_to_cy(device.ca, s_to_y(device.s_at(F)))
        return db(ca_to_parameters(device.ca).fmin), np.log(cy[:, 0, 0].real)

    found, flags = [], set()
    for seed in range(seeds):
        bench = Bench(rng=np.random.default_rng(seed))
        readings, network = bench.device(states)
        fit = fit_cold_source(readings, network, calibrate(bench.calibration(states)))
        with np.errstate(invalid="ignore"):
            found.append(figures(fixture.remove(TwoPort(F, network.s, F, fit.ca), 300)))
        flags.update(*fit.flags)
    error = np.array(found) - figures(reference("mos_open_short", "expected_device"))
    return *np.sqrt(np.mean(error**2, axis=0)), flags


def test_chosen_states_measure_gate_noise_well_and_raise_no_false_alarm():
    nfmin, gate, flags = gate_noise_errors(choose_states(GAMMA_SOURCE, 16))
    assert nfmin[F >= 4e9].max() < 0.05
    assert gate[F == 10e9] < 0.05
    assert flags <= {"noise_bound"}
    assert gate[F >= 6e9].mean() < gate_noise_errors(STATES)[1][F >= 6e9].mean()


def test_choice_escapes_a_ring_and_avoids_the_rim():
    ring = np.exp(2j * np.pi * np.arange(12) / 12)
    gamma = np.r_[0.6 * ring, 0.1, 0.97 * ring][:, None]
    chosen = choose_states(gamma, 4)
    assert 12 in chosen and chosen.max() == 12


def test_choice_serves_every_frequency():
    """Each half of the states collapses to a point at one of the two frequencies."""
    good = np.array([0, 0.7, 0.7j, -0.5 - 0.5j, 0.4 - 0.4j])
    gamma = np.c_[np.r_[good, np.zeros(5)], np.r_[np.zeros(5), good]]
    for column in gamma[choose_states(gamma, 6)].T:
        assert sum(a != b for a, b in combinations(column, 2)) >= 12  # four distinct values


def test_choice_keeps_to_usable_states():
    usable = np.arange(48) % 2 == 0
    gamma = GAMMA_SOURCE.copy()
    gamma[46] = np.nan
    for mask in (usable, np.tile(usable[:, None], len(F))):
        chosen = choose_states(gamma, 10, mask)
        assert len(set(chosen)) == 10 and usable[chosen].all() and 46 not in chosen
        assert choose_states(gamma, 40, mask).tolist() == list(range(0, 46, 2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"hot": lambda r: r.cold * np.random.default_rng(1).normal(1, 3e-3, (16, 17))}, "driven"),
        ({"hot": lambda r: r.cold, "cold": lambda r: r.hot}, "not above the cold"),
        ({"hot": lambda r: r.hot * np.nan}, "no valid pair"),
        ({"state": lambda r: r.state * 0}, "tuner moves"),
    ],
)
def test_a_useless_calibration_is_refused_with_its_cause(changes, cause):
    with pytest.raises(AnalysisError, match=cause):
        calibrate(calibration_with(**changes))


def test_a_calibration_off_the_thru_or_with_no_receiver_is_refused():
    raw = Bench().calibration()
    with pytest.raises(AnalysisError, match="no thru"):
        calibrate(replace(raw, states=replace(raw.states, s=raw.states.s * 1e-3)))
    with pytest.raises(AnalysisError, match="reflects all"):
        calibrate(replace(raw, receiver_reflection=np.ones(len(F), complex)))


def test_calibration_flags_reach_the_device_at_their_frequencies():
    def spoil(readings):
        hot = readings.hot.copy()
        hot[:, 8] = readings.cold[:, 8]
        hot[3, 9] *= 1.2
        hot[4:, 10] = np.nan  # a few hot readings are enough
        return hot

    fit = fit_cold_source(*Bench().device(), calibrate(calibration_with(hot=spoil)))
    assert fit.flags[7:11] == ((), ("receiver_uncalibrated",), ("receiver_fit_poor",), ())
    assert np.isnan(fit.ca).any(axis=(1, 2)).tolist() == (F == 10e9).tolist()


def test_lost_readings_and_missing_s_parameters_are_named():
    receiver = calibrate(Bench().calibration())
    readings, network = Bench().device()
    readings.cold[:2, 12], readings.cold[:9, 13], readings.cold[:13, 14] = np.nan, np.nan, np.nan
    fit = fit_cold_source(readings, TwoPort(F[:-1], network.s[:-1]), receiver)
    assert fit.flags[12:] == (
        (),
        ("states_dropped",),
        ("states_degenerate", "states_dropped"),
        (),
        ("noise_outside_s_band",),
    )
    assert_allclose(fit.ca[:14], DUT.ca[:14])
    assert np.isnan(fit.ca[[14, 16]]).all()


def test_readings_must_lie_within_the_calibration():
    receiver = calibrate(Bench().calibration())
    readings, network = Bench().device()
    some = replace(
        readings, frequency=F[2::3], cold=readings.cold[:, 2::3], hot=readings.hot[:, 2::3]
    )
    assert_allclose(fit_cold_source(some, network, receiver).ca, DUT.ca[2::3])
    with pytest.raises(AnalysisError, match=r"not calibrated at 2\.5 GHz"):
        fit_cold_source(replace(readings, frequency=F + 0.5e9), network, receiver)
    with pytest.raises(AnalysisError, match="not characterised"):
        fit_cold_source(replace(readings, state=readings.state + 10), network, receiver)
