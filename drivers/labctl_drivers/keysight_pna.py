"""Keysight PNA and PNA-X. The stimulus and calibration are the user's: read, never set."""

import math
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.borrowing import QUOTED, BorrowingDriver, check_channel
from labctl_drivers.errors import BeyondLimits
from labctl_drivers.link import TIMEOUT, Link
from labctl_drivers.roles import VnaSetup
from labctl_drivers.scpi import COMMON, number

Correction = Literal["on", "interpolated", "off", "unknown"]

_PARAMETERS = ("S11", "S12", "S21", "S22")  # row by row
_CORRECTION: dict[str, Correction] = {
    "MAST": "on",
    "INT": "interpolated",
    "NONE": "off",
    "INV": "off",
}
_WORST_FIRST: tuple[Correction, ...] = ("off", "unknown", "interpolated", "on")
_WORD = r'"?[A-Za-z]+"?'
_MOST_AVERAGES = 65536
_SWEEP_MARGIN = 4.0  # a forward and a reverse sweep, and as long again for band switching
_RETRACE = 0.1  # s per average, which the reported sweep time leaves out


class KeysightPna(BorrowingDriver):
    name = "Keysight PNA"
    role = "vna"
    controls_source = True
    unconfirmed = (
        *COMMON,
        "FORM?",
        "FORM:BORD?",
        "TRIG:SOUR?",
        "SENS<c>:SWE:MODE?",
        "SENS<c>:SWE:GRO:COUN?",
        "SENS<c>:AVER?",
        "SENS<c>:AVER:COUN?",
    )

    def __init__(self, link: Link, *, channel: int = 1) -> None:
        check_channel(channel)
        super().__init__(link)
        self._channel = channel
        self._sens, self._calc = f"SENS{channel}", f"CALC{channel}"
        self._power = f"SOUR{channel}:POW"
        # Trace names are unique across channels.
        self._traces = {f"labctl{channel}_{p}": p for p in _PARAMETERS}
        self._in_use = False
        self._prepared = False

    def connect(self) -> str:
        identity = self._identify(r"(KEYSIGHT|AGILENT)[^,]*,\s*(N52\d\d|E83\d\d)")
        channels = self._ask_list("SYST:CHAN:CAT?")
        if str(self._channel) not in channels:
            cause = f"there is no channel {self._channel}, only {', '.join(channels)}"
            raise self._error("SYST:CHAN:CAT?", cause)
        query = f"{self._sens}:CLAS:NAME?"
        if (kind := self._ask_text(query, QUOTED)).lower() != "standard":
            raise self._error(query, f"channel {self._channel} measures {kind}, not S-parameters")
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
            "correction": "on" if self._ask_bool(f"{self._sens}:CORR?") else "off",
            "RF": "on" if self._ask_bool("OUTP?") else "off",
        }

    def release(self) -> None:
        if self._in_use or self._borrowed:
            self._prepared = False
            # Sweeping resumes last, when all else is back.
            self._try_all([self._delete_traces, *self._giving_back(last=f"{self._sens}:SWE:MODE")])
            self._in_use = False

    def setup(self) -> VnaSetup:
        query = f"{self._sens}:SWE:TYPE?"
        if not (kind := self._ask_text(query, _WORD)).upper().startswith(("LIN", "LOG", "SEGM")):
            raise self._error(query, f"the sweep type is {kind}, not a sweep of frequency")
        self._prepare()
        correction = self._correction()
        self._select(next(iter(self._traces)))
        frequency = self._ask_floats(f"{self._calc}:X?", self._points(), "<f8")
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
        points = self._points()
        traces = []
        # Four named traces, because sources disagree on the order of the SNP reply.
        for name in self._traces:
            self._select(name)
            pairs = self._ask_floats(f"{self._calc}:DATA? SDATA", 2 * points, "<f8")
            traces.append(pairs.view(np.complex128))
        self._check("")
        s = np.stack(traces, axis=-1).reshape(points, 2, 2)
        return np.where(np.isnan(s), complex(np.nan, np.nan), s)

    def _sweep(self, averages: int) -> None:
        sens = self._sens
        self._borrow(f"{sens}:SWE:MODE")
        self._set("TRIG:SOUR", "IMM")
        # Off for a single sweep, or the user's averaging would mix in the previous bias.
        self._set(f"{sens}:AVER", "ON" if averages > 1 else "OFF")
        if averages > 1:
            self._set(f"{sens}:AVER:COUN", str(averages))
            self._set(f"{sens}:SWE:GRO:COUN", str(averages))
            self._send(f"{sens}:AVER:CLE")
        sweep_time = self._ask_number(f"{sens}:SWE:TIME?")
        timeout = TIMEOUT + averages * (_SWEEP_MARGIN * sweep_time + _RETRACE)
        self._run(f"{sens}:SWE:MODE {'GRO' if averages > 1 else 'SING'}", timeout)

    def _prepare(self) -> None:
        if self._prepared:
            return
        self._in_use = True
        self._set("FORM", "REAL,64")  # REAL,32 rounds frequencies
        self._set("FORM:BORD", "SWAP")
        present = self._own_traces()  # left by a run that was killed
        for name, parameter in self._traces.items():
            if name in present and present[name] != parameter:
                self._send(f"{self._calc}:PAR:DEL '{name}'")
            if present.get(name) != parameter:
                self._send(f"{self._calc}:PAR:EXT '{name}','{parameter}'")
        self._prepared = True

    def _correction(self) -> Correction:
        """That of the worst trace: a one-port calibration corrects only one of the four."""
        if not self._ask_bool(f"{self._sens}:CORR?"):
            return "off"
        found = set()
        for name in self._traces:
            self._select(name)
            reply = self._ask_text(f"{self._calc}:CORR:IND?", _WORD).upper()
            found.add(_CORRECTION.get(reply, "unknown"))
        return next(state for state in _WORST_FIRST if state in found)

    def _own_traces(self) -> dict[str, str]:
        catalogue = self._ask_catalogue(f"{self._calc}:PAR:CAT:EXT?")
        return {name: parameter for name, parameter in catalogue.items() if name in self._traces}

    def _delete_traces(self) -> None:
        commands = [f"{self._calc}:PAR:DEL '{name}'" for name in self._own_traces()]
        self._try_all(partial(self._send, command) for command in commands)

    def _select(self, name: str) -> None:
        self._send(f"{self._calc}:PAR:SEL '{name}'")

    def _points(self) -> int:
        return round(self._ask_number(f"{self._sens}:SWE:POIN?"))

    def _confirm_off(self) -> None:
        if self._ask_bool("OUTP?"):
            raise self._error("OUTP?", "the RF is still on")
