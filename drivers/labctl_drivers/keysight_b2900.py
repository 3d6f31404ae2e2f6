"""One channel of a Keysight B2900 source-measure unit."""

import re
from typing import Literal

from labctl_drivers.driver import check_choice, check_range
from labctl_drivers.errors import WrongInstrument
from labctl_drivers.link import Link
from labctl_drivers.roles import Quantity
from labctl_drivers.scpi import COMMON, number
from labctl_drivers.smu import OTHER, SmuDriver

_KEYWORD: dict[Quantity, str] = {"voltage": "VOLT", "current": "CURR"}


class KeysightB2900(SmuDriver):
    name = "Keysight B2900"
    unconfirmed = (
        *COMMON,
        ":OUTP<c>?",
        ":SOUR<c>:FUNC:MODE?",
        ":SOUR<c>:VOLT?",
        ":SOUR<c>:CURR?",
        ':SENS<c>:FUNC "VOLT","CURR"',
    )
    _envelope = ((6.0, 3.03), (21.0, 1.515), (210.0, 0.105))

    def __init__(
        self,
        link: Link,
        *,
        channel: Literal[1, 2] = 1,
        remote_sense: bool = False,
        nplc: float = 1,
    ) -> None:
        check_choice("channel", channel, (1, 2))
        check_choice("remote_sense", remote_sense, (False, True))
        check_range("nplc", nplc, 0.001, 100)
        super().__init__(link)
        self._channel = channel
        self._source, self._sense, self._output = (
            f":{node}{channel}" for node in ("SOUR", "SENS", "OUTP")
        )
        self._remote_sense = remote_sense
        self._nplc = nplc
        self._readings_prepared = False

    def connect(self) -> str:
        self._readings_prepared = False
        identity = self._identify(r"(KEYSIGHT|AGILENT)[^,]*,\s*B29[01][012]")
        if self._channel == 2 and not re.search(r",\s*B29[01]2", identity, re.IGNORECASE):
            raise self._error("*IDN?", f"{identity!r} has no channel 2", WrongInstrument)
        return identity

    def make_safe(self) -> None:
        # Both levels, since which one is sourced may not be known.
        self._switch_off(
            f"{self._source}:VOLT 0",
            f"{self._source}:CURR 0",
            f"{self._output} OFF",
            confirm=self._confirm_off,
        )

    def set_output(self, on: bool) -> None:
        self._send(f"{self._output} {'ON' if on else 'OFF'}")

    def _is_on(self) -> bool:
        return self._ask_bool(f"{self._output}?")

    def _read_quantity(self) -> Quantity:
        quantities = {word: quantity for quantity, word in _KEYWORD.items()}
        return self._ask_choice(f"{self._source}:FUNC:MODE?", quantities)

    def _read_level(self, quantity: Quantity) -> float:
        return self._ask_number(f"{self._source}:{_KEYWORD[quantity]}?")

    def _configure(self, quantity: Quantity, compliance: float, largest_level: float) -> None:
        # The source range is left to the instrument, which by default picks one for each level.
        forced = _KEYWORD[quantity]
        self._send(
            f"{self._sense}:REM {'ON' if self._remote_sense else 'OFF'}",
            f"{self._source}:{forced} 0",  # a level left behind may conflict with the compliance
            f"{self._source}:FUNC:MODE {forced}",
            f"{self._source}:{forced}:MODE FIX",
            f"{self._sense}:{_KEYWORD[OTHER[quantity]]}:PROT {number(compliance)}",
        )
        self._prepare_readings()

    def _prepare_readings(self) -> None:
        self._send(
            f'{self._sense}:FUNC "VOLT","CURR"',
            f"{self._sense}:CURR:NPLC {number(self._nplc)}",
            ":FORM:ELEM:SENS VOLT,CURR",
        )
        self._readings_prepared = True

    def _set_level(self, quantity: Quantity, level: float) -> None:
        self._send(f"{self._source}:{_KEYWORD[quantity]} {number(level)}")

    def _read(self, timeout: float) -> tuple[float, float]:
        if not self._readings_prepared:  # an output that was found on
            self._prepare_readings()
        # This would switch the output on, but `measure` has refused one that is off.
        voltage, current = self._ask_numbers(f":MEAS? (@{self._channel})", 2, timeout)
        return float(voltage), float(current)

    def _in_compliance(self) -> bool:
        return self._ask_bool(f"{self._sense}:{_KEYWORD[OTHER[self._sourced()]]}:PROT:TRIP?")
