"""The operating point of two source-measure units and whatever lies between the probes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from scipy.optimize import brentq

Quantity = Literal["voltage", "current"]
Load = Callable[[float, float], tuple[float, float]]  # tip voltages to currents into the tips

LEAKAGE = 1e-12  # siemens from each tip to ground, which also defines a floating node


@dataclass(frozen=True)
class Source:
    """An output that is on."""

    quantity: Quantity
    level: float
    limit: float  # on the other quantity
    resistance: float = 0.0  # between the point that it senses and the probe tip


@dataclass(frozen=True)
class Terminal:
    tip_voltage: float = 0.0
    voltage: float = 0.0  # where the unit senses it
    current: float = 0.0
    compliance: bool = False


def operating_point(
    load: Load, first: Source | None, second: Source | None
) -> tuple[Terminal, Terminal]:
    """Nested searches on rising curves: these cannot diverge at compliance, as Newton's can."""
    if first is None and second is None:
        return Terminal(), Terminal()

    def output(v1: float) -> Terminal:
        return settle(second, lambda v2: load(v1, v2)[1])

    terminal = settle(first, lambda v1: load(v1, output(v1).tip_voltage)[0])
    return terminal, output(terminal.tip_voltage)


def settle(source: Source | None, load: Callable[[float], float]) -> Terminal:
    """Where one source meets a load whose current rises with its voltage. None is an open."""

    def draw(v: float) -> float:
        return load(v) + LEAKAGE * v

    if source is None:
        return Terminal(_root(draw))
    r = source.resistance

    def at_voltage(voltage: float, compliance: bool) -> Terminal:
        tip = _root(lambda v: v + r * draw(v) - voltage) if r else voltage
        return Terminal(tip, voltage, draw(tip), compliance)

    def at_current(current: float, compliance: bool) -> Terminal:
        tip = _root(lambda v: draw(v) - current)
        return Terminal(tip, tip + r * current, current, compliance)

    if source.quantity == "voltage":
        free = at_voltage(source.level, False)
        if abs(free.current) <= source.limit:
            return free
        return at_current(math.copysign(source.limit, free.current), True)
    for sign in (1, -1):
        limited = at_voltage(sign * source.limit, True)
        if sign * source.level > sign * limited.current:
            return limited
    return at_current(source.level, False)


def _root(rising: Callable[[float], float]) -> float:
    start = rising(0.0)
    if start == 0:
        return 0.0
    near, far = 0.0, -math.copysign(2.0, start)
    while rising(far) * start > 0:
        near, far = far, 4 * far
    return brentq(rising, near, far, xtol=1e-15, maxiter=500)
