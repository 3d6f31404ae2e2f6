"""What any network analyser does with its sweeps: trace noise, averaging and stale data."""

import math
from collections.abc import Callable

import numpy as np

from labctl_sim.circuit.waves import Complex, Real

TRACE_NOISE = 1e-3  # rms in each real and imaginary part of one sweep, at these two settings:
IF_BANDWIDTH = 1e3
POWER = -27.0


def trace_noise(if_bandwidth: float, dbm: float) -> float:
    return TRACE_NOISE * math.sqrt(if_bandwidth / IF_BANDWIDTH) * 10 ** ((POWER - dbm) / 20)


class Sweeper:
    def __init__(self, scatter: Callable[[tuple[int, ...]], Real], points: int) -> None:
        self._scatter = scatter
        self.discard(points)

    def discard(self, points: int) -> None:
        """Data that has not been measured reads as zeros."""
        self._old: Complex = np.zeros((points, 2, 2), complex)
        self._new = self._old
        self._end = 0.0
        self._averaged = 0

    def restart_average(self) -> None:
        self._averaged = 0

    def sweep(
        self, s: Complex, noise: float, sweeps: int, averages: int, start: float, end: float
    ) -> None:
        """An average that was not restarted still holds earlier sweeps, of whatever was there."""
        fresh = min(sweeps, averages)
        kept = min(self._averaged, averages - fresh)
        real, imaginary = self._scatter((2, *s.shape)) * noise / math.sqrt(fresh)
        self._old = self.data(start)
        self._new = (kept * self._new + fresh * (s + real + 1j * imaginary)) / (kept + fresh)
        self._averaged, self._end = kept + fresh, end

    def data(self, now: float) -> Complex:
        """Until a sweep ends, the one before it."""
        return self._new if now >= self._end else self._old
