"""What a sequence sees of an instrument: one small protocol per role. Units are SI."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Quantity = Literal["voltage", "current"]
Position = tuple[int, ...]
# "questionable" is the analyser's own verdict; "partial" corrects only some of the four parameters.
Correction = Literal["on", "interpolated", "questionable", "partial", "off", "unknown"]


class Clock(Protocol):
    """A source of time, in seconds. All waiting goes through one, so a dry run need not wait."""

    def now(self) -> float:
        """In seconds, from any start. It never goes back."""

    def sleep(self, seconds: float) -> None:
        """Wait for this long."""


@runtime_checkable
class Instrument(Protocol):
    """What every driver offers, whatever its role.

    Making a driver sends nothing. Every method raises what the instrument's error queue holds.
    """

    def connect(self) -> str:
        """Check and return the identity. Never resets, and changes no output."""

    def make_safe(self) -> None:
        """Switch off whatever this instrument drives: output, RF or noise source."""

    def recover(self) -> None:
        """After a `LinkError`: clear the device, and discard late replies and their errors."""

    def errors(self) -> list[str]:
        """What the error queue holds, which empties it. Nothing where there is no queue."""

    def release(self) -> None:
        """Give back the settings that the driver borrowed. Switches nothing on."""


@dataclass(frozen=True)
class SourceState:
    """What a source-measure unit is set to force.

    Attributes:
        on: Whether its output is on.
        quantity: "voltage" or "current".
        level: In V or A.
    """

    on: bool
    quantity: Quantity
    level: float


@dataclass(frozen=True)
class DcReading:
    """One reading of a source-measure unit. A value is NaN where the instrument gave none.

    Attributes:
        voltage: In V.
        current: In A.
        flags: Any of "compliance", "overrange" and "not_settled".
    """

    voltage: float
    current: float
    flags: tuple[str, ...] = ()


@runtime_checkable
class Smu(Instrument, Protocol):
    """A source-measure unit: it forces a voltage or a current, and measures both."""

    def state(self) -> SourceState:
        """As the instrument reports it, not as remembered."""

    def configure(self, quantity: Quantity, compliance: float, largest_level: float) -> None:
        """With the output off: what to force, the limit on the other quantity, and level zero."""

    def set_level(self, level: float) -> None:
        """One step, of the quantity last configured or reported. Ramps are the caller's."""

    def set_output(self, on: bool) -> None:
        """Switch the output on or off, at its present level."""

    def measure(self) -> DcReading:
        """One fresh reading of voltage and current, with the output on."""


@dataclass(frozen=True, eq=False)
class VnaSetup:
    """How a VNA is set up, and what it can do without spoiling its calibration.

    Attributes:
        frequency: The points of its sweep, in Hz.
        power: The drive in dBm, at both ports but for `least_reverse_power`.
        if_bandwidth: In Hz.
        correction: The state of its error correction.
        power_range: The least and the most that `set_power` takes, in dBm.
        least_reverse_power: The least drive that port 2's attenuator allows, in dBm.
        notes: Remarks for the user, such as the settings that a run sets aside.
    """

    frequency: NDArray[np.float64]
    power: float
    if_bandwidth: float
    correction: Correction
    power_range: tuple[float, float] = (-math.inf, math.inf)
    least_reverse_power: float = -math.inf
    notes: tuple[str, ...] = ()


@runtime_checkable
class Vna(Instrument, Protocol):
    """A vector network analyser. Its stimulus and calibration are the user's: read, never set."""

    controls_source: bool  # if not, the power is the bench file's word, and the RF stays on

    def setup(self) -> VnaSetup:
        """May borrow settings, but raises no drive."""

    def set_power(self, dbm: float) -> None:
        """The drive at both ports and every frequency."""

    def set_rf(self, on: bool) -> None:
        """Switch the source's RF on or off."""

    def measure(self, averages: int = 1) -> NDArray[np.complex128]:
        """One fresh S (frequency, 2, 2), with NaN for sentinels."""


@dataclass(frozen=True, eq=False)
class PowerReading:
    """The noise powers that a receiver has read, one for each frequency.

    Attributes:
        cold: With the noise source off. Linear, in any fixed scale, and NaN where invalid.
        hot: With it on, in the same scale. All NaN unless asked for.
        scatter: The expected relative standard deviation of one value.
        flags: Reasons for doubt, such as "receiver_compressed".
    """

    cold: NDArray[np.float64]
    hot: NDArray[np.float64]
    scatter: float
    flags: tuple[str, ...] = ()


@runtime_checkable
class Receiver(Instrument, Protocol):
    """A noise receiver: it reads noise power, and switches the noise source."""

    frequency_range: tuple[float, float]

    def configure(self, frequency: Sequence[float], bandwidth: float) -> None:
        """Set the frequencies to read, and the bandwidth of each reading, in hertz."""

    def measure(self, integration_time: float, hot: bool = False) -> PowerReading:
        """Average for at least this long at each frequency. Leaves the noise source off."""


@runtime_checkable
class Tuner(Instrument, Protocol):
    """A source tuner: it presents one of many reflections to the device's input."""

    home: Position  # the state nearest a plain line, in which the VNA was calibrated

    def initialize(self) -> None:
        """Make positions meaningful, and end at home."""

    def candidates(self, count: int, frequency: Sequence[float]) -> list[Position]:
        """Distinct states, home first, likely to spread over the Smith chart in this band."""

    def move(self, position: Position) -> None:
        """Return once the tuner has confirmed that it is there."""


@runtime_checkable
class Switch(Instrument, Protocol):
    """The two RF switches that connect the device to the VNA, or to noise source and receiver."""

    def route(
        self, source: Literal["vna", "noise_source"], load: Literal["vna", "receiver"]
    ) -> None:
        """Set the input and output switches, and wait for them to settle."""


@dataclass(frozen=True)
class Site:
    """A structure on the wafer, by its place in the prober's own map.

    Attributes:
        column: The die's column.
        row: The die's row.
        subsite: The structure's number on the die.
        name: What to call it to an operator.
    """

    column: int
    row: int
    subsite: int
    name: str = ""


@runtime_checkable
class Prober(Instrument, Protocol):
    """A probe station: it lands the probes on a site of the wafer, and sets the chuck's
    temperature.

    It never moves of its own accord, not even in `make_safe`: there may still be bias.
    """

    def separate(self) -> None:
        """Take the probes off the wafer."""

    def step(self, site: Site) -> None:
        """Separate, go there, and stay separated. Returns once the place is confirmed."""

    def contact(self) -> None:
        """Put the probes on the wafer."""

    def set_temperature(self, kelvin: float) -> None:
        """Returns at once."""

    def temperature(self) -> float:
        """The chuck's, in kelvin."""


@dataclass(frozen=True)
class Task:
    """Something for the operator to do.

    Attributes:
        text: The instruction, for a person.
        action: Its kind, for a simulator.
        values: The state for "tune", column, row and sub-site for "step", or kelvin for
            "temperature". For "connect", 0 to 3: a short, an open, a load or the noise source.
    """

    text: str
    action: Literal["tune", "separate", "step", "contact", "temperature", "realign", "connect"]
    values: tuple[float, ...] = ()


Operator = Callable[[Task], None]  # returns when it has been done
