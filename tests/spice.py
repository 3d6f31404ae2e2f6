"""Running ngspice."""

import os
import shutil
import subprocess

import numpy as np
import pytest

from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import cy_to_ca
from labctl.twoport.network import TwoPort

SWEEP = """
sp lin 40 1e9 40e9 1
wrdata sp.txt s_1_1 s_1_2 s_2_1 s_2_2 cy_1_1 cy_1_2 cy_2_1 cy_2_2
"""


def need_ngspice():
    if not shutil.which("ngspice"):
        (pytest.fail if "CI" in os.environ else pytest.skip)("ngspice is not installed")


def ngspice(folder, circuit, commands, floating=False):
    """What it prints. Any complaint fails the test.

    With nodes that are `floating` at DC, it may warn on its way to an operating point.
    """
    need_ngspice()
    deck = f"test\n{circuit}\n.control\nset numdgt=15\n{commands}\nquit\n.endc\n.end\n"
    (folder / "deck.cir").write_text(deck, encoding="utf-8")
    done = subprocess.run(
        ["ngspice", "-n", "-b", "deck.cir"], cwd=folder, check=True, capture_output=True, text=True
    )
    said = done.stdout + done.stderr
    complaints = ("error",) if floating else ("error", "warning", "singular", "gmin")
    assert not any(word in said.lower() for word in complaints), said
    return said


def sweep_table(folder):
    """The frequencies, S and CY that `SWEEP` has written."""
    table = np.loadtxt(folder / "sp.txt")
    s, cy = (table[:, 1::3] + 1j * table[:, 2::3]).reshape(-1, 2, 2, 2).swapaxes(0, 1)
    return table[:, 0], s, cy


def swept(folder):
    """The two-port that `SWEEP` has measured."""
    frequency, s, cy = sweep_table(folder)
    return TwoPort(frequency, s, frequency, cy_to_ca(cy, s_to_y(s)))
