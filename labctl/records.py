"""What is measured, in the form that the run, the store, the readers and the analysis share.

Everything is in SI units and refers to the probe tips.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort

SAME_TEMPERATURE = 2.0  # K; a chuck that holds one temperature stays within this
# The names in a point's bias that tell one device from another.
DEVICE = ("wafer", "die_column", "die_row", "subsite", "length", "finger_width", "fingers")
TYPICAL_PROBE_GAIN = 10**-0.03


@dataclass(frozen=True, eq=False)
class SourceStates:
    """What the VNA sees of the tuner with the probes on the thru, at the noise frequencies.

    The VNA is calibrated to the probe tips with the tuner at home. State 0 is home.
    """

    frequency: Real  # (frequency,)
    position: NDArray[np.int64]  # (state, axis), in the tuner's own units
    s: Complex  # (state, frequency, 2, 2): both switches to the VNA, so s[0] is the thru itself
    reflection: Complex  # (state, frequency): S22 with the input switched to the noise source


@dataclass(frozen=True, eq=False)
class NoiseReadings:
    """Receiver powers, linear and in the receiver's own scale. NaN where none was read."""

    frequency: Real  # (frequency,)
    state: NDArray[np.int64]  # (reading,): index into SourceStates; a state may be repeated
    cold: Real  # (reading, frequency): noise source off
    hot: Real  # (reading, frequency): noise source on
    scatter: Real  # (reading,): expected relative standard deviation, the jitter times 1/√(Bτ)


@dataclass(frozen=True, eq=False)
class PathCalibration:
    """What the VNA sees of the noise source's path from port 2, with the probes on the thru."""

    frequency: Real
    thru: Complex  # (frequency, 2, 2): both switches to the VNA
    # (4, frequency): S22 with a short, an open and a load in the noise source's place, and with it.
    reflection: Complex


@dataclass(frozen=True)
class Repeatability:
    """What a calibration has measured of the bench's scatter. NaN for what it has not."""

    jitter: float = math.nan  # the receiver's scatter, over that of the radiometer equation
    tuner_repeatability: float = math.nan  # of Γs, in each part
    switch_repeatability: float = math.nan  # dB, of each switch's loss


@dataclass(frozen=True, eq=False)
class NoiseCalibration:
    """The raw readings of a noise calibration on a thru, and what the bench file states."""

    states: SourceStates
    # (frequency,): S11 with the output switched to the receiver; all NaN if it was not measured
    receiver_reflection: Complex
    readings: NoiseReadings
    enr: Real  # (frequency,): excess noise ratio, linear
    input_gain: Real  # (frequency,): available gain, noise source to probe tip, tuner at home
    room_temperature: float
    chuck_temperature: float
    source_warming: float = 0.0  # K, of the noise source above the room
    probe_warming: float = 0.0  # the share of the chuck's rise that the input probe takes on
    # The next three are (frequency,), or one value for all.
    probe_gain: Real | float = TYPICAL_PROBE_GAIN
    enr_sigma: Real | float = math.nan  # dB, where the noise source's file gives it
    source_change: Real | float = math.nan  # |Γon − Γoff|, likewise
    path_measured: bool = False  # whether `input_gain` is that of a path calibration
    repeatability: Repeatability = Repeatability()

    @property
    def fits_reflection(self) -> bool:
        """Whether the receiver's reflection has to be found from the readings."""
        return bool(np.isnan(self.receiver_reflection).all())


@dataclass(frozen=True, eq=False)
class Measurement:
    """One bias point, from a run or from another tool's file.

    Bias names are lower case: vgs, vds, ig, id for a FET and vbe, vce, ib, ic for an HBT,
    beside any others that a file gives.
    """

    bias: Mapping[str, float] = field(default_factory=dict)
    network: TwoPort | None = None  # has noise where a file gave noise parameters
    readings: NoiseReadings | None = None
    temperature: float | None = None  # of the chuck; None where a file does not say
    flags: tuple[str, ...] = ()
    # What a solver knows beside the two-port: columns of noise.csv under "noise", and tables.
    simulated: Mapping[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    switched: bool = False  # whether the RF switches have moved between the dummies and its S
    # What another tool's file says of its data.
    is_deembedded: bool = False
    is_simulated: bool = False
    # (noise frequency, 4): where it gives them, the σ of ln Fmin, ln Rn, Re Γopt and Im Γopt.
    noise_sigma: Real | None = None
