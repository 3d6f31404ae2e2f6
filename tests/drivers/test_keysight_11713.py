import pytest

from labctl_drivers import InstrumentError, Keysight11713, WrongInstrument
from transcript import Bus, accepted, refused

MODEL_B = ("*IDN?", "Agilent Technologies,11713B,MY12345678,1.0")


def read_back(first, second):
    return [("ROUT:CLOS? (@109)", first), ("ROUT:CLOS? (@110)", second)]


def test_open_is_the_vna_path():
    bus = Bus()
    switch = Keysight11713(bus.link, model="B")
    with bus.expect(
        MODEL_B,
        "*CLS",
        *accepted("ROUT:OPEN (@109)", "ROUT:OPEN (@110)"),
        *read_back("0", "0"),
        *accepted("ROUT:CLOS (@109)", "ROUT:CLOS (@110)"),
        *read_back("1", "1"),
    ):
        assert switch.connect() == MODEL_B[1]
        switch.route("vna", "vna")
        switch.route("noise_source", "receiver")
        switch.make_safe()
    assert bus.clock.now() == 0.1


def test_listen_only_model_is_never_read():
    bus = Bus()
    switch = Keysight11713(bus.link, model="A")
    with bus.expect("B9", "B9", "A0", "A0", "A9", "A9", "B0", "B0"):
        assert "not checked" in switch.connect()
        switch.route("vna", "receiver")
        switch.route("noise_source", "vna")


@pytest.mark.parametrize(
    ("inverted", "sent"),
    [("invert_input", ["A1", "A1", "B5", "B5"]), ("invert_output", ["B1", "B1", "A5", "A5"])],
)
def test_each_switch_can_be_inverted(inverted, sent):
    bus = Bus()
    switch = Keysight11713(bus.link, model="A", input=101, output=105, **{inverted: True})
    with bus.expect(*sent):
        switch.route("vna", "vna")


def test_switch_that_does_not_follow():
    bus = Bus()
    with (
        bus.expect(*accepted("ROUT:OPEN (@109)", "ROUT:CLOS (@110)"), *read_back("0", "0")),
        pytest.raises(InstrumentError, match=r"110\)`: the switch did not close"),
    ):
        Keysight11713(bus.link).route("vna", "receiver")


def test_refused_command():
    bus = Bus()
    with bus.expect(*refused("ROUT:OPEN (@201)")), pytest.raises(InstrumentError, match="-222"):
        Keysight11713(bus.link, input=201).route("vna", "vna")


def test_second_bank_needs_model_c():
    bus = Bus()
    with bus.expect(MODEL_B), pytest.raises(WrongInstrument):
        Keysight11713(bus.link, input=201).connect()


def test_unknown_path_is_not_guessed():
    with pytest.raises(ValueError, match="source must be"):
        Keysight11713(Bus().link).route("receiver", "vna")
