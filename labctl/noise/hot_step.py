"""Hot minus cold through the device, which shows the receiver's present gain.

The noise of device and receiver cancels in it, so the calibration and the device's S-parameters
predict it with no unknown.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl.bench_uncertainty import per_decibel
from labctl.noise.fit import MODEL_ERROR, Flags, name_flags
from labctl.noise.receiver import ReceiverCalibration, trace_noise, tuner_step_error
from labctl.records import NoiseReadings
from labctl.twoport.gain import Transfer, output_reflection, transfer
from labctl.twoport.grid import nearest
from labctl.twoport.matrix import Complex, Real, unpack

_SIGMAS = 5.0
_TRACE_NOISE = 1e-3
_LEAST_DRIFT = 0.02  # errors common to the band, as of the VNA's calibration, do not average out
_USUAL_DRIFT = 2.5  # times the bench's `gain_drift`
_CLEARLY_BETTER = 4.0  # in χ²
_CLEARLY_COMPRESSED = 2.0  # standard deviations


class HotStep(NamedTuple):
    """One reading's hot − cold against its prediction, by frequency."""

    row: int
    error: Real  # read/predicted − 1; NaN where there is none
    sigma: Real  # of that, independent between frequencies
    of_s: Real  # the part of that which is the trace noise of the device's S
    common: float  # the σ that all frequencies share, from the tuner and its characterisation
    level: Real  # hot + cold
    slopes: Transfer
    closes: bool  # whether it ends a tour, at a state that was read before


class Gain(NamedTuple):
    """The receiver's gain over that of its calibration, as one step shows it."""

    step: HotStep
    change: float  # the factor, less 1
    weight: Real  # of each frequency's error in that; they sum to less than 1 if these say little
    sigma: float  # of the change, but for the errors of S and of the input switch


@np.errstate(all="ignore")
def predicted_step(readings: NoiseReadings, s: Complex, receiver: ReceiverCalibration) -> Real:
    """Hot − cold, (reading, frequency). NaN where the device may oscillate."""
    at = nearest(receiver.frequency, readings.frequency)
    read = np.ix_(readings.state, at)
    gamma, kelvin = receiver.gamma_hot[read], receiver.hot_step[read]
    step = receiver.kgb[at] * kelvin * transfer(s, gamma, receiver.gamma_rx[at]).gain
    return np.where(np.abs(output_reflection(s, gamma)) < 1, step, np.nan)


@np.errstate(all="ignore")
def hot_steps(readings: NoiseReadings, s: Complex, receiver: ReceiverCalibration) -> list[HotStep]:
    """Of the readings that have a hot power. `s` is the device's."""
    at, predicted = (
        nearest(receiver.frequency, readings.frequency),
        predicted_step(readings, s, receiver),
    )
    errors = np.where(readings.cold > 0, (readings.hot - readings.cold) / predicted - 1, np.nan)
    uncertainty, trace, found = receiver.uncertainty, trace_noise(receiver.raw.states.s)[at], []
    for row in np.flatnonzero(np.isfinite(errors).any(axis=1)).tolist():
        state, cold, hot = readings.state[row], readings.cold[row], readings.hot[row]
        gamma = receiver.gamma_hot[state, at]
        slopes = transfer(s, gamma, receiver.gamma_rx[at])
        r11, r12, r21, _ = unpack(receiver.change[state, at])
        inner = 1 / (1 - r11 * receiver.gamma_hot[0, at])
        by_hot = 2 * r11 * inner + slopes.by_source * r12 * r21 * inner**2
        parts = [part for h in (slopes.by_load, by_hot) for part in (h.real, -h.imag)]
        fitted = (
            np.column_stack([np.ones(len(at)), *parts])[:, None] @ receiver.reflections.errors[at]
        )
        of_s = _TRACE_NOISE * np.linalg.norm(slopes.by_s, axis=(-2, -1))
        variance = (readings.scatter[row] * np.hypot(hot, cold) / predicted[row]) ** 2
        variance += np.sum(fitted**2, axis=(1, 2)) + of_s**2
        variance += trace**2 * (np.abs(slopes.by_source) ** 2 + np.abs(slopes.by_load) ** 2)
        common = 0.0
        if state:
            missed = np.sqrt(2) * uncertainty.tuner_repeatability * np.abs(slopes.by_source)
            variance += missed**2 + (2 * trace) ** 2  # of the state's S21 and the thru's
            tuner = np.nanmean(tuner_step_error(gamma, uncertainty))
            common = float(np.hypot(tuner, per_decibel(uncertainty.switch_repeatability)))
        error = np.where(np.isfinite(variance), errors[row], np.nan)
        if np.isfinite(error).any():
            closes = bool(np.isin(readings.state[row:], readings.state[:row]).all())
            sigma = np.sqrt(variance)
            found.append(HotStep(row, error, sigma, of_s, common, hot + cold, slopes, closes))
    return found


@np.errstate(all="ignore")
def gain_of(step: HotStep, receiver: ReceiverCalibration) -> Gain:
    """One factor for the band. A step that says little leaves it near 1."""
    used = np.isfinite(step.error)
    size = np.abs(step.error - np.nanmedian(step.error)) / np.hypot(step.sigma, MODEL_ERROR)
    used &= size <= _SIGMAS * max(1.0, np.nanmedian(size))
    error, sigma, level = (values[used] for values in (step.error, step.sigma, step.level))

    # A receiver that reads P·(1 − P/Psat) loses (hot + cold)/Psat of the step, and far less of a
    # cold reading. So if the error goes with the level, the gain is that at no level.
    for terms in (
        np.column_stack([np.ones(len(level)), level / level.max()]),
        1 + 0 * level[:, None],
    ):
        solver = np.linalg.pinv(terms / sigma[:, None]) / sigma
        spare = len(error) - terms.shape[1]
        squares = np.sum(((error - terms @ solver @ error) / sigma) ** 2)
        scale = max(1.0, squares / spare) if spare > 0 else 1.0
        slope_sigma = np.sqrt(scale) * np.linalg.norm(solver[-1] * sigma)
        if spare > 0 and solver[-1] @ error < -_CLEARLY_COMPRESSED * slope_sigma:
            break

    uncertainty = receiver.uncertainty
    drift, switch = map(per_decibel, (uncertainty.gain_drift, uncertainty.switch_repeatability))
    variance = scale * np.sum((solver[0] * sigma) ** 2) + step.common**2
    # A drift that is far beyond the usual is believed all the same.
    prior = max(drift**2, (solver[0] @ error / _USUAL_DRIFT) ** 2) if drift else 0.0
    trust = prior / (prior + variance + switch**2)
    weight = np.zeros(len(used))
    weight[used] = trust * solver[0]
    own = trust**2 * variance - np.sum((weight[used] * step.of_s[used]) ** 2)
    return Gain(step, float(weight[used] @ error), weight, np.sqrt(own + (1 - trust) ** 2 * prior))


def usual_drift(receiver: ReceiverCalibration) -> float:
    """The most that the gain changes, as a share, unless something has happened to the receiver."""
    return _USUAL_DRIFT * per_decibel(receiver.uncertainty.gain_drift)


def served_by(gains: Sequence[Gain], count: int) -> Real:
    """(reading, gain): each reading has the latest gain up to it, or else the first.

    On the way to one that closes the tour, the gain changes evenly.
    """
    latest = np.searchsorted([gain.step.row for gain in gains], np.arange(count), side="right") - 1
    shares = (np.maximum(latest, 0)[:, None] == np.arange(len(gains))).astype(float)
    for k, rows in closed_tours(gains):
        shares[rows, k] = np.linspace(0, 1, len(rows))
        shares[rows, k - 1] = 1 - shares[rows, k]
    return shares


def closed_tours(gains: Sequence[Gain]) -> list[tuple[int, NDArray[np.intp]]]:
    """The number of each gain that closes a tour, and the readings from the gain before it on."""
    return [
        (k, np.arange(before.step.row, gain.step.row + 1))
        for k, (before, gain) in enumerate(pairwise(gains), 1)
        if gain.step.closes
    ]


@np.errstate(all="ignore")
def step_flags(gain: Gain, highest_cold: Real, receiver: ReceiverCalibration) -> Flags:
    """The receiver's flags at each frequency, for what the gain's factor does not put right."""
    step = gain.step
    error = (1 + step.error) / (1 + gain.change) - 1
    sigma = np.sqrt(step.sigma**2 + step.common**2 + (MODEL_ERROR * np.maximum(1 + error, 1)) ** 2)
    compressed = (error < -_SIGMAS * sigma) & (-error * highest_cold / step.level > MODEL_ERROR)
    changed = error > _SIGMAS * sigma

    tested = np.isfinite(error)
    drift, is_uniform, may_be_level = _explain(
        step.error[tested], sigma[tested], step.level[tested]
    )
    usual = usual_drift(receiver)
    if is_uniform and (abs(drift) > usual or may_be_level):
        changed, compressed = tested, compressed & may_be_level
    elif abs(gain.change) > max(usual, _LEAST_DRIFT):
        changed = tested
    return name_flags({"receiver_compressed": compressed, "receiver_gain_changed": changed})


def _explain(error: Real, sigma: Real, level: Real) -> tuple[float, bool, bool]:
    """The band's mean error, whether that explains it, and whether compression would do as well."""

    def fit(shape: Real) -> tuple[float, float]:
        x, y = shape / sigma, error / sigma
        size = x @ y / (x @ x)
        return float(size), float(np.sum((y - size * x) ** 2))

    drift, misfit = fit(np.ones(len(error)))
    level_misfit = fit(level / level.max())[1] if drift < 0 else np.inf
    significant = abs(drift) > np.hypot(_SIGMAS / np.linalg.norm(1 / sigma), _LEAST_DRIFT)
    uniform = significant and misfit <= min(4 * len(error), level_misfit + _CLEARLY_BETTER)
    return drift, bool(uniform), bool(level_misfit <= misfit + _CLEARLY_BETTER)
