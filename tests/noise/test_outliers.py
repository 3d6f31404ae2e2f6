"""Bad readings are found and left out, and good ones are not."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from friis import DUT, GAMMA_OUT, GAMMA_SOURCE, Bench
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.fit import fit_noise_figures
from labctl.noise.receiver import calibrate
from labctl.noise.states import choose_states
from labctl.twoport.parameters import ca_to_parameters, db
from source_pull import AT_10_GHZ, FACTOR, FREQUENCY, GAMMA, TRUTH, scattered

CHOSEN = choose_states(GAMMA_SOURCE, 16)


def test_any_two_states_raised_by_1_db_leave_nfmin_within_a_tenth():
    errors, exact = [], []
    for seed, pair in enumerate(4 * list(combinations(range(16), 2))):
        factor = scattered(seed)
        factor[AT_10_GHZ[list(pair)]] *= 10**0.1
        fit = fit_noise_figures(FREQUENCY, GAMMA, factor)
        errors.append(db(ca_to_parameters(fit.ca[2]).fmin) - TRUTH["nfmin_db"][2])
        exact.append(np.argwhere(fit.outliers).tolist() == [[row, 2] for row in pair])
    held = np.mean(np.abs(errors) < 0.1)
    print(f"NFmin within 0.1 dB: {held:.1%}; just the two left out: {np.mean(exact):.1%}")
    assert held >= 0.95 and np.mean(exact) >= 0.95


@pytest.mark.parametrize("decibels", [0, 0.02, 0.1, 0.3])
def test_good_readings_of_unknown_scatter_are_kept(decibels):
    fits = [fit_noise_figures(FREQUENCY, GAMMA, scattered(seed, decibels)) for seed in range(60)]
    assert sum(fit.outliers.any(axis=0).sum() for fit in fits) <= (decibels > 0.02)


@pytest.mark.parametrize("times", [0.01, 1.3, 1e8])
def test_five_of_sixteen_may_be_bad_by_any_amount(times):
    factor, bad = FACTOR.copy(), [0, 3, 7, 11, 14]
    factor[AT_10_GHZ[bad]] *= times
    fit = fit_noise_figures(FREQUENCY, GAMMA, factor)
    assert np.flatnonzero(fit.outliers[:, 2]).tolist() == bad
    assert_allclose(db(ca_to_parameters(fit.ca).fmin), TRUTH["nfmin_db"], atol=1e-4)


@pytest.mark.parametrize("again", [False, True])
def test_a_stuck_tuner_loses_one_reading_over_the_band_and_a_repeat_is_kept(again):
    bench = Bench(rng=np.random.default_rng(0))
    readings, network = bench.device(np.r_[CHOSEN, CHOSEN[9]] if again else CHOSEN)
    readings.cold[9] = readings.cold[8]
    fit = fit_cold_source(readings, network, calibrate(bench.calibration()))
    stable = abs(GAMMA_OUT[CHOSEN[9]]) < 1
    assert fit.outliers[9, stable].mean() > 0.8 and not np.delete(fit.outliers, 9, axis=0).any()
    assert ["outliers" in flags for flags in fit.flags] == fit.outliers[9].tolist()
    assert_allclose(ca_to_parameters(fit.ca).rn, ca_to_parameters(DUT.ca).rn, rtol=0.05)


@pytest.mark.parametrize("real", [2e-3, 2e-2])
def test_a_sound_bench_has_no_outliers_even_if_it_scatters_more_than_stated(real):
    for seed in range(15):
        bench = Bench(rng=np.random.default_rng(seed), scatter=real, trace=1e-3)
        readings, network = bench.device(CHOSEN)
        receiver = calibrate(bench.calibration())
        fit = fit_cold_source(replace(readings, scatter=np.full(16, 2e-3)), network, receiver)
        assert not fit.outliers.any() and not receiver.outliers.any()


@pytest.mark.parametrize(
    ("name", "times"), [("hot", 1.1), ("hot", 1e6), ("cold", 1e3), ("cold", 1e-3)]
)
def test_interference_in_the_calibration_leaves_the_receiver_as_it_was(name, times):
    raw = Bench().calibration()
    sound = calibrate(Bench().calibration())
    getattr(raw.readings, name)[5, 4] *= times
    receiver = calibrate(raw)
    assert np.argwhere(receiver.outliers).tolist() == [[name == "hot", 5, 4]]
    assert_allclose(receiver.kgb, sound.kgb)
    assert_allclose(receiver.ca, sound.ca)
