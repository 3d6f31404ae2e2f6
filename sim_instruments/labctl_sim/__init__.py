"""Simulated instruments around one simulated wafer, reached through PyVISA."""

from labctl_sim.bench import DeviceTruth, SimulatedBench
from labctl_sim.setup import InstrumentSpec, Setup
from labctl_sim.twins import MODELS

__all__ = ["MODELS", "DeviceTruth", "InstrumentSpec", "Setup", "SimulatedBench"]
