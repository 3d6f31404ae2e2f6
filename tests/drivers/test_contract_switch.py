"""What holds for every switch, against its twin."""

from itertools import product

import pytest

from labctl_drivers import LinkError, Switch, drivers_for
from labctl_sim.circuit.tuner import preset
from twin_rig import GPIB, rigged

CASES = {
    "11713A": ("keysight_11713", GPIB, {"model": "A"}),
    "11713B": ("keysight_11713", GPIB, {"model": "B", "invert_input": True}),
    "11713C": ("keysight_11713", GPIB, {"input": 201, "output": 105, "invert_output": True}),
}
ROUTES = list(product(("vna", "noise_source"), ("vna", "receiver")))


@pytest.fixture(params=CASES)
def rig(request):
    with rigged({"switch": CASES[request.param]}) as rig:
        yield rig


def routed(rig):
    station = rig.station
    return (
        "noise_source" if station.on_noise_source else "vna",
        "receiver" if station.on_receiver else "vna",
    )


def test_every_switch_is_covered():
    assert {name for name, *_ in CASES.values()} == set(drivers_for("switch"))


def test_any_route_follows_any_other_and_stays(rig):
    switch = rig.driver("switch")
    assert isinstance(switch, Switch)
    for first, second in product(ROUTES, ROUTES):
        switch.route(*first)
        switch.route(*second)
        for quiet in (switch.connect, switch.recover, switch.make_safe, switch.release):
            quiet()
        assert routed(rig) == second
        assert switch.errors() == []


@pytest.mark.parametrize("delivered", [False, True])
def test_route_can_be_set_again_after_a_failure_at_any_command(rig, delivered):
    switch = rig.driver("switch")
    switch.route(*ROUTES[-1])
    for nth in range(len(rig.sent)):
        switch.route(*ROUTES[0])
        rig.fail(nth, delivered)
        with pytest.raises(LinkError):
            switch.route(*ROUTES[-1])
        switch.recover()
        switch.route(*ROUTES[-1])
        assert routed(rig) == ROUTES[-1]


def test_route_is_set_despite_a_lost_write(rig):
    switch = rig.driver("switch")
    switch.route(*ROUTES[-1])
    for nth in range(len(rig.sent)):
        switch.route(*ROUTES[0])
        rig.despite_a_lost_write(nth, switch, switch.route, *ROUTES[-1])
        assert routed(rig) == ROUTES[-1]


@pytest.mark.parametrize("model", ["A", "C"])
def test_switch_and_tuner_share_one_11713(model):
    instruments = {
        "tuner": ("switched_tuner", GPIB, {"model": model, "states": [[101], [102], [103]]}),
        "switch": ("keysight_11713", GPIB, {"model": model}),
    }
    with rigged(instruments) as rig:
        tuner, switch = rig.driver("tuner"), rig.driver("switch")
        for route, state in product(ROUTES, range(3)):
            before = rig.station.tuner_position()
            switch.route(*route)
            assert rig.station.tuner_position() == before
            tuner.move((state,))
            assert (routed(rig), rig.station.tuner_position()) == (route, preset(state))


def test_switch_and_tuner_cannot_share_a_channel():
    instruments = {
        "tuner": ("switched_tuner", GPIB, {"states": [[], [109]]}),
        "switch": ("keysight_11713", GPIB, {}),
    }
    with pytest.raises(ValueError, match="both use channel 109"), rigged(instruments):
        pass
