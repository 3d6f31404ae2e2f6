"""A device's biased terminals, by what each does."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import NamedTuple

# The places of the terminals, in `Kind.every_terminal` and in each row of a transistor's levels.
CONTROL, OUTPUT, THIRD = 0, 1, 2
ROLES = ("input_smu", "output_smu", "third_smu")  # the SMU of the bench that drives each
_COLD_VDS = 0.055  # 50 mV, with room for its reading


def is_cold(bias: Mapping[str, float]) -> bool:
    """Whether a FET has no voltage along its channel."""
    return bool(abs(bias.get("vds", nan)) <= _COLD_VDS)


class Terminal(NamedTuple):
    """A terminal's name in sequences, and those of its bias in results."""

    name: str
    voltage: str
    current: str


class Terminals(NamedTuple):
    """The voltage or current of the control terminal sets the current of the output terminal."""

    control: Terminal
    output: Terminal


class Kind:
    """A kind of device, as far as it takes to bias one. `DeviceKind` adds a circuit."""

    name: str  # in sequences and after --device
    title: str  # in reports
    terminals: Terminals
    auxiliary: Sequence[Terminal] = ()  # at most one, which a sequence may bias with a third SMU
    across: str  # the name of the voltage from the control terminal to the output one
    simulated_as: str  # the simulator's device that stands in for it in a dry run
    off_at_zero = False  # whether it is surely off with 0 V on its control terminal
    on_at_zero = False  # whether it may conduct fully there, as a depletion device does
    is_bipolar = False  # whether its DC curves are shown as a Gummel plot

    @property
    def every_terminal(self) -> tuple[Terminal, ...]:
        return *self.terminals, *self.auxiliary
