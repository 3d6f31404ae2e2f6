"""Keithley 2602B: two source-measure channels, programmed in TSP."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from labctl_sim import timing
from labctl_sim.station import SMU_ROLES, Station
from labctl_sim.twins.base import CommandError, Twin, Wiring
from labctl_sim.twins.smu import SmuChannel
from labctl_sim.twins.tsp import Interpreter, runtime_error

MODEL = "2602B"
SETTINGS = {  # default, least, most
    "source.func": (1, 0, 1),
    "source.output": (0, 0, 1),
    "source.levelv": (0, -40.4, 40.4),
    "source.leveli": (0, -3.03, 3.03),
    "source.limitv": (40, 10e-3, 40.4),
    "source.limiti": (1, 10e-9, 3.03),
    "measure.nplc": (1, 0.001, 25),
    "measure.autorangev": (1, 0, 1),
    "measure.autorangei": (1, 0, 1),
    "sense": (0, 0, 1),
}
CONSTANTS = {
    "OUTPUT_DCAMPS": 0,
    "OUTPUT_DCVOLTS": 1,
    "OUTPUT_OFF": 0,
    "OUTPUT_ON": 1,
    "AUTORANGE_OFF": 0,
    "AUTORANGE_ON": 1,
    "SENSE_LOCAL": 0,
    "SENSE_REMOTE": 1,
}
FORMATS = {"ASCII": 1, "REAL32": 2, "REAL64": 3, "BIGENDIAN": 0, "LITTLEENDIAN": 1}


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.5e}"  # integers too
    return "nil" if value is None else str(value)


class Keithley2600(Twin):
    roles = SMU_ROLES
    channels = 2

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        wired = {f"smu{s.options.get('channel', 'a')}".lower(): r for r, s in wiring.items()}
        if len(wired) < len(wiring) or not set(wired) <= {"smua", "smub"}:
            raise ValueError("each role of a keithley_2600 needs its own channel, 'a' or 'b'")
        self._smus = {name: SmuChannel(station, wired.get(name)) for name in ("smua", "smub")}
        self._errors: list[tuple[int, str]] = []
        self._lua = lua = Interpreter()
        lua.values["localnode.model"] = MODEL
        lua.values.update({f"format.{name}": value for name, value in FORMATS.items()})
        self._setting("format.data", 1, 1, 3)
        self._setting("format.byteorder", 1, 0, 1)
        lua.getters["errorqueue.count"] = lambda: len(self._errors)
        lua.functions["errorqueue.next"] = self._next_error
        lua.functions["errorqueue.clear"] = lambda _: self._errors.clear()
        lua.functions["print"] = lambda values: self._reply("\t".join(map(_text, values)))
        lua.functions["printbuffer"] = self._print_buffer
        for smu in self._smus:
            self._declare_channel(smu)

    def outputs_on(self) -> list[str]:
        return [on for name, smu in self._smus.items() for on in smu.outputs_on(name)]

    def execute(self, line: str) -> None:
        match line.upper():
            case "*IDN?":
                self._reply(f"Keithley Instruments Inc., Model {MODEL}, SIMULATED, 3.3.5")
            case "*OPC?":
                self._reply("1")
            case "*CLS":
                self._errors.clear()
            case _:
                try:
                    self._lua.run(line)
                except CommandError as error:
                    self._errors.append((error.code, error.text))

    def _declare_channel(self, smu: str) -> None:
        lua = self._lua
        lua.values.update({f"{smu}.{name}": value for name, value in CONSTANTS.items()})
        for name, (default, least, most) in SETTINGS.items():
            self._setting(f"{smu}.{name}", default, least, most, partial(self._apply, smu))
        for quantities in ("i", "v", "iv"):
            lua.functions[f"{smu}.measure.{quantities}"] = partial(self._measure, smu, quantities)
        lua.getters[f"{smu}.source.compliance"] = lambda: self._smus[smu].terminal().compliance
        condition = f"status.measurement.instrument.{smu}.condition"
        lua.getters[condition] = partial(self._condition, smu)
        buffer: list[float] = []
        lua.values[f"{smu}.nvbuffer1"] = lua.values[f"{smu}.nvbuffer1.readings"] = buffer
        lua.functions[f"{smu}.nvbuffer1.clear"] = lambda _: buffer.clear()

    def _setting(
        self,
        name: str,
        default: float,
        least: float,
        most: float,
        changed: Callable[[], None] | None = None,
    ) -> None:
        def write(value: float) -> None:
            if value > most:
                raise CommandError(1101, "Parameter too big")
            if value < least:
                raise CommandError(1102, "Parameter too small")
            self._lua.values[name] = value
            if changed:
                changed()

        self._lua.values[name] = default
        self._lua.setters[name] = write

    def _apply(self, smu: str) -> None:
        at = {name: self._lua.values[f"{smu}.{name}"] for name in SETTINGS}
        on, remote = bool(at["source.output"]), bool(at["sense"])
        if at["source.func"]:
            self._smus[smu].apply(on, "voltage", at["source.levelv"], at["source.limiti"], remote)
        else:
            self._smus[smu].apply(on, "current", at["source.leveli"], at["source.limitv"], remote)
        self.occupy(timing.SMU_LEVEL)

    def _measure(self, smu: str, quantities: str, buffers: list[Any]) -> list[float]:
        if not all(isinstance(buffer, list) for buffer in buffers):
            raise runtime_error("a reading buffer is expected")
        nplc = self._lua.values[f"{smu}.measure.nplc"]
        self.occupy(timing.smu_reading(nplc))
        reading = dict(zip("vi", self._smus[smu].read(nplc), strict=True))
        for buffer, quantity in zip(buffers, quantities, strict=False):
            buffer[:] = [reading[quantity]]
        return [reading[quantity] for quantity in quantities]

    def _condition(self, smu: str) -> int:
        limit = 2 if self._lua.values[f"{smu}.source.func"] else 1
        return limit * self._smus[smu].terminal().compliance

    def _next_error(self, _: list[Any]) -> list[Any]:
        """Code, text, severity and node."""
        return [*self._errors.pop(0), 20, 1] if self._errors else [0, "Queue Is Empty", 0, 1]

    def _print_buffer(self, arguments: list[Any]) -> None:
        match arguments:
            case [float(first), float(last), list(buffer)] if 1 <= first <= last <= len(buffer):
                readings = buffer[int(first) - 1 : int(last)]
            case _:
                raise runtime_error("printbuffer needs two indices within a reading buffer")
        form = self._lua.values["format.data"]
        if form == FORMATS["ASCII"]:
            self._reply(", ".join(map(_text, readings)))
        else:
            order = "<" if self._lua.values["format.byteorder"] else ">"
            size = 4 if form == FORMATS["REAL32"] else 8
            self.send(b"#0" + np.array(readings, f"{order}f{size}").tobytes() + b"\n")

    def _reply(self, text: str) -> None:
        self.send(text.encode("latin-1") + b"\n")
