"""How well the receiver, the tuner and the switches repeat, from readings that should agree."""

import numpy as np
from numpy.typing import NDArray

from labctl.noise.scatter import widening
from labctl.records import NoiseReadings
from labctl.twoport.matrix import Complex, Real

_WILD = 6.0  # times the median size: a disturbance, and no part of the scatter
_CLEARLY = 2.3  # standard deviations, passed by chance once in a hundred
_ENOUGH = 8  # values in one reading, to tell a step in all of them from their scatter


@np.errstate(all="ignore")
def jitter_of(readings: NoiseReadings) -> float:
    """The scatter of one reading's repeats over that expected, or 1 unless it is clearly more."""
    steps = np.diff(np.log(np.hstack([readings.cold, readings.hot])), axis=0)
    steps = steps[:, np.isfinite(steps).all(axis=0)] / (np.sqrt(2) * readings.scatter[0])
    if steps.shape[1] >= _ENOUGH:
        steps -= np.median(steps, axis=1, keepdims=True)
    usual = _usual(np.abs(steps).ravel())
    found = float(np.sqrt(np.mean(usual**2))) if len(usual) else 1.0
    return found if found > 1 + _CLEARLY / np.sqrt(2 * max(len(usual), 1)) else 1.0


@np.errstate(all="ignore")
def scatter_of_visits(s: Complex, state: NDArray[np.intp]) -> float:
    """σ of each part of the reflection, from the S (visit, frequency, 2, 2) of a few states."""
    s = s[:, np.isfinite(s).all(axis=(0, 2, 3))]
    means = np.array([s[state == own, :, 1, 1].mean(axis=0) for own in state])
    freedom = 2 * (len(state) - len(set(state.tolist())))  # a visit's miss is one for the band
    variance = np.sum(np.abs(s[..., 1, 1] - means) ** 2) / (freedom * s.shape[1])
    return _beyond(variance, np.mean(np.abs(s[..., 1, 0] - s[..., 0, 1]) ** 2) / 4, freedom)


@np.errstate(all="ignore")
def scatter_of_throws(s: Complex, switches: int = 2) -> float:
    """σ of each switch's loss in dB, from a thru's S (throw, frequency, 2, 2)."""
    decibels = 20 * np.log10(np.abs([s[..., 1, 0], s[..., 0, 1]]))
    forward, reverse = decibels[..., np.isfinite(decibels).all(axis=(0, 1))].mean(axis=-1)
    both, trace = np.var(forward + reverse, ddof=1) / 4, np.var(forward - reverse, ddof=1) / 4
    return _beyond(both / switches, trace / switches, len(s) - 1)


def _beyond(variance: float, trace: float, freedom: int) -> float:
    """The σ that the VNA's trace noise does not explain, widened for its few readings."""
    return float(np.sqrt(np.maximum(variance - trace, 0)) * widening(np.array(freedom, float)))


def _usual(sizes: Real) -> Real:
    return sizes[sizes <= _WILD * np.median(sizes)] if len(sizes) else sizes
