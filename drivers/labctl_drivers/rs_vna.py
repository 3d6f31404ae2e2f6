"""Rohde & Schwarz ZNA, ZNB and ZVA. The stimulus and calibration are read, never set."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.borrowing import QUOTED
from labctl_drivers.link import Link
from labctl_drivers.scpi import COMMON
from labctl_drivers.scpi_vna import Correction, ScpiVna

_LABELS: dict[str, Correction] = {
    "cal": "on",
    "cal int": "interpolated",
    "cal off": "off",
    "": "off",
}


class RsVna(ScpiVna):
    name = "Rohde & Schwarz VNA"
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
    _most_averages = 1000
    _complex_data = "SDAT"

    def __init__(self, link: Link, *, channel: int = 1) -> None:
        super().__init__(link, channel)
        self._sweep_mode = f"INIT{channel}:CONT"

    def connect(self) -> str:
        identity = self._identify(r"ROHDE[^,]*,\s*(ZNA|ZNB|ZVA)")
        channels = self._ask_catalogue("CONF:CHAN:CAT?")  # numbers and names
        if str(self._channel) not in channels:
            cause = f"there is no channel {self._channel}, only {', '.join(channels)}"
            raise self._error("CONF:CHAN:CAT?", cause)
        self._in_use = True
        return identity

    def _frequency(self) -> NDArray[np.float64]:
        return self._ask_floats(f"{self._calc}:DATA:STIM?", self._points(), "<f8")

    def _arm(self, averages: int) -> str:
        sens = self._sens
        self._set(self._sweep_mode, "OFF")
        self._set(f"{sens}:SWE:COUN", str(averages))
        # Off for a single sweep, or the owner's averaging would mix in the previous bias.
        self._set(f"{sens}:AVER:STAT", "ON" if averages > 1 else "OFF")
        if averages > 1:
            self._set(f"{sens}:AVER:COUN", str(averages))
            self._send(f"{sens}:AVER:CLE")
        return f"INIT{self._channel}:IMM"

    def _define_traces(self) -> None:
        self._delete_traces()
        self._send(*(f"{self._calc}:PAR:SDEF '{name}','{p}'" for name, p in self._traces.items()))

    def _trace_correction(self) -> Correction:
        label = self._ask_text(f"{self._sens}:CORR:SST?", QUOTED).strip().lower()
        return _LABELS.get(label, "unknown")

    def _delete_traces(self) -> None:
        present = {name.lower() for name in self._ask_catalogue(f"{self._calc}:PAR:CAT?")}
        ours = [name for name in self._traces if name.lower() in present]
        self._try_all(partial(self._send, f"{self._calc}:PAR:DEL '{name}'") for name in ours)
