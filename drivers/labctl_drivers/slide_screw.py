"""Where to put the carriage and probes of a slide-screw tuner to cover the Smith chart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.roles import Position
from labctl_drivers.tuner_states import check_request, scattered

_C = 299_792_458.0  # m/s; the line is air-filled
_REFLECTIONS = (0.2, 0.85)  # home stands for the centre, and the rim needs the end stop
_NEARLY_FULL = 0.97  # of what a probe reflects at its end stop
# Shares of a probe's travel at which to find its law. A real one does little before the last 15 %.
_TRIAL_DEPTHS = np.array([0.55, 0.75, 0.87, 0.93, 0.97, 0.995])
_ASSUMED = 0.9 * _TRIAL_DEPTHS**3  # |Γ| there, where it has not been found

Seen = Mapping[Position, Sequence[float]]  # |Γ| at each frequency


@dataclass(frozen=True)
class SlideScrew:
    travel: tuple[int, ...]  # steps: carriage, probe, and high-frequency probe if fitted
    step_size: float  # m, of the carriage
    crossover: float  # Hz, above which the second probe is used

    def trials(self, frequency: Sequence[float]) -> list[Position]:
        """A few depths of each probe that serves this band."""
        probes = self._probes(min(frequency), max(frequency))
        return [self._position(0, probe, depth) for probe in probes for depth in _TRIAL_DEPTHS]

    def spread(
        self, count: int, frequency: Sequence[float], seen: Seen | None = None
    ) -> list[Position]:
        """Distinct positions, all zeros first. A longer list starts with the shorter one.

        `seen` is what the `trials` reflect.
        """
        check_request(count, frequency)
        # Half a wavelength of carriage turns Γ once round the chart.
        span = min(self.travel[0], math.ceil(_C / (2 * min(frequency) * self.step_size)))
        probes = self._probes(min(frequency), max(frequency))
        laws = [self._law(probe, frequency, seen) if seen else _ASSUMED for probe in probes]
        found = {(0,) * len(self.travel): None}
        for n in range(100 * count):
            if len(found) == count:
                return list(found)
            # The probes take turns, each running through the whole pattern.
            turn, which = divmod(n, len(probes))
            along, area = scattered(turn, 2)
            carriage = round(span * ((along + which / 2) % 1))
            found[self._position(carriage, probes[which], _depth(area, laws[which]))] = None
        raise ValueError(f"the tuner's travel does not hold {count} distinct states")

    def _position(self, carriage: int, probe: int, depth: float) -> Position:
        position = [carriage] + [0] * (len(self.travel) - 1)
        position[probe] = round(depth * self.travel[probe])
        return tuple(position)

    def _law(self, probe: int, frequency: Sequence[float], seen: Seen) -> NDArray[np.float64]:
        """|Γ| at each trial depth, over the frequencies that the probe serves."""
        own = [probe in self._probes(f, f) for f in frequency]
        sizes = np.array([seen[self._position(0, probe, depth)] for depth in _TRIAL_DEPTHS])
        law = np.maximum.accumulate(np.median(sizes[:, own], axis=1))
        return law if law[-1] > _REFLECTIONS[0] else _ASSUMED

    def _probes(self, lowest: float, highest: float) -> tuple[int, ...]:
        if len(self.travel) < 3 or highest <= self.crossover:
            return (1,)
        return (2,) if lowest > self.crossover else (1, 2)


def _depth(area: float, law: NDArray[np.float64]) -> float:
    """The probe's depth, from 0 to 1, for a share of the chart's area, which goes as |Γ|²."""
    high = min(_REFLECTIONS[1], _NEARLY_FULL * law[-1])
    low = min(_REFLECTIONS[0], high / 2)
    reflection = math.sqrt(low**2 + area * (high**2 - low**2))
    return float(np.interp(np.cbrt(reflection), np.cbrt([0, *law]), [0, *_TRIAL_DEPTHS]))
