import pytest

from labctl_drivers import InstrumentError, InstrumentTimeout, Link, LinkError, Task
from transcript import CLEAR, Bus, VirtualClock


def test_opens_on_first_use_and_again_after_closing():
    bus = Bus()
    bus.link.close()
    assert (bus.opened, bus.closed) == (0, 0)
    with bus.expect("A", "B", "C"):
        bus.link.write("A")
        bus.link.write("B")
        bus.link.close()
        bus.link.write("C")
    assert (bus.opened, bus.closed) == (2, 1)


def test_failure_to_open_names_the_address():
    class NoLibrary:
        def open_resource(self, address):
            raise ValueError("Please install linux-gpib")

    with pytest.raises(LinkError, match=r"GPIB0::9::INSTR: cannot be opened: .*linux-gpib"):
        Link(NoLibrary(), "GPIB0::9::INSTR", VirtualClock()).write("A")


def test_timeout_names_instrument_address_command_and_cause():
    bus = Bus()
    bus.link.describe("Meter", "\n", "\n")
    with bus.expect("A?"), pytest.raises(InstrumentTimeout) as caught:
        bus.link.query("A?", timeout=12)
    assert str(caught.value) == "Meter at GPIB0::7::INSTR, command `A?`: no answer within 12 s"
    assert bus.timeouts["A?"] == 12


def test_dropped_connection_is_reopened():
    bus = Bus()
    with bus.expect(("A", ConnectionResetError("reset by peer")), CLEAR, "B"):
        with pytest.raises(LinkError, match="reset by peer"):
            bus.link.write("A")
        bus.link.write("B")
    assert bus.opened == 2


def test_reply_to_an_interrupted_query_is_not_taken_for_the_next():
    def interrupt(text):
        raise KeyboardInterrupt

    bus = Bus()
    with bus.expect(("A?", b"first\nrest\n"), CLEAR, ("B?", "b")):
        with pytest.raises(KeyboardInterrupt):
            bus.link.query("A?", until=interrupt)
        assert bus.link.query("B?") == "b"


def test_interface_without_device_clear_still_works():
    bus = Bus()
    bus.link.abandon()
    with bus.expect((CLEAR, NotImplementedError()), ("B?", "b")):
        assert bus.link.query("B?") == "b"


def test_endless_reply_is_given_up():
    bus = Bus()
    with bus.expect(("A?", b"x\n" * 100)), pytest.raises(LinkError, match="does not end"):
        bus.link.query("A?", until=lambda text: False)


def test_block_may_contain_line_feeds():
    bus = Bus()
    with bus.expect(("A?", b"#14\n\x80\n\n\n"), ("B?", "b")):
        assert bus.link.query_block("A?") == b"\n\x80\n\n"
        assert bus.link.query("B?") == "b"


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"1.0,2.0\n", "expected a binary block"),
        (b"#0abcd\n", "expected a binary block"),
        (b"#2xxab\n", "expected a binary block"),
        (b"#18abcd\n", "no answer"),
        (b"#12abcd\n", "longer than its header"),
    ],
)
def test_bad_block(reply, cause):
    bus = Bus()
    with bus.expect(("A?", reply)), pytest.raises(LinkError, match=cause):
        bus.link.query_block("A?")


def test_hp_block_has_no_terminator():
    bus = Bus()
    payload = b"\n\x80" * 129
    with bus.expect(("A;", b"#A\x01\x02" + payload), ("B;", "b")):
        assert bus.link.query_hp_block("A;") == payload
        assert bus.link.query("B;") == "b"


@pytest.mark.parametrize("reply", [b"1.0,2.0\n", b"#A\x00\x08abc"])
def test_bad_hp_block(reply):
    bus = Bus()
    with bus.expect(("A;", reply)), pytest.raises(LinkError):
        bus.link.query_hp_block("A;")


def test_read_sends_nothing():
    bus = Bus()
    with bus.expect(("T2", "1,2,3")):
        bus.link.write("T2")
        assert bus.link.read() == "1,2,3"


def test_operator_needs_no_bus():
    task, done = Task("Lift the probes", "separate"), []
    link = Link(None, "", VirtualClock(), done.append)
    link.recover()
    link.ask(task)
    assert done == [task]
    with pytest.raises(InstrumentError, match="no operator to do this: Lift the probes"):
        Link(None, "", VirtualClock()).ask(task)
