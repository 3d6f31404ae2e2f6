"""A fake VISA resource that holds a driver to a transcript of commands and replies.

An entry is a command, or (command, reply). A text reply gets an LF, bytes are sent as they
are, and an exception is raised by the write. Reading with nothing to read is a timeout.
A socket is not cleared but opened anew, so CLEAR does not appear in its transcripts.
Mismatches use pytest.fail, which no `except Exception` in a driver can swallow.
"""

from collections import deque
from contextlib import contextmanager

import pytest
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError

from labctl_drivers import Link

NO_ERROR = ("SYST:ERR?", '+0,"No error"')
CLEAR = "<device clear>"


def accepted(*commands, check=NO_ERROR, separator=";:"):
    """Each command, in one message with a look at an empty error queue."""
    query, reply = check
    return [(f"{command}{separator}{query}", reply) for command in commands]


def refused(command, error='-222,"Data out of range"'):
    return [(f"{command};:SYST:ERR?", error), NO_ERROR]


def switched_off(*commands):
    """All the commands with no wait for a reply, then each again with its check."""
    return ["*CLS", *commands, NO_ERROR, *accepted(*commands)]


class VirtualClock:
    def __init__(self):
        self.time = 0.0

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds


class Bus:
    """Resource manager and resource in one."""

    def __init__(self, address="GPIB0::7::INSTR", greeting=b"", operator=None):
        self.clock = VirtualClock()
        self.link = Link(self, address, self.clock, operator)
        self.timeouts = {}  # s, in force when each command was last sent
        self.opened = self.closed = 0
        self._script = deque()
        self._unread = bytearray(greeting)

    @contextmanager
    def expect(self, *entries):
        self._script.extend((e, None) if isinstance(e, str) else e for e in entries)
        yield
        assert not self._script, f"never sent: {self._script[0][0]!r}"

    def open_resource(self, address):
        assert address == self.link.address
        self.opened += 1
        return self

    def close(self):
        self.closed += 1

    def clear(self):
        self._unread.clear()
        self._next(CLEAR)

    def write(self, command):
        self.timeouts[command] = self.timeout / 1000
        self._next(command)

    def read_raw(self):
        # Like VISA, stop at the last character of the termination, wherever it occurs.
        end = self._unread.find(self.read_termination[-1].encode())
        return self.read_bytes(end + 1 if end >= 0 else len(self._unread) + 1)

    def read_bytes(self, count):
        data, self._unread = bytes(self._unread[:count]), self._unread[count:]
        if len(data) < count:
            raise VisaIOError(StatusCode.error_timeout)
        return data

    def _next(self, sent):
        expected, reply = self._script.popleft() if self._script else (None, None)
        if sent != expected:
            pytest.fail(f"sent {sent!r}, but the transcript has {expected!r}")
        if isinstance(reply, BaseException):
            raise reply
        if reply is not None:
            self._unread += reply if isinstance(reply, bytes) else reply.encode() + b"\n"
