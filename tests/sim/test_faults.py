"""Injected faults, in this process and over sockets."""

import numpy as np
import pytest
import pyvisa

from labctl_sim import Fault
from labctl_sim.remote import RemoteBench
from labctl_sim.server import Server

GATE, DRAIN = "input_smu", "output_smu"
SET_AND_ASK = {  # a line that changes a setting and has a reply, and the query for that setting
    GATE: (":SOUR:VOLT 0.25;*IDN?", ":SOUR:VOLT?"),
    DRAIN: ("smua.source.levelv = 0.25 print(localnode.model)", "print(smua.source.levelv)"),
}
LINK_ERRORS = (pyvisa.VisaIOError, ConnectionError)


@pytest.fixture(params=["in process", "sockets"])
def wired(request, bench):
    """The bench, and a way to open its instruments."""
    if request.param == "in process":
        yield bench, bench.open
        return
    opened = []

    def open_role(role):
        address, ends = (
            remote.addresses[role],
            {"write_termination": "\n", "read_termination": "\n"},
        )
        opened.append(remote.resource_manager().open_resource(address, timeout=10_000, **ends))
        return opened[-1]

    with Server(bench).start() as server, RemoteBench(server.control) as remote:
        yield remote, open_role
        for resource in opened:
            resource.close()


def fails(instrument, line):
    usual, instrument.timeout = instrument.timeout, 30
    with pytest.raises(LINK_ERRORS):
        instrument.query(line)
    instrument.timeout = usual


@pytest.mark.parametrize("role", [GATE, DRAIN])
@pytest.mark.parametrize(
    ("kind", "carried_out"),
    [
        ("timeout", False),
        ("lost_reply", True),
        ("late_reply", True),
        ("cut_block", True),
        ("dropped_link", False),
        ("instrument_error", False),
    ],
)
def test_a_link_fault_hits_one_command(wired, role, kind, carried_out):
    (bench, open_role), (line, query) = wired, SET_AND_ASK[role]
    smu, vna = open_role(role), open_role("vna")
    bench.inject(Fault(kind, role, at=1))
    assert "N5227B" in vna.query("*IDN?")
    assert float(smu.query(query)) == 0
    fails(smu, line)
    assert bench.commands == 3
    smu.close()
    smu = open_role(role)
    smu.clear()
    assert float(smu.query(query)) == 0.25 * carried_out


def test_without_a_role_all_writes_count(wired):
    bench, open_role = wired
    vna, smu = open_role("vna"), open_role(GATE)
    bench.inject(Fault("timeout", at=1, count=2))
    assert vna.query("OUTP?") == "0"
    smu.write("OUTP ON")
    assert bench.outputs_on() == []
    vna.write("OUTP ON")
    assert bench.outputs_on() == []
    vna.write("OUTP ON")
    assert bench.outputs_on() == ["rf"]


def test_a_late_reply_is_taken_for_the_next_one(wired):
    bench, open_role = wired
    smu = open_role(DRAIN)
    bench.inject(Fault("late_reply"))
    fails(smu, "print(localnode.model)")
    assert smu.query("print(1)") == "2602B"


def test_a_device_clear_removes_a_late_reply(bench):
    smu = bench.open(DRAIN)
    bench.inject(Fault("late_reply"))
    fails(smu, "print(localnode.model)")
    smu.clear()
    assert float(smu.query("print(1)")) == 1


def test_a_dropped_link_stays_dead_until_it_is_opened_again(wired):
    bench, open_role = wired
    vna = open_role("vna")
    bench.inject(Fault("dropped_link"))
    fails(vna, "*IDN?")
    fails(vna, "*IDN?")
    assert "N5227B" in open_role("vna").query("*IDN?")


@pytest.mark.parametrize(
    ("role", "line", "query", "error"),
    [
        ("vna", "OUTP ON", "SYST:ERR?", "-113"),
        (DRAIN, "smua.source.output = 1", "print(errorqueue.next())", "-2.85"),
        ("tuner", "POS 1 100", None, "Result=-1"),
    ],
)
def test_each_instrument_refuses_in_its_own_way(bench, role, line, query, error):
    instrument = bench.open(role)
    instrument.clear()
    bench.inject(Fault("instrument_error"))
    instrument.write(line)
    assert error in (instrument.query(query) if query else instrument.read_bytes(20).decode())
    assert bench.outputs_on() == []


def test_a_silent_instrument_keeps_its_output(wired):
    bench, open_role = wired
    vna = open_role("vna")
    bench.inject(Fault("silent", at=1))
    vna.write("OUTP ON")
    assert bench.unreachable() == []
    vna.write("OUTP OFF")
    assert (bench.unreachable(), bench.outputs_on()) == (["vna"], ["rf"])
    fails(open_role("vna"), "*IDN?")
    bench.clear_faults()
    assert (vna.query("OUTP?"), bench.unreachable()) == ("1", [])


@pytest.fixture
def current(bench):
    """Biases the device, and reads its drain current relative to the truth."""
    bench.open(GATE).write(":SENS:CURR:PROT 1e-4;:SOUR:VOLT 1.2;:OUTP ON")
    drain = bench.open(DRAIN)
    drain.write("smua.source.limiti = 0.1 smua.source.levelv = 1 smua.source.output = 1")
    return lambda: float(drain.query("print(smua.measure.i())")) / bench.truth(1.2, 1)["id"]


@pytest.mark.parametrize("kind", ["lost_contact", "shorted_gate"])
def test_a_physical_fault_comes_at_its_command_and_is_not_damage(bench, current, kind):
    bench.inject(Fault(kind, at=1))
    assert current() == pytest.approx(1, rel=1e-5)
    assert current() < 1e-4
    assert bench.damage() == []
    bench.clear_faults()
    assert current() == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(("kind", "cured"), [("lost_contact", True), ("shorted_gate", False)])
def test_landing_again_cures_only_a_lost_contact(bench, request, kind, cured):
    bench.lift()
    bench.inject(Fault(kind))
    bench.land("device")
    assert request.getfixturevalue("current")() == pytest.approx(float(cured), abs=1e-4)


def test_drift(bench, current):
    bench.inject(Fault("drift", size=-0.02))
    bench.clock.sleep(7200)
    assert current() == pytest.approx(0.96, abs=0.003)


def test_slow_settling(bench, current):
    bench.inject(Fault("slow_settling", size=10.0))
    first = 1 - current()
    bench.clock.sleep(10)
    assert first > 0.05
    assert (1 - current()) / first == pytest.approx(np.exp(-1), rel=0.02)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (Fault("range_change", size=0.2), [1.2, 1.2, 1.2]),
        (Fault("receiver_drift", size=0.01), [1.01, 1.02, 1.03]),
        (Fault("interference", count=2), [10**0.1, 10**0.1, 1]),
    ],
)
def test_faults_of_the_receiver(bench, fault, expected):
    receiver = bench.open("receiver")
    receiver.write("FREQ:MODE FIX")
    query = "INIT;:FETC:SCAL:UNC:PCOL? LIN"
    sound = float(receiver.query(query))
    bench.inject(fault)
    for ratio in expected:
        bench.clock.sleep(3600)
        assert float(receiver.query(query)) / sound == pytest.approx(ratio, rel=1e-5)


def test_a_stuck_tuner_leaves_the_rf_path_as_it_was(bench):
    def seen():
        return bench._station.s_parameters((5e9,))

    bench.operate("tune", (1,))
    before = seen()
    bench.inject(Fault("stuck_tuner"))
    bench.operate("tune", (2,))
    assert (seen() == before).all()
    bench.clear_faults()
    assert (seen() != before).all()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kind": "flood"}, "unknown fault"),
        ({"kind": "timeout", "at": -1}, "0 or more"),
        ({"kind": "slow_settling", "size": 0}, "cannot have the size"),
        ({"kind": "timeout", "role": "prober"}, "no instrument"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused(bench, fields, message):
    with pytest.raises(ValueError, match=message):
        bench.inject(Fault(**fields))
