"""A tuner made of RF switches and fixed terminations, worked by a Keysight 11713."""

from collections.abc import Sequence
from typing import Literal

from labctl_drivers.driver import check_choice, check_range
from labctl_drivers.keysight_11713 import switch_11713a
from labctl_drivers.link import Link
from labctl_drivers.roles import Position
from labctl_drivers.scpi import COMMON, ScpiDriver
from labctl_drivers.tuner_states import check_states, numbered, state_number


class SwitchedTuner(ScpiDriver):
    """A state lists the channels that are closed. Channels in no state are never touched."""

    name = "Keysight 11713"  # as the switch is called, since the two may share a link
    role = "tuner"
    unconfirmed = (*COMMON, "A9, B9, A0 and B0 for S9 and S0 (11713A)")

    def __init__(
        self,
        link: Link,
        *,
        states: list[list[int]],
        model: Literal["A", "B", "C"] = "C",
        settling_time: float = 0.05,
    ) -> None:
        check_choice("model", model, ("A", "B", "C"))
        self._states = [frozenset(state) for state in states]
        check_states(self._states)
        self.channels = sorted(frozenset[int]().union(*self._states))
        fitted = [*range(101, 111), *(range(201, 211) if model == "C" else ())]
        for channel in self.channels:
            check_choice("a channel in states", channel, fitted)
        check_range("settling_time", settling_time, 0, 10)
        super().__init__(link)
        self.home: Position = (0,)
        self._listen_only = model == "A"
        self._settling_time = settling_time

    def connect(self) -> str:
        if self._listen_only:
            self.link.open()
            return "11713A (listen-only, identity not checked)"
        return self._identify("11713C" if max(self.channels) > 200 else "11713[BC]")

    def make_safe(self) -> None:
        """Sends nothing: every state is passive."""

    def release(self) -> None:
        """Sends nothing: no setting is borrowed."""

    def errors(self) -> list[str]:
        return [] if self._listen_only else super().errors()

    def initialize(self) -> None:
        self.move(self.home)

    def candidates(self, count: int, frequency: Sequence[float]) -> list[Position]:
        return numbered(len(self._states), count, frequency)

    def move(self, position: Position) -> None:
        wanted = self._states[state_number(self, position, len(self._states))]
        wrong = self.channels if self._listen_only else self._differing(wanted)
        # Open first: a multi-throw switch must never have two of its coils driven.
        for channel in sorted(wrong, key=lambda channel: channel in wanted):
            close = channel in wanted
            if self._listen_only:
                switch_11713a(self.link, channel, close)
            else:
                self._send(f"ROUT:{'CLOS' if close else 'OPEN'} (@{channel})")
        # Also when nothing was sent: an attempt that failed may have switched only just now.
        self.link.clock.sleep(self._settling_time)
        if wrong and not self._listen_only and (stuck := self._differing(wanted)):
            cause = f"channel {stuck[0]} of the tuner did not switch"
            raise self._error(f"ROUT:CLOS? (@{stuck[0]})", cause)

    def _differing(self, wanted: frozenset[int]) -> list[int]:
        return [n for n in self.channels if self._ask_bool(f"ROUT:CLOS? (@{n})") != (n in wanted)]
