"""Drivers of other packages, which name them in the entry-point group `labctl.drivers`."""

import sys
from functools import cache
from typing import get_args

from labctl_drivers.driver import Driver, Role
from labctl_drivers.transport import explain

GROUP = "labctl.drivers"


def plugins() -> dict[str, type[Driver] | str]:
    """By name, the class or why it cannot be used. Only importing one tells its role."""
    return dict(_load_all(tuple(sys.path)))


@cache
def _load_all(_path: tuple[str, ...]) -> dict[str, type[Driver] | str]:
    from importlib.metadata import entry_points  # slow to import

    try:
        entries = entry_points(group=GROUP)
    except Exception as error:  # any installed package's metadata may be malformed
        return {GROUP: f"the installed packages cannot be listed: {explain(error)}"}
    found: dict[str, type[Driver] | str] = {}
    for entry in entries:
        if entry.name in found:  # which of them won would depend on the order of installation
            found[entry.name] = "more than one package offers a driver of this name"
            continue
        try:
            found[entry.name] = _checked(entry.load())
        except (Exception, SystemExit) as error:
            found[entry.name] = f"{entry.value} cannot be loaded: {explain(error)}"
    return found


def _checked(driver: object) -> type[Driver]:
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise TypeError("it is no subclass of labctl_drivers.Driver")
    required = ("name", "role", "unconfirmed", "connect", "make_safe", "release")
    if missing := [attribute for attribute in required if not hasattr(driver, attribute)]:
        raise TypeError(f"it lacks {', '.join(missing)}")
    if driver.role not in get_args(Role):
        raise TypeError(f"its role must be one of {', '.join(get_args(Role))}")
    return driver
