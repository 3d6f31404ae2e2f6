"""A manual tuner, or a set of terminations, that the operator sets."""

from collections.abc import Sequence

from labctl_drivers.driver import Driver
from labctl_drivers.link import Link
from labctl_drivers.roles import Position, Task
from labctl_drivers.tuner_states import check_states, numbered, state_number


class OperatorTuner(Driver):
    """`states` says, in the operator's words, how to set each state. The first is home."""

    name = "Operator-set tuner"
    role = "tuner"
    unconfirmed = ()
    needs_address = False

    def __init__(self, link: Link, *, states: list[str]) -> None:
        check_states(states)
        super().__init__(link)
        self.home: Position = (0,)
        self._states = tuple(states)
        self._at: int | None = None

    def connect(self) -> str:
        return f"operator-set tuner,{len(self._states)} states"

    def make_safe(self) -> None:
        """Asks nothing: a tuner is passive."""

    def release(self) -> None:
        """Asks nothing: no setting is borrowed."""

    def initialize(self) -> None:
        self.move(self.home)

    def candidates(self, count: int, frequency: Sequence[float]) -> list[Position]:
        return numbered(len(self._states), count, frequency)

    def move(self, position: Position) -> None:
        state = state_number(self, position, len(self._states))
        if state != self._at:
            self._at = None  # an interrupted prompt leaves the tuner anywhere
            text = f"Set the tuner to state {state}: {self._states[state]}"
            self.link.ask(Task(text, "tune", (state,)))
            self._at = state
