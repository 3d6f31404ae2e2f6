"""What the engine refuses, and what it leaves behind."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest

from devsim_support import needs_devsim
from engine_structures import NM, UM, bar, lines, mosfet
from labctl.errors import AnalysisError, InputError
from labctl.physics.device.engine import Solver, library
from labctl.physics.device.structure import Contact


def resistor():
    return bar(lines(0, 4, UM), 1e23, 0)


def with_contact(x, y):
    return {"contacts": (*mosfet().contacts, Contact("extra", x, y))}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": mosfet().x[::-1]}, "rising order"),
        ({"y": mosfet().y - NM}, "line at y = 0"),
        ({"donors": -mosfet().donors}, "donors"),
        ({"germanium": mosfet().germanium + 2}, "cannot exceed 1"),
        ({"width": 0}, "must be positive"),
        ({"ports": ("gate", "gate")}, "two different contacts"),
        (with_contact((200 * NM, 400 * NM), (10 * NM, 90 * NM)), "edge of the boundary"),
        (with_contact((0, 0), (-4 * NM, 10 * NM)), "both silicon and oxide"),
        (with_contact((0, 0), (0, 10 * NM)), "touches another"),
    ],
)
def test_an_impossible_structure_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        dataclasses.replace(mosfet(), **change)


def test_without_devsim_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "devsim", None)
    library.load.cache_clear()
    with pytest.raises(InputError, match=r"\.\[devsim\].*libopenblas-dev"):
        Solver(resistor())


@needs_devsim
def test_a_failed_bias_leaves_the_solver_usable():
    y = lines(0, 10, UM)
    with Solver(bar(y, 1e23 * (y > UM / 2), 1e23 * (y <= UM / 2))) as solver:
        with pytest.raises(AnalysisError, match="no bias"):
            solver.small_signal(1e9)
        before = solver.solve(0.5, 0).currents, solver.small_signal(1e9).cy
        with pytest.raises(AnalysisError, match="no convergence at -1000 V"):
            solver.solve(-1000, 0)
        np.testing.assert_allclose(solver.small_signal(1e9).cy, before[1])
        assert solver.solve(0.6, 0).currents[0] > before[0][0]


@needs_devsim
def test_closing_frees_the_device_and_no_other():
    devsim = library.load()
    before = devsim.get_device_list(), devsim.get_mesh_list()
    with Solver(resistor()) as outer:
        with Solver(resistor()) as inner:
            expected = inner.solve(0.1, 0).currents
        np.testing.assert_allclose(outer.solve(0.1, 0).currents, expected)
    assert (devsim.get_device_list(), devsim.get_mesh_list()) == before


@needs_devsim
def test_nothing_is_printed():
    script = (
        "from engine_structures import *\n"
        "from labctl.physics.device.engine import Solver\n"
        "with Solver(bar(lines(0, 4, UM), 1e23, 0)) as s: s.solve(1, 0); s.small_signal(1e9)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
