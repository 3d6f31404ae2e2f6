"""Keysight B2902B: two source-measure channels, programmed in SCPI."""

import re
from functools import partial

from labctl_sim import timing
from labctl_sim.station import SMU_ROLES, Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import Wiring
from labctl_sim.twins.scpi import ScpiTwin
from labctl_sim.twins.smu import wired_channels

CORNERS = ((6.0, 3.03), (21.0, 1.515), (210.0, 0.105))
ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")


def _elements(arguments: list[str]) -> tuple[str, ...]:
    v.expect(arguments[:1], 1)
    chosen = {v.keyword(argument, *ELEMENTS) for argument in arguments}
    return tuple(name for name in map(v.short_form, ELEMENTS) if name in chosen)


def _functions(arguments: list[str]) -> frozenset[str]:
    v.expect(arguments[:1], 1)
    return frozenset(v.keyword(v.string(name), "VOLTage", "CURRent") for name in arguments)


class KeysightB2900(ScpiTwin):
    roles = SMU_ROLES
    channels = 2
    identity = "Keysight Technologies,B2902B,SIMULATED,5.0.2037.5090"

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._smus = wired_channels(station, wiring, (1, 2))
        for c in self._smus:
            with self.on_channel(c):
                self._declare_channel(c)
        elements = v.Kind(_elements, ",".join)
        self.setting("FORMat:ELEMents:SENSe", "elements", elements, _elements(list(ELEMENTS)))
        self.command("MEASure?", self._measure)
        self.command("READ?", self._measure)

    def outputs_on(self) -> list[str]:
        return [on for c, smu in self._smus.items() for on in smu.outputs_on(f"channel {c}")]

    def reset(self) -> None:
        super().reset()
        for c in self._smus:
            self._apply(c)

    def _declare_channel(self, c: int) -> None:
        apply, function = partial(self._apply, c), v.choice("VOLTage", "CURRent")
        self.setting("[SOURce#]:FUNCtion:MODE", f"{c} function", function, "VOLT", apply)
        for node, most, limit in (("VOLTage", 210.0, 2.0), ("CURRent", 3.03, 1e-4)):
            q, source, sense = v.short_form(node), f"[SOURce#]:{node}", f"SENSe#:{node}[:DC]"
            self.setting(f"{source}:MODE", f"{c} {q} mode", v.choice("FIXed"), "FIX")
            self.setting(f"{source}[:LEVel]", f"{c} {q}", v.real(-most, most), 0.0, apply)
            self.setting(f"{sense}:PROTection", f"{c} {q} limit", v.real(0, most), limit, apply)
            self.action(f"{sense}:PROTection:TRIPped?", partial(self._tripped, c, q))
            self.setting(f"{sense}:NPLCycles", f"{c} nplc", v.real(4e-4, 100), 0.1)
        functions = v.Kind(_functions, lambda names: ",".join(f'"{n}"' for n in sorted(names)))
        self.setting("SENSe#:FUNCtion[:ON]", f"{c} measured", functions, frozenset({"CURR"}))
        self.setting("SENSe#:REMote", f"{c} remote", v.BOOLEAN, False, apply)
        self.setting("OUTPut#[:STATe]", f"{c} on", v.BOOLEAN, False, apply)

    def _apply(self, c: int) -> None:
        q = self.values[f"{c} function"]
        other = "CURR" if q == "VOLT" else "VOLT"
        level, limit = self.values[f"{c} {q}"], self.values[f"{c} {other} limit"]
        volts, amperes = (abs(level), limit) if q == "VOLT" else (limit, abs(level))
        if not any(volts <= most_v and amperes <= most_i for most_v, most_i in CORNERS):
            raise v.conflict()
        on, remote = self.values[f"{c} on"], self.values[f"{c} remote"]
        self._smus[c].apply(on, "voltage" if q == "VOLT" else "current", level, limit, remote)
        self.occupy(timing.SMU_LEVEL)

    def _tripped(self, c: int, q: str) -> str:
        return f"{q != self.values[f'{c} function'] and self._smus[c].terminal().compliance:d}"

    def _measure(self, arguments: list[str]) -> str:
        listed = re.fullmatch(r"\(@([12])\)", v.expect(arguments or ["(@1)"], 1)[0])
        if not listed:
            raise v.illegal()
        c = int(listed[1])
        if not self.values[f"{c} on"]:  # a measurement switches the output on
            self.values[f"{c} on"] = True
            self._apply(c)
        smu = self._smus[c]
        nplc, forced = self.values[f"{c} nplc"], self.values[f"{c} function"]
        self.occupy(timing.smu_reading(nplc))
        read = dict(zip(("VOLT", "CURR"), smu.read(nplc), strict=True))
        fields = {q: read[q] for q in self.values[f"{c} measured"]}
        fields.update(TIME=self.now(), SOUR=self.values[f"{c} {forced}"])
        return ",".join(f"{fields.get(e, v.NOT_A_NUMBER):+.6E}" for e in self.values["elements"])
