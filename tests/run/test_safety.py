"""Faults and signals at any moment, judged from the simulator's state."""

import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import threading
from functools import cache

import numpy as np
import pytest
import yaml

from flawed import example
from labctl import RunError, open_run
from labctl.cli.serve import served_bench
from labctl.run.signals import Interrupted, Signals
from labctl_drivers import Keithley2400, Keithley2600, Link
from labctl_sim import Fault
from labctl_sim.server import Server
from runs import (
    BENCH,
    EXAMPLE,
    THOROUGH,
    Rehearsal,
    changed,
    dc_sequence,
    labctl,
    noise_sequence,
    short_band_sequence,
    short_sequence,
)

PASSING = ["timeout", "lost_reply", "late_reply", "cut_block", "dropped_link"]
KINDS = [*PASSING, "instrument_error", "silent"]
SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
# What a fault of the link can do to a reading. No other flag excuses a wrong number here.
CAUSES = {"overrange", "invalid_power"}
EXACT = changed(BENCH, simulation={"imperfections": False})
NOISE_PARAMETERS = ("nfmin_db", "rn", "gamma_opt_mag", "gamma_opt_deg")
NOISE = short_sequence()
DC = dc_sequence({"gate": "1.2 V", "drain": "1 V"}, bias={"ramp_step": "0.4 V"})
THIRD = changed(EXACT, third_smu=yaml.safe_load(EXAMPLE)["third_smu"])
OTHERS = {
    name: changed(DC, **{key: example(file)[key] for key in ("device", "limits")}, steps=[step])
    for name, file, sweep in (
        ("body", "mosfet_body", {"gate": "1.2 V", "drain": "1 V", "body": "-0.6 V"}),
        ("depletion", "hemt_noise", {"gate": "-0.6 V", "drain": "3 V"}),
    )
    for step in [{"sweep": sweep, "measure": ["dc"]}]
}


@pytest.fixture(autouse=True)
def signals_as_at_a_terminal():
    """`nohup`, or a shell's `&`, hands on an ignored signal, which labctl rightly leaves so."""
    ignored = [number for number in SIGNALS if signal.getsignal(number) == signal.SIG_IGN]
    for number in ignored:
        signal.signal(number, signal.default_int_handler)
    yield
    for number in ignored:
        signal.signal(number, signal.SIG_IGN)


def exact(folder, noise):
    """The circuit follows from the S and noise parameters, so only the full campaign fits it."""
    if noise in OTHERS:
        return Rehearsal(folder, OTHERS[noise], THIRD)
    if noise == "band":
        return Rehearsal(folder, short_band_sequence(), EXACT)
    return Rehearsal(folder, NOISE if noise else DC, EXACT, circuit=THOROUGH)


def results(rehearsal):
    """The numbers that a fault must not change, and the point's flags."""
    with open_run(rehearsal.path) as run:
        points = run.points()
        found = {name: points[name] for name in ("id", "gm", "sid") if name in points}
        if rehearsal.plan.uses_receiver:
            noise = run.noise()
            found |= {name: noise[name] for name in NOISE_PARAMETERS} | {"s": run.network(0).s}
    return found, set(points["flags"][0].split(";"))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return cache(lambda noise: exact(tmp_path_factory.mktemp("clean"), noise).run())


def survives(folder, noise, fault, expected):
    """Whether the run finished. It must end safe, and if it finished, with the right results."""
    rehearsal, finished = exact(folder, noise), False
    with contextlib.closing(rehearsal.twin) as twin:
        twin.inject(fault)
        with contextlib.suppress(RunError):
            (found, flags), finished = results(rehearsal.run()), True
            for name, values in expected.items():
                # A fit magnifies the errors of what it is given.
                tolerance = 1e-3 if name in ("id", "gm", "sid") else 1e-5
                right = np.allclose(found[name], values, rtol=tolerance, atol=0)
                assert right or CAUSES & flags, (name, fault)
        owners = {"rf": "vna", "noise_source": "receiver"}
        left_on = {owners.get(output, output) for output in twin.outputs_on()}
        # A level that holds the device off stays under a drain that is out of reach.
        holding = {"body": "third_smu", "depletion": "input_smu"}.get(noise)
        excused = {holding} if "output_smu" in twin.unreachable() else set()
        assert left_on <= set(twin.unreachable()) | excused, fault
        # This gate turns the device on, so under a drain that is out of reach it is better off.
        due = ["the gate was switched off while the drain was driven"] * ("output_smu" in left_on)
        assert twin.damage() == [] and twin.lapses() in ([], due), fault
        for role in left_on:
            assert any(w.startswith(f"NOT SAFE: {role}") for w in rehearsal.warnings), fault
    return finished


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [False, True])
def test_a_fault_at_any_command(tmp_path, clean, kind, noise):
    """In full: each kind at every command of a DC run; the kinds in turn through a noise run."""
    (expected, _), moments = results(clean(noise)), range(clean(noise).twin.commands)
    moments = moments[KINDS.index(kind) :: len(KINDS)] if noise else moments
    tried = moments if THOROUGH else random.Random(kind).sample(moments, 4 if noise else 8)
    finished = sum(survives(tmp_path, noise, Fault(kind, at=at), expected) for at in tried)
    print(f"{kind}: {len(tried)} commands, {finished} runs finished")
    assert finished > len(tried) / 2 or kind not in PASSING


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("device", OTHERS)
def test_a_fault_with_a_third_terminal_or_a_depletion_gate(tmp_path, clean, kind, device):
    (expected, _), moments = results(clean(device)), range(clean(device).twin.commands)
    tried = moments if THOROUGH else random.Random(kind).sample(moments, 3)
    finished = sum(survives(tmp_path, device, Fault(kind, at=at), expected) for at in tried)
    print(f"{kind}: {len(tried)} commands, {finished} runs finished")
    assert finished > len(tried) / 2 or kind not in PASSING


@pytest.mark.parametrize("kind", KINDS if THOROUGH else ["dropped_link"])
def test_a_fault_while_the_biases_are_swept_inside_each_state(tmp_path, clean, kind):
    (expected, _), last = results(clean("band")), clean("band").twin.commands
    tried = random.Random(kind).sample(range(last * 3 // 4, last), 25 if THOROUGH else 2)
    finished = sum(survives(tmp_path, "band", Fault(kind, at=at), expected) for at in tried)
    assert finished > len(tried) / 2 or kind not in PASSING


def test_retries_are_recorded_and_bounded(tmp_path):
    rehearsal = Rehearsal(tmp_path, NOISE, circuit=False)
    rehearsal.twin.inject(Fault("lost_reply", "vna", at=150, count=4))
    assert "retry" in [event["kind"] for event in rehearsal.run().info()["events"]]
    rehearsal = Rehearsal(tmp_path, NOISE, circuit=False)
    rehearsal.twin.inject(Fault("silent", "receiver", at=30))
    with pytest.raises(RunError, match="no answer"):
        rehearsal.run()
    assert any("retry 2 of 2" in warning for warning in rehearsal.warnings)


@pytest.fixture
def unheeded(number):
    """A signal that a run leaves alone must fail the test, and not end pytest."""
    received = []
    before = signal.signal(number, lambda *_: received.append(number))
    yield
    signal.signal(number, before)
    assert received == []


@pytest.mark.usefixtures("unheeded")
@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_at_any_command_and_more_during_the_shutdown(tmp_path, clean, monkeypatch, number):
    real = Link.open
    for at in sorted(
        random.Random(number).sample(range(clean(True).twin.commands), 100 if THOROUGH else 8)
    ):
        rehearsal = exact(tmp_path, noise=True)

        def signalling(link, twin=rehearsal.twin, at=at):
            if twin.commands >= at:
                signal.raise_signal(number)
            real(link)

        monkeypatch.setattr(Link, "open", signalling)
        with contextlib.closing(rehearsal.twin) as twin:
            with contextlib.suppress(Interrupted):
                rehearsal.run()
            assert (twin.outputs_on(), twin.damage(), twin.lapses()) == ([], [], []), at


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals between processes")
@pytest.mark.parametrize(
    "number", [*(SIGNALS if THOROUGH else [signal.SIGTERM]), getattr(signal, "SIGKILL", None)]
)
def test_a_signal_to_a_process_on_a_served_bench(tmp_path, number):
    points, latest = (24, 8) if THOROUGH else (5, 1)  # the signal must find the run going
    sequence = noise_sequence([f"{(14 + n) / 20} V" for n in range(points)])
    rehearsal, rng = Rehearsal(tmp_path, sequence), random.Random(number)
    twin, command = rehearsal.twin, [sys.executable, "-m", "labctl"]
    with contextlib.closing(Server(twin)) as server:
        server.start()
        (tmp_path / "s.yaml").write_text(sequence)
        (tmp_path / "b.yaml").write_text(served_bench(rehearsal.bench, server))
        arguments = ["run", "s.yaml", "--bench", "b.yaml", "--out", "run.h5", "--force"]
        for _ in range(15 if THOROUGH else 1):
            with subprocess.Popen(
                command + arguments,
                cwd=tmp_path,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            ) as run:
                list(
                    itertools.islice(
                        (line for line in run.stderr if "points done" in line),
                        rng.randint(1, latest),
                    )
                )
                threading.Event().wait(rng.uniform(0, 0.03))
                run.send_signal(number)
                said = run.stderr.read()
            if number == signal.SIGKILL:
                assert "output_smu" in twin.outputs_on()  # the instruments outlive the run
                advice = f"labctl off --bench {tmp_path / 'b.yaml'}"
                assert advice in labctl("info", tmp_path / "run.h5").out
                if rng.random() < 0.5 or not THOROUGH:  # or else it is left to the next run
                    assert (labctl(*advice.split()[1:]).status, twin.outputs_on()) == (0, [])
            else:
                assert (run.returncode, "Traceback" in said, twin.outputs_on()) == (1, False, [])
        assert labctl("resume", tmp_path / "run.h5").status == 0
    assert (twin.outputs_on(), twin.damage(), twin.lapses()) == ([], [], [])
    with open_run(tmp_path / "run.h5") as run:
        assert (run.status, run.points_done) == ("complete", points)


def test_a_closing_console_waits_until_the_run_has_ended():
    order = []
    with Signals() as signals:
        closer = threading.Thread(target=lambda: order.append(signals.console_event(2)))
        with pytest.raises(Interrupted):
            closer.start()
            for _ in range(3000):
                threading.Event().wait(0.01)
        order.append("safe")
    closer.join()
    assert order == ["safe", True]


def test_a_stated_order_is_kept_both_ways(tmp_path, monkeypatch):
    moves = []
    for name, driver in (("gate", Keithley2400), ("drain", Keithley2600)):

        def set_level(smu, level, name=name, real=driver.set_level):
            moves.append(name)
            real(smu, level)

        monkeypatch.setattr(driver, "set_level", set_level)
    sequence = dc_sequence(
        {"gate": "1 V", "drain": "1 V"},
        bias={"order": ["drain", "gate"]},
        checks={"contact": "off"},
    )
    Rehearsal(tmp_path, sequence).run()
    assert [name for name, _ in itertools.groupby(moves)] == ["drain", "gate", "drain"]


def test_a_trace_replays_to_the_same_results(tmp_path):
    (tmp_path / "s.yaml").write_text(short_sequence())
    (tmp_path / "b.yaml").write_text(
        changed(
            BENCH,
            simulation={"faults": [{"kind": "lost_reply", "role": "vna", "at": 150, "count": 3}]},
        )
    )
    run = ["run", tmp_path / "s.yaml", "--bench", tmp_path / "b.yaml"]
    assert (
        labctl(*run, "--sim", "--trace", tmp_path / "t.jsonl", "--out", tmp_path / "a.h5").status
        == 0
    )
    assert labctl(*run, "--replay", tmp_path / "t.jsonl", "--out", tmp_path / "b.h5").status == 0
    with open_run(tmp_path / "a.h5") as first, open_run(tmp_path / "b.h5") as second:
        assert first.points()["sid"] == second.points()["sid"]
        assert "retry" in [event["kind"] for event in second.info()["events"]]
    (tmp_path / "s.yaml").write_text(short_sequence(gate=["1.1 V"]))
    outcome = labctl(*run, "--replay", tmp_path / "t.jsonl", "--out", tmp_path / "c.h5")
    assert (outcome.status, "internal error" in outcome.err) == (1, False)
