"""11713A, B and C switch drivers, working the input and output switches, a tuner, or both."""

import re
from functools import partial
from typing import Any, ClassVar

from numpy.random import Generator

from labctl_sim import timing
from labctl_sim.circuit.tuner import preset
from labctl_sim.station import Station
from labctl_sim.twins import scpi_values as v
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.scpi import ScpiTwin

SUPPLIES = (5, 15, 24)  # V


class Keysight11713(ScpiTwin):
    """Open (state B) is the VNA's path, and closed (state A) the other, unless inverted.

    The read-back is what was commanded. On too low a coil supply the contacts do not follow it.
    """

    roles: ClassVar[tuple[str, ...]] = ("switch",)

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._model = str(self.options.get("model", "C")).upper()
        if self._model not in ("A", "B", "C"):
            raise ValueError("the model of a keysight_11713 is 'A', 'B' or 'C'")
        self.identity = f"Agilent Technologies,11713{self._model},SIMULATED,1.00"
        banks = (1, 2) if self._model == "C" else (1,)
        self._closed = {100 * bank + n: False for bank in banks for n in range(1, 11)}
        self._switches: list[int] = []  # input and output
        if "switch" in wiring:
            defaults = {"input": 109, "output": 110}
            self._switches = [int(str(self.options.get(*side))) for side in defaults.items()]
        states: Any = wiring["tuner"].options.get("states", ()) if "tuner" in wiring else ()
        self._tuner_states = [set(state) for state in states]
        self._tuner_channels = {channel for state in self._tuner_states for channel in state}
        for channel in (*self._switches, *self._tuner_channels):
            if channel not in self._closed:
                raise ValueError(f"an 11713{self._model} has no channel {channel}")
        if shared := self._tuner_channels.intersection(self._switches):
            raise ValueError(f"the switch and the tuner both use channel {min(shared)}")
        if self._tuner_states:
            self._closed.update(dict.fromkeys(self._tuner_states[0], True))
            station.tuner_position = lambda: preset(self._tuner_state())

        self._contacts = dict(self._closed)
        self._coils: dict[int, int] = {}  # by channel: the volts that its relay needs, if stated
        for role, spec in wiring.items():
            if volts := int(str(spec.options.get("coil_supply", 0))):
                own = self._switches if role == "switch" else self._tuner_channels
                self._coils |= dict.fromkeys(own, volts)
        self._answers_errors = bool(self.options.get("error_query", True))

        self.command("[ROUTe]:CLOSe", partial(self._switch, True))
        self.command("[ROUTe]:OPEN", partial(self._switch, False))
        self.command("[ROUTe]:CLOSe?", partial(self._states, True))
        self.command("[ROUTe]:OPEN?", partial(self._states, False))
        for bank in banks:
            supply = v.choice(*(f"P{volts}V" for volts in SUPPLIES))
            needed = [volts for channel, volts in self._coils.items() if channel // 100 == bank]
            preset_supply = f"P{max(needed, default=24)}V"
            self.setting(f"CONFigure:BANK{bank}", f"supply {bank}", supply, preset_supply)
        self._route()

    def leave_used(self, random: Generator) -> None:
        for channel in self._closed:
            self._set([channel], random.random() < 0.5)
        self._answers_errors = random.random() < 0.5
        for _ in range(random.integers(3)):
            self.execute("ROUT:CLOS (@999)")
        if self._model != "A" and random.random() < 0.5:
            self.execute("ROUT:CLOS? (@101)")  # and the reply was never read
        if self._coils and random.random() < 0.2:
            channel, needed = min(self._coils.items())
            other = random.choice([volts for volts in SUPPLIES if volts != needed])
            self.values[f"supply {channel // 100}"] = f"P{other}V"
            self.obstacles.append("coil supply")

    def execute(self, line: str) -> None:
        if self._model != "A":
            super().execute(line)
            return
        # The A only listens, and acts on whatever letters and digits make sense to it.
        for state, digits in re.findall(r"([AB])(\d+)", line.upper()):
            self._set([100 + (int(digit) or 10) for digit in digits], state == "A")

    def _next_error(self) -> str:
        if not self._answers_errors:
            raise CommandError(-113, "Undefined header")
        return super()._next_error()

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
        self._set(self._channels(arguments), closed)
        self.done = self.now() + timing.SWITCH_SETTLE

    def _set(self, channels: list[int], closed: bool) -> None:
        stuck = self._tuner_channels if self.station.tuner_stuck else set()
        if any(self._closed[n] != closed for n in self._tuner_channels.intersection(channels)):
            self.station.tuner_moved()
        self._closed.update({n: closed for n in channels if n not in stuck})
        self._contacts.update({n: self._closed[n] for n in channels if self._is_supplied(n)})
        self._route()

    def _is_supplied(self, channel: int) -> bool:
        volts = int(self.values[f"supply {channel // 100}"].strip("PV"))
        return volts >= self._coils.get(channel, 0)

    def _tuner_state(self) -> int:
        """A combination that is not listed is one more reflection, unlike any that is."""
        closed = {n for n in self._tuner_channels if self._contacts[n]}
        return [*self._tuner_states, closed].index(closed)

    def _states(self, closed: bool, arguments: list[str]) -> str:
        return ",".join(f"{self._closed[n] == closed:d}" for n in self._channels(arguments))

    def _route(self) -> None:
        if self._switches:
            source, load = (
                self._contacts[channel] != bool(self.options.get(f"invert_{side}"))
                for side, channel in zip(("input", "output"), self._switches, strict=True)
            )
            self.station.throw(source, load)
