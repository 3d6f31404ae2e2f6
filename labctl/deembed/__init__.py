"""Removing the pads and leads around a device from its S-parameters and its noise."""

from labctl.deembed.fixture import Fixture
from labctl.deembed.methods import METHODS, default_method, prepare

__all__ = ["METHODS", "Fixture", "default_method", "prepare"]
