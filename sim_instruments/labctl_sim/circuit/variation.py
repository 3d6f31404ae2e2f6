"""How a transistor departs from the reference one. The laws are plausible, and fit no process."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

THRESHOLD_SLOPE = -0.6e-3  # volts per kelvin
MOBILITY_EXPONENT = -0.6  # milder than the long channel's −1.5, as velocity saturates


@dataclass(frozen=True)
class Variation:
    """Ratios to the reference device, but for `threshold` and `body`, which are in volts."""

    length: float = 1.0
    finger_width: float = 1.0
    fingers: float = 1.0
    mobility: float = 1.0
    capacitance: float = 1.0
    resistance: float = 1.0
    temperature: float = 1.0
    threshold: float = 0.0
    body: float | None = None  # its voltage, if it is not tied to the source

    def heated(self, kelvin: float, reference: float) -> Self:
        """For a MOSFET. An HBT's laws need only the ratio of the temperatures."""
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
        """On each element of a MOSFET."""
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


def overridden(
    elements: Mapping[str, float], overrides: Mapping[str, float], may_be_zero: Collection[str]
) -> dict[str, float]:
    for name, value in overrides.items():
        if name not in elements:
            raise ValueError(f"unknown element {name!r}; the elements are {', '.join(elements)}")
        if name == "c_imag":
            valid = abs(value) < 1
        else:
            valid = 0 < value < math.inf or (value == 0 and name in may_be_zero)
        if not valid:
            raise ValueError(f"element {name} = {value} is not physical")
    return {**elements, **overrides}
