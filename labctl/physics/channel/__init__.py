"""Noise of a MOSFET's channel, from its transport equations in one dimension."""

from labctl.physics.channel.simulation import load

__all__ = ["load"]
