import errno
import json

import numpy as np
import pytest

from labctl_drivers import (
    FocusITuner,
    InstrumentError,
    InstrumentTimeout,
    Keithley2400,
    KeysightPna,
    Link,
    LinkError,
)
from labctl_drivers.trace import Recorder, Replay, TraceMismatch
from labctl_sim import InstrumentSpec, Setup, SimulatedBench
from transcript import CLEAR, Bus, accepted

GPIB, SOCKET = "GPIB0::7::INSTR", "TCPIP0::127.0.0.1::23::SOCKET"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.jsonl"


def record(path, entries, act):
    bus = Bus()
    recorder = Recorder(bus, path, bus.clock)
    with bus.expect(*entries):
        act(Link(recorder, GPIB, bus.clock))
    recorder.close()


def played(path, **options):
    replay = Replay(path, **options)
    return replay, Link(replay, GPIB, replay.clock)


def test_binary_data_and_poll_loops_replay(path):
    def act(manager, clock):
        vna = KeysightPna(Link(manager, GPIB, clock))
        tuner = FocusITuner(Link(manager, SOCKET, clock))
        vna.set_rf(True)
        tuner.move((900, 400, 0))
        return vna.measure(), clock.now()

    specs = {
        "vna": InstrumentSpec("keysight_pna", GPIB),
        "tuner": InstrumentSpec("focus_ituner", SOCKET),
    }
    with SimulatedBench(Setup(specs)) as bench:
        recorder = Recorder(bench.resource_manager(), path, bench.clock)
        recorded = act(recorder, bench.clock)
    replay = Replay(path)  # before it is closed, as after a kill
    recorder.close()
    assert not replay.finished()
    np.testing.assert_equal(act(replay, replay.clock), recorded)
    assert replay.finished()


def test_deadline_passes_after_as_many_polls_as_recorded(path):
    def poll(link):
        deadline = link.clock.now() + 10
        while link.clock.now() < deadline:
            link.query("BUSY?")

    bus = Bus()
    bus.read_raw = lambda: bus.clock.sleep(3) or b"1\n"
    bus.clock.time = 1e6
    recorder = Recorder(bus, path, bus.clock)
    with bus.expect(*["BUSY?"] * 4):
        poll(Link(recorder, GPIB, bus.clock))
    recorder.close()
    replay, link = played(path)
    poll(link)
    assert replay.finished()


def test_failures_replay(path):
    def act(link):
        with pytest.raises(InstrumentTimeout):
            link.query("A?")
        with pytest.raises(LinkError, match="reset by peer"):
            link.write("B")
        with pytest.raises(KeyboardInterrupt):
            link.write("C")

    reset = ConnectionResetError("reset by peer")
    record(path, ["A?", CLEAR, ("B", reset), CLEAR, ("C", KeyboardInterrupt())], act)
    ops = [json.loads(line)["op"] for line in path.read_text().splitlines()]
    assert " ".join(ops) == "start open write read clear write close open clear write"
    replay, link = played(path)
    act(link)
    assert replay.finished()


def test_mismatch_is_named_and_never_retried_away(path):
    record(path, accepted(":OUTP ON"), lambda link: Keithley2400(link).set_output(True))
    replay, link = played(path)
    smu = Keithley2400(link)
    for call in (lambda: smu.set_output(False), smu.recover, smu.make_safe):
        with pytest.raises(InstrumentError, match=r"line 3: .*`:OUTP ON;.*`:OUTP OFF;") as caught:
            call()
        assert type(caught.value) is TraceMismatch
    assert not replay.finished()


def test_traffic_past_the_end(path):
    record(path, ["A"], lambda link: link.write("A"))
    replay, link = played(path)
    link.write("A")
    with pytest.raises(TraceMismatch, match="expects its end, but got write `B`"):
        link.write("B")
    assert not replay.finished()


def test_recording_appended_to_one_that_was_cut(path):
    record(path, ["A", "B"], lambda link: (link.write("A"), link.write("B")))
    path.write_bytes(path.read_bytes()[:-9])
    record(path, ["C"], lambda link: link.write("C"))
    for recording, command in enumerate("AC"):
        replay, link = played(path, recording=recording)
        link.write(command)
        assert replay.finished()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no recording 0"),
        ("vna: {}\n", "line 1: not a bus trace"),
        ('{"t": 0, "op": "start", "format": 2}\n', "line 1: not a bus trace"),
        ('{"t": 0, "op": "start", "format": 1}\n[]\n{"t": 0, "op": "clear"}\n', "line 2"),
    ],
)
def test_file_that_is_no_trace(path, text, cause):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        Replay(path)


def test_full_disk_ends_the_trace_and_not_the_run(path, monkeypatch):
    def full(data):
        raise OSError(errno.ENOSPC, "No space left on device")

    bus = Bus()
    recorder = Recorder(bus, path, bus.clock)
    monkeypatch.setattr(recorder._file, "write", full)
    with bus.expect(("A?", "a")):
        assert Link(recorder, GPIB, bus.clock).query("A?") == "a"
    assert "No space left" in recorder.failure
