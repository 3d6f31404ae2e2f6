"""Keithley 2400 SourceMeter."""

import re
from functools import partial

from labctl_sim import timing
from labctl_sim.station import SMU_ROLES, Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.scpi import ScpiTwin
from labctl_sim.twins.smu import SmuChannel

RANGES = {  # the most that each source range gives
    "VOLT": (0.21, 2.1, 21.0, 210.0),
    "CURR": (1.05e-6, 1.05e-5, 1.05e-4, 1.05e-3, 1.05e-2, 0.105, 1.05),
}
OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")


def _elements(arguments: list[str]) -> tuple[str, ...]:
    v.expect(arguments[:1], 1)
    chosen = {v.keyword(argument, *ELEMENTS) for argument in arguments}
    return tuple(name for name in map(v.short_form, ELEMENTS) if name in chosen)


class Keithley2400(ScpiTwin):
    roles = SMU_ROLES
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C32"
    terminator = re.compile(b"[\r\n]")  # CR on RS-232

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._smu = SmuChannel(station, self.role)
        self._measured = {"CURR"}
        function = v.choice("VOLTage", "CURRent")
        self.setting("SOURce#:FUNCtion[:MODE]", "function", function, "VOLT", self._apply)
        self._declare_quantity("VOLTage", source_range=21.0, limit=21.0)
        self._declare_quantity("CURRent", source_range=1.05e-4, limit=1.05e-4)
        self.command("[SENSe#]:FUNCtion[:ON]", self._sense)
        self.action("[SENSe#]:FUNCtion[:ON]?", self._sensed)
        self.setting("SYSTem:RSENse", "remote", v.BOOLEAN, False, self._apply)
        self.setting("ROUTe:TERMinals", "terminals", v.choice("FRONt", "REAR"), "FRON")
        self.setting("TRIGger[:SEQuence]:COUNt", "count", v.integer(1, 2500, str), 1)
        self.setting("OUTPut#[:STATe]", "on", v.BOOLEAN, False, self._apply)
        off_modes = v.choice("HIMPedance", "NORMal", "ZERO", "GUARd")
        self.setting("OUTPut#:SMODe", "off mode", off_modes, "NORM")
        elements = v.Kind(_elements, ",".join)
        self.setting("FORMat:ELEMents[:SENSe]", "elements", elements, _elements(list(ELEMENTS)))
        self.action("READ?", self._read)
        self.action("MEASure?", partial(self._measure, None))
        self.action("STATus:MEASurement:CONDition?", lambda: str(self._in_compliance() << 14))

    def outputs_on(self) -> list[str]:
        return self._smu.outputs_on(self.role)

    def reset(self) -> None:
        super().reset()
        self._measured = {"CURR"}
        self._apply()

    def _declare_quantity(self, node: str, source_range: float, limit: float) -> None:
        q = v.short_form(node)
        level = v.real(-RANGES[q][-1], RANGES[q][-1])
        source, sense = f"SOURce#:{node}", f"[SENSe#]:{node}[:DC]"
        self.setting(f"{source}:MODE", f"{q} mode", v.choice("FIXed"), "FIX")
        fix_range, set_level = partial(self._fix_range, q), partial(self._set_level, q)
        self.setting(f"{source}:RANGe", f"{q} range", level, source_range, fix_range)
        self.setting(f"{source}:RANGe:AUTO", f"{q} auto", v.BOOLEAN, True)
        self.setting(f"{source}[:LEVel][:IMMediate][:AMPLitude]", q, level, 0.0, set_level)
        self.setting(f"{sense}:PROTection[:LEVel]", f"{q} limit", level, limit, self._apply)
        self.action(f"{sense}:PROTection:TRIPped?", partial(self._tripped, q))
        self.setting(f"{sense}:RANGe:AUTO", f"{q} sense auto", v.BOOLEAN, True)
        self.setting(f"{sense}:NPLCycles", "nplc", v.real(0.01, 10), 1.0)  # one for all functions
        self.action(f"CONFigure:{node}[:DC]", partial(self._configure, q))
        self.action(f"MEASure:{node}[:DC]?", partial(self._measure, q))

    def _fix_range(self, q: str) -> None:
        top = next(top for top in RANGES[q] if abs(self.values[f"{q} range"]) <= top)
        if abs(self.values[q]) > top:
            raise v.conflict()
        self.values.update({f"{q} range": top, f"{q} auto": False})

    def _set_level(self, q: str) -> None:
        if not self.values[f"{q} auto"] and abs(self.values[q]) > self.values[f"{q} range"]:
            raise v.out_of_range()
        self._apply()

    def _apply(self) -> None:
        q = self.values["function"]
        level, limit = self.values[q], abs(self.values[f"{OTHER[q]} limit"])
        volts, amperes = (abs(level), limit) if q == "VOLT" else (limit, abs(level))
        if volts > 21 and amperes > 0.105:
            raise v.conflict()
        on, remote = self.values["on"], self.values["remote"]
        self._smu.apply(on, "voltage" if q == "VOLT" else "current", level, limit, remote)
        self.occupy(timing.SMU_LEVEL)

    def _sense(self, arguments: list[str]) -> None:
        v.expect(arguments[:1], 1)
        names = (v.string(argument).upper().removesuffix(":DC") for argument in arguments)
        self._measured |= {v.keyword(name, "VOLTage", "CURRent") for name in names}

    def _sensed(self) -> str:
        return ",".join(f'"{q}:DC"' for q in RANGES if q in self._measured)

    def _in_compliance(self) -> bool:
        return self._smu.terminal().compliance

    def _tripped(self, q: str) -> str:
        return f"{q != self.values['function'] and self._in_compliance():d}"

    def _configure(self, q: str | None) -> None:
        if q:
            self._measured = {q}
        self.values.update(on=True, count=1)
        self._apply()

    def _measure(self, q: str | None) -> str:
        self._configure(q)
        return self._read()

    def _read(self) -> str:
        if not self.values["on"]:
            raise CommandError(803, "Not permitted with OUTPUT off")
        return ",".join(self._reading() for _ in range(self.values["count"]))

    def _reading(self) -> str:
        self.occupy(timing.smu_reading(self.values["nplc"]))
        fields = {"TIME": self.now(), "STAT": float(self._in_compliance() << 3)}
        # What is sourced but not measured reads as its setting, even in compliance.
        fields[self.values["function"]] = self.values[self.values["function"]]
        for q, value in zip(RANGES, self._smu.read(self.values["nplc"]), strict=True):
            if q in self._measured:
                fields[q] = value
        return ",".join(f"{fields.get(e, v.NOT_A_NUMBER):+.6E}" for e in self.values["elements"])
