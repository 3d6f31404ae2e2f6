"""Sockets and serial ports, on which nothing can call a reply back."""

import itertools
import socket
import threading
from collections import deque
from contextlib import suppress

import pytest
import pyvisa

from labctl_drivers import InstrumentTimeout, Link, LinkError, SystemClock
from labctl_drivers.link import Marker
from labctl_drivers.trace import Recorder
from transcript import Bus, VirtualClock

ADDRESSES = ["ASRL1::INSTR", "TCPIP0::127.0.0.1::5025::SOCKET"]


class Slow:
    """Answers in order, whatever is cleared or reopened. The reads in `stalls` time out."""

    def __init__(self, address, stalls=(), lost=()):
        self.link = Link(self, address, VirtualClock())
        self.link.marker = Marker("ID?", "id")
        self.sent, self.replies = [], deque()
        self._stalls, self._lost, self._reads = stalls, lost, 0

    def open_resource(self, address):
        return self

    def clear(self):
        pass

    close = clear

    def write(self, command):
        if command.endswith("?") and len(self.sent) not in self._lost:
            self.replies.append(command[:-1].lower().encode() + b"\n")
        self.sent.append(command)

    def read_raw(self):
        self._reads += 1
        if self._reads - 1 in self._stalls or not self.replies:
            raise TimeoutError
        return self.replies.popleft()


@pytest.mark.parametrize("address", ADDRESSES)
@pytest.mark.parametrize("lost", [(), (0,), (1,), (2,)])
def test_no_three_stalls_give_a_query_anothers_reply(address, lost):
    for stalls in itertools.combinations(range(10), 3):
        link, answers = Slow(address, stalls, lost).link, {}
        for n in range(12):
            with suppress(InstrumentTimeout):
                answers[f"q{n}"] = link.query(f"Q{n}?")
        assert list(answers) == list(answers.values()), stalls
        assert len(answers) >= 8


@pytest.mark.parametrize("address", ADDRESSES)
def test_late_block_of_many_lines_that_is_cut_short(address):
    slow = Slow(address)
    slow.link.abandon()
    slow.replies.extend([b"\x80\n"] * 5000 + [b"\x80id\n"])
    slow._lost = (0,)  # the marker's reply is the one that follows the block
    assert slow.link.query("A?") == "a"


@pytest.mark.parametrize("address", ADDRESSES)
def test_silent_instrument_is_still_sent_commands_but_no_queries(address):
    slow = Slow(address, stalls=range(99))
    for query in ("A?", "B?"):
        with pytest.raises(InstrumentTimeout):
            slow.link.query(query)
        slow.link.write("OFF")
    assert slow.sent == ["A?", "OFF", "ID?", "OFF"]
    with pytest.raises(LinkError, match="late one"):
        slow.link.read()


def test_without_a_marker_what_has_come_is_discarded():
    slow = Slow(ADDRESSES[0], stalls=(0,))
    slow.link.marker = None
    with pytest.raises(InstrumentTimeout):
        slow.link.query("A?")
    assert slow.link.query("B?") == "b"


def test_instrument_that_never_stops_talking():
    slow = Slow(ADDRESSES[0])
    slow.read_raw = lambda: b"x\n"
    with pytest.raises(LinkError, match="does not stop talking"):
        slow.link.recover()


def test_link_interrupted_while_opening_is_opened_afresh():
    class Interrupted(Bus):
        def __setattr__(self, name, value):
            if name == "write_termination" and self.opened == 1:
                raise KeyboardInterrupt
            super().__setattr__(name, value)

    bus = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        bus.link.write("A")
    with bus.expect("B"):
        bus.link.write("B")
    assert bus.write_termination == "\n"


def serve(server):
    """Two sessions. The reply to LATE? comes in the next one, as from a serial bridge."""
    owed = b""
    for _ in range(2):
        with suppress(OSError), server.accept()[0] as peer, peer.makefile("rb") as lines:
            for line in lines:
                if line == b"BYE?\n":
                    break
                if line == b"LATE?\n":
                    owed = b"late\n"
                else:
                    peer.sendall(owed + line[:-2].lower() + b"\n")
                    owed = b""


@pytest.fixture(params=["plain", "recorded"])
def link(request, tmp_path):
    """Through pyvisa-py to a server of our own."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=(server,), daemon=True).start()
        manager, clock = pyvisa.ResourceManager("@py"), SystemClock()
        recorder = Recorder(manager, tmp_path / "trace", clock)
        address = f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        link = Link(recorder if request.param == "recorded" else manager, address, clock)
        link.marker = Marker("ID?", "id")
        yield link
        link.close()
        recorder.close()


def test_closed_peer_is_noticed_without_waiting_for_the_timeout(link):
    with pytest.raises(LinkError, match="closed the connection"):
        link.query("BYE?")
    assert link.query("A?") == "a"
    resource = link._resource
    connection = resource.visalib.sessions[resource.session].interface
    assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_late_reply_on_a_new_connection_is_discarded(link):
    with pytest.raises(InstrumentTimeout):
        link.query("LATE?", timeout=0.01)
    link.recover()
    assert link.query("A?") == "a"
