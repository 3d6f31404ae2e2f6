"""Keysight PNA and PNA-X. The stimulus and calibration are the user's: read, never set."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.borrowing import QUOTED
from labctl_drivers.link import Link
from labctl_drivers.scpi import COMMON
from labctl_drivers.scpi_vna import KEYWORD, Correction, ScpiVna

_CORRECTION: dict[str, Correction] = {
    "MAST": "on",
    "INT": "interpolated",
    "NONE": "off",
    "INV": "off",
}


class KeysightPna(ScpiVna):
    name = "Keysight PNA"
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
    _most_averages = 65536
    _complex_data = "SDATA"

    def __init__(self, link: Link, *, channel: int = 1) -> None:
        super().__init__(link, channel)
        self._sweep_mode = f"{self._sens}:SWE:MODE"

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

    def _own_status(self) -> dict[str, str]:
        return {"correction": "on" if self._ask_bool(f"{self._sens}:CORR?") else "off"}

    def _frequency(self) -> NDArray[np.float64]:
        self._select(next(iter(self._traces)))
        return self._ask_floats(f"{self._calc}:X?", self._points(), "<f8")

    def _arm(self, averages: int) -> str:
        sens = self._sens
        self._borrow(f"{sens}:SWE:MODE")
        self._set("TRIG:SOUR", "IMM")
        # Off for a single sweep, or the user's averaging would mix in the previous bias.
        self._set(f"{sens}:AVER", "ON" if averages > 1 else "OFF")
        if averages > 1:
            self._set(f"{sens}:AVER:COUN", str(averages))
            self._set(f"{sens}:SWE:GRO:COUN", str(averages))
            self._send(f"{sens}:AVER:CLE")
        return f"{sens}:SWE:MODE {'GRO' if averages > 1 else 'SING'}"

    def _define_traces(self) -> None:
        present = self._own_traces()
        for name, parameter in self._traces.items():
            if name in present and present[name] != parameter:
                self._send(f"{self._calc}:PAR:DEL '{name}'")
            if present.get(name) != parameter:
                self._send(f"{self._calc}:PAR:EXT '{name}','{parameter}'")

    def _correction(self) -> Correction:
        return super()._correction() if self._ask_bool(f"{self._sens}:CORR?") else "off"

    def _trace_correction(self) -> Correction:
        reply = self._ask_text(f"{self._calc}:CORR:IND?", KEYWORD).upper()
        return _CORRECTION.get(reply, "unknown")

    def _own_traces(self) -> dict[str, str]:
        catalogue = self._ask_catalogue(f"{self._calc}:PAR:CAT:EXT?")
        return {name: parameter for name, parameter in catalogue.items() if name in self._traces}

    def _delete_traces(self) -> None:
        commands = [f"{self._calc}:PAR:DEL '{name}'" for name in self._own_traces()]
        self._try_all(partial(self._send, command) for command in commands)
