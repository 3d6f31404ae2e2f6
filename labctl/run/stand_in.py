"""The simulated device that stands in for a sequence's own in a rehearsal."""

import re
from typing import Any, NamedTuple

from labctl import units
from labctl.devices.terminals import CONTROL, OUTPUT
from labctl.sequence.bench import Bench
from labctl.sequence.plan import Plan

# The levels of gate and drain that each of the simulator's devices is made for, and the largest
# that it is still used for as it is.
_MADE_FOR = {"mosfet": ((1.8, 2.5), (1.5, 2.5)), "hemt": ((0.8, 1.5), (2.0, 4.0))}
_SILICON_VBE = 0.95, 1.15  # likewise; a base that is swept further is of another material
_LEAST_BREAKDOWN, _MARGIN = 2.5, 1.25
_PASSIVE = re.compile(r"pad|atten|passive|cable|filter", re.IGNORECASE)
_PAD_DB, _MOST_DB = 6.0, 60.0
_NAMES = {
    "mosfet": ("NMOS", "PMOS"),
    "hbt": ("NPN HBT", "PNP HBT"),
    "hemt": ("HEMT", "p-channel HEMT"),
}


class StandIn(NamedTuple):
    setup: dict[str, Any]  # fields of the simulator's `Setup`
    said: str


def stand_in(plan: Plan, bench: Bench, matched: bool = True) -> StandIn:
    """Of the sequence's kind and, if `matched`, its polarity, size and voltages."""
    kind, elements = plan.kind.simulated_as, dict(bench.file.simulation.elements)
    setup: dict[str, Any] = {"device": kind, "elements": elements}
    if not matched:
        return StandIn(setup, "")
    limits = [plan.limits(terminal) for terminal in plan.terminals]
    most = max((abs(volts) for own in limits for volts in own.voltage), default=0.0)
    setup["breakdown"] = breakdown = max(_LEAST_BREAKDOWN, _MARGIN * most)
    setup["third_terminal"] = any(terminal in plan.kind.auxiliary for terminal in plan.terminals)
    if kind not in _NAMES:
        return StandIn(setup, f"Simulated: {_two_port(plan, elements)}.")

    outputs = [x for sweep in plan.sweeps for x in sweep.levels.reached(OUTPUT)]
    sign = -1 if (max(outputs, key=abs, default=0.0) or sum(limits[OUTPUT].voltage)) < 0 else 1
    gate, drain = (
        [sign * x for s in plan.sweeps if s.levels.units[i] == "V" for x in s.levels.reached(i)]
        or [0.0]
        for i in (CONTROL, OUTPUT)
    )
    scale, shift, mode = [1.0, 1.0], 0.0, ""
    if kind == "hbt":
        searched = any(sweep.levels.search for sweep in plan.sweeps)
        lowest = min(gate) if searched else max(gate)  # a search may be given room to spare
        shift = max(gate) - _SILICON_VBE[0] if lowest > _SILICON_VBE[1] - 0.2 * searched else 0.0
    else:
        reach = -min(gate) if kind == "hemt" and min(gate) < 0 else max(gate), max(drain)
        scale = [
            x / own if x > top else 1.0
            for x, (own, top) in zip(reach, _MADE_FOR[kind], strict=True)
        ]
        if kind == "hemt":
            shift, mode = (
                (0.75 * scale[0], "enhancement ")
                if min(gate) >= 0 < max(gate)
                else (0.0, "depletion ")
            )
        elif max(gate) <= 0.05 and min(gate) < -0.6:
            scale[0] = max(1.0, (max(gate) - min(gate)) / 1.2)
            shift, mode = max(gate) - 1.8 * scale[0], "depletion "
    # Elements that the bench file states are those of the device as it is.
    size = {} if elements else plan.sequence.device.dimensions()
    setup |= {"polarity": sign, "voltage_scale": tuple(scale), "gate_shift": shift, "size": size}
    setup["power_tolerance"] = _MARGIN * (limits[OUTPUT].power or float("inf"))
    lengths = [
        f"{label} {units.show(size[n], 'm')}"
        for n, label in (("length", "L"), ("finger_width", "Wf"))
        if n in size
    ]
    lengths += [units.counted(int(size["fingers"]), "finger")] if "fingers" in size else []
    sizes = "the sizes of the wafer's map" if plan.sequence.wafer else ", ".join(lengths)
    what = f"{mode}{_NAMES[kind][sign < 0]}, {sizes or 'a usual size'}"
    return StandIn(
        setup, f"Simulated: {what}, which breaks down at {units.show(breakdown, 'V', 3)}."
    )


def _two_port(plan: Plan, elements: dict[str, float]) -> str:
    """A device whose name sounds passive is an attenuator. Adds to `elements` what makes it one."""
    from labctl_sim.circuit.amplifier import ELEMENTS

    if not plan.terminals and _PASSIVE.search(name := plan.sequence.device.name):
        stated = re.search(r"(\d+(?:\.\d+)?) ?db", name.lower())
        elements.setdefault("gain_db", -min(float(stated[1]), _MOST_DB) if stated else -_PAD_DB)
    own = ELEMENTS | elements
    if own["gain_db"] <= 0:
        return f"an attenuator of {-own['gain_db'] + 0:g} dB"
    gain, figure = own["gain_db"], own["nf_db"]
    return f"an amplifier with a gain of {gain:g} dB and a noise figure of {figure:g} dB"
