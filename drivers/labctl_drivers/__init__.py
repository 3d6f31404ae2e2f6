"""Instrument drivers on PyVISA, behind one small protocol per role."""

from labctl_drivers.clock import SystemClock
from labctl_drivers.driver import Driver, Role
from labctl_drivers.errors import BeyondLimits, InstrumentError, InstrumentTimeout, WrongInstrument
from labctl_drivers.focus_ituner import FocusITuner
from labctl_drivers.keithley_2400 import Keithley2400
from labctl_drivers.keithley_2600 import Keithley2600
from labctl_drivers.keysight_11713 import Keysight11713
from labctl_drivers.keysight_n8975a import KeysightN8975A
from labctl_drivers.keysight_pna import KeysightPna
from labctl_drivers.link import Link
from labctl_drivers.registry import DRIVERS, driver_class
from labctl_drivers.roles import (
    Clock,
    DcReading,
    Instrument,
    Position,
    PowerReading,
    Quantity,
    Receiver,
    Smu,
    SourceState,
    Switch,
    Tuner,
    Vna,
    VnaSetup,
)

__all__ = [
    "DRIVERS",
    "BeyondLimits",
    "Clock",
    "DcReading",
    "Driver",
    "FocusITuner",
    "Instrument",
    "InstrumentError",
    "InstrumentTimeout",
    "Keithley2400",
    "Keithley2600",
    "Keysight11713",
    "KeysightN8975A",
    "KeysightPna",
    "Link",
    "Position",
    "PowerReading",
    "Quantity",
    "Receiver",
    "Role",
    "Smu",
    "SourceState",
    "Switch",
    "SystemClock",
    "Tuner",
    "Vna",
    "VnaSetup",
    "WrongInstrument",
    "driver_class",
]
