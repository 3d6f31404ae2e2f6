"""The receiver's reflection from the calibration's own powers, on a bench worked out by Friis."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from friis import DUT, GAMMA_RX, KGB, Bench, F
from labctl.errors import AnalysisError
from labctl.noise.calibration_errors import calibration_errors
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.receiver import calibrate
from labctl.noise.uncertainty import cold_source_errors
from labctl.twoport.waves import ca_to_coefficients


def unseen(raw):
    return replace(raw, receiver_reflection=np.full(len(F), np.nan + 0j))


@pytest.mark.parametrize("states", [np.arange(0, 48, 3), np.array([0, 20, 27, 33])])
def test_exact_powers_give_the_exact_reflection(states):
    receiver = calibrate(unseen(Bench().calibration(states)))
    assert_allclose(receiver.gamma_rx, GAMMA_RX, atol=1e-9)
    assert_allclose(receiver.kgb, KGB, rtol=1e-9)


def test_its_scatter_is_in_the_error_bars():
    exact, (readings, network) = calibrate(unseen(Bench().calibration())), Bench().device()
    rng = np.random.default_rng(0)
    receivers = [calibrate(unseen(Bench(rng=rng, trace=1e-12).calibration())) for _ in range(100)]

    misses = np.array([receiver.gamma_rx - GAMMA_RX for receiver in receivers])
    stated = np.linalg.norm(calibration_errors(exact).rest[:, 1:3], axis=(1, 2))
    assert np.sqrt(np.mean(np.abs(misses / stated) ** 2)) == pytest.approx(1, abs=0.07)

    fit = fit_cold_source(readings, network, exact)
    clear = np.array([not flags for flags in fit.flags])
    factor = cold_source_errors(readings, network, exact, fit).local["calibration"]
    sigma = np.linalg.norm(ca_to_coefficients(factor), axis=0)
    found = np.array([fit_cold_source(readings, network, receiver).ca for receiver in receivers])
    z = (ca_to_coefficients(found - DUT.ca) / sigma)[:, clear]
    assert_allclose(np.sqrt(np.mean(z**2, axis=(0, 1))), 1, atol=0.1)


@pytest.mark.parametrize(("power", "factor"), [("hot", 1.26), ("cold", 1.26), ("hot", 30)])
def test_a_wild_reading_is_left_out(power, factor):
    raw = unseen(Bench().calibration())
    getattr(raw.readings, power)[5, 3] *= factor
    receiver = calibrate(raw)
    assert_allclose(receiver.gamma_rx, GAMMA_RX, atol=1e-9)
    assert [i for i, flags in enumerate(receiver.flags) if flags] == [3]


def test_a_frequency_without_a_rise_is_flagged_and_spoils_no_other():
    raw = unseen(Bench().calibration())
    raw.readings.hot[:, 2] = raw.readings.cold[:, 2]
    receiver = calibrate(raw)
    assert receiver.flags[2] == ("receiver_uncalibrated",)
    assert_allclose(np.delete(receiver.gamma_rx, 2), np.delete(GAMMA_RX, 2), atol=1e-9)


def test_a_gap_in_a_measured_reflection_is_not_filled():
    raw = Bench().calibration()
    raw.receiver_reflection[2] = np.nan
    assert calibrate(raw).flags[2] == ("receiver_uncalibrated",)


def test_a_calibration_that_cannot_give_it_names_the_cause():
    with pytest.raises(AnalysisError, match="check that the tuner moves"):
        calibrate(unseen(Bench().calibration(np.array([7] * 8))))
    raw = unseen(Bench().calibration())
    with pytest.raises(AnalysisError, match="noise source is driven"):
        calibrate(replace(raw, readings=replace(raw.readings, hot=raw.readings.cold)))
