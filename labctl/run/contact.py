"""Whether the probes are on a living device, judged before it is measured."""

import math

import numpy as np

from labctl.devices.terminals import CONTROL, OUTPUT
from labctl.run.bias import BiasControl, LimitExceeded
from labctl.run.search import find_current
from labctl.sequence.actions import Sweep
from labctl.sequence.plan import Plan

SHORT_TEST_VOLTAGE = 0.1  # far below where a junction conducts
TRIALS = 5


def check_contact(bias: BiasControl, plan: Plan, sweep: Sweep) -> str | None:
    """The fault found: `device_shorted`, `bad_contact` or None. The outputs must be on at zero."""
    levels, limits = sweep.levels, plan.limits(plan.terminals[CONTROL])
    least = plan.sequence.checks.contact_current
    try:
        if levels.units[CONTROL] == "V":
            test = math.copysign(
                min(SHORT_TEST_VOLTAGE, plan.sequence.bias.ramp_step),
                max(levels.reached(CONTROL), key=abs),
            )
            others = [0.0] * (len(levels.units) - 1)
            bias.apply((float(np.clip(test, *limits.voltage)), *others), sweep.settle)
            reading = bias.readings()[CONTROL]
            if "compliance" in reading.flags or abs(reading.current) > limits.current / 2:
                return "device_shorted"
        driven = [row for row in levels.rows if row[OUTPUT]]
        if not driven:  # a cold sweep, in which no current is due
            return None
        if levels.search:
            current, *others = min(driven, key=lambda row: abs(row[CONTROL]))
            find_current(bias, current, others, levels.search, levels.units[CONTROL], sweep.settle)
            due = min(least, abs(current) / 2)
            return None if abs(bias.readings()[OUTPUT].current) >= due else "bad_contact"
        # Only the sweep's own points, from the most nearly off until a current flows.
        driven.sort(key=lambda row: row[CONTROL] * math.copysign(1, row[OUTPUT]))
        for i in np.unique(np.linspace(0, len(driven) - 1, TRIALS).round().astype(int)):
            bias.apply(driven[i], sweep.settle)
            due = least if levels.units[OUTPUT] == "V" else min(least, abs(driven[i][OUTPUT]) / 2)
            if abs(bias.readings()[OUTPUT].current) >= due:
                return None
    except LimitExceeded:  # current flows, then; the sweep deals with the limit when it gets there
        bias.to_zero()
        return None
    return "bad_contact"
