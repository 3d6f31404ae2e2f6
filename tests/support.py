"""Where the tests find their data."""

import json
from pathlib import Path

import numpy as np
import pytest

from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import parameters_to_ca

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"


def shared(relative):
    """A third party's file, which the project may not hold."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def expected(case):
    return json.loads((REFERENCE / case / "expected.json").read_text())


def reference(case, name):
    """A reference file, read without labctl's own parser."""
    lines = (REFERENCE / case / f"{name}.s2p").read_text().splitlines()
    rows = [[float(x) for x in line.split()] for line in lines if line[0] not in "!#"]
    data = np.array([row for row in rows if len(row) == 9])
    noise = np.array([row for row in rows if len(row) == 5]).reshape(-1, 5)
    s = (data[:, 1::2] + 1j * data[:, 2::2]).reshape(-1, 2, 2).swapaxes(1, 2)
    gamma_opt = noise[:, 2] * np.exp(1j * np.radians(noise[:, 3]))
    ca = parameters_to_ca(10 ** (noise[:, 1] / 10), 50 * noise[:, 4], gamma_opt)
    return TwoPort(data[:, 0] * 1e9, s, noise[:, 0] * 1e9, ca)
