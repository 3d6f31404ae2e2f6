"""The bench on loopback sockets, through pyvisa-py's own transport."""

import json
import socket
from contextlib import ExitStack, closing

import numpy as np
import pytest

from labctl_drivers import Link, driver_class
from labctl_sim import Bench, Subsite, WaferMap
from labctl_sim.remote import RemoteBench
from labctl_sim.server import Server
from support import reference


@pytest.fixture
def server(bench):
    with Server(bench).start() as server:
        yield server


@pytest.fixture
def remote(server):
    with RemoteBench(server.control) as remote:
        yield remote


def dial(address):
    _, host, port, _ = address.split("::")
    assert host == "127.0.0.1"
    return socket.create_connection((host, int(port)), timeout=10)


def ask(link, line):
    link.sendall(line + b"\n")
    with link.makefile("rb") as replies:
        return replies.readline().strip()


def test_both_benches_have_one_interface(bench, remote):
    assert isinstance(bench, Bench)
    assert isinstance(remote, Bench)


@pytest.mark.parametrize("time_scale", [0, 0.002])
def test_the_drivers_measure_the_device(make_bench, time_scale):
    bench = make_bench(time_scale=time_scale)
    with ExitStack() as stack:
        server = stack.enter_context(Server(bench).start())
        remote, on = stack.enter_context(RemoteBench(server.control)), {}
        for role, spec in bench.setup.instruments.items():
            link = Link(remote.resource_manager(), remote.addresses[role], remote.clock)
            on[role] = driver_class(spec.model)(stack.enter_context(closing(link)), **spec.options)
            on[role].connect()
        on["tuner"].initialize()
        for role, level in (("input_smu", 1.2), ("output_smu", 1.0)):
            on[role].configure("voltage", 0.06, level)
            on[role].set_output(True)
            on[role].set_level(level)
        on["vna"].set_rf(True)
        dut = reference("mos_open_short", "dut")
        np.testing.assert_allclose(on["vna"].measure(), dut.s, rtol=0, atol=1e-6)
        on["receiver"].configure([2e9, 5e9], 4e6)
        start = remote.clock.now()
        assert (on["receiver"].measure(10.0).cold > 0).all()
        assert remote.clock.now() - start > 40
        assert remote.outputs_on() == ["input_smu", "output_smu", "rf"]
        assert (remote.damage(), len(remote.lapses())) == ([], 2)


def test_a_client_may_die_at_any_byte(server, remote):
    message = b"OUTP ON\nCALC:DATA? SDATA\n"
    for size in range(len(message) + 1):
        with dial(server.addresses["vna"]) as dying:
            dying.sendall(message[:size])
        with dial(server.addresses["vna"]) as successor:
            on = size >= len(b"OUTP ON\n")
            assert ask(successor, b"OUTP?;:SYST:ERR?;:OUTP OFF") == b'%d;+0,"No error"' % on


def test_writes_count_before_the_next_control_request(server, remote):
    with dial(server.addresses["vna"]) as vna:
        for n in range(200):
            vna.sendall(b"*CLS\n")
            vna.sendall(b"OUTP %d\n" % (n % 2))
            assert remote.outputs_on() == ["rf"] * (n % 2)
    assert remote.commands == 400


def test_a_reply_larger_than_the_socket_s_buffer_holds_up_nobody(server, remote):
    with dial(server.addresses["vna"]) as vna, vna.makefile("rb") as replies:
        vna.sendall(b"SWE:POIN 100000\n" + b"X?\n" * 4)
        assert remote.outputs_on() == []
        assert [replies.readline().count(b",") for _ in range(4)] == [99999] * 4


def test_the_clock_goes_on_without_a_control_socket(server):
    with dial(server.addresses["vna"]) as vna:
        assert ask(vna, b"SWE:POIN 2;:SWE:MODE SING;*OPC?") == b"+1"
    before = server._clock.now()
    with RemoteBench(server.control) as remote:  # whose calls cost no modelled time
        assert remote.clock.now() > before
        remote.clock.sleep(3600)
        assert remote.clock.now() > before + 3600


def test_the_operator_and_the_truth(make_bench):
    bench = make_bench(wafer=WaferMap([(0, 0), (1, 0)], {0: Subsite("device")}))
    expected = bench.truth(1.0, 0.8, (1, 0, 0), 305.0)
    with Server(bench).start() as server, RemoteBench(server.control) as remote:
        remote.operate("temperature", np.array([305.0]))
        assert remote.truth(1.0, 0.8, (1, 0, 0)) == expected
        with dial(server.addresses["input_smu"]) as gate:
            gate.sendall(b":SOUR:VOLT 0.1;:OUTP ON\n")
            remote.lift()
        with pytest.raises(ValueError, match="unknown structure"):
            remote.land("moon")
        remote.close()
        assert "lifted with bias" in remote.damage()[0]
    with pytest.raises(ConnectionError):
        remote.outputs_on()


@pytest.mark.parametrize(
    "request_",
    [[], {"call": "close", "arguments": []}, {"call": "sleep", "arguments": ["long"]}],
)
def test_a_bad_control_request_gets_an_error(server, request_):
    with dial(server.control) as link:
        assert "error" in json.loads(ask(link, json.dumps(request_).encode()))
        assert json.loads(ask(link, b'{"call": "damage", "arguments": []}')) == {"result": []}


def test_an_instrument_command_on_the_control_socket_ends_that_connection(server, remote):
    with dial(server.control) as link, pytest.raises(ConnectionError):
        ask(link, b"*IDN?")
    assert remote.commands == 0


@pytest.mark.parametrize(
    "address",
    ["TCPIP0::192.0.2.1::5025::SOCKET", "TCPIP0::bench.invalid::5025::SOCKET", "GPIB0::1::INSTR"],
)
def test_only_loopback_is_accepted(monkeypatch, address):
    monkeypatch.setattr(socket, "create_connection", lambda *_: pytest.fail("it dialled"))
    with pytest.raises(ValueError, match=r"loopback|not of the form"):
        RemoteBench(address)
