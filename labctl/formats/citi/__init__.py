"""CITI files: packages of arrays over one or more swept variables."""

from labctl.formats.citi.read import read_citi

__all__ = ["read_citi"]
