"""Agilent N8975A noise figure analyser, used as a receiver of uncorrected noise power."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.driver import check_choice
from labctl_drivers.errors import BeyondLimits
from labctl_drivers.link import TIMEOUT, Link
from labctl_drivers.roles import PowerReading
from labctl_drivers.scpi import COMMON, ScpiDriver, number

# An assumption, not a documented figure: the time of one average of one source state.
ASSUMED_INTEGRATION = 0.064  # s

_BANDWIDTHS = (100e3, 200e3, 400e3, 1e6, 2e6, 4e6)
_MOST_POINTS = 401
_MOST_AVERAGES = 999
_RANGING = ("MAN:RF:MODE", "MAN:MWAV:MODE", "MAN:IF:MODE")
_SWEEP_MARGIN = 3.0  # generous, as the integration time is assumed
_TUNING = 0.5  # s per point at most, for the oscillator and the attenuators


class KeysightN8975A(ScpiDriver):
    name = "Keysight N8975A"
    role = "receiver"
    unconfirmed = (
        *COMMON,
        "FETC:ARR:UNC:PCOL? LIN",
        "FETC:SCALAR:UNC:PCOL? LIN",
        "MAN:NOIS OFF",
        *_RANGING,
    )
    frequency_range = (10e6, 26.5e9)

    def __init__(self, link: Link, *, hold_ranging: bool = True) -> None:
        check_choice("hold_ranging", hold_ranging, (False, True))
        super().__init__(link)
        self._hold_ranging = hold_ranging
        self._held = False
        self._may_be_sweeping = False
        self._ranging_borrowed = False
        self._bandwidth = math.nan
        self._lists: list[NDArray[np.float64]] = []  # ascending, each short enough for a sweep
        self._order = np.empty(0, np.intp)  # from ascending back to the caller's order
        self._loaded: NDArray[np.float64] | None = None

    def connect(self) -> str:
        return self._identify(r",\s*N897[345]A\b")

    def make_safe(self) -> None:
        # A sweep pulses the noise source, so stop sweeping first.
        self._switch_off("INIT:CONT 0", "ABOR", "MAN:NOIS OFF")

    def release(self) -> None:
        """Ranging goes back to automatic. Sweeping stays stopped, as it drives the source."""
        self._held = False
        if self._ranging_borrowed:
            self._try_all(partial(self._send, f"{stage} AUTO") for stage in _RANGING)
            self._ranging_borrowed = False

    def configure(self, frequency: Sequence[float], bandwidth: float) -> None:
        ascending, order = np.unique(np.asarray(frequency, float), return_inverse=True)
        low, high = self.frequency_range
        if ascending.size == 0 or not (low <= ascending[0] and ascending[-1] <= high):
            cause = f"needs frequencies from {low / 1e6:g} MHz to {high / 1e9:g} GHz"
            raise self._error("", cause, BeyondLimits)
        if not any(math.isclose(bandwidth, offered) for offered in _BANDWIDTHS):
            offer = ", ".join(f"{b / 1e6:g}" for b in _BANDWIDTHS)
            cause = f"has no bandwidth of {bandwidth / 1e6:g} MHz, only {offer} MHz"
            raise self._error("", cause, BeyondLimits)
        self._lists, self._loaded = [], None
        self._send("INIT:CONT 0", "ABOR", f"BAND {round(bandwidth)}", "AVER 1")
        self._bandwidth, self._order = bandwidth, order
        lists = np.array_split(ascending, math.ceil(ascending.size / _MOST_POINTS))
        self._load(lists[0])
        self._lists = lists

    def measure(self, integration_time: float, hot: bool = False) -> PowerReading:
        if not self._lists:
            raise self._error("", "cannot measure before the frequencies are configured")
        if not 0 <= integration_time < math.inf:
            raise self._error("", f"cannot integrate for {integration_time} s", BeyondLimits)
        # Rounded first, so that 3 × 64 ms does not become four averages.
        needed = max(1, math.ceil(round(integration_time / ASSUMED_INTEGRATION, 9)))
        sweeps = math.ceil(needed / _MOST_AVERAGES)
        averages = math.ceil(needed / sweeps)
        if self._hold_ranging and not self._held:
            self._hold()
        self._send(f"AVER:COUN {averages}")

        states = ("PCOL", "PHOT") if hot else ("PCOL",)
        parts = []
        for index in range(len(self._lists)):
            repeats = [self._powers(index, averages, states) for _ in range(sweeps)]
            parts.append(np.mean(repeats, axis=0))
        self._send("MAN:NOIS OFF")
        power = np.concatenate(parts, axis=1)[:, self._order]

        flags = ["invalid_power"] if np.isnan(power).any() else []
        if not self._hold_ranging:
            flags.append("ranging_not_held")
        # The radiometer equation: σ/P = 1/√(B·τ).
        scatter = 1 / math.sqrt(self._bandwidth * sweeps * averages * ASSUMED_INTEGRATION)
        hot_power = power[1] if hot else np.full_like(power[0], np.nan)
        return PowerReading(power[0], hot_power, scatter, tuple(flags))

    def _hold(self) -> None:
        """Range once on the signal at hand, then freeze: ranging changes gain and noise."""
        self._ranging_borrowed = True
        self._send(*(f"{stage} AUTO" for stage in _RANGING), "AVER:COUN 1")
        self._sweep(0, 1)
        self._send(*(f"{stage} HOLD" for stage in _RANGING))
        self._held = True

    def _load(self, frequency: NDArray[np.float64]) -> None:
        if self._loaded is frequency:
            return
        self._loaded = None
        if frequency.size == 1:  # a sweep has at least two points
            self._send("FREQ:MODE FIX", f"FREQ:FIX {number(frequency[0])}")
        else:
            self._send("FREQ:LIST:DATA " + ",".join(map(number, frequency)), "FREQ:MODE LIST")
            if (count := self._ask_number("FREQ:LIST:COUN?")) != frequency.size:
                cause = f"it kept {count:g} of {frequency.size} frequencies"
                raise self._error("FREQ:LIST:COUN?", cause)
        self._loaded = frequency

    def _sweep(self, index: int, averages: int) -> None:
        if self._may_be_sweeping:  # it would ignore the trigger, and give the older readings
            self._send("ABOR")
        self._load(self._lists[index])
        # Every sweep reads both source states, whether or not the hot one is wanted.
        per_point = _SWEEP_MARGIN * 2 * averages * ASSUMED_INTEGRATION + _TUNING
        self._may_be_sweeping = True
        self._run("INIT:IMM", TIMEOUT + self._lists[index].size * per_point)
        self._may_be_sweeping = False

    def _powers(self, index: int, averages: int, states: Sequence[str]) -> NDArray[np.float64]:
        """One sweep's linear powers (state, frequency), relative to kT0B."""
        self._sweep(index, averages)
        points = self._lists[index].size
        form = "SCALAR" if points == 1 else "ARR"
        power = np.array([self._ask_numbers(f"FETC:{form}:UNC:{s}? LIN", points) for s in states])
        self._check(f"FETC:{form}:UNC")
        return np.where(power > 0, power, np.nan)
