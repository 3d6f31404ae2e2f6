"""Noise and gain from hot and cold powers with no tuner. See docs/methods/y-factor.md.

What is not known, such as a reflection that no VNA has read, acts only in products with other
unknowns. So the uncertainties come from draws, and not from slopes.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from labctl.bench_uncertainty import BenchUncertainty, per_decibel
from labctl.errors import AnalysisError
from labctl.noise.receiver import ReceiverCalibration, behind, calibrate, reciprocal
from labctl.records import NoiseCalibration, NoiseReadings
from labctl.twoport.correlation import T0
from labctl.twoport.gain import available_gain, output_reflection, transfer
from labctl.twoport.grid import nearest, on_grid
from labctl.twoport.matrix import Complex, Mask, Real, pack

DRAWS = 128  # for each source of error

_LEAST_SIGNIFICANCE = 10.0  # standard deviations by which hot must exceed cold
# The rms magnitude of each reflection that is not measured.
_SOURCE, _RECEIVER, _MATCHED, _TRANSISTOR = 0.07, 0.2, 0.2, 0.75
# Of the noise that a receiver sends out: its σ about the room's temperature, and the rms of its
# correlation with the noise that the receiver adds.
_OUTWARD, _CORRELATION = 100.0, 0.4
_SLOPE = 0.4  # rms of a two-port's dTe/dΓs, over 2·Te
_STEP_ERROR = 0.03  # of one frequency's gain against the VNA's
_TRACE_NOISE = 1e-3

Errors = Mapping[str, Any]  # of the inputs, by name: each (copy, frequency), or zero


@dataclass(frozen=True, eq=False)
class YFactorCalibration:
    """A calibration with one source state. The reflections are NaN where no VNA has read them."""

    raw: NoiseCalibration
    uncertainty: BenchUncertainty
    gamma_source: Complex  # (1, frequency)
    gamma_rx: Complex
    driven: Mask  # where the noise source shows


AnyCalibration = ReceiverCalibration | YFactorCalibration


class YFactor(NamedTuple):
    """Each is (copy, frequency), at the probe tips."""

    kelvin: Real  # the effective noise temperature, from the source as it is
    gamma_source: Complex
    kelvin_50: Real  # from 50 Ω, with nothing known of how it depends on the source
    gain: Real  # between 50 Ω and 50 Ω
    over_vna: Real  # that gain, over the VNA's


@np.errstate(all="ignore")
def calibration_of(raw: NoiseCalibration, uncertainty: BenchUncertainty) -> AnyCalibration:
    """With a tuner's states or without. Raises AnalysisError if no frequency can be calibrated."""
    if len(raw.states.position) > 1:
        return calibrate(raw, uncertainty)
    (cold, hot), (_, sigma) = _means(raw.readings)
    driven = hot / cold - 1 > _LEAST_SIGNIFICANCE * np.sqrt(2) * sigma
    if not driven.any():
        raise AnalysisError(
            "noise calibration: the hot readings are not above the cold ones; check that the "
            "noise source is driven, and joined to the receiver by a thru"
        )
    thru = reciprocal(raw.states.s[0])
    reflections = (
        behind(thru, raw.states.reflection),
        behind(thru[:, ::-1, ::-1], raw.receiver_reflection),
    )
    return YFactorCalibration(
        raw, uncertainty.with_measured(raw.repeatability), *reflections, driven
    )


@np.errstate(all="ignore")
def solve(
    calibration: YFactorCalibration, readings: NoiseReadings, s: Complex | None, errors: Errors
) -> YFactor:
    """`s` is the device's, if a VNA has measured it."""
    raw, e = calibration.raw, defaultdict[str, Any](float, errors)
    if not on_grid(raw.states.frequency, readings.frequency).all():
        raise AnalysisError("the noise receiver was not calibrated at all of its frequencies")
    at, ones = nearest(raw.states.frequency, readings.frequency), np.ones(len(raw.enr))
    room, chuck = raw.room_temperature + e["room"], raw.chuck_temperature + e["chuck"]
    warming = raw.source_warming + e["source"]
    probe = (1 - (raw.probe_gain * ones)[at]) * (raw.probe_warming + e["probe"]) * (chuck - room)
    excess = T0 * (1 + raw.enr[at] * (1 + e["enr"])) - room - warming
    off = np.nan_to_num(calibration.gamma_source[0, at]) + e["gamma_source"]
    on, load = off + e["source_change"], np.nan_to_num(calibration.gamma_rx[at]) + e["gamma_rx"]

    def temperatures(switch: Any) -> tuple[Real, Real]:
        path = raw.input_gain[at] * (1 + e["path"]) * (1 + switch)
        cold = room + path * warming + probe
        return cold, cold + path * excess

    def gains(network: Complex) -> list[Real]:
        return [transfer(network, g, load).gain * (1 - np.abs(g) ** 2) for g in (off, on)]

    def returned(network: Complex, added: Any) -> Real:
        """The receiver's own noise that comes back from the network's output."""
        gamma = output_reflection(network, off)
        wave, outward = gamma / (1 - gamma * load), np.abs(room + e["outward"])
        cross = e["correlation"] * np.sqrt(outward * np.abs(added))
        return np.asarray(outward * np.abs(wave) ** 2 + 2 * (cross * wave).real)

    # On the thru, hot and cold give the receiver's gain and its noise: Friis's second stage.
    thru, powers = reciprocal(raw.states.s[0, at]), _means(raw.readings)[0][:, at]
    own = chuck * (1 / available_gain(thru, off) - 1)
    cold, hot = powers[0] * (1 + e["thru_cold"]), powers[1] * (1 + e["thru_hot"])
    low, high = (
        g * (t + own) for g, t in zip(gains(thru), temperatures(e["thru_switch"]), strict=True)
    )
    kgb = np.where(calibration.driven[at], (hot - cold) / (high - low), np.nan)
    added = cold / kgb - low
    added = added - returned(thru, added)

    known = pack(0, 0, 1, 0) * np.ones((len(at), 1, 1)) if s is None else s
    network = known * pack(1, 1, 1 + e["s21"], 1) + pack(e["s11"], 0, 0, e["s22"])
    (g_cold, g_hot), (t_cold, t_hot) = gains(network), temperatures(e["switch"])
    powers = _means(readings)[0]
    cold, hot = (
        p * (1 + e["drift"]) * (1 + e[n]) / kgb
        for p, n in zip(powers, ("cold", "hot"), strict=True)
    )

    def first_stage(drift: Any) -> tuple[Real, Real]:
        low, high = (p / drift - added - returned(network, added) for p in (cold, hot))
        y, ratio = high / low, g_hot / g_cold
        kelvin = np.where(y > ratio, (ratio * t_hot - y * t_cold) / (y - ratio), np.nan)
        return kelvin, low / (g_cold * (t_cold + kelvin))

    kelvin, over_vna = first_stage(1.0)
    if s is not None:  # the VNA's gain then shows how the receiver's has drifted
        count = np.isfinite(over_vna).sum(axis=-1, keepdims=True)
        prior = per_decibel(calibration.uncertainty.gain_drift) ** 2
        trust = prior / (prior + _STEP_ERROR**2 / np.maximum(count, 1))
        change = np.nansum(over_vna - 1, axis=-1, keepdims=True) / np.maximum(count, 1)
        kelvin = first_stage(1 + trust * change)[0]
    matched = kelvin * (1 - 2 * (e["slope"] * off).real)
    gain = over_vna * np.abs(network[..., 1, 0]) ** 2
    return YFactor(*np.broadcast_arrays(kelvin, off, matched, gain, over_vna))


def draw_errors(
    calibration: YFactorCalibration, readings: NoiseReadings, has_s: bool, is_matched: bool
) -> dict[str, Errors]:
    """By source, `DRAWS` draws of its errors. They are the same each time."""
    raw, sigma, count = calibration.raw, calibration.uncertainty, len(readings.frequency)
    at, rng = nearest(raw.states.frequency, readings.frequency), np.random.default_rng(0)

    def each(size: Any, width: int = count) -> Real:
        """In opposite pairs, with exactly this σ."""
        half = rng.standard_normal((DRAWS // 2, width))
        return np.asarray(
            np.r_[half, -half] / np.sqrt(np.mean(half**2, axis=0)) * size * np.ones(count)
        )

    def common(size: Any) -> Real:
        return each(size, 1)

    def turning(size: Any) -> Complex:
        return np.asarray(each(size) + 1j * each(size))

    def reflection(measured: Complex | None, typical: float) -> Complex:
        unknown = True if measured is None else np.isnan(measured[at])
        return turning(np.where(unknown, typical / np.sqrt(2), of_vna))

    def certified(name: str, stated: Any) -> Real:
        given = (stated * np.ones(len(raw.enr)))[at]
        return np.where(np.isfinite(given) & (name in sigma.typical), given, getattr(sigma, name))

    of_vna = float(np.linalg.norm([sigma.directivity, sigma.vna_ripple, _TRACE_NOISE]))
    port = of_vna if has_s else (_MATCHED if is_matched else _TRANSISTOR) / np.sqrt(2)
    loss = sigma.path_calibration if raw.path_measured else sigma.path_loss
    switch, thru, own = (
        per_decibel(sigma.switch_repeatability),
        _means(raw.readings)[1],
        _means(readings)[1],
    )
    return {
        "receiver_scatter": {"cold": each(own[0]), "hot": each(own[1])},
        "calibration": {"thru_cold": each(thru[0, at]), "thru_hot": each(thru[1, at])},
        "enr": {"enr": common(certified("enr", raw.enr_sigma) * per_decibel(1))},
        "path_loss": {"path": common(per_decibel(loss))},
        "ripple": {"enr": each(per_decibel(sigma.ripple))},
        "room_temperature": {"room": common(sigma.room_temperature)},
        "chuck_temperature": {"chuck": common(sigma.chuck_temperature)},
        "source_temperature": {"source": common(sigma.source_temperature)},
        "probe_warming": {"probe": common(sigma.probe_warming)},
        "gain_drift": {"drift": common(per_decibel(sigma.gain_drift))},
        "switch_repeatability": {
            name: common(switch) for name in ("switch", "thru_switch", "drift")
        },
        "vna_residual": {"s21": common(sigma.tracking * has_s) + each(of_vna * has_s)},
        "mismatch": {
            "gamma_source": reflection(calibration.gamma_source[0], _SOURCE),
            "gamma_rx": reflection(calibration.gamma_rx, _RECEIVER)
            + turning(sigma.receiver_reflection),
            "source_change": turning(
                certified("source_reflection", raw.source_change / np.sqrt(2))
            ),
            "s11": turning(port),
            "s22": turning(port),
            "outward": each(_OUTWARD),
            "correlation": turning(_CORRELATION / np.sqrt(2)),
            "slope": turning(_SLOPE / np.sqrt(2)),
        },
    }


def stacked(sources: Mapping[str, Errors]) -> dict[str, Any]:
    """One copy with no error, and then each source's draws in turn."""
    found: dict[str, Any] = {}
    for k, errors in enumerate(sources.values()):
        for name, draws in errors.items():
            found.setdefault(
                name, np.zeros((1 + DRAWS * len(sources), draws.shape[-1]), draws.dtype)
            )
            found[name][1 + k * DRAWS : 1 + (k + 1) * DRAWS] = draws
    return found


@np.errstate(all="ignore")
def variances(copies: Real) -> Real:
    """(source, ...): the mean square of each source's departures from the first copy."""
    change = (copies[1:] - copies[0]).reshape(-1, DRAWS, *copies.shape[1:])
    return np.asarray(np.nansum(change**2, axis=1) / np.isfinite(change).sum(axis=1))


@np.errstate(all="ignore")
def _means(readings: NoiseReadings) -> tuple[Real, Real]:
    """Cold and hot, (2, frequency), and their relative σ, which a disturbed reading widens."""
    powers = np.array([readings.cold, readings.hot])
    count = np.isfinite(powers).sum(axis=1)
    mean = np.nansum(powers, axis=1) / count
    seen = np.sqrt(np.nansum((powers / mean[:, None] - 1) ** 2, axis=1) / np.maximum(count - 1, 1))
    stated = readings.scatter.max()
    return mean, np.nan_to_num(np.where(seen > 3 * stated, seen, stated) / np.sqrt(count), posinf=0)
