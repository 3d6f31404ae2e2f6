"""The first-order errors of a cold-source fit, against fits repeated with the inputs moved."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import friis
from friis import DUT, GAMMA_SOURCE, STATES, Bench, F
from labctl.bench_uncertainty import BenchUncertainty
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.receiver import calibrate, trace_noise
from labctl.noise.states import choose_states
from labctl.noise.uncertainty import cold_source_errors
from labctl.twoport.convert import s_to_a
from labctl.twoport.matrix import pack
from labctl.twoport.network import TwoPort
from labctl.twoport.residual_errors import residual_shifts
from labctl.twoport.waves import ca_to_coefficients
from runs import thorough

CHOSEN = choose_states(GAMMA_SOURCE, 16)
EXACT = Bench().device(CHOSEN)
CLEAR = F >= 6e9  # of the physical bound


def errors_of(readings, network, receiver, **stated):
    receiver = calibrate(receiver.raw, BenchUncertainty(**stated)) if stated else receiver
    fit = fit_cold_source(readings, network, receiver)
    return cold_source_errors(readings, network, receiver, fit)


def assert_covers(fits, factor, tolerance):
    """Whitened by the factor, the errors have unit variance in every direction."""
    error = ca_to_coefficients(np.array([fit.ca for fit in fits]) - DUT.ca)[:, CLEAR]
    root = np.moveaxis(ca_to_coefficients(factor), 0, -1)[CLEAR]
    covariance = root @ root.mT
    ratio = np.sqrt(np.mean(error**2 / np.diagonal(covariance, axis1=1, axis2=2), axis=(0, 1)))
    distance = np.sqrt(
        np.mean(np.linalg.solve(np.linalg.cholesky(covariance), error[..., None]) ** 2)
    )
    print(f"real over predicted error: {ratio.round(3)}, whitened {distance:.3f}")
    assert_allclose([*ratio, distance], 1, atol=tolerance)


def test_receiver_scatter_with_repeated_states_of_unequal_averaging():
    rng, receiver = np.random.default_rng(0), calibrate(Bench().calibration())
    readings, network = Bench().device(np.r_[CHOSEN, CHOSEN[:4]])
    readings = replace(readings, scatter=rng.uniform(1e-3, 4e-3, 20))
    noise = rng.normal(1, readings.scatter[:, None], (100, *readings.cold.shape))
    fits = [
        fit_cold_source(replace(readings, cold=readings.cold * n), network, receiver) for n in noise
    ]
    assert_covers(fits, errors_of(readings, network, receiver).local["receiver_scatter"], 0.07)


@pytest.mark.parametrize(("scatter", "trace"), [(2e-3, 1e-6), (1e-5, 5e-4)])
def test_calibration_errors_of_powers_and_of_trace_noise(scatter, trace):
    bench = Bench(rng=np.random.default_rng(1), scatter=scatter, trace=trace)
    receivers = [
        calibrate(bench.calibration(np.union1d(STATES[::2], CHOSEN[::2]))) for _ in range(100)
    ]
    assert_allclose(trace_noise(receivers[0].raw.states.s), trace, rtol=0.06)
    fits = [fit_cold_source(*EXACT, receiver) for receiver in receivers]
    assert_covers(fits, errors_of(*EXACT, receivers[0]).local["calibration"], 0.07)


def missed(rng, sigma, paths=friis.PATHS):
    """The paths on one visit: each with a small lossless reflection that moves its Γs."""
    miss = rng.normal(0, sigma, (48, 1, 2)) @ [1, 1j] * GAMMA_SOURCE / abs(GAMMA_SOURCE)
    miss[0] = 0
    e = (miss + miss.conj() * GAMMA_SOURCE**2) / (1 - abs(GAMMA_SOURCE) ** 4)
    passed = np.sqrt(1 - abs(e) ** 2)
    return paths @ s_to_a(pack(-e.conj(), passed, passed, e))


@thorough
def test_tuner_repeatability_in_characterisation_calibration_and_reading(monkeypatch):
    rng, stated, fits = np.random.default_rng(4), BenchUncertainty(tuner_repeatability=1e-3), []
    bench = Bench(scatter=1e-5)
    exact = errors_of(
        *bench.device(CHOSEN), calibrate(bench.calibration(CHOSEN)), tuner_repeatability=1e-3
    )
    for _ in range(150):
        seen = []
        for read in (bench.calibration, bench.calibration, bench.device):
            paths = missed(rng, 1e-3)
            now = paths, *friis.through(paths, friis.GAMMA_NOISE_SOURCE)
            for name, value in zip(("PATHS", "GAMMA_SOURCE", "SOURCE_GAIN"), now, strict=True):
                monkeypatch.setattr(friis, name, value)
            seen.append(read(CHOSEN))
        receiver = calibrate(replace(seen[1], states=seen[0].states), stated)
        fits.append(fit_cold_source(*seen[2], receiver))
    both = [*exact.local.values(), *exact.across.values()]
    assert_covers(fits, np.concatenate(both), 0.07)
    assert not any(fit.outliers.any() for fit in fits)


def test_scatter_beyond_what_is_stated_is_noticed_and_none_is_invented():
    receiver = calibrate(Bench().calibration())
    stated = np.linalg.norm(
        errors_of(*EXACT, receiver).local["receiver_scatter"][:, CLEAR, 0, 0], axis=0
    )
    for times in (1, 3):
        readings, network = Bench(rng=np.random.default_rng(2), scatter=times * 2e-3).device(CHOSEN)
        found = errors_of(replace(readings, scatter=EXACT[0].scatter), network, receiver)
        size = np.linalg.norm(found.local["receiver_scatter"][:, CLEAR, 0, 0], axis=0)
        assert_allclose(size, times * stated, rtol=0.15)


def assert_change(predicted, raw, network=EXACT[1]):
    real = ca_to_coefficients(fit_cold_source(EXACT[0], network, calibrate(raw)).ca - DUT.ca)
    assert_allclose(ca_to_coefficients(predicted), real, atol=0.01 * abs(real).max() + 1e-7)


def test_stated_values_move_the_fit_as_predicted():
    raw = Bench().calibration()
    stated = {"enr": 0.01, "path_loss": 0.02, "room_temperature": 0.5, "chuck_temperature": 2}
    shared = errors_of(*EXACT, calibrate(raw), **stated).shared
    assert set(shared) == set(stated)
    assert_change(shared["enr"][0], replace(raw, enr=raw.enr * 10**0.001))
    assert_change(shared["path_loss"][0], replace(raw, input_gain=raw.input_gain / 10**0.002))
    assert_change(shared["room_temperature"][0], replace(raw, room_temperature=296.5))
    assert_change(shared["chuck_temperature"][0], replace(raw, chuck_temperature=352))


def test_residual_vna_errors_reach_the_fit_through_calibration_and_device():
    raw, sizes = (
        Bench().calibration(),
        {"directivity": 2e-6, "source_match": 4e-6, "tracking": 6e-6},
    )
    errors = errors_of(*EXACT, calibrate(raw), **sizes)
    direct = errors.respond(residual_shifts(EXACT[1].s, *sizes.values()))
    for k, predicted in enumerate(errors.shared["vna_residual"] + direct):

        def read(s, k=k):
            return s + residual_shifts(s, *sizes.values())[k]

        reflection = read(pack(0, 0, 0, raw.states.reflection))[..., 1, 1]
        states = replace(raw.states, s=read(raw.states.s), reflection=reflection)
        rx = read(pack(raw.receiver_reflection, 0, 0, 0))[..., 0, 0]
        moved = replace(raw, states=states, receiver_reflection=rx)
        assert_change(predicted, moved, TwoPort(F, read(EXACT[1].s)))


@pytest.mark.parametrize("count", [3, 4, 16])
def test_errors_are_zero_where_there_is_no_fit_and_survive_pickling(count):
    raw = Bench(rng=np.random.default_rng(3)).calibration()
    raw.readings.hot[:, 8] = raw.readings.cold[:, 8]
    receiver = calibrate(raw)
    readings, network = Bench().device(CHOSEN[:count])
    network = TwoPort(F[:-1], network.s[:-1])
    stated = {"enr": 0.1, "directivity": 1e-3, "tuner_repeatability": 1e-3}
    errors = errors_of(readings, network, receiver, **stated)
    lost = np.isnan(fit_cold_source(readings, network, receiver).ca[:, 0, 0])
    assert lost[[8, -1]].all()
    for factor in (
        *errors.local.values(),
        *errors.across.values(),
        *errors.shared.values(),
        errors.respond(network.s[None]),
    ):
        assert np.isfinite(factor).all()
        assert np.array_equal(~factor.any(axis=(0, 2, 3)), lost)
    stored = pickle.dumps(calibrate(raw, BenchUncertainty(**stated)))
    again = errors_of(readings, network, pickle.loads(stored))
    assert np.array_equal(again.local["calibration"], errors.local["calibration"])
