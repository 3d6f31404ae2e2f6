"""Comparing a bias point with its repeat."""

import numpy as np

from labctl.records import Measurement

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
        ratio = repeat.readings.cold[0] / first.readings.cold[0]
        if len(ratio := ratio[np.isfinite(ratio)]):
            # Less four standard deviations, so that the receiver's scatter alone is no drift.
            scatter = np.hypot(first.readings.scatter[0], repeat.readings.scatter[0])
            changes.append(float(abs(ratio.mean() - 1) - 4 * scatter / np.sqrt(len(ratio))))
    return max(changes, default=0.0)


def drift_flags(relative_change: float, tolerance: float) -> tuple[str, ...]:
    if relative_change <= tolerance:
        return ()
    return ("drift",) if relative_change <= DAMAGE * tolerance else ("device_changed",)
