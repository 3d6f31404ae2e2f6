"""The calibration of tuner and receiver from hot and cold readings on a thru."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labctl.bench_uncertainty import BenchUncertainty, per_decibel
from labctl.errors import AnalysisError
from labctl.flags import merge
from labctl.noise.fit import MODEL_ERROR, Flags, NoiseFit, PowerModel, fit_powers, name_flags
from labctl.noise.reflection import Priors, Reflections, fit_reflections, state_factors
from labctl.noise.scatter import excess, pool
from labctl.records import NoiseCalibration, NoiseReadings
from labctl.twoport.convert import a_to_s, s_to_a
from labctl.twoport.correlation import T0, thermal_chain
from labctl.twoport.gain import output_reflection, transfer
from labctl.twoport.matrix import Complex, Mask, Real, inv, mul, pack, unpack
from labctl.twoport.waves import delivered_temperature

_LEAST_THRU_TRANSMISSION = 0.5  # |S21|; below this the probes are on something else
_LEAST_SIGNIFICANCE = 10.0  # standard deviations by which hot must exceed cold
_WILD_STEP = 8.0  # standard deviations from the median, beyond which a pair does not count for kGB
_LEAST_STEP_ERROR = 5e-4
_USUAL_RECEIVER = 0.25  # |Γrx|, where the VNA cannot read it
ALIKE = 0.9  # the share of the variance of a tuner's miss that its frequencies have in common
_EXACT = BenchUncertainty()
_TOO_FEW_STATES = (
    "noise calibration: the tuner states cannot determine the receiver's noise; it takes "
    "at least four that are not on one circle, so check that the tuner moves"
)

# Renamed, since they are passed on to every device and must not be taken for the device's own.
_RECEIVER_FLAGS = {
    "states_degenerate": "receiver_uncalibrated",
    "states_ill_conditioned": "receiver_ill_conditioned",
    "noise_bound": "receiver_noise_bound",
    "noise_fit_poor": "receiver_fit_poor",
    "outliers": "receiver_fit_poor",
}


@dataclass(frozen=True, eq=False)
class ReceiverCalibration:
    """The calibrated noise bench: each Γs, and the receiver's gain, reflection and noise.

    All refers to the probe tips, and is NaN where it is not known.
    """

    frequency: Real
    # These five are (state, frequency).
    gamma_source: Complex
    source_temperature: Real  # with the noise source off
    gamma_hot: Complex  # Γs with it on
    hot_step: Real  # the kelvin that it then adds into a matched load
    change: Complex  # the S of the tuner's change from home
    gamma_rx: Complex  # (frequency,)
    kgb: Real  # (frequency,): power read per kelvin from a 50 Ω source
    ca: Complex  # (frequency, 2, 2): the receiver's own noise
    flags: Flags  # per frequency
    reflections: Reflections
    raw: NoiseCalibration  # what it was made from, with NaN for the outliers
    priors: Priors
    outliers: Mask  # (2, reading, frequency): of the cold and the hot readings
    uncertainty: BenchUncertainty = _EXACT  # with what the calibration has measured of it
    cache: dict[str, Any] = field(default_factory=dict, repr=False)  # of its errors


def calibrate(raw: NoiseCalibration, uncertainty: BenchUncertainty = _EXACT) -> ReceiverCalibration:
    """Calibrate the source states and the receiver from the readings on a thru.

    Raises AnalysisError if no frequency can be calibrated; otherwise flags those that cannot.
    """
    uncertainty = uncertainty.with_measured(raw.repeatability)
    priors, shapes = _priors(raw, uncertainty)
    loose = np.sqrt(priors.step_error**2 + np.sum(shapes**2, axis=0))
    first = found = solve(raw, priors._replace(step_error=loose), screen=True)[0]
    if first.outliers.any():  # they had a say in kGB
        cold, hot = np.where(first.outliers, np.nan, [raw.readings.cold, raw.readings.hot])
        raw = replace(raw, readings=replace(raw.readings, cold=cold, hot=hot))
    if first.outliers.any() or shapes.any():
        factor, variance = state_factors(solve(raw, priors, False)[0].reflections, shapes)
        priors = priors._replace(
            step_error=np.sqrt(priors.step_error**2 + variance), step_factor=factor
        )
        found = solve(raw, priors, screen=False)[0]
    # Rises that scatter beyond what is known say less, as where the states are from a maker's file.
    more = np.nan_to_num(excess(found.reflections.squares, found.reflections.freedom))
    if more.any():
        variance = priors.step_error**2 * (1 + more) + more * raw.readings.scatter[:, None] ** 2
        found = solve(raw, priors._replace(step_error=np.sqrt(variance)), screen=False)[0]
    spoilt = name_flags({_RECEIVER_FLAGS["outliers"]: np.any(first.outliers, axis=(0, 1))})
    flags = tuple(map(merge, found.flags, spoilt))
    return replace(found, flags=flags, outliers=first.outliers, uncertainty=uncertainty)


@np.errstate(all="ignore")
def trace_noise(s: Complex) -> Real:
    """σ of each part of a VNA reading, (frequency,), from S12 − S21 of the reciprocal states."""
    _, s12, s21, _ = unpack(s)
    # States worked out from a tuner file all repeat the one reading of the thru.
    ratio = s12 / s21
    repeated = np.abs(ratio - ratio[0]) < 1e-9
    repeated[0] = False
    squares = np.where(repeated, np.nan, np.abs(s12 - s21) ** 2 / 2)
    variance, _ = pool(np.nansum(squares, axis=0), 2.0 * np.isfinite(squares).sum(axis=0))
    return np.sqrt(np.nan_to_num(variance))


@np.errstate(all="ignore")
def trace_step_error(raw: NoiseCalibration) -> Real:
    """Of the power that passes each reading's state, from the trace noise in its S."""
    passed = np.abs(raw.states.s[raw.readings.state, :, 1, 0])
    return np.hypot(
        _LEAST_STEP_ERROR, np.nan_to_num(np.sqrt(2) * trace_noise(raw.states.s) / passed)
    )


def tuner_step_error(gamma: Complex, uncertainty: BenchUncertainty) -> Real:
    """Of the power that passes a state, from the visits to characterise it and to read it."""
    size = np.abs(gamma)
    return np.asarray(2**1.5 * uncertainty.tuner_repeatability * size / (1 - size**2))


@np.errstate(all="ignore")
def _priors(raw: NoiseCalibration, uncertainty: BenchUncertainty) -> tuple[Priors, Real]:
    """And the errors of each state that all frequencies share, as `state_factors` takes them."""
    count, state = len(raw.enr), raw.readings.state
    width = np.full(count, uncertainty.source_reflection)
    if "source_reflection" in uncertainty.typical:
        # The noise source's file gives the size of the change. The path turns its phase.
        known = raw.source_change * raw.input_gain / np.sqrt(2)
        width = np.where(np.isfinite(known), known, width)
    gamma = np.nan_to_num(behind(reciprocal(raw.states.s[0]), raw.states.reflection[state]))
    tuner = tuner_step_error(gamma, uncertainty) * (state > 0)[:, None]
    # A miss also changes the mismatch to the receiver, which turns with frequency.
    load = np.nan_to_num(np.abs(raw.receiver_reflection), nan=_USUAL_RECEIVER)
    mismatch = 2**1.5 * uncertainty.tuner_repeatability * load * (state > 0)[:, None]
    step = np.sqrt(trace_step_error(raw) ** 2 + (1 - ALIKE) * tuner**2 + mismatch**2)
    shapes = np.array(
        [np.sqrt(ALIKE) * tuner, per_decibel(uncertainty.switch_repeatability) + 0 * step]
    )
    receiver = np.full(count, uncertainty.receiver_reflection)
    return Priors(receiver, np.zeros(count, complex), width, step, np.ones(step.shape)), shapes


@np.errstate(all="ignore")
def solve(
    raw: NoiseCalibration, priors: Priors, screen: bool
) -> tuple[ReceiverCalibration, NoiseFit]:
    """One pass of the calibration, and its fit to the cold readings followed by the hot."""
    frequency, readings = raw.states.frequency, raw.readings
    s = reciprocal(raw.states.s)
    connected = np.abs(s[0, :, 1, 0]) >= _LEAST_THRU_TRANSMISSION
    if not connected.any():
        raise AnalysisError(
            "noise calibration: the VNA sees no thru; check that both probes are on it "
            "and that both switches were set to the VNA"
        )
    thru = np.where(connected[:, None, None], s[0], np.nan)
    gamma_source = behind(thru, raw.states.reflection)
    idle = behind(thru[:, ::-1, ::-1], raw.receiver_reflection)
    if not ((np.isfinite(idle) | raw.fits_reflection) & np.isfinite(gamma_source[0])).any():
        raise AnalysisError(
            "noise calibration: the noise source or the receiver reflects all that reaches it; "
            "check the cables and the switches"
        )
    chain, home, read = s_to_a(s), gamma_source[0], s[readings.state]
    change = a_to_s(mul(chain, inv(chain[0])))  # s = change·thru in chain form
    available = raw.input_gain * (T0 * (1 + raw.enr) - raw.room_temperature - raw.source_warming)

    # This raises if the noise source does not show.
    _gain_bandwidth(readings, available * forward_gain(read, home), priors.step_error + MODEL_ERROR)
    seen = None if raw.fits_reflection else idle
    reflections = fit_reflections(readings, read, home, seen, priors, screen)
    gamma_rx, hot_home = reflections.receiver, reflections.hot_source
    if np.isnan(gamma_rx).all():
        raise AnalysisError(_TOO_FEW_STATES)
    wave = available * (1 - np.abs(hot_home) ** 2)
    step = wave * priors.step_factor * transfer(read, hot_home, gamma_rx).gain
    kgb = _gain_bandwidth(readings, step, priors.step_error)

    # The receiver's source is the tuner seen through the thru, which is at the chuck's temperature.
    temperature = _source_temperature(raw, change, gamma_source)
    gamma = gamma_source[readings.state]
    gamma_out = output_reflection(thru, gamma)
    mismatch = 1 / np.abs(1 - gamma_out * gamma_rx) ** 2
    thru_noise = raw.chuck_temperature * delivered_temperature(
        thermal_chain(s_to_a(thru), 1), gamma
    )
    delivered = (1 - np.abs(gamma) ** 2) * temperature[readings.state] + thru_noise
    cold = mismatch * forward_gain(thru, gamma) * delivered
    scatter = np.broadcast_to(readings.scatter[:, None], cold.shape)
    fit = fit_powers(
        frequency,
        PowerModel(
            np.vstack([gamma_out, gamma_out]),
            kgb * np.vstack([cold, cold + step]),
            kgb * np.vstack([mismatch, mismatch]),
        ),
        np.vstack([readings.cold, readings.hot]),
        np.vstack([scatter, np.hypot(scatter, priors.step_error)]),
        screen,
    )
    if np.isnan(fit.residual_db).all():
        raise AnalysisError(_TOO_FEW_STATES)
    # The screen of the rises blames a pair, and that of the powers may say which of the two.
    outliers = fit.outliers.reshape(2, *readings.cold.shape)
    outliers = outliers | (reflections.outliers & ~outliers.any(axis=0))
    turned = output_reflection(change, hot_home) - output_reflection(change, home)
    receiver = ReceiverCalibration(
        frequency=frequency,
        gamma_source=gamma_source,
        source_temperature=temperature,
        gamma_hot=gamma_source + turned,
        hot_step=wave * forward_gain(change, hot_home),
        change=change,
        gamma_rx=gamma_rx,
        kgb=kgb,
        ca=fit.ca,
        flags=tuple(tuple(_RECEIVER_FLAGS[name] for name in names) for names in fit.flags),
        reflections=reflections,
        raw=raw,
        priors=priors,
        outliers=outliers,
    )
    return receiver, fit


def forward_gain(s: Complex, gamma_source: Complex) -> Real:
    """Ga·(1 − |Γout|²)/(1 − |Γs|²), which has no pole at |Γout| = 1."""
    return np.abs(s[..., 1, 0] / (1 - s[..., 0, 0] * gamma_source)) ** 2


def reciprocal(s: Complex) -> Complex:
    """Tuner and thru are reciprocal, so S21 and S12 are two readings of one number."""
    s11, s12, s21, s22 = unpack(s)
    mean = (s12 + s21) / 2
    return pack(s11, mean, mean, s22)


def behind(s: Complex, seen: Complex) -> Complex:
    """The passive termination of port 1 that shows as `seen` at port 2; NaN if there is none."""
    s11, s12, s21, s22 = unpack(s)
    gamma = (seen - s22) / (s12 * s21 + s11 * (seen - s22))
    return np.where(np.abs(gamma) < 1, gamma, complex(np.nan, np.nan))


def _source_temperature(raw: NoiseCalibration, change: Complex, gamma: Complex) -> Real:
    """The room's, and what a warmer noise source and a warmer probe add to it."""
    squared, probe = np.abs(gamma) ** 2, raw.probe_gain
    from_source = raw.input_gain * (1 - squared[0]) * forward_gain(change, gamma[0])
    from_probe = (1 - probe) * (1 + squared / probe)  # forwards, and back from the tuner
    warmer = raw.probe_warming * (raw.chuck_temperature - raw.room_temperature)
    added = from_source * raw.source_warming + from_probe * warmer
    return np.asarray(raw.room_temperature + added / (1 - squared))


def _median(values: Real) -> Real:
    """Over the readings that are not NaN; the lower of the middle two, as interference adds."""
    middle = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.asarray(np.sort(values, axis=0)[middle, np.arange(values.shape[1])])


def _gain_bandwidth(readings: NoiseReadings, step: Real, error: Real) -> Real:
    """kGB from hot − cold = kGB·step, in which other noise cancels. `error` is that of `step`."""
    usable = np.isfinite(readings.hot + readings.cold + step) & (readings.cold > 0)
    if not usable.any():
        raise AnalysisError(
            "noise calibration: the receiver gave no valid pair of hot and cold readings"
        )
    relative_variance = readings.scatter[:, None] ** 2 + error**2
    # One wild reading can outweigh all the others, and the fit needs a fair kGB to find it.
    each = np.where(usable, (readings.hot - readings.cold) / step, np.nan)
    usual = _median(each)
    tolerance = np.sqrt(relative_variance + MODEL_ERROR**2)
    sigma = tolerance * np.hypot(readings.cold + usual * step, readings.cold) / step
    off = np.abs(each - usual) / np.minimum(sigma, _WILD_STEP * _median(sigma))
    usable &= ~(off > _WILD_STEP * np.maximum(1, _median(off) / 0.6745))
    rise, step = np.where(usable, readings.hot - readings.cold, 0), np.where(usable, step, 0)

    hot = readings.cold
    for _ in range(3):  # weights from the model, as in the fit
        weight = np.where(usable, step / (relative_variance * (hot**2 + readings.cold**2)), 0)
        information = np.sum(weight * step, axis=0)
        kgb = np.sum(weight * rise, axis=0) / information
        hot = readings.cold + kgb * step

    significance = kgb * np.sqrt(information)
    driven = significance > _LEAST_SIGNIFICANCE
    if not driven.any():
        raise AnalysisError(
            "noise calibration: the hot readings are not above the cold ones; check that the "
            "noise source is driven and that the switches are not swapped"
        )
    return np.where(driven, kgb, np.nan)
