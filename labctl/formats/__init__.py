"""Other tools' files, to and from labctl's own records."""

from labctl.formats.imported import Imported
from labctl.formats.reader import read_measurements

__all__ = ["Imported", "read_measurements"]
