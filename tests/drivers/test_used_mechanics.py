"""Each tuner, switch and prober on a twin that was left used, or is not the preset kind of unit."""

from contextlib import closing, contextmanager

import pytest

from labctl_drivers import (
    FocusITuner,
    InstrumentError,
    InstrumentTimeout,
    Keysight11713,
    Link,
    Site,
    SwitchedTuner,
    Velox,
    WrongInstrument,
    driver_class,
)
from labctl_sim import Fault, Subsite, WaferMap
from labctl_sim.circuit.tuner import HOME, STEP, preset
from labctl_sim.remote import RemoteBench
from labctl_sim.server import Server
from transcript import Bus
from twin_rig import GPIB, SOCKET, rigged

SEEDS = range(12)
BAND = [2e9, 18e9]
WAFER = WaferMap([(0, 0), (2, -1)], {0: Subsite("device"), 1: Subsite("open")})
STATES = {"states": [[101], [102], [103]]}
NAMED = {"states": ["a", "b", "c"], "move": ["SET {state}"]}
TUNERS = {
    "iTuner": ("focus_ituner", SOCKET, {}),
    "MTune": (
        "maury_mtune",
        SOCKET,
        {"serial": "1", "characterisation": "1.tunx", "tuning_frequency": 2e9},
    ),
    "11713A": ("switched_tuner", GPIB, STATES | {"model": "A"}),
    "11713C": ("switched_tuner", GPIB, STATES),
    "custom, timed": ("custom_tuner", GPIB, NAMED | {"wait": 2}),
    "custom, read back": (
        "custom_tuner",
        GPIB,
        NAMED | {"wait": 2, "position_query": "AT?", "position_reply": "{state}"},
    ),
}


@contextmanager
def alone(driver, model, address, **manner):
    """A driver that is told nothing of the manner of its twin."""
    with rigged({driver.role: (model, address, manner)}, wafer=WAFER) as rig:
        yield rig, driver(Link(rig, address, rig.bench.clock))


def twin_of(rig):
    return next(iter(rig.bench.ports.values())).twin


@pytest.mark.parametrize("case", TUNERS)
def test_tuner_gets_home_and_stays_there_however_it_was_left(case):
    found = set()
    for seed in SEEDS:
        with rigged({"tuner": TUNERS[case]}, left_over=seed) as rig:
            found.add(rig.station.tuner_position())
            tuner = rig.driver("tuner")
            tuner.connect()
            tuner.check_ready()
            tuner.initialize()
            assert rig.station.tuner_position() == HOME, seed
            rig.bench.clock.sleep(100)
            assert rig.station.tuner_position() == HOME, seed
            tuner.move(tuner.candidates(2, BAND)[1])
            assert rig.station.tuner_position() != HOME, seed
    assert len(found) > 1


@pytest.mark.parametrize(("firmware", "step"), [("1.19", 12.7e-6), ("ProTuner4_UNI_V55", 25.4e-6)])
def test_either_focus_firmware_is_accepted_and_moves_by_its_own_steps(firmware, step):
    with alone(FocusITuner, "focus_ituner", SOCKET, firmware=firmware) as (rig, tuner):
        assert tuner.connect() == "Focus Microwaves,CCMT-1808,0"
        tuner.initialize()
        tuner.move((1000, 0, 0))
        assert rig.station.tuner_position()[0] * STEP == pytest.approx(1000 * step)
        carriage = max(state[0] for state in tuner.candidates(64, [3e9]))
        assert carriage * step == pytest.approx(0.05, rel=0.05)  # half a wavelength


def test_focus_that_was_not_homed_says_so_and_not_where_it_counts_from():
    seen = set()
    for seed in SEEDS:
        with rigged({"tuner": TUNERS["iTuner"]}, left_over=seed) as rig:
            tuner = rig.driver("tuner")
            tuner.connect()
            position = tuner.status()["position"]
            assert not position.startswith("(0, 0, 0)")
            seen.add(position.rpartition(", ")[2])
    assert seen == {"at rest", "moving", "not homed"}


@pytest.mark.parametrize("address", [GPIB, SOCKET])
def test_11713_without_an_error_query_switches_with_no_wait(address):
    with alone(Keysight11713, "keysight_11713", address, error_query=False) as (rig, switch):
        switch.connect()
        switch.check_ready()
        for _ in range(5):
            switch.route("noise_source", "receiver")
            assert rig.station.on_noise_source and rig.station.on_receiver
            switch.route("vna", "vna")
        assert rig.bench.clock.now() < 1  # a timeout is 5 s


def test_switched_tuner_without_an_error_query_switches_with_no_wait():
    with rigged({"tuner": ("switched_tuner", GPIB, STATES | {"error_query": False})}) as rig:
        tuner = SwitchedTuner(Link(rig, GPIB, rig.bench.clock), **STATES)
        tuner.connect()
        for state in (1, 2, 0):
            tuner.move((state,))
            assert rig.station.tuner_position() == preset(state)
        assert rig.bench.clock.now() < 1


def test_11713_is_asked_for_its_errors_in_vain_only_once():
    with alone(Keysight11713, "keysight_11713", GPIB, error_query=False) as (rig, switch):
        assert switch.errors() == []
        switch.recover()
        assert switch.errors() == []
        assert rig.sent.count("SYST:ERR?") == 1


def test_silent_11713_is_not_taken_for_one_without_an_error_query():
    with alone(Keysight11713, "keysight_11713", GPIB) as (rig, switch):
        rig.bench.inject(Fault("silent", "switch"))
        with pytest.raises(InstrumentTimeout):
            switch.errors()


@pytest.mark.parametrize("address", [GPIB, SOCKET])
@pytest.mark.parametrize("manner", [{"slow": True}, {"newline": False}], ids=["slow", "no newline"])
def test_velox_may_take_the_vendors_times_and_leave_out_the_newline(address, manner):
    with alone(Velox, "velox", address, **manner) as (rig, prober):
        prober.connect()
        prober.set_temperature(358.15)
        rig.bench.clock.sleep(3600)
        assert prober.temperature() == pytest.approx(358.15)
        prober.step(Site(2, -1, 1))
        assert rig.station.site == (2, -1, 1)
        assert sum("ReadMapPosition2" in command for command in rig.sent) == 1


def test_velox_reply_without_a_newline_is_not_waited_out():
    with alone(Velox, "velox", SOCKET, newline=False) as (rig, prober):
        prober.connect()
        prober.temperature()
        assert rig.bench.clock.now() < 1  # the query is allowed 60 s


def test_velox_reply_without_a_newline_is_read_from_a_real_socket():
    with (
        rigged({"prober": ("velox", SOCKET, {"newline": False})}) as rig,
        Server(rig.bench).start() as server,
        RemoteBench(server.control) as remote,
        closing(Link(remote.resource_manager(), remote.addresses["prober"], remote.clock)) as link,
    ):
        assert Velox(link).temperature() == pytest.approx(rig.station.chuck.temperature())


@pytest.mark.parametrize("model", ["velox", "sentio"])
def test_chuck_in_standby_is_woken_for_a_temperature(model):
    with rigged({"prober": (model, GPIB)}) as rig:
        twin_of(rig).in_standby = True
        prober = rig.driver("prober")
        prober.set_temperature(358.15)
        rig.bench.clock.sleep(3600)
        assert rig.station.chuck.temperature() == pytest.approx(358.15)


@pytest.mark.parametrize("address", [GPIB, SOCKET])
@pytest.mark.parametrize("model", ["velox", "sentio"])
def test_prober_gets_to_its_site_however_it_was_left_or_names_what_it_lacks(model, address):
    found = set()
    for seed in SEEDS:
        with rigged({"prober": (model, address)}, wafer=WAFER, left_over=seed) as rig:
            found.add((rig.station.site, rig.station.in_contact))
            prober = rig.driver("prober")
            prober.connect()
            prober.status()
            if obstacles := twin_of(rig).obstacles:
                with pytest.raises(InstrumentError, match=obstacles[0]):
                    prober.check_ready()
                continue
            prober.check_ready()
            prober.step(Site(2, -1, 0))
            assert (rig.station.site, rig.station.in_contact) == ((2, -1, 0), False)
            assert rig.bench.damage() == []
    assert len(found) > 3


@pytest.mark.parametrize(
    ("name", "options", "then"),
    [
        ("keysight_11713", {}, ["*CLS"]),
        ("switched_tuner", STATES, ["*CLS"]),
        (
            "custom_tuner",
            NAMED | {"wait": 1, "identity_query": "*IDN?", "identity_reply": "NP5"},
            [],
        ),
        ("velox", {}, []),
        ("sentio", {}, ["*RCS 1"]),
    ],
)
def test_only_the_identity_that_the_user_names_is_accepted(name, options, then):
    bus, identity = Bus(), "Acme,Model 12,345,1.0"
    driver = driver_class(name)(bus.link, **options)
    driver.accepted_identity = "model 13"
    with bus.expect(("*IDN?", identity)), pytest.raises(WrongInstrument, match="Model 12"):
        driver.connect()
    driver.accepted_identity = "model 12"
    with bus.expect(("*IDN?", identity), *then):
        assert driver.connect() == identity
