"""What holds for every tuner, against its twin."""

import numpy as np
import pytest

from labctl_drivers import BeyondLimits, InstrumentError, LinkError, Tuner, drivers_for
from labctl_sim.circuit.frontend import FrontEnd
from labctl_sim.circuit.tuner import HOME, preset
from labctl_sim.setup import Setup
from twin_rig import GPIB, SOCKET, rigged

SWITCHED = {"states": [[101 + bit for bit in range(4) if n >> bit & 1] for n in range(1, 13)]}
NAMES = {"states": [f"s{n}" for n in range(12)]}
MTUNE = {"serial": "1", "characterisation": "1.tunx", "tuning_frequency": 0.8e9}
MOTORS = {
    "axes": [[0, 4000], [0, 2500]],
    "home": [0, 3000],
    "move": ["X {axis1}", "Y {axis2}", "GO"],
    "setup": ["REMOTE"],
    "terminator": "CR",
    "acknowledgement": "OK",
    "done_query": "DONE?",
    "done_reply": "1",
    "position_query": "XY?",
    "position_reply": "X{axis1} Y{axis2}",
}
READ_BACK = {
    "iTuner": ("focus_ituner", SOCKET, {}),
    "MTune": ("maury_mtune", SOCKET, MTUNE),
    "11713C": ("switched_tuner", GPIB, SWITCHED),
    "custom axes": ("custom_tuner", SOCKET, MOTORS),
}
ON_A_BUS = READ_BACK | {
    "11713A": ("switched_tuner", GPIB, SWITCHED | {"model": "A"}),
    "custom states": ("custom_tuner", GPIB, NAMES | {"move": ["SET {state}"], "wait": 0.2}),
}
CASES = ON_A_BUS | {"operator": ("operator_tuner", "", NAMES)}
BAND = [2e9, 18e9]


@pytest.fixture
def rig(case):
    with rigged({"tuner": CASES[case]}) as rig:
        yield rig


@pytest.fixture
def tuner(rig):
    tuner = rig.driver("tuner")
    tuner.connect()
    tuner.initialize()
    return tuner


def visit(rig, tuner, position):
    """Where the tuner really is at the moment that `move` returns."""
    tuner.move(position)
    return rig.station.tuner_position()


def conditioning(positions, frequency):
    """The least singular value of the four-parameter fit's design, at its worst frequency."""
    front = FrontEnd(Setup())
    gamma = np.array([front.source(frequency, at).s[:, 1, 1] for at in positions]).T
    design = np.stack([np.ones(gamma.shape), abs(gamma) ** 2, gamma.real, gamma.imag], -1)
    return np.linalg.svd(design, compute_uv=False).min()


def test_every_tuner_is_covered():
    assert {name for name, *_ in CASES.values()} == set(drivers_for("tuner"))


@pytest.mark.parametrize("case", CASES)
def test_only_initialize_and_move_change_the_state(rig, tuner):
    there = visit(rig, tuner, tuner.candidates(2, BAND)[1])
    fresh = rig.driver("tuner")
    assert isinstance(fresh, Tuner) and fresh.connect()
    for quiet in (fresh.recover, fresh.make_safe, fresh.release):
        quiet()
    assert fresh.errors() == []
    rig.bench.clock.sleep(100)
    assert rig.station.tuner_position() == there != HOME
    fresh.initialize()
    assert rig.station.tuner_position() == HOME


@pytest.mark.parametrize("case", CASES)
def test_states_are_distinct_and_repeat_in_any_order(rig, tuner):
    states = tuner.candidates(16, BAND)
    assert states[0] == tuner.home and 12 <= len(states) <= 16
    assert tuner.candidates(5, BAND) == states[:5]
    assert all(type(n) is int and len(s) == len(tuner.home) for s in states for n in s)
    reached = [visit(rig, tuner, state) for state in states]
    assert reached[0] == HOME and len(set(reached)) == len(states)
    assert [visit(rig, tuner, state) for state in states[::-1]] == reached[::-1]
    assert tuner.errors() == []


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("band", [(0.8e9, 1.6e9), (2e9, 18e9)])
def test_states_determine_four_noise_parameters(rig, tuner, band):
    reached = [visit(rig, tuner, state) for state in tuner.candidates(16, band)]
    assert conditioning(reached, np.linspace(*band, 17)) > 0.1


def test_eight_numbered_states_do_so_at_any_frequency():
    assert conditioning(map(preset, range(8)), np.arange(8, 181) * 1e8) > 0.2


@pytest.mark.parametrize("case", CASES)
def test_impossible_requests_send_nothing(rig, tuner):
    rig.sent.clear()
    for position in [(-1,) * len(tuner.home), (10**6,) * len(tuner.home), (*tuner.home, 0)]:
        with pytest.raises(BeyondLimits):
            tuner.move(position)
    with pytest.raises(ValueError, match="count"):
        tuner.candidates(0, BAND)
    assert rig.sent == []


@pytest.mark.parametrize("case", READ_BACK)
def test_stuck_tuner_is_an_error_not_to_be_retried(rig, tuner):
    rig.station.tuner_stuck = True
    with pytest.raises(InstrumentError) as caught:
        tuner.move(tuner.candidates(2, BAND)[1])
    assert not isinstance(caught.value, LinkError)
    assert rig.station.tuner_position() == HOME


@pytest.mark.parametrize("case", ON_A_BUS)
@pytest.mark.parametrize("delivered", [False, True])
def test_move_can_be_made_again_after_a_failure_at_any_command(rig, tuner, delivered):
    state = tuner.candidates(3, BAND)[2]
    there = visit(rig, tuner, state)
    tuner.move(tuner.home)
    rig.sent.clear()
    tuner.move(state)
    for nth in range(len(rig.sent)):
        tuner.move(tuner.home)
        rig.fail(nth, delivered)
        with pytest.raises(LinkError):
            tuner.move(state)
        tuner.recover()
        assert visit(rig, tuner, state) == there


# A custom tuner that never answers cannot tell, as the manual says.
@pytest.mark.parametrize("case", [case for case in ON_A_BUS if case != "custom states"])
def test_move_arrives_despite_a_lost_write(rig, tuner):
    state = tuner.candidates(3, BAND)[2]
    there = visit(rig, tuner, state)
    tuner.move(tuner.home)
    rig.sent.clear()
    tuner.move(state)
    for nth in range(len(rig.sent)):
        tuner.move(tuner.home)
        rig.despite_a_lost_write(nth, tuner, tuner.move, state)
        assert rig.station.tuner_position() == there
