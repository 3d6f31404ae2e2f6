"""Touchstone two-port files: versions 1 and 2 are read, and version 1 is written."""

from labctl.formats.touchstone.read import read_touchstone
from labctl.formats.touchstone.write import write_touchstone

__all__ = ["read_touchstone", "write_touchstone"]
