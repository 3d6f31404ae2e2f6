"""Tables of text: source-pull measurements in, results out."""

from labctl.formats.table.source_pull import read_source_pull
from labctl.formats.table.writer import CsvWriter

__all__ = ["CsvWriter", "read_source_pull"]
