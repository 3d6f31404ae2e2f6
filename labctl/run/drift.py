"""Comparing a bias point with its repeat."""

import numpy as np

from labctl.records import Measurement, NoiseReadings

# A change this many times the tolerance is no longer drift.
DAMAGE = 10.0


def change(first: Measurement, repeat: Measurement, output: tuple[str, str]) -> float:
    """The largest relative change: of the output's voltage and current, S, or the noise power."""
    changes = [
        abs(repeat.bias[name] / first.bias[name] - 1)
        for name in output
        if abs(first.bias[name]) > 0
    ]
    if first.network and repeat.network:
        a, b = first.network.s, repeat.network.s
        known = np.isfinite(a + b)
        if known.any():
            changes.append(float(np.linalg.norm((b - a)[known]) / np.linalg.norm(a[known])))
    if first.readings and repeat.readings:
        changes += _of_noise(first.readings, repeat.readings)
    return max(changes, default=0.0)


@np.errstate(all="ignore")
def _of_noise(first: NoiseReadings, repeat: NoiseReadings) -> list[float]:
    """Of the first cold power, but for what hot − cold shows to be the receiver's gain."""
    cold, rise = repeat.cold[0] / first.cold[0], first.hot[0] - first.cold[0]
    scatter, found = np.hypot(first.scatter[0], repeat.scatter[0]), []
    for ratio, sigma in (
        (cold, scatter + 0 * cold),
        (cold * rise / (repeat.hot[0] - repeat.cold[0]), scatter * 2**0.5 * first.hot[0] / rise),
    ):
        if (known := np.isfinite(ratio + sigma)).any():
            # Less four standard deviations, so that the receiver's scatter alone is no drift.
            mean = np.average(ratio[known], weights=sigma[known] ** -2.0)
            found.append(float(abs(mean - 1) - 4 / np.linalg.norm(1 / sigma[known])))
    return sorted(found)[:1]


def drift_flags(relative_change: float, tolerance: float) -> tuple[str, ...]:
    if relative_change <= tolerance:
        return ()
    return ("drift",) if relative_change <= DAMAGE * tolerance else ("device_changed",)
