"""Agilent N8975A noise figure analyser, used as a receiver of uncorrected noise power."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.borrowing import same_setting
from labctl_drivers.driver import check_choice
from labctl_drivers.errors import BeyondLimits
from labctl_drivers.link import TIMEOUT, Link
from labctl_drivers.radiometer import ScpiRadiometer
from labctl_drivers.roles import PowerReading
from labctl_drivers.scpi import COMMON, number

# An assumption, not a documented figure: the time of one average of one source state.
ASSUMED_INTEGRATION = 0.064  # s

_BANDWIDTHS = (100e3, 200e3, 400e3, 1e6, 2e6, 4e6)
_MOST_POINTS = 401
_MOST_AVERAGES = 999
_RF, _MICROWAVE = "MAN:RF:MODE", "MAN:MWAV:MODE"  # the attenuators of its two inputs
_RANGING = (_RF, _MICROWAVE, "MAN:IF:MODE")
_SOURCE_OFF = "MAN:NOIS OFF"
_LIST = "FREQ:LIST:DATA"
_SWEEP_MARGIN = 3.0  # generous, as the integration time is assumed
_TUNING = 0.5  # s per point at most, for the oscillator and the attenuators


class KeysightN8975A(ScpiRadiometer):
    """Driver of an Agilent N8973A to N8975A noise figure analyser, as a receiver of noise power.

    The `MAN` commands may be refused outside manual mode, so no run depends on them unless it
    asks for that mode.

    Args:
        link: The connection to the instrument.
        hold_ranging: Whether to hold the RF attenuation after the first reading, so that all
            readings share one scale.
        tour_each_band: Whether a run visits all tuner states on one side of 3 GHz, then all on the
            other. That spares the analyser's mechanical band switch.
        manual_mode: Whether to read each frequency in manual mode. A sweep spends half of its time
            on the hot power, wanted or not, so long cold readings then take half as long.
    """

    name = "Keysight N8975A"
    unconfirmed = (
        *COMMON,
        "FETC:ARR:UNC:PCOL? LIN",
        "FETC:SCALAR:UNC:PCOL? LIN",
        "CONF:MODE:SYST:DOWN",
        "MAN:STAT",
        "MAN:POW?",
        _SOURCE_OFF,
        *_RANGING,
    )
    frequency_range = (10e6, 26.5e9)
    band_switch = 3e9  # above this, a mechanical switch of limited life selects another input

    def __init__(
        self,
        link: Link,
        *,
        hold_ranging: bool = True,
        tour_each_band: bool = False,
        manual_mode: bool = False,
    ) -> None:
        check_choice("hold_ranging", hold_ranging, (False, True))
        check_choice("tour_each_band", tour_each_band, (False, True))
        check_choice("manual_mode", manual_mode, (False, True))
        super().__init__(link)
        self._manual_mode = manual_mode
        self.tour_each_band = tour_each_band
        self._hold_ranging = hold_ranging
        self._prepared = False
        self._held: dict[str, bool] = {}  # whether each input that has ranged then took the hold
        self._takes_source_off = True
        self._may_be_sweeping = False
        self._lists: list[NDArray[np.float64]] = []  # ascending, each short enough for a sweep
        self._loaded: NDArray[np.float64] | None = None

    def connect(self) -> str:
        return self._identify(r",\s*N897[345]A\b")

    def make_safe(self) -> None:
        # A sweep pulses the noise source, and manual mode can hold it on.
        stop = partial(self._switch_off, "INIT:CONT 0", "ABOR", confirm=self._confirm_off)
        self._try_all([partial(self.link.write, _SOURCE_OFF), stop])

    def release(self) -> None:
        """Sweeping and manual mode stay off, as they drive the noise source."""
        self._frequency, self._prepared, self._held = None, False, {}
        self._try_all(self._giving_back())

    def configure(self, frequency: Sequence[float], bandwidth: float) -> None:
        if not any(math.isclose(bandwidth, offered) for offered in _BANDWIDTHS):
            offer = ", ".join(f"{b / 1e6:g}" for b in _BANDWIDTHS)
            cause = f"has no bandwidth of {bandwidth / 1e6:g} MHz, only {offer} MHz"
            raise self._error("", cause, BeyondLimits)
        ascending = self._sort_frequencies(frequency, bandwidth)
        if not self._prepared:
            self._prepare()
        self._set("BAND", str(round(bandwidth)))
        self._lists = np.array_split(ascending, math.ceil(ascending.size / _MOST_POINTS))
        self._load(self._lists[0])
        self._frequency, self._bandwidth = ascending, bandwidth

    def measure(self, integration_time: float, hot: bool = False) -> PowerReading:
        self._configured()
        sweeps, averages = self._split_time(integration_time, ASSUMED_INTEGRATION, _MOST_AVERAGES)
        for frequency in self._lists if self._hold_ranging else ():
            self._hold(frequency)
        self._set("AVER:COUN", str(averages))
        self._overloaded = False

        states = ("PHOT", "PCOL") if hot else ("PCOL",)
        parts = []
        for frequency in self._lists:
            read = self._manual_powers if self._manual_mode else self._powers
            repeats = [read(frequency, averages, states) for _ in range(sweeps)]
            parts.append(np.mean(repeats, axis=0))
        self._takes_source_off = self._takes_source_off and self._offer(_SOURCE_OFF)

        flags = self._overload_flags()
        if not (self._hold_ranging and all(self._held.values())):
            flags.append("ranging_not_held")
        seconds = sweeps * averages * ASSUMED_INTEGRATION
        return self._reading(np.concatenate(parts, axis=1), seconds, flags)

    def _confirm_off(self) -> None:
        if self._offer(_SOURCE_OFF):
            return
        manual = self._ask_setting("MAN:STAT", optional=True)
        if manual is not None and not same_setting(manual, "OFF"):
            raise self._error(_SOURCE_OFF, "refused in manual mode, so the noise source may be on")

    def _prepare(self) -> None:
        self._send("INIT:CONT 0", "ABOR")
        self._offer("MAN:STAT OFF")
        # Set up for a frequency converter, it would listen at an intermediate frequency.
        self._override("CONF:MODE:DUT", "AMPL", optional=True)
        self._override("CONF:MODE:SYST:DOWN", "OFF", optional=True)
        self._set("AVER", "1")
        self._borrow("FREQ:MODE")
        if _LIST not in self._borrowed and self._ask_number("FREQ:LIST:COUN?"):
            self._borrowed[_LIST] = self._ask_text(f"{_LIST}?", r"[-+.,\dEe]+")
        for stage in _RANGING:
            found = self._ask_setting(stage, optional=True)
            # A range that was held is lost once the analyser has ranged again.
            fixed = found is not None and same_setting(found, "FIX")
            self._borrowed.setdefault(stage, "FIX" if fixed else "AUTO")
            if not self._offer(f"{stage} AUTO"):
                del self._borrowed[stage]
        self._prepared = True

    def _hold(self, frequency: NDArray[np.float64]) -> None:
        """Let each input range on its first signal, then freeze it: a step changes its noise.

        The IF goes on ranging. Its steps are calibrated, and a device needs them.
        """
        used = {_RF if f <= self.band_switch else _MICROWAVE for f in frequency[[0, -1]]}
        if new := sorted(used - self._held.keys()):
            self._set("AVER:COUN", "1")
            self._sweep(frequency, 1)
            self._held |= {stage: self._offer(f"{stage} HOLD") for stage in new}

    def _load(self, frequency: NDArray[np.float64]) -> None:
        if self._loaded is frequency:
            return
        self._loaded = None
        # The mode comes last, lest it tune to an old frequency beyond the band switch.
        if frequency.size == 1:  # a sweep has at least two points
            self._set("FREQ:FIX", number(frequency[0]))
            self._send("FREQ:MODE FIX")
        else:
            self._send(f"{_LIST} " + ",".join(map(number, frequency)), "FREQ:MODE LIST")
            if (count := self._ask_number("FREQ:LIST:COUN?")) != frequency.size:
                cause = f"it kept {count:g} of {frequency.size} frequencies"
                raise self._error("FREQ:LIST:COUN?", cause)
        self._loaded = frequency

    def _sweep(self, frequency: NDArray[np.float64], averages: int) -> None:
        if self._manual_mode:  # a reading that failed has left it there
            self._send("MAN:STAT OFF")
        if self._may_be_sweeping:  # it would ignore the trigger, and give the older readings
            self._send("ABOR")
        self._load(frequency)
        # Every sweep reads both source states, whether or not the hot one is wanted.
        per_point = _SWEEP_MARGIN * 2 * averages * ASSUMED_INTEGRATION + _TUNING
        self._may_be_sweeping = True
        self._run("INIT:IMM", TIMEOUT + frequency.size * per_point)
        self._may_be_sweeping = False

    def _powers(
        self, frequency: NDArray[np.float64], averages: int, states: Sequence[str]
    ) -> NDArray[np.float64]:
        """One sweep's linear powers (state, frequency), relative to kT0B."""
        self._sweep(frequency, averages)
        form = "SCALAR" if frequency.size == 1 else "ARR"
        queries = [f"FETC:{form}:UNC:{state}? LIN" for state in states]
        power = np.array([self._ask_numbers(query, frequency.size) for query in queries])
        self._check(f"FETC:{form}:UNC")
        return np.where(power > 0, power, np.nan)

    def _manual_powers(
        self, frequency: NDArray[np.float64], averages: int, states: Sequence[str]
    ) -> NDArray[np.float64]:
        """The same in manual mode. The hot ones are read there too, so that all have one scale."""
        timeout, decibels = TIMEOUT + _SWEEP_MARGIN * averages * ASSUMED_INTEGRATION + _TUNING, []
        self._send("MAN:STAT ON")
        for state in states:
            self._send("MAN:NOIS ON" if state == "PHOT" else _SOURCE_OFF)
            for one in frequency[:, None]:
                self._load(one)
                decibels.append(self._ask_numbers("MAN:POW?", 1, timeout)[0])
        self._send("MAN:STAT OFF")
        return 10 ** (np.reshape(decibels, (len(states), -1)) / 10)
