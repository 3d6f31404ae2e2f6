"""Removing the pads and leads around a device from its S-parameters and its noise."""

from labctl.deembed.fixture import Fixture
from labctl.deembed.methods import METHODS, OPTIONAL_DUMMIES, default_method, prepare
from labctl.deembed.substrate import FIXTURE_ELEMENTS

__all__ = [
    "FIXTURE_ELEMENTS",
    "METHODS",
    "OPTIONAL_DUMMIES",
    "Fixture",
    "default_method",
    "prepare",
]
