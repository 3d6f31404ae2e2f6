"""What tuners with numbered states, or with no known mechanics, have in common."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import count as counting

from labctl_drivers.driver import Driver
from labctl_drivers.errors import BeyondLimits
from labctl_drivers.roles import Position

_IRRATIONALS = tuple(math.sqrt(n) % 1 for n in (2, 7, 11, 13, 17, 19, 23))
MOST_AXES = 1 + len(_IRRATIONALS)


def check_states(states: Sequence[Hashable]) -> None:
    if len(states) < 2 or len(set(states)) < len(states):
        raise ValueError("states must list two or more different states, with home first")


def check_line(option: str, text: str) -> None:
    """For text that goes into a command, where a line break would start another."""
    if not (isinstance(text, str) and text.strip() and text.isascii() and text.isprintable()):
        raise ValueError(f"{option} must be one line of ASCII text, not {text!r}")


def check_request(count: int, frequency: Sequence[float]) -> None:
    if count < 1 or len(frequency) == 0 or not all(0 < f < math.inf for f in frequency):
        raise ValueError("tuner states need a count of at least 1 and positive frequencies")


def numbered(states: int, count: int, frequency: Sequence[float]) -> list[Position]:
    check_request(count, frequency)
    return [(n,) for n in range(min(count, states))]


def state_number(driver: Driver, position: Position, states: int) -> int:
    if len(position) != 1 or position[0] not in range(states):
        cause = f"position {position} is not one of the states 0 to {states - 1}"
        raise BeyondLimits(driver.name, driver.link.address, "", cause)
    return int(position[0])


def scattered(axes: int) -> Iterator[tuple[float, ...]]:
    """Points that fill a unit cube evenly. The first axis sets the phase."""
    for n in counting():
        # The quadratic term keeps equal steps from repeating one phase at some frequency.
        phase = n * (math.sqrt(5) - 1) / 2 + 0.08 * (n * n * math.sqrt(3) % 1)
        yield (phase % 1, *((0.5 + n * step) % 1 for step in _IRRATIONALS[: axes - 1]))
