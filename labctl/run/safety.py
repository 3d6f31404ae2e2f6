"""The one way in which a bench is made safe, however a run ends."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any, Self

from labctl.run.bias import ramp
from labctl.run.station import Station
from labctl.sequence.schema import Bias

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, or another request to stop."""


class Signals:
    """Turns a request to stop into one exception, and never more than one.

    So code in a `finally` block that runs after it, or after `disarm`, cannot be cut short.
    """

    def __init__(self) -> None:
        self._armed, self._holding = True, False
        self._previous: dict[int, Any] = {}
        self.received: str | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
                # Under nohup the user has asked that a hang-up should not stop the run.
                if signal.getsignal(number) is not signal.SIG_IGN or number == signal.SIGINT:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def disarm(self) -> None:
        self._armed = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put off a request to stop until the end of the block."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self._raise_if_asked()

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or signal.Signals(number).name
        if not self._holding:
            self._raise_if_asked()

    def _raise_if_asked(self) -> None:
        if self._armed and self.received:
            self._armed = False
            raise Interrupted(self.received)


def make_safe(station: Station, pace: Bias) -> list[str]:
    """Ramp the bias down and switch everything off. Returns what could not be made safe."""
    problems = []

    def attempt(action: Callable[[], object], failure: str | None = None) -> None:
        try:
            action()
        except Exception as error:
            if failure:
                problems.append(f"{failure}: {error}")

    smus = dict(reversed(station.smus.items()))
    for smu in smus.values():
        # If the ramp fails, the step to zero below is what is left.
        attempt(partial(ramp, smu, 0.0, pace, station.clock))
    for role, instrument in (smus | station.instruments).items():
        attempt(instrument.make_safe, f"{role} may still be on")
    return problems
