"""The physical faults that are in force, drift, pick-up, and the two kinds of compression."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from labctl_sim.circuit.waves import Real, Waves
from labctl_sim.layout import Spot
from labctl_sim.setup import Setup

HOUR = 3600.0
CREEP = 0.1  # the share of the drain current that is missing just after a change of bias
DRIFT_PERIOD = 6 * HOUR
PICK_UP_WIDTH = 10e6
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


def drifted(setup: Setup, frequency: Real, now: float) -> Real | float:
    """The receiver's gain: a slow swing, which is a little larger at high frequencies."""
    if not (rate := setup.present.gain_drift):
        return 1.0
    swing = rate * DRIFT_PERIOD / (2 * math.pi * HOUR) * math.sin(2 * math.pi * now / DRIFT_PERIOD)
    return np.asarray(10 ** ((-1) ** setup.seed * swing * (0.9 + frequency / 1e11) / 10))


def picked_up(source: Waves, frequency: Real, waves: Sequence[tuple[float, float]]) -> Waves:
    noise = source.noise.copy()
    for at, kelvin in waves:
        noise[abs(frequency - at) < PICK_UP_WIDTH, 1, 1] += kelvin
    return Waves(source.s, noise)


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
