"""The one way in which a bench is made safe, at the start of a run and however it ends."""

import contextlib
from collections.abc import Callable
from functools import partial

from labctl.run.bias import ramp
from labctl.run.station import Station
from labctl.sequence.plan import Plan
from labctl_drivers import LinkError, driver_class
from labctl_drivers.roles import Smu


def make_safe(station: Station, plan: Plan) -> list[str]:
    """Ramp the bias down and switch everything off. Returns what could not be made safe."""
    problems: list[str] = []
    smus = station.smus
    down = [terminal.role for terminal in reversed(plan.order) if terminal.role in smus]
    for role in [*down, *(role for role in station.instruments if role not in smus)]:
        if role in smus:
            if problems and _holds_device_off(smus[role], role, plan):
                problems.append(f"{role} is left on, since its level holds the device off")
                continue
            # If the ramp fails, the step to zero below is what is left.
            _attempt(partial(ramp, smus[role], 0.0, plan.sequence.bias, station.clock))
        if error := _attempt(station.instruments[role].make_safe):
            problems.append(f"{role} may still be on: {error}")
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


def _holds_device_off(smu: Smu, role: str, plan: Plan) -> bool:
    """A depletion device conducts fully at zero, which is the worst while its drain is driven."""
    low, high = plan.limits(plan.terminals[1]).voltage
    with contextlib.suppress(Exception):
        state = smu.state()
        return role == plan.terminals[0].role and state.on and state.level * (high + low) < 0
    return False
