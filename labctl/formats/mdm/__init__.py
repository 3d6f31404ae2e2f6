"""IC-CAP's measured data (MDM) files."""

from labctl.formats.mdm.read import read_mdm
from labctl.formats.mdm.write import mdm_shape, write_mdm

__all__ = ["mdm_shape", "read_mdm", "write_mdm"]
