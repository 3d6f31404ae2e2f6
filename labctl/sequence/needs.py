"""Whether a bench can carry out a plan, judged without touching an instrument."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labctl import units
from labctl.devices.terminals import ROLES
from labctl.noise.tuner_table import TunerTable
from labctl.sequence.actions import Calibrate, Levels
from labctl.sequence.bench import Bench
from labctl.sequence.levels import compliance
from labctl.sequence.plan import Plan
from labctl_drivers import BeyondLimits, Link, SystemClock, driver_class
from labctl_drivers.roles import Quantity

# A chuck grows by about 1 µm per kelvin, and RF probes overtravel by 25 µm or more.
ALIGNMENT_HOLDS = 5.0  # K
REALIGNMENT_NOTICE = (
    f"after each change of temperature of more than {ALIGNMENT_HOLDS:g} K, the run waits for an "
    "operator to realign the wafer; if the station does that itself, set "
    "prober.compensates_temperature in the bench file"
)


def roles_used(plan: Plan, bench: Bench) -> list[str]:
    """The SMUs always, since they must be off when probes move; the RF path whenever S is read."""
    wanted = list(ROLES)
    wanted += ["vna", "switch", "tuner"] if plan.uses_vna else []
    wanted += ["switch"] if plan.uses_receiver and not plan.uses_vna else []
    wanted += ["receiver"] if plan.uses_receiver else []
    wanted += ["prober"] if plan.sequence.wafer or plan.sequence.chuck else []
    return [role for role in wanted if role in bench.roles]


def check_bench(plan: Plan, bench: Bench) -> None:
    needs = dict.fromkeys(map(plan.role, plan.terminals) if plan.sweeps else (), "bias")
    if plan.uses_vna:
        needs["vna"] = "S-parameters"
    if plan.uses_tuner:
        needs["tuner"] = "noise"
    if plan.uses_vna and any(isinstance(action, Calibrate) for action in plan.actions):
        needs["switch"] = "noise"
    if plan.uses_receiver:
        needs |= dict.fromkeys(("receiver", "noise_source", "room_temperature"), "noise")
        needs |= {} if plan.sequence.chuck else {"chuck_temperature": "noise"}
    for key, purpose in needs.items():
        if getattr(bench.file, key) is None:
            cause = f"missing, but {plan.document.name} needs it for {purpose}"
            raise bench.document.error((key,), cause)
    drivers = {role: unconnected(bench, role) for role in bench.roles}
    check_smu_limits(plan, bench, drivers)
    switch, tuner = bench.roles.get("switch"), bench.roles.get("tuner")
    if switch and tuner and tuner.address == switch.address:
        relays = {switch.options.get(side) for side in ("input", "output")}
        if relays & set(drivers["tuner"].channels):
            raise bench.document.error(("tuner", "states"), "a state uses a channel of the switch")
    if plan.uses_receiver:
        _check_noise_band(plan, bench, drivers["receiver"].frequency_range)


def notices(plan: Plan, bench: Bench) -> list[str]:
    """What the user should know before the run."""
    found = [*plan.doubts(), *bench.doubts()]
    if plan.uses_receiver and not plan.has_tuner and plan.settings.is_transistor:
        found.append("the bench has no tuner, so noise is measured only at 50 ohm, by the Y-factor")
    return found


def needs_realignment(plan: Plan, bench: Bench) -> bool:
    """Whether an automatic prober would land as it was taught at another temperature."""
    prober = bench.file.prober
    if not (plan.sequence.wafer and plan.sequence.chuck and prober):
        return False
    return driver_class(prober.driver).needs_address and not prober.compensates_temperature


def smu_settings(plan: Plan, bench: Bench, levels: Levels, i: int) -> tuple[Quantity, float, float]:
    """What the SMU of terminal `i` forces in a sweep, its compliance, and its largest level."""
    limits = plan.limits(plan.terminals[i])
    unit, reached = levels.units[i], levels.reached(i)
    limit, largest = compliance(unit, reached, limits), max(map(abs, reached))
    if unit == "A":
        return "current", limit, largest
    # Room for the drop in the cables, and for the contact check, as far as the limits allow.
    drop = bench.roles[plan.role(plan.terminals[i])].resistance * limits.current
    headroom = max(drop, plan.sequence.bias.ramp_step)
    return "voltage", limit, min(largest + headroom, max(map(abs, limits.voltage)))


def check_smu_limits(plan: Plan, bench: Bench, drivers: Mapping[str, Any]) -> None:
    """Changes nothing. A driver knows its own model and protections only once it is connected."""
    for levels in {id(sweep.levels): sweep.levels for sweep in plan.sweeps}.values():
        for i, terminal in enumerate(plan.terminals):
            try:  # a plug-in may have no such check
                if check := getattr(drivers.get(plan.role(terminal)), "check_limits", None):
                    check(*smu_settings(plan, bench, levels, i))
            except BeyondLimits as error:
                cause = f"the {plan.role(terminal)} cannot keep to this: {error}"
                raise plan.document.error(("limits", terminal.name), cause) from None


def _check_noise_band(plan: Plan, bench: Bench, receiver: tuple[float, float]) -> None:
    assert plan.sequence.noise is not None
    frequency = np.array(plan.sequence.noise.frequencies)
    if frequency[0] < receiver[0] or frequency[-1] > receiver[1]:
        cause = f"outside the receiver's band, {units.show_band(receiver)}"
        raise plan.document.error(("noise", "frequencies"), cause)
    first = next(a for a in plan.actions if isinstance(a, Calibrate) and a.what != "tuner")
    if not plan.has_tuner and (plan.sequence.noise.target or plan.sequence.noise.fit == "band"):
        cause = f"missing, but {plan.document.name} needs it for a target or a fit over the band"
        raise bench.document.error(("tuner",), cause)
    known = bench.data.path_loss or (plan.has_tuner and isinstance(bench.data.tuner, TunerTable))
    if not known and first.what != "path":
        cause = (
            "required, unless a '- calibrate: path' step comes first, or tuner_calibration gives "
            "the tuner's own S-parameters"
        )
        raise bench.document.error(("noise_source", "path_loss"), cause)
    bench.stated(frequency)  # raises for a table that is too short


def unconnected(bench: Bench, role: str) -> Any:
    """Making a driver sends nothing, but checks the values of its options."""
    binding = bench.roles[role]
    try:
        return binding.make_driver(Link(None, binding.address, SystemClock()))
    except ValueError as error:
        raise bench.document.error((role,), str(error)) from None
