"""Microscopic noise simulation: where inside the transistor the noise is made."""
