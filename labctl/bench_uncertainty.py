"""What is uncertain about a bench, and by how much on a typical one.

docs/methods/uncertainty.md says where the typical values come from.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from labctl.records import Repeatability


@dataclass(frozen=True)
class BenchUncertainty:
    """The standard uncertainties of a bench."""

    enr: float = 0.0  # dB
    path_loss: float = 0.0  # dB, of one that is stated
    path_calibration: float = 0.0  # dB, of one that is measured
    ripple: float = 0.0  # dB: the further error of those that differs from frequency to frequency
    room_temperature: float = 0.0  # K
    chuck_temperature: float = 0.0  # K
    source_temperature: float = 0.0  # K, against the room
    probe_warming: float = 0.0  # a share of the chuck's rise
    # The VNA's residual errors, in each real and imaginary part, at each port.
    directivity: float = 0.0
    source_match: float = 0.0
    tracking: float = 0.0
    vna_ripple: float = 0.0  # a further part of each, which turns with frequency
    contact_resistance: float = 0.0  # Ω, of each probe, anew at each landing
    tuner_repeatability: float = 0.0  # of Γs, in each part, anew at each visit
    switch_repeatability: float = 0.0  # dB, anew at each throw
    # These three are what is known before the powers are, which then tell much more.
    gain_drift: float = 0.0  # dB, of the receiver since its calibration
    receiver_reflection: float = 0.0  # of Γrx as the VNA reads it, in each part
    source_reflection: float = 0.0  # of Γon − Γoff, in each part
    typical: frozenset[str] = frozenset()  # those that are only typical

    @property
    def fit_error(self) -> float:
        """About the most that the VNA's errors leave between a device's S and its true circuit."""
        return 2 * math.hypot(self.directivity, self.source_match, self.tracking, self.vna_ripple)

    def with_measured(self, measured: Repeatability) -> "BenchUncertainty":
        """What a calibration has measured takes the place of what is only typical."""
        found = {
            n: x for n, x in asdict(measured).items() if n in self.typical and math.isfinite(x)
        }
        return replace(self, **found, typical=self.typical - found.keys())


TYPICAL = {
    "enr": 0.1,
    "path_loss": 0.1,
    "path_calibration": 0.03,
    "ripple": 0.02,
    "room_temperature": 1.0,
    "chuck_temperature": 1.0,
    "source_temperature": 3.0,
    "probe_warming": 0.2,
    "directivity": 0.002,
    "source_match": 0.003,
    "tracking": 0.002,
    "vna_ripple": 0.001,
    "contact_resistance": 0.1,
    "tuner_repeatability": 0.001,
    "switch_repeatability": 0.01,
    "gain_drift": 0.1,
    "receiver_reflection": 0.03,
    "source_reflection": 0.015,
}


def completed(stated: Mapping[str, float]) -> dict[str, Any]:
    """The options `uncertainty` and `typical` of an extraction, for a bench that states these."""
    return {
        "uncertainty": TYPICAL | dict(stated),
        "typical": [n for n in TYPICAL if n not in stated],
    }


def per_decibel(decibels: float) -> float:
    """A small error in dB, as a share of the power."""
    return decibels * math.log(10) / 10
