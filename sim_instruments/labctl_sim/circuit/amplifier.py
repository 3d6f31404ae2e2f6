"""A packaged two-port: a matched amplifier or, with a gain below 0 dB, an attenuator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from labctl_sim.circuit.waves import T0, Real, Waves, matrix, passive

ELEMENTS = {"gain_db": 15.0, "nf_db": 3.0, "input_reflection": 0.2, "output_reflection": 0.2}
SUPPLY_CURRENT, LEAST_SUPPLY = 40e-3, 1.5  # A, reached above this many volts; the gain ignores it
_ISOLATION_DB = 12.0  # beyond the gain
_PAD_REFLECTION = 0.02
_CORRELATION = 0.3  # of the noise that it sends out of its input with the noise that it adds


def checked(overrides: Mapping[str, float]) -> dict[str, float]:
    for name, value in overrides.items():
        if name not in ELEMENTS:
            raise ValueError(f"unknown element {name!r}; the elements are {', '.join(ELEMENTS)}")
        low, high = {"gain_db": (-60, 60), "nf_db": (0, 40)}.get(name, (0, 0.9))
        if not low <= value <= high:
            raise ValueError(f"element {name} = {value} is not physical")
    return ELEMENTS | dict(overrides)


@dataclass(frozen=True, eq=False)
class Amplifier:
    """Its ports pass no DC, but for a supply that comes through the output."""

    elements: Mapping[str, float]
    temperature: float

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return 0.0, self.supply_current(v2)

    def supply_current(self, volts: float) -> float:
        is_active = self.elements["gain_db"] > 0
        return is_active * SUPPLY_CURRENT * math.tanh(volts / LEAST_SUPPLY)

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        e = self.elements

        def turned(size: float, delay: float, phase: float = 0.0) -> np.ndarray:
            return np.asarray(size * np.exp(1j * (phase - 2 * np.pi * frequency * delay)))

        gain = 10 ** (e["gain_db"] / 20)
        if e["gain_db"] <= 0:
            size, through = _PAD_REFLECTION * (1 - gain), turned(gain, 40e-12)
            s = matrix(turned(size, 30e-12, 1), through, through, turned(size, 35e-12, 2))
            return passive(s, self.temperature)
        s21 = turned(gain, 90e-12, math.pi)
        s12 = turned(10 ** (-_ISOLATION_DB / 20) / gain / 3, 70e-12)
        s11, s22 = turned(e["input_reflection"], 50e-12, 1), turned(e["output_reflection"], 60e-12)
        added = T0 * (10 ** (e["nf_db"] / 10) - 1)
        cross = turned(_CORRELATION * math.sqrt(added * self.temperature), 45e-12, 2) * s21.conj()
        noise = matrix(self.temperature, cross, cross.conj(), added * gain**2)
        return Waves(matrix(s11, s12, s21, s22), noise)

    bare = waves
