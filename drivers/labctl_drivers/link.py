"""The one place through which all bus traffic goes."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from labctl_drivers.errors import InstrumentError, InstrumentTimeout, LinkError
from labctl_drivers.roles import Clock, Operator, Task

TIMEOUT = 5.0  # s, for a command that starts no work
_VI_ERROR_TMO = -1073807339  # fixed by the VISA standard, so PyVISA need not be imported
_MOST_READS = 64  # of one reply, so that an instrument that babbles cannot hang a run


class ResourceManager(Protocol):
    """What a link needs of `pyvisa.ResourceManager`."""

    def open_resource(self, resource_name: str) -> Any: ...


class Link:
    """A VISA session that opens on first use. Drivers of one instrument may share it."""

    def __init__(
        self,
        resource_manager: ResourceManager | None,
        address: str,
        clock: Clock,
        operator: Operator | None = None,
    ) -> None:
        self.address = address
        self.operator = operator
        self.clock = clock
        self.instrument = "instrument"
        self._manager = resource_manager
        self._resource: Any = None
        self._terminations = ("\n", "\n")
        self._timeout: float | None = None
        self._out_of_step = False

    def describe(self, instrument: str, write_termination: str, read_termination: str) -> None:
        """Called by a driver as it is made: the name for messages, and how lines end."""
        self.instrument = instrument
        if self._terminations != (write_termination, read_termination):
            self._terminations = (write_termination, read_termination)
            self.close()

    def open(self) -> None:
        if self._resource is not None:
            return
        if self._manager is None:
            raise InstrumentError(self.instrument, self.address, "", "it is on no bus")
        try:
            self._resource = self._manager.open_resource(self.address)
            self._resource.write_termination, self._resource.read_termination = self._terminations
        except Exception as error:  # back ends raise anything, down to a bare Exception
            self.close()
            cause = f"cannot be opened: {_explain(error)}"
            raise self._error("", cause) from error

    def close(self) -> None:
        """Never fails. The next command opens the link again."""
        resource, self._resource, self._timeout = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def abandon(self) -> None:
        """A reply may still be on its way: clear the device before the next command."""
        self._out_of_step = True

    def recover(self) -> None:
        """Clear the device now, and discard whatever it still had to say."""
        if self._manager is not None and self.address:
            self.abandon()
            with self._exchange("", TIMEOUT):
                pass

    def ask(self, task: Task) -> None:
        """Returns when the operator has done it."""
        if self.operator is None:
            cause = f"there is no operator to do this: {task.text}"
            raise InstrumentError(self.instrument, self.address, "", cause)
        self.operator(task)

    def read(self, timeout: float = TIMEOUT) -> str:
        """One reply, from an instrument that talks without being asked."""
        return self.query("", timeout)

    def write(self, command: str) -> None:
        with self._exchange(command, TIMEOUT):
            pass

    def query(
        self, command: str, timeout: float = TIMEOUT, until: Callable[[str], bool] | None = None
    ) -> str:
        """One reply; with `until`, as many reads as it takes for the text to satisfy it."""
        with self._exchange(command, timeout) as resource:
            text = ""
            for _ in range(_MOST_READS):
                text += resource.read_raw().decode("latin-1")
                if until is None or until(text):
                    return text.strip("\0\r\n ")  # the NFA can send a NUL before its LF
            raise self._error(command, f"the reply does not end: {text[-80:]!r}")

    def query_block(self, command: str, timeout: float = TIMEOUT) -> bytes:
        """The payload of an IEEE 488.2 block. Read by length, since it may contain LF."""
        with self._exchange(command, timeout) as resource:
            head = resource.read_bytes(2)
            if head[:1] == b"#" and head[1:] in b"123456789":
                head += resource.read_bytes(int(head[1:]))
            if not head[2:].isdigit():
                raise self._error(command, f"expected a binary block, got {head!r}")
            payload = resource.read_bytes(int(head[2:]) + 1)
            if payload[-1:] != b"\n":
                raise self._error(command, "the binary block is longer than its header says")
            return payload[:-1]

    def query_hp_block(self, command: str, timeout: float = TIMEOUT) -> bytes:
        """The payload after `#A` and a big-endian 16-bit count. No terminator follows it."""
        with self._exchange(command, timeout) as resource:
            head = resource.read_bytes(4)
            if head[:2] != b"#A":
                raise self._error(command, f"expected a binary block, got {head!r}")
            return bytes(resource.read_bytes(int.from_bytes(head[2:], "big")))

    @contextmanager
    def _exchange(self, command: str, timeout: float) -> Iterator[Any]:
        """Send a command, and lend the resource for reading its reply."""
        self.open()
        resource = self._resource
        try:
            if self._out_of_step:
                with suppress(Exception):  # not every interface has a device clear
                    resource.clear()
            # Stays set after any exception, Ctrl-C included, so that the shutdown that
            # follows does not take this command's reply for its own.
            self._out_of_step = True
            if timeout != self._timeout:
                resource.timeout = math.ceil(1000 * timeout)
                self._timeout = timeout
            if command:
                resource.write(command)
            yield resource
            self._out_of_step = False
        except InstrumentError:
            raise
        except Exception as error:
            if isinstance(error, TimeoutError) or getattr(error, "error_code", 0) == _VI_ERROR_TMO:
                cause = f"no answer within {timeout:.3g} s"
                raise InstrumentTimeout(self.instrument, self.address, command, cause) from error
            self.close()  # a dropped connection only works again once reopened
            raise self._error(command, _explain(error)) from error

    def _error(self, command: str, cause: str) -> LinkError:
        return LinkError(self.instrument, self.address, command, cause)


def _explain(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
