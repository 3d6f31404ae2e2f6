"""How a transistor departs from the reference one. The laws are plausible, and fit no process."""

import math
from dataclasses import dataclass, replace
from typing import Self

LENGTH = 0.18e-6
FINGER_WIDTH = 6e-6
FINGERS = 10

THRESHOLD_SLOPE = -0.6e-3  # volts per kelvin
MOBILITY_EXPONENT = -0.6  # milder than the long channel's −1.5, as velocity saturates


@dataclass(frozen=True)
class Variation:
    """Ratios to the reference device, but for `threshold`, which is a shift in volts."""

    length: float = 1.0
    finger_width: float = 1.0
    fingers: float = 1.0
    mobility: float = 1.0
    capacitance: float = 1.0
    resistance: float = 1.0
    temperature: float = 1.0
    threshold: float = 0.0

    def heated(self, kelvin: float, reference: float) -> Self:
        ratio = kelvin / reference
        return replace(
            self,
            temperature=ratio,
            mobility=self.mobility * ratio**MOBILITY_EXPONENT,
            threshold=self.threshold + THRESHOLD_SLOPE * (kelvin - reference),
        )

    @property
    def drive(self) -> float:
        """Of the channel's current at the same inner voltages."""
        return self.finger_width * self.fingers * self.mobility * self.length**-0.7

    def factors(self) -> dict[str, float]:
        """On each element."""
        width, drive = self.finger_width * self.fingers, self.drive
        edge = width * self.capacitance
        cgs = edge * self.length**0.8  # the overlap does not grow with the length
        return {
            "rg": self.resistance * self.finger_width / (self.fingers * self.length),
            "rs": self.resistance / width,
            "rd": self.resistance / width,
            "rdb": self.resistance / math.sqrt(width),
            "gm": drive,
            "rds": 1 / drive,
            "ri": 1 / drive,
            "tau": cgs / drive,
            "cgs": cgs,
            "cgd": edge,
            "cdb": edge,
            "csb": edge,
            "sid": drive * self.temperature,
            "sig_at_10ghz": cgs**2 / drive * self.temperature,
            "c_imag": 1.0,
        }
