"""A tuner that obeys whatever its owner's description in the bench file says."""

import re
from typing import Any

from numpy.random import Generator

from labctl_sim.circuit.tuner import HOME, TRAVEL, Position, preset
from labctl_sim.station import Station
from labctl_sim.twins.base import Twin, Wiring
from labctl_sim.twins.motors import Motors

ENDINGS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n"}
FIELD = re.compile(r"\{(\w+)\}")
DEEPEST = 0.75  # of the slide screw's full reflection, at the far end of a probe's range

Fields = dict[str, str]


class CustomTuner(Twin):
    """Moves when the last `move` command comes. What the description lacks gets no reply.

    Of axes, the first is taken for the carriage and the others for probes. The worst case: a
    move that is asked for during another is acknowledged, and not made.
    """

    roles = ("tuner",)
    terminator = re.compile(b"[\r\n]")

    def __init__(self, station: Station, wiring: Wiring) -> None:
        super().__init__(station, wiring)
        self._spec: dict[str, Any] = dict(self.options)
        self._states = list(self._spec.get("states", ()))
        self._axes = list(self._spec.get("axes", ()))
        self._home = list(self._spec.get("home", ()))
        if not self._spec.get("move") or not (
            self._states or 0 < len(self._axes) == len(self._home)
        ):
            raise ValueError("a custom_tuner needs move, and either states or axes and home")
        self._fields: Fields = {f"axis{n}": str(at) for n, at in enumerate(self._home, 1)}
        if self._states:
            self._fields = {"state": self._states[0]}
        self._before, self._pending = self._fields, dict(self._fields)
        self._motors = Motors(station)
        sent = ENDINGS[self._spec.get("terminator", "LF")]
        self.reply_ending = ENDINGS.get(self._spec.get("reply_terminator", "same"), sent)

    def leave_used(self, random: Generator) -> None:
        fields = {
            f"axis{n}": str(random.integers(low, high + 1))
            for n, (low, high) in enumerate(self._axes, 1)
        }
        self._go(fields or {"state": self._states[random.integers(len(self._states))]})
        if random.random() < 0.5:  # or else it is still on its way
            self._motors.arrival = 0.0

    def connect(self) -> None:
        self.clear()

    def execute(self, line: str) -> None:
        if not line:
            return
        moving = self.now() < self._motors.arrival
        queries = ("done", "identity", "position")
        replies = {self._text(f"{q}_query"): self._text(f"{q}_reply") for q in queries}
        if line not in replies:
            if line in map(str.strip, self._spec.get("setup", ())) or self._take(line):
                self.reply(self._text("acknowledgement"))
        elif moving and line == self._text("done_query"):
            self.reply(f"not {replies[line]}")
        else:
            fields = self._before if moving else self._fields
            self.reply(FIELD.sub(lambda field: fields[field[1]], replies[line]))

    def _text(self, option: str) -> str:
        return str(self._spec.get(option, "")).strip()

    def reply(self, text: str) -> None:
        if text:
            super().reply(text)

    def _take(self, line: str) -> bool:
        """Whether this is one of the move commands."""
        value = "|".join(map(re.escape, self._states)) or r"-?\d+"
        for template in self._spec["move"]:
            parts = FIELD.split(template.strip())
            if match := re.fullmatch(f"({value})".join(map(re.escape, parts[::2])), line):
                self._pending.update(zip(parts[1::2], match.groups(), strict=True))
                if template == self._spec["move"][-1]:
                    self._go(dict(self._pending))
                return True
        return False

    def _go(self, fields: Fields) -> None:
        target = self._equivalent(fields)
        if target is None or self.station.tuner_stuck or self.now() < self._motors.arrival:
            return
        # The owner's word holds: a move ends within the wait, or within the timeout.
        allowed = (
            self._spec.get("timeout", 60) / 2 if self._text("done_query") else self._spec["wait"]
        )
        self._motors.start(target, self.now(), min(self._motors.travel_time(target), allowed))
        self._before, self._fields = self._fields, fields

    def _equivalent(self, fields: Fields) -> Position | None:
        """The slide screw's position for these fields, or None beyond the ranges."""
        if self._states:
            return preset(self._states.index(fields["state"]))
        steps = [int(value) for value in fields.values()]
        if steps == self._home:
            return HOME
        if not all(low <= at <= high for at, (low, high) in zip(steps, self._axes, strict=True)):
            return None
        if len(steps) == 1:
            return preset(1 + steps[0] - self._axes[0][0])
        carriage, *probes = (
            abs(at - home) / max(abs(low - home), abs(high - home), 1)
            for at, home, (low, high) in zip(steps, self._home, self._axes, strict=True)
        )
        low_band, high_band = ((DEEPEST * share) ** (1 / 3) for share in (probes[0], probes[-1]))
        shares = (carriage, low_band, high_band)
        return tuple(round(share * travel) for share, travel in zip(shares, TRAVEL, strict=True))
