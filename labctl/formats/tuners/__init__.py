"""Tuner characterisation files of Maury and Focus."""

from labctl.formats.tuners.read import read_tuner

__all__ = ["read_tuner"]
