"""The one way in which a bench is made safe, at the start of a run and however it ends."""

import itertools
from collections.abc import Callable, Iterable
from functools import partial

from labctl.devices import terminals
from labctl.devices.terminals import ROLES
from labctl.run.bias import ramp
from labctl.run.station import Station
from labctl.sequence.plan import Plan
from labctl.sequence.schema import Bias
from labctl_drivers import LinkError, driver_class

INPUT, OUTPUT, THIRD = ROLES
WITH_OUTPUTS = (*ROLES, "vna", "receiver")
# Without a plan, the third SMU may be an amplifier's supply, which must go down before its gate.
_USUAL_ORDER = (INPUT, THIRD, OUTPUT)


def make_safe(station: Station, plan: Plan | None) -> list[str]:
    """Ramp the bias down and switch everything off. Returns what could not be made safe."""
    others = [role for role in station.instruments if role not in station.smus]
    return remove_bias(station, plan) + switch_off(station, others)


def remove_bias(station: Station, plan: Plan | None) -> list[str]:
    """Every SMU to zero, the output's first unless the plan has its own order, and then off."""
    own = [plan.role(terminal) for terminal in plan.order] if plan else []
    planned = iter(own)
    up = [next(planned) if role in own else role for role in _USUAL_ORDER]
    pace = plan.sequence.bias if plan else Bias()
    problems: dict[str, list[str]] = {}
    at_zero = []
    for role in (role for role in reversed(up) if role in station.smus):
        lost = [drain for drain, failures in problems.items() if failures]
        if any(_holds_device_off(station, plan, role, drain) for drain in lost):
            problems[role] = [f"{role} is left on, since its level holds the device off"]
        elif role in station.strangers or _attempt(
            partial(ramp, station.smus[role], 0.0, pace, station.clock)
        ):
            problems[role] = switch_off(station, [role])  # a step to zero is what is left
        else:
            at_zero.append(role)
    return [*itertools.chain(*problems.values()), *switch_off(station, at_zero)]


def switch_off(station: Station, roles: Iterable[str]) -> list[str]:
    """Switch outputs off without a ramp. Returns what may still be on.

    An instrument that is not the one meant is sent nothing.
    """
    problems = []
    for role in roles:
        if role not in station.strangers:
            if error := _attempt(station.instruments[role].make_safe):
                problems.append(f"{role} may still be on: {error}")
        elif role in WITH_OUTPUTS:
            problems.append(f"{role} may still be on: {station.strangers[role]}")
    return problems


def cannot_be_switched_off(station: Station) -> list[str]:
    """What stays on for want of a command, on every run of this bench."""
    drivers = (driver_class(station.bench.roles[role].driver) for role in station.instruments)
    return [driver.leaves_on for driver in drivers if driver.leaves_on]


def _attempt(action: Callable[[], object]) -> Exception | None:
    """Twice, unless the link is at fault, in which case it has been retried already."""
    for last in (False, True):
        try:
            action()
        except Exception as error:
            if last or isinstance(error, LinkError):
                return error
        else:
            break
    return None


def _holds_device_off(station: Station, plan: Plan | None, role: str, lost: str) -> bool:
    """Whether the level of the gate or the body opposes that of a drain which is out of reach.

    A depletion device conducts fully at zero, which is the worst while its drain is driven.
    """
    is_transistor = plan is not None and plan.settings.is_transistor
    if role == OUTPUT or lost == INPUT or (lost == THIRD and is_transistor):
        return False
    drain = station.possible_levels(lost)
    if drain is None:  # as an earlier run left it; with no plan, the usual n-channel device's
        sweeps = plan.sweeps if plan and is_transistor else []
        swept = {level for sweep in sweeps for level in sweep.levels.reached(terminals.OUTPUT)}
        drain = swept or {1.0}
    if lost == THIRD:  # a negative level there is a body's
        drain = {level for level in drain if level > 0}
    if role not in station.strangers:
        _attempt(station.smus[role].state)
    gate = station.possible_levels(role) or ()
    return any(level * output < 0 for level in gate for output in drain)
