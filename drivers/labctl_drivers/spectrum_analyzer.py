"""A Keysight X-series signal analyser in zero span, as a receiver of noise power."""

from collections.abc import Sequence

import numpy as np

from labctl_drivers.driver import check_choice, check_range
from labctl_drivers.link import TIMEOUT, Link
from labctl_drivers.radiometer import ScpiRadiometer
from labctl_drivers.roles import PowerReading
from labctl_drivers.scpi import COMMON, number

_KT0 = 1.380649e-23 * 290  # W/Hz
_BANDWIDTHS = (1.0, 8e6)
_POINTS = 101
_TIME_STEP = 1e-3  # s
_LONGEST_SWEEP = 60_000  # in steps
_DRIVE = ":SOUR:NOIS:STAT"


class SpectrumAnalyzer(ScpiRadiometer):
    name = "Keysight spectrum analyser"
    unconfirmed = (
        *COMMON,
        _DRIVE,
        f"{_DRIVE}?",
        ":SENS:FREQ:SPAN 0",
        ":SENS:AVER:TYPE RMS",
        ":TRAC1:TYPE WRIT",
        ":FORM:DATA ASC",
        ":INIT:IMM",
        ":SENS:BAND:RES?",
        ":SENS:SWE:TIME?",
    )
    frequency_range = (10e6, 50e9)  # the widest model's: the instrument refuses the rest

    def __init__(self, link: Link, *, attenuation: float = 0, preamplifier: bool = True) -> None:
        check_range("attenuation", attenuation, 0, 70)
        check_choice("preamplifier", preamplifier, (False, True))
        super().__init__(link)
        self._attenuation = attenuation
        self._preamplifier = preamplifier

    def connect(self) -> str:
        return self._identify(r"(KEYSIGHT|AGILENT)[^,]*,\s*N90[0-4]\d[AB]")

    def make_safe(self) -> None:
        self._switch_off(f"{_DRIVE} OFF", confirm=self._confirm_off)

    def status(self) -> dict[str, str]:
        return {"noise source": "on" if self._ask_bool(f"{_DRIVE}?") else "off"}

    def release(self) -> None:
        """Sends nothing: the analyser stays as the run set it."""

    def configure(self, frequency: Sequence[float], bandwidth: float) -> None:
        ascending = self._accept(frequency, bandwidth)
        self._send(
            ":INIT:CONT OFF",
            f":SENS:POW:ATT {number(self._attenuation)}",  # fixed, so all readings share a scale
            f":SENS:POW:GAIN:STAT {'ON' if self._preamplifier else 'OFF'}",
            ":SENS:FREQ:SPAN 0",
            f":SENS:FREQ:CENT {number(ascending[-1])}",  # refused now if beyond this model
            f":SENS:BAND:RES {number(float(np.clip(bandwidth, *_BANDWIDTHS)))}",
            f":SENS:SWE:POIN {_POINTS}",
            ":TRAC1:TYPE WRIT",  # an average or a hold would keep earlier sweeps
            ":SENS:DET:TRAC AVER",
            ":SENS:AVER:TYPE RMS",  # the average of noise in dB reads 2.51 dB low
            ":UNIT:POW DBM",
            ":FORM:DATA ASC",
        )
        self._bandwidth = self._ask_positive(":SENS:BAND:RES?")  # the nearest that it has
        self._frequency = ascending

    def measure(self, integration_time: float, hot: bool = False) -> PowerReading:
        frequency = self._configured()
        sweeps, steps = self._divide(integration_time, _TIME_STEP, _LONGEST_SWEEP)
        self._send(f":SENS:SWE:TIME {number(steps * _TIME_STEP)}")
        seconds = self._ask_positive(":SENS:SWE:TIME?")
        self._overloaded = False
        states = ("ON", "OFF") if hot else ("OFF",)  # cold last, which leaves the source off
        watts = np.empty((len(states), frequency.size))
        for row, state in enumerate(states):
            self._send(f"{_DRIVE} {state}")
            for column, centre in enumerate(frequency):
                self._send(f":SENS:FREQ:CENT {number(centre)}")
                watts[row, column] = np.mean([self._sweep(seconds) for _ in range(sweeps)])
        self._check(":TRAC:DATA? TRACE1")
        power = watts / (_KT0 * self._bandwidth)
        return self._reading(power, sweeps * seconds, self._overload_flags())

    def _sweep(self, seconds: float) -> float:
        """The trace's mean, in watts."""
        self._run(":INIT:IMM", TIMEOUT + 2 * seconds)
        dbm = self._ask_numbers(":TRAC:DATA? TRACE1", _POINTS)
        return float(np.mean(1e-3 * 10 ** (np.where(dbm < 100, dbm, np.nan) / 10)))

    def _ask_positive(self, query: str) -> float:
        if not (value := self._ask_number(query)) > 0:
            raise self._unexpected(query, f"{value:g}", "a positive number")
        return value

    def _confirm_off(self) -> None:
        if self._ask_bool(f"{_DRIVE}?"):
            raise self._error(f"{_DRIVE}?", "the noise source is still on")
