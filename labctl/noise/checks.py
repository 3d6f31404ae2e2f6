"""Checks of the bench against what must be true: passive noise, and a linear device."""

from dataclasses import replace

import numpy as np

from labctl.noise.cold_source import fit_cold_source, power_model
from labctl.noise.hot_step import gain_of, hot_steps, predicted_step, usual_drift
from labctl.noise.receiver import ReceiverCalibration
from labctl.records import NoiseReadings
from labctl.twoport.convert import s_to_a
from labctl.twoport.correlation import thermal_chain
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters
from labctl.twoport.waves import delivered_temperature

_SIGMA_PER_MEDIAN = 1.48  # of a normal distribution's deviations
_SIGMAS = 5.0
_PASSIVE_FLOOR = 0.02  # five times what trace noise of 1e-3 leaves in a predicted power

_COMPRESSION = 10 ** (0.05 / 20) - 1
_BACK_OFF = 6.0  # dB, the step for which that change is stated
_LEAST_S21 = 0.3
_MOST_TRACE_NOISE = float(np.hypot(2e-3, 4e-3))  # of a difference; half the drive doubles it


@np.errstate(all="ignore")
def verify_passive(
    readings: NoiseReadings, network: TwoPort, receiver: ReceiverCalibration, temperature: float
) -> Real:
    """Per frequency, how far the powers depart from those of a passive network at `temperature`.

    Nothing is fitted. The result is read/predicted − 1, averaged over the states, of the cold or
    the hot readings, whichever is worse; or their spread between states beyond the scatter, if
    that is larger. One wild reading moves neither. NaN where nothing can be compared.
    """
    model, s = power_model(readings, network, receiver), network.s_at(readings.frequency)
    ca = thermal_chain(s_to_a(s), temperature)
    cold = model.offset + model.gain * delivered_temperature(ca, model.gamma_source)
    hot = cold + predicted_step(readings, s, receiver)
    # A usual drift is no failure, since each point's own hot reading puts it right.
    changes = [gain_of(step, receiver).change for step in hot_steps(readings, s, receiver)]
    drift = float(np.median(changes or [0.0]))
    gain = 1 + (drift if abs(drift) <= usual_drift(receiver) else 0.0)

    departure = np.full(len(readings.frequency), np.nan)
    for ratio in (readings.cold / cold, readings.hot / hot):
        for i, column in enumerate(ratio.T):
            valid = np.isfinite(column)
            if valid.any():
                found = _departure(column[valid] / gain - 1, readings.scatter[valid].max())
                if not abs(found) <= abs(departure[i]):
                    departure[i] = found
    return departure


@np.errstate(all="ignore")
def passive_rn(
    readings: NoiseReadings, network: TwoPort, receiver: ReceiverCalibration, temperature: float
) -> dict[str, Real]:
    """Rn as it is fitted for a transistor, and as a passive network's S-parameters imply it.

    NFmin would say little, since that of a lone resistor lies on the physical bound.
    """
    passive = thermal_chain(s_to_a(network.s_at(readings.frequency)), temperature)
    first = np.arange(len(readings.state))[:, None] == 0
    readings = replace(readings, hot=np.where(first, readings.hot, np.nan))
    both = {"rn": fit_cold_source(readings, network, receiver).unbounded, "rn_passive": passive}
    return {name: ca_to_parameters(ca).rn for name, ca in both.items()}


def _departure(errors: Real, scatter: float) -> float:
    mean = float(np.mean(np.sort(errors)[1:-1] if len(errors) >= 5 else errors))
    spread = _SIGMA_PER_MEDIAN * (float(np.median(np.abs(errors - np.median(errors)))) - scatter)
    return mean if abs(mean) >= spread else spread


@np.errstate(all="ignore")
def passive_limit(readings: NoiseReadings) -> Real:
    """The largest departure that scatter and trace noise explain."""
    variance = np.zeros(len(readings.frequency))
    for power in (readings.cold, readings.hot):
        valid = np.isfinite(power)
        of_mean = np.sum(valid * readings.scatter[:, None] ** 2, axis=0) / valid.sum(axis=0) ** 2
        variance = np.fmax(variance, of_mean)
    # The calibration is allowed as much scatter again.
    return np.hypot(_SIGMAS * np.sqrt(2 * variance), _PASSIVE_FLOOR)


@np.errstate(all="ignore")
def vna_compression(s_high: Complex, s_low: Complex, back_off: float = _BACK_OFF) -> bool:
    """Whether |S21| at the run's drive is over 0.05 dB from that at a drive 6 dB lower.

    `s_low` is at `back_off` dB less drive. Weak compression is proportional to the drive, so the
    change that another step may show is scaled by 1 − 10^(−step/10).

    The mean over the band is weighted by |S21|², as additive trace noise asks. Expansion counts
    too. Frequencies at which the device does not amplify are left out.
    """
    high, low = np.abs(s_high[:, 1, 0]), np.abs(s_low[:, 1, 0])
    valid = np.isfinite(s_high + s_low).all(axis=(-2, -1))
    active = valid & (high + low > 2 * _LEAST_S21) & (high > 2 * np.abs(s_high[:, 0, 1]))
    if not active.any():
        return False
    level = (high + low)[active] / 2
    weight = np.sum(level**2)
    change = np.sum(level * (high - low)[active]) / weight

    # The other three parameters hardly compress, so their difference is trace noise, whose
    # magnitude has the median σ·√(2 ln 2).
    others = np.abs(s_high - s_low)[valid][:, [0, 0, 1], [0, 1, 1]]
    noise = min(np.median(others) / np.sqrt(2 * np.log(2)), _MOST_TRACE_NOISE)
    allowed = _COMPRESSION * (1 - 10 ** (-back_off / 10)) / (1 - 10 ** (-_BACK_OFF / 10))
    return bool(abs(change) > allowed + 4 * noise / np.sqrt(weight))
