"""IC-CAP's measured data (MDM) files."""

from labctl.formats.mdm.read import read_mdm

__all__ = ["read_mdm"]
