"""Ctrl-C, SIGTERM, SIGHUP and a closed Windows console, as one orderly exception."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_CLOSE_EVENTS = (2, 5, 6)  # the console is closed, the user logs off, the system shuts down


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, or another request to stop."""


class Signals:
    """Turns a request to stop into one exception, and never more than one.

    So code in a `finally` block that runs after it, or after `disarm`, cannot be cut short.
    """

    def __init__(self) -> None:
        self._armed, self._holding = True, False
        self._previous: dict[int, Any] = {}
        self._finished = threading.Event()
        self._unhook: Callable[[], object] = lambda: None
        self.received: str | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in (name for name in _SIGNALS if hasattr(signal, name)):
                number = getattr(signal, name)
                # Under nohup the user has asked that a hang-up should not stop the run.
                if name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN:
                    self._previous[number] = signal.signal(number, self._handle)
            self._unhook = _hook_console(self.console_event)
        return self

    def __exit__(self, *_: object) -> None:
        self._armed = False
        self._finished.set()
        self._unhook()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def disarm(self) -> None:
        self._armed = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put off a request to stop until the end of the block."""
        outer, self._holding = self._holding, True
        try:
            yield
        finally:
            self._holding = outer
        self._raise_if_asked()

    def console_event(self, event: int) -> bool:
        """Windows calls this on a thread of its own, and ends the process when it returns."""
        if event not in _CLOSE_EVENTS:
            return False
        signal.raise_signal(signal.SIGINT)
        self._finished.wait()
        return True

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or signal.Signals(number).name
        self._raise_if_asked()

    def _raise_if_asked(self) -> None:
        if self._armed and self.received and not self._holding:
            self._armed = False
            raise Interrupted(self.received)

    def check(self) -> None:
        """Stop now if a request's exception was swallowed, as Python does in a finaliser."""
        if self.received:
            raise Interrupted(self.received)


def _hook_console(handler: Callable[[int], bool]) -> Callable[[], object]:
    """Returns what removes the handler again."""
    if sys.platform == "win32":
        import ctypes

        routine = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handler)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, True)
        return lambda: ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, False)
    return lambda: None
