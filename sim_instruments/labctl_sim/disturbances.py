"""The physical faults that are in force, and the two kinds of compression."""

import math
from dataclasses import dataclass, field

import numpy as np

from labctl_sim.circuit.waves import Real, Waves
from labctl_sim.layout import Spot

HOUR = 3600.0
CREEP = 0.1  # the share of the drain current that is missing just after a change of bias
INTERFERENCE = 10**0.1
COMPRESSION = (-8.0, 0.3)  # at this drive in dBm, the device's gain is down by this many dB


@dataclass(frozen=True)
class Drift:
    rate: float = 0.0  # relative, per hour
    since: float = 0.0

    def factor(self, now: float) -> float:
        return max(1 + self.rate * (now - self.since) / HOUR, 1e-3)


@dataclass
class Disturbances:
    lost_contact: bool = False
    shorted: set[Spot] = field(default_factory=set)
    short_next: bool = False  # the probes were on no device when the fault came
    drift: Drift = field(default_factory=Drift)
    settling: float = 0.0  # time constant
    receiver_drift: Drift = field(default_factory=Drift)
    receiver_step: float = 1.0
    interfered_sweeps: int = 0

    def drain_factor(self, now: float, bias_changed: float) -> float:
        missing = CREEP * math.exp((bias_changed - now) / self.settling) if self.settling else 0.0
        return self.drift.factor(now) * (1 - missing)

    def next_sweep_gain(self, now: float) -> float:
        gain = self.receiver_step * self.receiver_drift.factor(now)
        if self.interfered_sweeps:
            self.interfered_sweeps -= 1
            gain *= INTERFERENCE
        return gain


def overdriven(device: Waves, dbm: float) -> Waves:
    """Rapp's limiter on S21: flat at small drive, and a constant output at large."""
    at_dbm, loss_db = COMPRESSION
    excess = (10 ** (loss_db / 5) - 1) * 10 ** ((dbm - at_dbm) / 5)
    s = device.s.copy()
    s[:, 1, 0] *= (1 + excess) ** -0.25
    return Waves(s, device.noise)


def compressed(power: Real, knee: float) -> Real:
    """Exactly linear up to the knee, and logarithmic beyond, with no kink."""
    return np.minimum(power, knee) * (1 + np.log(np.maximum(power / knee, 1.0)))
