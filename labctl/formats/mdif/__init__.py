"""MDIF files: the generalised form that ADS writes, and ACDATA and NDATA blocks."""

from labctl.formats.mdif.read import read_mdif
from labctl.formats.mdif.write import mdif_shape, write_mdif

__all__ = ["mdif_shape", "read_mdif", "write_mdif"]
