"""Finding the input level that gives a target output current."""

import math
from collections.abc import Sequence

from labctl.devices.terminals import CONTROL, OUTPUT, THIRD
from labctl.run.bias import BiasControl

TOLERANCE = 0.002
MAX_READINGS = 100  # beyond those that it takes to cross the range
# Before the target is bracketed, a step is at most this: a factor of 7 in an HBT's current.
VOLTAGE_STEP = 0.05
CURRENT_STEPS = 20


def find_current(
    bias: BiasControl,
    target: float,
    others: Sequence[float],
    within: tuple[float, float],
    unit: str,
    settle: float,
) -> bool:
    """Leaves the bias at the target, or as near as the range allows. True if it was reached.

    `others` are the levels of the output, and of a third terminal.

    Works on ln(I), which is straight for an HBT and bends downwards for a FET, so that a secant
    from below falls short of the target and does not overshoot it.
    """
    (off, on), output = within, others[0]
    largest = VOLTAGE_STEP / abs(on - off) if unit == "V" else 1 / CURRENT_STEPS
    # The last search's level is a safe start only if it succeeded, at no lower an output voltage.
    last, bias.found = bias.found, None
    start = last[CONTROL] if last and abs(output) <= abs(last[OUTPUT]) else off
    if last and tuple(last[THIRD:]) != tuple(others[1:]):  # which moves the threshold
        start = off
    x = (start - off) / (on - off)  # 0 is the off end, 1 the on end
    below = above = None
    previous: tuple[float, float] | None = None
    for _ in range(MAX_READINGS + math.ceil(1 / largest)):
        bias.apply((off + x * (on - off), *others), settle)
        at_input, at_output, *_ = bias.readings()
        error = math.log(max(abs(at_output.current), 1e-15) / abs(target))
        if abs(error) < TOLERANCE:
            bias.found = bias.levels
            return True
        if math.isnan(error) or (error < 0 and "compliance" in at_input.flags):
            return False
        below, above = (x, above) if error < 0 else (below, x)
        slope = (error - previous[1]) / (x - previous[0]) if previous else 0.0
        step = -error / slope if slope > 0 else math.copysign(largest, -error)
        following = min(max(x + min(max(step, -largest), largest), 0.0), 1.0)
        if below is not None and above is not None and not below < following < above:
            following = (below + above) / 2
        if following == x:
            return False
        previous, x = (x, error), following
    return False
