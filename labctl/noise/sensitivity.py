"""How each cold power of the model depends on what goes into it, in closed form."""

from dataclasses import dataclass

import numpy as np

from labctl.noise.fit import PowerModel
from labctl.noise.receiver import ReceiverCalibration
from labctl.records import NoiseReadings
from labctl.twoport.gain import output_reflection
from labctl.twoport.grid import nearest
from labctl.twoport.matrix import Complex, Real, pack, unpack
from labctl.twoport.waves import basis, ca_to_coefficients, slope


@dataclass(frozen=True, eq=False)
class PowerSensitivity:
    """The slopes of the modelled cold powers against all that goes into them.

    Each is δP/P per unit, as (reading, frequency, ...); Re(h·δz) for a complex quantity.

    Zero where the model has no value.
    """

    coefficients: Real  # (..., 4): the device's noise
    gamma_source: Complex
    s: Complex  # (..., 2, 2)
    receiver: Real  # (..., 7): in the order of `receiver_terms`
    source_temperature: Real
    device_share: Real  # of the power, that which came through the device


@np.errstate(all="ignore")
def receiver_terms(receiver: ReceiverCalibration) -> Real:
    """(frequency, 7): ln kGB, the two parts of Γrx, and the receiver's noise coefficients."""
    gamma = receiver.gamma_rx
    return np.c_[np.log(receiver.kgb), gamma.real, gamma.imag, ca_to_coefficients(receiver.ca)]


@np.errstate(all="ignore")
def mismatch_slope(gamma_source: Complex, s: Complex, gamma_rx: Complex) -> Complex:
    """δP/P per δΓin, the reflection of the device with the receiver behind it.

    P is a sum of the basis functions over |1 − Γin·Γs|². So this is the only way in which errors
    of S and of the receiver show in the residuals: the fit absorbs the rest.
    """
    gamma_in = output_reflection(s[..., ::-1, ::-1], gamma_rx)
    return 2 * gamma_source / (1 - gamma_in * gamma_source)


@np.errstate(all="ignore")
def sensitivity(
    readings: NoiseReadings,
    model: PowerModel,
    s: Complex,
    receiver: ReceiverCalibration,
    ca: Complex,
) -> PowerSensitivity:
    """The slopes of `cold_source.power_model`, for a device with these S and this noise."""
    at = nearest(receiver.frequency, readings.frequency)
    gamma, gamma_rx = model.gamma_source, receiver.gamma_rx[at]
    s11, s12, s21, _ = unpack(s)
    gamma_out = output_reflection(s, gamma)
    inner, outer = 1 / (1 - s11 * gamma), 1 / (1 - gamma_out * gamma_rx)

    x, rows = ca_to_coefficients(ca), basis(gamma)
    power = model.offset + model.gain * np.vecdot(rows, x)
    gain, scale = model.gain / power, receiver.kgb[at] * np.abs(outer) ** 2 / power
    # The source adds (1 − |Γs|²)·Ts.
    x = x + receiver.source_temperature[np.ix_(readings.state, at)][..., None] * [0, 1, 0, 0]
    share = gain * np.vecdot(rows, x)

    by_out = 2 * gamma_rx * outer + scale * slope(gamma_out, ca_to_coefficients(receiver.ca[at]))
    by_rx = 2 * gamma_out * outer
    loop = by_out * s12 * s21 * inner**2
    by_s = pack(
        2 * share * gamma * inner + loop * gamma**2,
        by_out * s21 * gamma * inner,
        2 * share / s21 + by_out * s12 * gamma * inner,
        by_out,
    )
    by_bench = np.stack([np.ones(power.shape), by_rx.real, -by_rx.imag], axis=-1)
    parts = (
        gain[..., None] * rows,
        gain * slope(gamma, x) + 2 * share * s11 * inner + loop,
        by_s,
        np.concatenate([by_bench, scale[..., None] * basis(gamma_out)], axis=-1),
        gain * rows[..., 1],
        share,
    )
    for part in parts:
        part[~np.isfinite(part)] = 0
    return PowerSensitivity(*parts)
