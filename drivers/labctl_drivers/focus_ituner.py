"""Focus Microwaves iTuner (CCMT), over its TCP console.

Replies differ between firmware versions, and the greeting and "JOB completed" messages arrive
unasked. So each query reads on until its own token has come, which drains whatever was ahead
of it without waiting for a silence.
"""

import math
import re
from collections.abc import Sequence

from labctl_drivers.driver import PassiveDriver
from labctl_drivers.errors import BeyondLimits, WrongInstrument
from labctl_drivers.link import Link
from labctl_drivers.roles import Position
from labctl_drivers.slide_screw import Seen, SlideScrew

_PROMPT = "CCMT->"
_REFUSED = re.compile(r"Result\s*=\s*-\d+")
_POLL = 0.25  # s
_SLOWEST = 100.0  # steps/s; assumed, and only used to decide when to give up
_START = 10.0  # s, allowed on top of the travel


class FocusITuner(PassiveDriver):
    """Driver of a Focus Microwaves iTuner. A position is the steps of its carriage and probes.

    No command to stop it is known, so `make_safe` lets a move end.

    Args:
        link: The connection to the instrument.
    """

    name = "Focus iTuner"
    role = "tuner"
    unconfirmed = ()

    def __init__(self, link: Link) -> None:
        super().__init__(link, "\r\n", _PROMPT)
        self.home: Position = (0, 0, 0)  # probes withdrawn; two axes if connect() finds two
        self._known: SlideScrew | None = None

    def connect(self) -> str:
        mechanics, identity = self._read_configuration()
        self.home = (0,) * len(mechanics.travel)
        self._known = mechanics
        return identity

    def status(self) -> dict[str, str]:
        moving = self._busy("STATUS")
        if not moving and self._busy("INIT"):
            return {"position": "not homed"}  # which stops no run: each begins with homing
        motion = "moving" if moving else "at rest"
        return {"position": f"{self._position()}, {motion}"}

    def initialize(self) -> None:
        travel = self._mechanics().travel
        self._come_to_rest()
        self._carry_out("INIT", "INIT", sum(travel))
        self._confirm("INIT", self.home)

    def trials(self, frequency: Sequence[float]) -> list[Position]:
        """Positions that show how the reflection grows with each probe's depth.

        Args:
            frequency: The band that the states are for, in Hz.
        """
        return self._mechanics().trials(frequency)

    def candidates(
        self, count: int, frequency: Sequence[float], seen: Seen | None = None
    ) -> list[Position]:
        """Distinct states, home first, that spread over the Smith chart in this band.

        Args:
            count: How many are wanted.
            frequency: In Hz.
            seen: For each of the `trials`, |Γ| at each frequency. Without it, a law is assumed.
        """
        return self._mechanics().spread(count, frequency, seen)

    def move(self, position: Position) -> None:
        travel = self._mechanics().travel
        if len(position) != len(travel) or not all(
            0 <= steps <= limit and steps == int(steps)
            for steps, limit in zip(position, travel, strict=True)
        ):
            cause = f"position {position} is not whole steps within the travel of {travel}"
            raise self._error("", cause, BeyondLimits)
        self._come_to_rest()
        target, start = tuple(map(int, position)), self._position()
        command = ""
        for group in ((0, 1), (2,)):  # only the first two are known to move in one command
            if axes := [a for a in group if a < len(target) and target[a] != start[a]]:
                command = "POS " + " ".join(f"{a + 1} {target[a]}" for a in axes)
                self._carry_out(command, "STATUS", sum(abs(target[a] - start[a]) for a in axes))
        if command:
            self._confirm(command, target)

    def _mechanics(self) -> SlideScrew:
        if self._known is None:
            self.connect()
        assert self._known is not None
        return self._known

    def _come_to_rest(self) -> None:
        """Wait for any move that a failed call or a killed run has left under way."""
        if self._busy("STATUS"):
            self._wait("", "STATUS", sum(self._mechanics().travel))

    def _carry_out(self, command: str, register: str, steps: int) -> None:
        self._ask(command, "")
        self._wait(command, register, steps)

    def _wait(self, command: str, register: str, steps: int) -> None:
        """The prompt returns before the motors stop, so poll a register until it is zero."""
        clock, allowed = self.link.clock, _START + steps / _SLOWEST
        deadline = clock.now() + allowed
        while clock.now() < deadline:
            clock.sleep(_POLL)
            # If a JOB message was taken for the command's reply, a refusal shows up here.
            if not self._busy(register, blame=command):
                return
        raise self._error(command, f"still moving after {allowed:.0f} s")

    def _busy(self, register: str, blame: str = "") -> bool:
        token = rf"{register}:[^\r\n]*?0x([0-9A-Fa-f]+)"
        return int(re.findall(token, self._ask(f"{register}?", token, blame))[-1], 16) != 0

    def _confirm(self, command: str, target: Position) -> None:
        if (found := self._position()) != target:
            raise self._error(command, f"the tuner stopped at {found}, not at {target}")

    def _position(self) -> Position:
        reply = self._ask("POS?", r"A1\s*=")
        found = dict(re.findall(r"A(\d)\s*=\s*(-?\d+)", reply))
        try:
            return tuple(int(found[str(axis + 1)]) for axis in range(len(self.home)))
        except KeyError:
            raise self._unexpected("POS?", reply, f"{len(self.home)} axes") from None

    def _ask(self, command: str, token: str, blame: str = "") -> str:
        def complete(text: str) -> bool:
            # VISA ends a read at any ">", not only at the prompt's.
            ended = text.rstrip().endswith(_PROMPT)
            return ended and bool(re.search(token, text) or _REFUSED.search(text))

        reply = self.link.query(command, until=complete)
        if _REFUSED.search(reply):
            self.link.abandon()
            said = " ".join(reply.replace(_PROMPT, " ").split())
            raise self._error(blame or command, f"refused: {said}")
        return reply

    def _read_configuration(self) -> tuple[SlideScrew, str]:
        reply = self._ask("CONFIG?", r"Axis#|Step Size")
        model = re.search(r"Model\s*:\s*(\S+)", reply)
        step = re.search(r"Step Size\s*[:=]\s*(\d+\.?\d*)\s*um", reply)
        crossover = re.search(r"CrossOver\s*:\s*(\d+\.?\d*)\s*MHz", reply)
        travel = _travel(reply)
        if not (model and step and float(step[1]) > 0 and len(travel) in (2, 3)):
            cause = "no model, step size and travel limits of a carriage with one or two probes"
            raise self._error("CONFIG?", f"the reply has {cause}", WrongInstrument)
        serial = re.search(r"SN#\s*:\s*(\S+)", reply)
        mechanics = SlideScrew(
            travel, float(step[1]) * 1e-6, float(crossover[1]) * 1e6 if crossover else math.inf
        )
        return mechanics, f"Focus Microwaves,{model[1]},{serial[1] if serial else ''}"


def _travel(configuration: str) -> tuple[int, ...]:
    """The Limit column by axis, or nothing. The tables, their columns and their rows all vary."""
    header: list[str] = []
    limits = {}
    try:
        for cells in filter(None, map(str.split, configuration.splitlines())):
            if cells[0] == "Axis#":
                header = cells
            elif "Limit" in header and re.fullmatch(r"#\d+", cells[0]):
                limits[int(cells[0][1:])] = int(cells[header.index("Limit")])
        return tuple(limits[axis + 1] for axis in range(len(limits)))
    except (ValueError, LookupError):
        return ()
