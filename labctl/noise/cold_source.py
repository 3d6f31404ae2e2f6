"""The noise of a device in its fixture, from powers read with the noise source off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.errors import AnalysisError
from labctl.flags import merge
from labctl.noise.fit import (
    MODEL_ERROR,
    NoiseFit,
    PowerModel,
    count_states,
    fit_powers,
    flag_dropped,
)
from labctl.noise.hot_step import Gain, gain_of, hot_steps, served_by, step_flags
from labctl.noise.receiver import ReceiverCalibration, forward_gain
from labctl.noise.sensitivity import mismatch_slope, sensitivity
from labctl.records import NoiseReadings
from labctl.twoport.gain import output_reflection
from labctl.twoport.grid import covered, nearest, on_grid
from labctl.twoport.matrix import Complex
from labctl.twoport.network import TwoPort
from labctl.twoport.waves import delivered_temperature

# Of the device's input reflection, from trace noise and the VNA's calibration. It matters at states
# near oscillation, whose readings must not be taken for outliers on its account.
_REFLECTION_ERROR = 0.002


@dataclass(frozen=True, eq=False)
class ColdSourceFit(NoiseFit):
    """The fit of one bias point, with the receiver's gains that it rests on."""

    gains: Sequence[Gain] = ()


def fit_cold_source(
    readings: NoiseReadings, network: TwoPort, receiver: ReceiverCalibration, sparse: bool = False
) -> ColdSourceFit:
    """Fit one bias point. `network` is the device in its fixture, as the VNA measured it.

    Hot readings are not fitted. Each gives the receiver's gain for the readings from it on.
    """
    frequency, s = readings.frequency, network.s_at(readings.frequency)
    model = power_model(readings, network, receiver)
    gains = [gain_of(step, receiver) for step in hot_steps(readings, s, receiver)]
    while True:
        fit = _fit(readings, s, receiver, with_gains(model, gains))
        # What has disturbed a cold reading over the band has disturbed the hot one too.
        spoilt = [gain for gain in gains if fit.outliers[gain.step.row].mean() > 0.5]
        if not spoilt:
            break
        worst = max(spoilt, key=lambda gain: abs(gain.change))
        gains = [gain for gain in gains if gain is not worst]
    # In `sparse` readings, NaN is a state that was not read there, and not a reading lost.
    read = np.isfinite(readings.cold) | (not sparse)
    fit = flag_dropped(fit, count_states(readings.state[:, None].astype(complex), read))
    highest = np.fmax.reduce(np.where(np.isfinite(model.gain), readings.cold, np.nan))
    checked = [step_flags(gain, highest, receiver) for gain in gains]

    flags = []
    in_band = covered(network.frequency, frequency)
    for i, column in enumerate(nearest(receiver.frequency, frequency)):
        # With no S or no calibration the states are not to blame, so only the cause is named.
        own = merge(fit.flags[i], *(flags[i] for flags in checked))
        own = own if in_band[i] else ("noise_outside_s_band",)
        inherited = receiver.flags[column]
        flags.append(inherited if "receiver_uncalibrated" in inherited else inherited + own)
    return replace(ColdSourceFit(**vars(fit), gains=gains), flags=tuple(flags))


def with_gains(model: PowerModel, gains: Sequence[Gain]) -> PowerModel:
    factor = (
        1 + served_by(gains, len(model.offset)) @ [[gain.change] for gain in gains] if gains else 1
    )
    return replace(model, offset=factor * model.offset, gain=factor * model.gain)


def _fit(
    readings: NoiseReadings, s: Complex, receiver: ReceiverCalibration, model: PowerModel
) -> NoiseFit:
    """The tuner's repeatability enters the weights."""
    frequency, repeatability = readings.frequency, receiver.uncertainty.tuner_repeatability
    fit = fit_powers(frequency, model, readings.cold, readings.scatter)
    if not repeatability:
        return fit
    # Γs is off by two visits: the one that characterised the state, and this one.
    moved = np.sqrt(2) * repeatability * (readings.state > 0)[:, None]
    steepness = np.abs(sensitivity(readings, model, s, receiver, fit.ca).gamma_source)
    scatter = np.hypot(readings.scatter[:, None], moved * steepness)
    return fit_powers(frequency, model, readings.cold, scatter)


@np.errstate(all="ignore")
def power_model(
    readings: NoiseReadings, network: TwoPort, receiver: ReceiverCalibration
) -> PowerModel:
    """P = kGB·M(Γout)·[Ga·(Ts + Tdev(Γs)) + Trx(Γout)], with 1 − |Γout|² multiplied through.

    NaN where |Γout| ≥ 1: the device may oscillate there, and no calibration reaches that far.
    """
    frequency = readings.frequency
    known = on_grid(receiver.frequency, frequency)
    if not known.all():
        missing = frequency[~known][0]
        raise AnalysisError(f"the noise receiver was not calibrated at {missing / 1e9:g} GHz")
    if np.any((readings.state < 0) | (readings.state >= len(receiver.gamma_source))):
        raise AnalysisError("a noise reading names a tuner state that was not characterised")

    at = nearest(receiver.frequency, frequency)
    s = network.s_at(frequency)
    gamma = receiver.gamma_source[np.ix_(readings.state, at)]
    gamma_out = output_reflection(s, gamma)
    gamma_out[np.abs(gamma_out) >= 1] = np.nan

    scale = receiver.kgb[at] / np.abs(1 - gamma_out * receiver.gamma_rx[at]) ** 2
    gain = scale * forward_gain(s, gamma)
    from_source = (
        gain * (1 - np.abs(gamma) ** 2) * receiver.source_temperature[np.ix_(readings.state, at)]
    )
    from_receiver = scale * delivered_temperature(receiver.ca[at], gamma_out)
    mismatch = _REFLECTION_ERROR * np.abs(mismatch_slope(gamma, s, receiver.gamma_rx[at]))
    return PowerModel(gamma, from_source + from_receiver, gain, np.hypot(MODEL_ERROR, mismatch))
