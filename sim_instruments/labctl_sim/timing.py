"""The modelled clock, and every assumption about how long instruments take, in seconds.

But for the tuner's carriage, these are estimates for instruments of this class, not measurements.
"""

import time

BUS_LATENCY = 1e-3  # each write and each read
BUS_RATE = 500e3  # bytes per second
DEVICE_CLEAR = 10e-3

VNA_POINT = 0.2e-3  # synthesiser step
VNA_FILTER = 1.2  # dwell, in units of 1 / IF bandwidth
VNA_RETRACE = 30e-3  # band changes and retrace, for each direction

LINE_PERIOD = 20e-3
SMU_CONVERSIONS = 3  # auto-zero: signal, reference and zero
SMU_OVERHEAD = 5e-3  # ranging and source delay, for each reading
SMU_LEVEL = 2e-3  # a new level, or the output switched

RECEIVER_INTEGRATION = 64e-3  # for each average and each state of the noise source
RECEIVER_RETUNE = 30e-3  # for each frequency
RECEIVER_SWEEP = 50e-3  # for each sweep

CARRIAGE_SPEED = 6.3e-3  # metres per second, from the logged moves of a Focus CCMT-1808
PROBE_SPEED = 5000.0  # steps per second: about 1.7 s for the full depth
TUNER_SETTLE = 0.3  # acceleration and ringing, for each move
TUNER_HOMING = 5.0  # finding the limit switches, after travelling to them

SWITCH_SETTLE = 20e-3

PROBE_LIFT = 2.0
PROBE_LANDING = 20.0  # moving to another structure, aligning and landing
PROBER_STEP = 1.0  # to another site of the map
PROBER_CONTACT = 0.5  # raising the chuck on a site that is already aligned
OPERATOR_TUNING = 15.0  # setting a manual tuner
OPERATOR_CONNECTION = 30.0  # of a coaxial part, with a torque wrench
OPERATOR_ALIGNMENT = 180.0  # of a wafer, with its contact height
CHUCK_RATE = 0.1  # kelvin per second


def transfer(size: int) -> float:
    return BUS_LATENCY + size / BUS_RATE


def vna_sweep(points: int, if_bandwidth: float) -> float:
    """A corrected two-port measurement sweeps in both directions."""
    return 2 * (VNA_RETRACE + points * (VNA_POINT + VNA_FILTER / if_bandwidth))


def smu_reading(nplc: float) -> float:
    return SMU_OVERHEAD + SMU_CONVERSIONS * nplc * LINE_PERIOD


def receiver_sweep(points: int, averages: int, source_states: int) -> float:
    dwell = source_states * averages * RECEIVER_INTEGRATION
    return RECEIVER_SWEEP + points * (RECEIVER_RETUNE + dwell)


def tuner_move(carriage_metres: float, probe_steps: float) -> float:
    """The axes move together."""
    return TUNER_SETTLE + max(carriage_metres / CARRIAGE_SPEED, probe_steps / PROBE_SPEED)


class Clock:
    """Modelled seconds since the bench was made. Really waits `time_scale` of them."""

    def __init__(self, time_scale: float = 0.0) -> None:
        self._scale = time_scale
        self._now = 0.0
        self._owed = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self.wait_until(self._now + seconds)

    def skip(self, seconds: float) -> None:
        """Time that has been waited elsewhere."""
        self._now += max(seconds, 0.0)

    def wait_until(self, moment: float) -> None:
        if moment <= self._now:
            return
        self._owed += (moment - self._now) * self._scale
        self._now = moment
        # The system oversleeps, so short waits are pooled and the excess is credited to the next.
        if self._owed > 1e-3:
            start = time.perf_counter()
            try:
                time.sleep(self._owed)
            finally:  # an interrupted wait is not made up for later
                self._owed = min(0.0, self._owed - (time.perf_counter() - start))
