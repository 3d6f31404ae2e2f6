"""The user's own compact model, run in ngspice. See docs/methods/model-cards.md."""

from labctl.physics.spice.simulation import SpiceModel

__all__ = ["SpiceModel"]
