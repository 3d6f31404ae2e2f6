"""Rohde & Schwarz ZNA, ZNB and ZVA. The stimulus and calibration are read, never set."""

import math
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.borrowing import QUOTED, WORD, BorrowingDriver, check_channel
from labctl_drivers.errors import BeyondLimits
from labctl_drivers.link import TIMEOUT, Link
from labctl_drivers.roles import VnaSetup
from labctl_drivers.scpi import COMMON, number

Correction = Literal["on", "interpolated", "off", "unknown"]

_PARAMETERS = ("S11", "S12", "S21", "S22")  # row by row
_LABELS: dict[str, Correction] = {
    "cal": "on",
    "cal int": "interpolated",
    "cal off": "off",
    "": "off",
}
_WORST_FIRST: tuple[Correction, ...] = ("off", "unknown", "interpolated", "on")
_MOST_AVERAGES = 1000
_SWEEP_MARGIN = 4.0  # both directions, and as long again for band switching
_RETRACE = 0.1  # s per sweep


class RsVna(BorrowingDriver):
    name = "Rohde & Schwarz VNA"
    role = "vna"
    controls_source = True
    unconfirmed = (
        *COMMON,
        "OUTP?",
        "FORM?",
        "FORM:BORD?",
        "INIT<c>:CONT?",
        "SENS<c>:SWE:TYPE?",
        "SENS<c>:SWE:TIME?",
        "SENS<c>:SWE:COUN?",
        "SENS<c>:AVER:STAT?",
        "SENS<c>:AVER:COUN?",
    )

    def __init__(self, link: Link, *, channel: int = 1) -> None:
        check_channel(channel)
        super().__init__(link)
        self._channel = channel
        self._sens, self._calc, self._init = (f"{n}{channel}" for n in ("SENS", "CALC", "INIT"))
        self._power = f"SOUR{channel}:POW"
        self._traces = {f"labctl{channel}_{p}": p for p in _PARAMETERS}
        self._in_use = False
        self._prepared = False

    def connect(self) -> str:
        identity = self._identify(r"ROHDE[^,]*,\s*(ZNA|ZNB|ZVA)")
        channels = self._ask_catalogue("CONF:CHAN:CAT?")  # numbers and names
        if str(self._channel) not in channels:
            cause = f"there is no channel {self._channel}, only {', '.join(channels)}"
            raise self._error("CONF:CHAN:CAT?", cause)
        self._in_use = True
        return identity

    def make_safe(self) -> None:
        self._switch_off("OUTP OFF", confirm=self._confirm_off)

    def recover(self) -> None:
        self._prepared = False  # the link may have dropped because the analyser restarted
        super().recover()

    def status(self) -> dict[str, str]:
        start, stop = (self._ask_number(f"{self._sens}:FREQ:{end}?") for end in ("STAR", "STOP"))
        return {
            "stimulus": f"{start / 1e9:g} GHz to {stop / 1e9:g} GHz, {self._points()} points",
            "IF bandwidth": f"{self._ask_number(f'{self._sens}:BWID?'):g} Hz",
            "power": f"{self._ask_number(f'{self._power}?'):g} dBm",
            "RF": "on" if self._ask_bool("OUTP?") else "off",
        }

    def release(self) -> None:
        if self._in_use or self._borrowed:
            self._prepared = False
            # Sweeping resumes last, when all else is back.
            self._try_all([self._delete_traces, *self._giving_back(last=f"{self._init}:CONT")])
            self._in_use = False

    def setup(self) -> VnaSetup:
        query = f"{self._sens}:SWE:TYPE?"
        if not (kind := self._ask_text(query, WORD)).upper().startswith(("LIN", "LOG", "SEGM")):
            raise self._error(query, f"the sweep type is {kind}, not a sweep of frequency")
        self._prepare()
        correction = self._correction()
        frequency = self._ask_floats(f"{self._calc}:DATA:STIM?", self._points(), "<f8")
        power = self._ask_number(f"{self._power}?")
        if_bandwidth = self._ask_number(f"{self._sens}:BWID?")
        self._check("")
        return VnaSetup(frequency, power, if_bandwidth, correction)

    def set_power(self, dbm: float) -> None:
        if not math.isfinite(dbm):
            raise self._error("", f"cannot set a power of {dbm} dBm", BeyondLimits)
        self._set(self._power, number(dbm))

    def set_rf(self, on: bool) -> None:
        self._send("OUTP ON" if on else "OUTP OFF")

    def measure(self, averages: int = 1) -> NDArray[np.complex128]:
        if not 1 <= averages <= _MOST_AVERAGES:
            cause = f"averages must be from 1 to {_MOST_AVERAGES}, not {averages}"
            raise self._error("", cause, BeyondLimits)
        self._prepare()
        self._sweep(averages)
        points, traces = self._points(), []
        # Named traces leave the owner's own S-parameter group, if there is one, in place.
        for name in self._traces:
            self._send(f"{self._calc}:PAR:SEL '{name}'")
            pairs = self._ask_floats(f"{self._calc}:DATA? SDAT", 2 * points, "<f8")
            traces.append(pairs.view(np.complex128))
        self._check("")
        s = np.stack(traces, axis=-1).reshape(points, 2, 2)
        return np.where(np.isnan(s), complex(np.nan, np.nan), s)

    def _sweep(self, averages: int) -> None:
        sens = self._sens
        self._set(f"{self._init}:CONT", "OFF")
        self._set(f"{sens}:SWE:COUN", str(averages))
        # Off for a single sweep, or the owner's averaging would mix in the previous bias.
        self._set(f"{sens}:AVER:STAT", "ON" if averages > 1 else "OFF")
        if averages > 1:
            self._set(f"{sens}:AVER:COUN", str(averages))
            self._send(f"{sens}:AVER:CLE")
        each = _SWEEP_MARGIN * self._ask_number(f"{sens}:SWE:TIME?") + _RETRACE
        self._run(f"{self._init}:IMM", TIMEOUT + averages * each)

    def _prepare(self) -> None:
        if self._prepared:
            return
        self._in_use = True
        self._set("FORM", "REAL,64")
        self._set("FORM:BORD", "SWAP")
        self._delete_traces()  # left by a run that was killed, or by a failed attempt
        self._send(*(f"{self._calc}:PAR:SDEF '{name}','{p}'" for name, p in self._traces.items()))
        self._prepared = True

    def _correction(self) -> Correction:
        """That of the worst trace: a one-port calibration corrects only one of the four."""
        found = set()
        for name in self._traces:
            self._send(f"{self._calc}:PAR:SEL '{name}'")
            label = self._ask_text(f"{self._sens}:CORR:SST?", QUOTED).strip().lower()
            found.add(_LABELS.get(label, "unknown"))
        return next(state for state in _WORST_FIRST if state in found)

    def _delete_traces(self) -> None:
        present = {name.lower() for name in self._ask_catalogue(f"{self._calc}:PAR:CAT?")}
        ours = [name for name in self._traces if name.lower() in present]
        self._try_all(partial(self._send, f"{self._calc}:PAR:DEL '{name}'") for name in ours)

    def _points(self) -> int:
        return round(self._ask_number(f"{self._sens}:SWE:POIN?"))

    def _confirm_off(self) -> None:
        if self._ask_bool("OUTP?"):
            raise self._error("OUTP?", "the RF is still on")
