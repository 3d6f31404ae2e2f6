"""Drift-diffusion or energy balance on DEVSIM, and noise by the impedance-field method."""

from labctl.physics.device.engine.response import Response
from labctl.physics.device.engine.solver import Solver, State

__all__ = ["Response", "Solver", "State"]
