"""What a driver raises. No PyVISA or operating-system exception gets past the link."""


class InstrumentError(Exception):
    """Names the instrument, its address, the command (where there was one) and the cause."""

    def __init__(self, instrument: str, address: str, command: str, cause: str) -> None:
        super().__init__(instrument, address, command, cause)
        self.instrument = instrument
        self.address = address
        self.command = command
        self.cause = cause

    def __str__(self) -> str:
        command = self.command if len(self.command) <= 80 else self.command[:77] + "..."
        where = f", command `{command}`" if command else ""
        at = f" at {self.address}" if self.address else ""
        return f"{self.instrument}{at}{where}: {self.cause}"


class LinkError(InstrumentError):
    """The exchange failed, not the request: after `recover`, it may be made again."""


class InstrumentTimeout(LinkError):
    """No reply came in the time that the work should take."""


class WrongInstrument(InstrumentError):
    """Something answers at the address, but not what the driver is for."""


class BeyondLimits(InstrumentError, ValueError):
    """The instrument cannot do what was asked. The request was not sent."""
