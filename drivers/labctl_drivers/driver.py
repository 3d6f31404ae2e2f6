"""What all drivers share: their description, errors that say where, and checked options."""

from collections.abc import Callable, Collection, Iterable
from typing import ClassVar, Literal, Self, cast

from labctl_drivers.errors import InstrumentError, LinkError, WrongInstrument
from labctl_drivers.link import Link
from labctl_drivers.roles import Instrument

Role = Literal["vna", "smu", "receiver", "tuner", "switch", "prober"]
Step = Callable[[], object]


class Driver:
    """The base class of every instrument driver. Making one sends nothing.

    A subclass's options are keyword-only and of plain types: bench files are checked against them.

    Args:
        link: The connection to the instrument.
        write_termination: What ends a command.
        read_termination: What ends a reply.
    """

    name: ClassVar[str]  # as messages call the instrument
    role: ClassVar[Role]
    unconfirmed: ClassVar[tuple[str, ...]]  # commands relied on that no source confirms
    leaves_on: ClassVar[str] = ""  # what `make_safe` has no command for, as a sentence
    needs_address: ClassVar[bool] = True  # False where the operator is the instrument
    accepted_identity = ""  # the user's word that an identity with this text has our commands

    def __init__(self, link: Link, write_termination: str = "\n", read_termination: str = "\n"):
        self.link = link
        link.describe(self.name, write_termination, read_termination)

    def __enter__(self) -> Self:
        """Connect. No limit applies: for that there is `labctl.open_bench`."""
        cast(Instrument, self).connect()
        return self

    def __exit__(self, *_: object) -> None:
        """Switch off with no ramp, give the borrowed settings back, and close the link."""
        instrument = cast(Instrument, self)
        self._try_all([instrument.make_safe, instrument.release, self.link.close])

    def recover(self) -> None:
        self.link.recover()

    def errors(self) -> list[str]:
        return []

    def status(self) -> dict[str, str]:
        """For a person: what the instrument is set to. Only asks, and changes nothing."""
        return {}

    def check_ready(self) -> None:
        """Raise if a setting that no remote command may undo would stop a run, or spoil it.

        Called after `connect` and before any bias. Switches nothing on.
        """

    def _is_accepted(self, identity: str) -> bool:
        return bool(self.accepted_identity) and self.accepted_identity.lower() in identity.lower()

    def _check_identity(self, query: str, identity: str, recognised: object) -> None:
        """Raise WrongInstrument unless the driver has recognised it, or the user accepts it."""
        if not (recognised or self._is_accepted(identity)):
            raise self._error(query, f"it identifies itself as {identity!r}", WrongInstrument)

    def _error(
        self, command: str, cause: str, kind: type[InstrumentError] = InstrumentError
    ) -> InstrumentError:
        return kind(self.name, self.link.address, command, cause)

    def _unexpected(self, command: str, reply: str, expected: str) -> InstrumentError:
        self.link.abandon()  # it may be the reply to something else
        return self._error(command, f"expected {expected}, got {reply[:80]!r}", LinkError)

    def _try_all(self, steps: Iterable[Step]) -> None:
        """Take every step even if some fail, then raise the first failure with the others."""
        failures = []
        for step in steps:
            try:
                step()
            except InstrumentError as error:
                failures.append(error)
        if failures:
            first = failures[0]
            others = [f"`{e.command}`: {e.cause}" for e in failures if e.cause != first.cause]
            cause = "; also ".join([first.cause, *others])
            raise self._error(first.command, cause, type(first)) from first


class PassiveDriver(Driver):
    """A driver of a tuner, switch or prober: it drives no output, and borrows no setting."""

    def make_safe(self) -> None:
        """Sends nothing: a path is passive, and probes that may be under bias must not move."""

    def release(self) -> None:
        """Sends nothing: the instrument stays where it is."""


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    # The type is compared as well, since 1 == True.
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        raise ValueError(f"{option} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_range(option: str, value: object, low: float, high: float) -> None:
    """Raise ValueError, which names the `option`, unless `value` is from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{option} must be a number from {low:g} to {high:g}, not {value!r}")


def check_count(option: str, value: object, most: int | None = None) -> None:
    if type(value) is not int or not 1 <= value <= (most or value):
        span = f"1 to {most}" if most else "1"
        raise ValueError(f"{option} must be a whole number from {span}, not {value!r}")
