"""Keysight B1500A with a medium-power SMU in each of its ten slots, programmed in FLEX."""

import re
from typing import NamedTuple

from labctl_sim import timing
from labctl_sim.station import SMU_ROLES, Station
from labctl_sim.twins.base import CommandError, Twin, Wiring
from labctl_sim.twins.smu import wired_channels

IDENTITY = "Agilent Technologies,B1500A,SIMULATED,A.06.02"
MOST_VOLTS, MOST_AMPERES = 100.0, 0.1
SAMPLES_PER_CYCLE = 128  # an estimate: so many averages take one line cycle


class Forced(NamedTuple):
    code: str  # DV or DI
    level: float
    limit: float


CONNECTED = Forced("DV", 0.0, 1e-4)


def _bad_value() -> CommandError:
    return CommandError(120, "Incorrect parameter value.")


def _twelve(value: float) -> str:
    return f"{value if abs(value) > 1e-99 else 0.0:+.5E}"


class KeysightFlex(Twin):
    roles = SMU_ROLES
    channels = 2

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._smus = wired_channels(station, wiring, range(1, 11))
        self._forced: dict[int, Forced] = {}  # of the channels that are connected
        self._errors: list[tuple[int, str]] = []
        self._header, self._averages = True, 1

    def outputs_on(self) -> list[str]:
        return [on for c, smu in self._smus.items() for on in smu.outputs_on(f"channel {c}")]

    def execute(self, line: str) -> None:
        for unit in filter(None, (unit.strip() for unit in line.upper().split(";"))):
            code, rest = re.findall(r"^([*A-Z?]*)(.*)$", unit, re.DOTALL)[0]
            try:
                try:
                    arguments = [float(text) for text in rest.split(",")] if rest else []
                except ValueError:
                    raise CommandError(102, "Incorrect numeric data syntax.") from None
                self._do(code, arguments)
            except CommandError as error:
                self._errors.append((error.code, error.text))
                break

    def _do(self, code: str, arguments: list[float]) -> None:
        match code, arguments:
            case "*IDN?", []:
                self._reply(IDENTITY)
            case "*OPC?", []:
                self._reply("1")
            case "UNT?", []:
                self._reply(";".join("B1511B,0" for _ in self._smus))
            case "ERRX?", []:
                number, text = self._errors.pop(0) if self._errors else (0, "No Error.")
                self._reply(f'{number:+d},"{text}"')
            case "BC", []:
                self.outbox.clear()
            case "FMT", [1 | 2 as form]:
                self._header = form == 1
                self.outbox.clear()
            case "AV", [count] if 1 <= count <= 1023:
                self._averages = int(count)
            case "*LRN?", [number]:
                self._reply(self._learn(self._channel(number)))
            case "CN", _:
                for c in map(self._channel, arguments or self._smus):
                    self._apply(c, self._forced.get(c, CONNECTED))
            case "CL" | "*RST", _:
                for c in map(self._channel, arguments or self._smus):
                    self._apply(c, None)
            case "DZ", _:
                for c in map(self._connected, arguments or list(self._forced)):
                    self._apply(c, CONNECTED)
            case "DV" | "DI", [number, 0, level, limit]:
                self._force(self._connected(number), Forced(code, level, abs(limit)))
            case "TV" | "TI", [number, 0]:
                self._reply(self._spot(self._connected(number), code[1]))
            case "FMT" | "AV" | "*LRN?" | "DV" | "DI" | "TV" | "TI", _:
                raise _bad_value()
            case _:
                raise CommandError(100, "Undefined GPIB command.")

    def _channel(self, number: float) -> int:
        if number not in self._smus:
            raise CommandError(121, "Channel number must be 1 to 10.")
        return int(number)

    def _connected(self, number: float) -> int:
        if self._channel(number) not in self._forced:
            raise CommandError(200, "Channel output switch must be ON.")
        return int(number)

    def _force(self, c: int, forced: Forced) -> None:
        pair = abs(forced.level), forced.limit
        volts, amperes = pair if forced.code == "DV" else pair[::-1]
        if not (volts <= MOST_VOLTS and amperes <= MOST_AMPERES and forced.limit > 0):
            raise _bad_value()
        self._apply(c, forced)

    def _apply(self, c: int, forced: Forced | None) -> None:
        if forced:
            self._forced[c] = forced
        else:
            self._forced.pop(c, None)
        code, level, limit = forced or CONNECTED
        # No command selects sensing: it is at the module, as without Kelvin cables.
        on = forced is not None
        self._smus[c].apply(on, "voltage" if code == "DV" else "current", level, limit, False)
        self.occupy(timing.SMU_LEVEL)

    def _learn(self, c: int) -> str:
        if c not in self._forced:
            return f"CL{c}"
        code, level, limit = self._forced[c]
        return f"{code}{c},0,{_twelve(level)},{_twelve(limit)},0,0"

    def _spot(self, c: int, letter: str) -> str:
        nplc = self._averages / SAMPLES_PER_CYCLE
        self.occupy(timing.SMU_OVERHEAD + nplc * timing.LINE_PERIOD)
        value = self._smus[c].read(nplc)["VI".index(letter)]
        limited = {n for n in self._forced if self._smus[n].terminal().compliance}
        status = "C" if c in limited else "T" if limited else "N"
        return (f"{status}{'ABCDEFGHIJ'[c - 1]}{letter}" if self._header else "") + _twelve(value)

    def _reply(self, text: str) -> None:
        self.send(text.encode("latin-1") + b"\r\n")
