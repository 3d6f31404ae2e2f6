"""Drivers by the names that bench files use."""

from collections.abc import Mapping
from difflib import get_close_matches
from types import MappingProxyType

from labctl_drivers.driver import Driver
from labctl_drivers.focus_ituner import FocusITuner
from labctl_drivers.keithley_2400 import Keithley2400
from labctl_drivers.keithley_2600 import Keithley2600
from labctl_drivers.keysight_11713 import Keysight11713
from labctl_drivers.keysight_n8975a import KeysightN8975A
from labctl_drivers.keysight_pna import KeysightPna

DRIVERS: Mapping[str, type[Driver]] = MappingProxyType(
    {
        "keysight_pna": KeysightPna,
        "keithley_2400": Keithley2400,
        "keithley_2600": Keithley2600,
        "keysight_n8975a": KeysightN8975A,
        "focus_ituner": FocusITuner,
        "keysight_11713": Keysight11713,
    }
)


def driver_class(name: str) -> type[Driver]:
    """Raises ValueError for an unknown name, with the nearest known one."""
    if name in DRIVERS:
        return DRIVERS[name]
    near = get_close_matches(name, DRIVERS, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"there are {', '.join(DRIVERS)}"
    raise ValueError(f"no driver is called {name!r}; {hint}")
