"""Keithley 2400 SourceMeter."""

from typing import Literal

from labctl_drivers.driver import check_choice, check_range
from labctl_drivers.link import Link
from labctl_drivers.roles import Quantity
from labctl_drivers.scpi import COMMON, number
from labctl_drivers.smu import OTHER, SmuDriver
from labctl_drivers.transport import is_serial

_KEYWORD: dict[Quantity, str] = {"voltage": "VOLT", "current": "CURR"}
_ON_EVERY_RANGE: dict[Quantity, float] = {"voltage": 21.0, "current": 0.105}


class Keithley2400(SmuDriver):
    name = "Keithley 2400"
    unconfirmed = (
        *COMMON,
        ":OUTP?",
        ":SOUR:FUNC?",
        ":SOUR:VOLT:LEV?",
        ":SOUR:CURR:LEV?",
        ':SENS:FUNC "VOLT","CURR"',
        ":FORM:ELEM VOLT,CURR",
    )
    _envelope = ((21.0, 1.05), (210.0, 0.105))

    def __init__(
        self,
        link: Link,
        *,
        remote_sense: bool = False,
        nplc: float = 1,
        terminals: Literal["front", "rear"] = "front",
    ) -> None:
        check_choice("remote_sense", remote_sense, (False, True))
        check_range("nplc", nplc, 0.01, 10)
        check_choice("terminals", terminals, ("front", "rear"))
        end = "\r" if is_serial(link.address) else "\n"
        super().__init__(link, end, end)
        self._remote_sense = remote_sense
        self._nplc = nplc
        self._terminals = terminals
        self._readings_prepared = False

    def connect(self) -> str:
        self._readings_prepared = False
        return self._identify(r"KEITHLEY.*,\s*(MODEL\s*)?2400\b")

    def make_safe(self) -> None:
        # Both levels, since which one is sourced may not be known.
        self._switch_off(
            ":SOUR:VOLT:LEV 0", ":SOUR:CURR:LEV 0", ":OUTP OFF", confirm=self._confirm_off
        )

    def set_output(self, on: bool) -> None:
        self._send(":OUTP ON" if on else ":OUTP OFF")

    def _is_on(self) -> bool:
        return self._ask_bool(":OUTP?")

    def _read_quantity(self) -> Quantity:
        return self._ask_choice(":SOUR:FUNC?", {word: q for q, word in _KEYWORD.items()})

    def _read_level(self, quantity: Quantity) -> float:
        return self._ask_number(f":SOUR:{_KEYWORD[quantity]}:LEV?")

    def _configure(self, quantity: Quantity, compliance: float, largest_level: float) -> None:
        source, sense = _KEYWORD[quantity], _KEYWORD[OTHER[quantity]]
        # A large compliance conflicts with the top source range, which may still be selected.
        interim = min(compliance, _ON_EVERY_RANGE[OTHER[quantity]])
        self._send(
            ":ROUT:TERM " + ("FRON" if self._terminals == "front" else "REAR"),
            ":SYST:RSEN " + ("ON" if self._remote_sense else "OFF"),
            f":SOUR:FUNC {source}",
            f":SOUR:{source}:MODE FIX",
            f":SENS:{sense}:RANG:AUTO ON",
            f":SENS:{sense}:PROT {number(interim)}",
            f":SOUR:{source}:LEV 0",
            f":SOUR:{source}:RANG {number(largest_level)}",
        )
        if interim < compliance:
            self._send(f":SENS:{sense}:PROT {number(compliance)}")
        self._prepare_readings()

    def _prepare_readings(self) -> None:
        self._send(
            ':SENS:FUNC "VOLT","CURR"',  # unmeasured, the sourced one is wrong in compliance
            f":SENS:CURR:NPLC {number(self._nplc)}",
            ":TRIG:COUN 1",
            ":FORM:ELEM VOLT,CURR",
        )
        self._readings_prepared = True

    def _set_level(self, quantity: Quantity, level: float) -> None:
        self._send(f":SOUR:{_KEYWORD[quantity]}:LEV {number(level)}")

    def _read(self, timeout: float) -> tuple[float, float]:
        if not self._readings_prepared:  # an output that was found on
            self._prepare_readings()
        voltage, current = self._ask_numbers(":READ?", 2, timeout)
        return float(voltage), float(current)

    def _in_compliance(self) -> bool:
        return self._ask_bool(f":SENS:{_KEYWORD[OTHER[self._sourced()]]}:PROT:TRIP?")
