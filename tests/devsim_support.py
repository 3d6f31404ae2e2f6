"""Tests that need DEVSIM skip where it is absent, except in CI, where they must run."""

import os

import pytest

from labctl.errors import InputError
from labctl.physics.device.engine.library import load


def _absence():
    try:
        load()
    except InputError as error:
        return str(error)
    return ""


_REASON = _absence()

needs_devsim = pytest.mark.skipif(bool(_REASON) and "CI" not in os.environ, reason=_REASON)
