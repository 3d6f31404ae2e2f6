"""The uncertainty of a fitted correlation matrix, source by source, to first order.

An error is given as a factor (k, frequency, 2, 2): k independent Hermitian changes of `ca`, each
of one standard deviation. The physical bound is ignored here; see `bound.near_bound`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labctl.bench_uncertainty import per_decibel
from labctl.noise.calibration_errors import Shift, calibration_errors
from labctl.noise.cold_source import ColdSourceFit, power_model
from labctl.noise.fit import LEAST_SCATTER, NoiseFit
from labctl.noise.hot_step import Gain, closed_tours, served_by
from labctl.noise.receiver import ALIKE, ReceiverCalibration
from labctl.noise.scatter import excess, left_over, pool, widening
from labctl.noise.sensitivity import mismatch_slope, sensitivity
from labctl.records import NoiseReadings
from labctl.twoport.grid import nearest, resample
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.waves import changes_of_ca, square_root


@dataclass(frozen=True, eq=False)
class NoiseErrors:
    """The errors of a fitted correlation matrix `ca`, by source. All are zero where it is NaN."""

    local: dict[str, Complex]  # independent between frequencies; k = 4
    across: dict[str, Complex]  # one error for all frequencies, and another at the next point
    shared: dict[str, Complex]  # one error for all frequencies and points
    frequency: Real
    s_frequency: Real
    by_s: Complex  # (frequency, 4, 4): the noise coefficients change by Re(by_s·δS), S flattened
    by_gain: Real  # (frequency, 4, gain): and by this for a change in each of the receiver's gains,
    gain_by_s: Complex  # (gain, frequency, 4): which is the sum of Re(gain_by_s·δS)

    def respond(self, ds: Complex) -> Complex:
        """The changes of `ca` for changes (k, S frequency, 2, 2) of the S that the VNA measured."""
        moved = np.nan_to_num(resample(self.s_frequency, ds, self.frequency))
        flat = moved.reshape(len(ds), len(self.frequency), 4)
        gains = np.einsum("gfp,kfp->gk", self.gain_by_s, flat).real
        return changes_of_ca((self.by_s @ np.moveaxis(flat, 0, -1)).real + self.by_gain @ gains)


@np.errstate(all="ignore")
def cold_source_errors(
    readings: NoiseReadings, network: TwoPort, receiver: ReceiverCalibration, fit: ColdSourceFit
) -> NoiseErrors:
    """The errors of `fit`, which `fit_cold_source` made of these readings."""
    frequency, state, uncertainty = readings.frequency, readings.state, receiver.uncertainty
    at, s = nearest(receiver.frequency, frequency), network.s_at(frequency)
    model = power_model(readings, network, receiver)
    slopes = sensitivity(readings, model, s, receiver, fit.ca)
    known = calibration_errors(receiver)

    # A model that is too high by δ moves the fit as a reading that is too low by δ does.
    by_model = -fit.response
    by_terms = by_model @ slopes.receiver.swapaxes(0, 1)
    by_visit = by_model * slopes.gamma_source.T[:, None]
    by_s = by_model @ slopes.s.swapaxes(0, 1).reshape(len(frequency), -1, 4)

    by_kelvin = by_model * slopes.source_temperature.T[:, None]
    by_gain = by_model @ served_by(fit.gains, len(state))

    def through(shift: Shift) -> Real:
        read = np.ix_(at, state)
        direct = (by_visit @ shift.gamma_source[read]).real + by_kelvin @ shift.source_temperature[
            read
        ]
        return by_terms @ shift.terms[at] + direct

    def with_gains(shift: Shift) -> Real:
        changes = [_gain_change(gain, shift, at, state[gain.step.row]) for gain in fit.gains]
        return through(shift) + by_gain @ np.reshape(changes, (-1, shift.terms.shape[-1]))

    # An error in a state's Γs reaches every reading at that state, and the receiver's fit too.
    by_receiver = by_terms @ known.by_state[at]
    by_state = by_receiver + by_visit @ (state[:, None] == np.arange(by_receiver.shape[-1]))
    trace = known.trace[at]

    of_gamma = trace[:, state] ** 2 + 2 * uncertainty.tuner_repeatability**2 * (state > 0)
    scatter = np.maximum(np.nan_to_num(readings.scatter), LEAST_SCATTER)
    expected = scatter**2 + of_gamma * np.abs(slopes.gamma_source.T) ** 2
    mismatch = np.nan_to_num(mismatch_slope(model.gamma_source, s, receiver.gamma_rx[at]))
    explained = np.dstack([slopes.coefficients, mismatch.real, mismatch.imag]).swapaxes(0, 1)
    variance = scatter**2 + _excess(fit, explained, expected)[:, None] * expected

    local = {
        "receiver_scatter": _factor(fit.response * np.sqrt(variance)[:, None]),
        "calibration": _factor(
            by_terms @ known.rest[at], through(known.thru), by_state * trace[:, None]
        ),
    }
    if ripple := known.shared.get("ripple"):
        local["ripple"] = _factor(through(ripple))

    across = {}
    if repeatability := uncertainty.tuner_repeatability:
        # The visits to characterise, to calibrate and to read. Home has no error. A state's miss
        # is much the same at each frequency, but turns with its reflection.
        turn = np.exp(
            1j * np.angle(np.nan_to_num(receiver.gamma_source - receiver.gamma_source[0]))
        )
        turn = turn[:, at].T[:, None]
        moved = (by_state * turn)[..., 1:], (by_receiver * turn)[..., 1:]
        visits = np.concatenate([*moved, (by_visit * turn[..., state])[..., state > 0]], axis=-1)
        visits = repeatability * visits[..., visits.any(axis=(0, 1))]
        local["tuner_repeatability"] = np.sqrt(1 - ALIKE) * _factor(visits)
        across["tuner_repeatability"] = np.sqrt(ALIKE) * np.dstack([visits.real, visits.imag])

    # With no hot reading, the whole drift stays.
    drift = by_model.sum(axis=-1, keepdims=True) * per_decibel(uncertainty.gain_drift)
    tours = np.cumsum([k == 0 or not gain.step.closes for k, gain in enumerate(fit.gains)])
    together = tours[:, None] == np.unique(tours)  # a tour's two gains have much the same errors
    sigma = np.array([gain.sigma for gain in fit.gains])
    changes = [by_gain * sigma @ together if fit.gains else drift]
    for k, rows in closed_tours(fit.gains):
        # What the gain has changed by may as well have come in one step, between any two readings.
        even = np.linspace(0, 1, len(rows))[:, None]
        stepwise = (np.tri(len(rows), len(rows) - 1, -1) - even) / np.sqrt(len(rows) - 1)
        changes.append(
            by_model[..., rows] @ stepwise * (fit.gains[k].change - fit.gains[k - 1].change)
        )
        changes.append(np.diff(by_gain[..., k - 1 : k + 1]) * sigma[k] / 2)
    across["gain_drift"] = np.dstack(changes)
    trust = np.array([gain.weight.sum() for gain in fit.gains])
    # The input switch passes for a change of gain. The output switch is one, but only for what
    # comes through the device; the calibration's two throws act as that does.
    output = by_model @ slopes.device_share.T[..., None] - by_gain @ trust[:, None]
    switch = per_decibel(uncertainty.switch_repeatability)
    across["switch_repeatability"] = switch * np.dstack(
        [by_gain * trust @ together, np.sqrt(3) * output]
    )

    steps = [-gain.weight[:, None] * gain.step.slopes.by_s.reshape(-1, 4) for gain in fit.gains]
    return NoiseErrors(
        local,
        {name: changes_of_ca(x) for name, x in across.items() if x.any()},
        {n: changes_of_ca(with_gains(x)) for n, x in known.shared.items() if n != "ripple"},
        frequency,
        network.frequency,
        by_s,
        by_gain,
        np.nan_to_num(np.reshape(steps, (-1, len(frequency), 4))).astype(complex),
    )


def _gain_change(gain: Gain, shift: Shift, at: NDArray[np.intp], state: int) -> Real:
    """A step that is predicted too high makes the gain too low."""
    slopes, terms = gain.step.slopes, shift.terms[at]
    by_reflections = slopes.by_load[:, None] * (terms[:, 1] + 1j * terms[:, 2])
    by_reflections += slopes.by_source[:, None] * shift.gamma_hot[at, state]
    step = terms[:, 0] + shift.hot_step[at, state] + by_reflections.real
    return np.asarray(-gain.weight @ np.nan_to_num(step))


@np.errstate(all="ignore")
def residual_errors(fit: NoiseFit) -> Complex:
    """The factor of a fit to readings of equal but unknown scatter; NaN with no residual."""
    used = np.isfinite(fit.residual)
    # At the bound the fit has one freedom less, and the residuals one more.
    freedom = used.sum(axis=0) - 4.0
    freedom += (freedom > 0) & np.array(["noise_bound" in flags for flags in fit.flags])
    variance, freedom = pool(np.nansum(fit.residual**2, axis=0), freedom)
    return _factor(fit.response) * (np.sqrt(variance) * widening(freedom))[:, None, None]


def _excess(fit: NoiseFit, explained: Real, expected: Real) -> Real:
    """The share by which the residuals' variance clearly exceeds what is `expected`."""
    used = np.isfinite(fit.residual.T)
    weight = used / np.sqrt(expected)
    squares = left_over(explained * weight[..., None], np.nan_to_num(fit.residual.T) * weight)
    return excess(squares, used.sum(axis=-1) - float(explained.shape[-1]))


def _factor(*changes: Real | Complex) -> Complex:
    """Four changes of `ca` that do for these of its coefficients, each (frequency, 4, any).

    A complex column h stands for two: Re(h·δz) for a unit error in each part of z.
    """
    columns: Complex = np.concatenate(changes, axis=-1, dtype=complex)
    return changes_of_ca(square_root((columns @ columns.conj().mT).real))
