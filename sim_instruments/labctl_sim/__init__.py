"""Simulated instruments around one simulated wafer, reached through PyVISA."""

from labctl_sim.bench import DeviceTruth, SimulatedBench
from labctl_sim.faults import LINK_FAULTS, PHYSICAL_FAULTS, Fault
from labctl_sim.flaws import Flaws
from labctl_sim.protocol import Bench
from labctl_sim.setup import InstrumentSpec, Setup
from labctl_sim.twins import MODELS
from labctl_sim.wafer_map import Subsite, WaferMap

__all__ = [
    "LINK_FAULTS",
    "MODELS",
    "PHYSICAL_FAULTS",
    "Bench",
    "DeviceTruth",
    "Fault",
    "Flaws",
    "InstrumentSpec",
    "Setup",
    "SimulatedBench",
    "Subsite",
    "WaferMap",
]
