"""Where to put the carriage and probes of a slide-screw tuner to cover the Smith chart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from labctl_drivers.roles import Position

_C = 299_792_458.0  # m/s; the line is air-filled
_GOLDEN = (math.sqrt(5) - 1) / 2
_FULL_REFLECTION = 0.9  # assumed: |Γ| ≈ 0.9·depth³, for depth from 0 to 1
_REFLECTIONS = (0.2, 0.85)  # home stands for the centre, and the rim needs the end stop
_JITTER = 0.08  # of the carriage span; about the best over bands up to 18 to 1


@dataclass(frozen=True)
class SlideScrew:
    travel: tuple[int, ...]  # steps: carriage, probe, and high-frequency probe if fitted
    step_size: float  # m, of the carriage
    crossover: float  # Hz, above which the second probe is used

    def spread(self, count: int, frequency: Sequence[float]) -> list[Position]:
        """Distinct positions, all zeros first. A longer list starts with the shorter one."""
        if count < 1 or len(frequency) == 0 or not all(0 < f < math.inf for f in frequency):
            raise ValueError("tuner states need a count of at least 1 and positive frequencies")
        # Half a wavelength of carriage turns Γ once round the chart.
        span = min(self.travel[0], math.ceil(_C / (2 * min(frequency) * self.step_size)))
        probes = self._probes(min(frequency), max(frequency))
        found = {(0,) * len(self.travel): None}
        for n in range(100 * count):
            if len(found) == count:
                return list(found)
            # The probes take turns, each running through the whole pattern.
            turn, which = divmod(n, len(probes))
            along, depth = _pattern(turn)
            position = [0] * len(self.travel)
            position[0] = round(span * ((along + which / 2) % 1))
            position[probes[which]] = round(depth * self.travel[probes[which]])
            found[tuple(position)] = None
        raise ValueError(f"the tuner's travel does not hold {count} distinct states")

    def _probes(self, lowest: float, highest: float) -> tuple[int, ...]:
        if len(self.travel) < 3 or highest <= self.crossover:
            return (1,)
        return (2,) if lowest > self.crossover else (1, 2)


def _pattern(n: int) -> tuple[float, float]:
    """Carriage and probe depth, each from 0 to 1, by additive recurrences of irrationals."""
    # At k times the lowest frequency the phase advances k times as fast, and for some k
    # equal steps would nearly repeat one phase. The quadratic term breaks that up.
    along = (n * _GOLDEN + _JITTER * (n * n * math.sqrt(3) % 1)) % 1
    low, high = _REFLECTIONS
    area = (0.5 + n * math.sqrt(2)) % 1  # even in area, so even in |Γ|²
    reflection = math.sqrt(low**2 + area * (high**2 - low**2))
    return along, (reflection / _FULL_REFLECTION) ** (1 / 3)
