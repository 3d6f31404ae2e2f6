"""11713A, B and C switch drivers, working the input and output switches."""

import re
from functools import partial

from labctl_sim import timing
from labctl_sim.station import Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.scpi import ScpiTwin


class Keysight11713(ScpiTwin):
    """Open (state B) is the VNA's path, and closed (state A) the other, unless inverted."""

    roles = ("switch",)

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._model = str(self.options.get("model", "C")).upper()
        if self._model not in ("A", "B", "C"):
            raise ValueError("the model of a keysight_11713 is 'A', 'B' or 'C'")
        self.identity = f"Agilent Technologies,11713{self._model},SIMULATED,1.00"
        banks = (1, 2) if self._model == "C" else (1,)
        self._closed = {100 * bank + n: False for bank in banks for n in range(1, 11)}
        self._input = int(str(self.options.get("input", 109)))
        self._output = int(str(self.options.get("output", 110)))
        for channel in (self._input, self._output):
            if channel not in self._closed:
                raise ValueError(f"an 11713{self._model} has no channel {channel}")

        self.command("[ROUTe]:CLOSe", partial(self._switch, True))
        self.command("[ROUTe]:OPEN", partial(self._switch, False))
        self.command("[ROUTe]:CLOSe?", partial(self._states, True))
        self.command("[ROUTe]:OPEN?", partial(self._states, False))
        for bank in banks:
            supply = v.choice("P5V", "P15V", "P24V")
            self.setting(f"CONFigure:BANK{bank}", f"supply {bank}", supply, "P24V")
        self._route()

    def execute(self, line: str) -> None:
        if self._model != "A":
            super().execute(line)
            return
        # The A only listens, and acts on whatever letters and digits make sense to it.
        for state, digits in re.findall(r"([AB])(\d+)", line.upper()):
            self._closed.update({100 + (int(digit) or 10): state == "A" for digit in digits})
        self._route()

    def _channels(self, arguments: list[str]) -> list[int]:
        text = v.expect(arguments, 1)[0].replace(" ", "")
        if not re.fullmatch(r"\(@\d{1,4}(:\d{1,4})?(,\d{1,4}(:\d{1,4})?)*\)", text):
            raise CommandError(-104, "Data type error")
        spans = [[int(end) for end in span.split(":")] for span in text[2:-1].split(",")]
        channels = [n for span in spans for n in range(span[0], span[-1] + 1)]
        if not channels or not set(channels) <= set(self._closed):
            raise v.out_of_range()
        return channels

    def _switch(self, closed: bool, arguments: list[str]) -> None:
        self._closed.update(dict.fromkeys(self._channels(arguments), closed))
        self.done = self.now() + timing.SWITCH_SETTLE
        self._route()

    def _states(self, closed: bool, arguments: list[str]) -> str:
        return ",".join(f"{self._closed[n] == closed:d}" for n in self._channels(arguments))

    def _route(self) -> None:
        inverted = [bool(self.options.get(f"invert_{side}")) for side in ("input", "output")]
        self.station.on_noise_source = self._closed[self._input] != inverted[0]
        self.station.on_receiver = self._closed[self._output] != inverted[1]
