"""Kills, a full disk, resuming, live readers and the lock."""

import errno
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from labctl import InputError, RunError, open_run
from labctl.run.lock import bench_lock
from labctl.run.resume import prepare
from labctl.sequence.document import Document
from labctl.store import hdf5, journal
from labctl_drivers import Keithley2600, KeysightPna
from labctl_sim import Fault
from runs import (
    BENCH,
    THOROUGH,
    Rehearsal,
    bench_of,
    changed,
    labctl,
    noise_sequence,
    short_sequence,
)
from support import ROOT

GATES = ["0.8 V", "1 V", "1.2 V", "1.4 V"]
TESTS = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX resource limits")


class CutShort(Rehearsal):
    after = 2

    def point_done(self, done, seconds_left):
        if done == self.after:
            raise KeyboardInterrupt


def cut_short(folder, sequence=None, circuit=False):
    rehearsal = CutShort(folder, sequence or noise_sequence(GATES), circuit=circuit)
    with pytest.raises(KeyboardInterrupt):
        rehearsal.run()
    return rehearsal


@posix
def test_kills_at_random_moments(tmp_path):
    command = [
        sys.executable,
        ROOT / "tests" / "kill_campaign.py",
        tmp_path,
        "200" if THOROUGH else "2",
    ]
    done = subprocess.run(command, env=TESTS, capture_output=True, text=True)
    print(done.stdout)
    assert (done.returncode, " kills in " in done.stdout) == (0, True), done.stderr


FULL_DISK = """
import resource, sys
from runs import *
from labctl import RunError
class Counting(Rehearsal):
    done = 0
    def point_done(self, done, left): self.done = done
rehearsal = Counting(sys.argv[1], noise_sequence([f"{n / 20} V" for n in range(14, 18)]))
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
try:
    rehearsal.run()
except RunError as error:
    print(rehearsal.done, rehearsal.twin.outputs_on(), error)
"""


@posix
@pytest.mark.parametrize("size", [52_000, 120_000, 220_000] if THOROUGH else [120_000])
def test_a_file_that_cannot_grow_ends_in_a_safe_bench_and_a_readable_run(tmp_path, size):
    """The journal reaches these sizes with the points, their first results and the refined ones."""
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, tmp_path, str(size)],
        env=TESTS,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    reported, outputs, message = done.stdout.split(maxsplit=2)
    assert (outputs, "cannot write" in message) == ("[]", True)
    with open_run(tmp_path / "run.h5") as run:
        assert run.points_done >= int(reported)
    assert labctl("resume", tmp_path / "run.h5").status == 0
    with open_run(tmp_path / "run.h5") as run:
        assert (run.status, list(run.points()["point"])) == ("complete", list(range(4)))


def test_a_disk_that_fills_under_the_journal(tmp_path, monkeypatch):
    def full(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    class Filling(Rehearsal):
        def point_done(self, done, seconds_left):
            if done == 2:
                monkeypatch.setattr(journal.Journal, "_write", full)

    rehearsal = Filling(tmp_path, noise_sequence(GATES))
    with pytest.raises(RunError, match="No space left"):
        rehearsal.run()
    assert rehearsal.twin.outputs_on() == []
    assert np.isfinite(rehearsal.points()["gm"]).tolist() == [True, True]


def test_resume_goes_on_at_the_first_missing_point_and_records_the_break(tmp_path):
    rehearsal = cut_short(tmp_path, circuit=True)
    before = rehearsal.points()
    info = rehearsal.resume().info()
    after = rehearsal.points()
    assert (info["status"], info["points_done"]) == ("complete", 4)
    assert [event["kind"] for event in info["events"]] == ["interrupted", "resumed"]
    assert list(after["ft"][:2]) == list(before["ft"])
    assert len(set(after["rg"])) == 1  # refined as one sweep
    assert "already complete" in labctl("resume", rehearsal.path).out


def test_resume_reports_and_ramps_down_an_output_left_on(tmp_path):
    rehearsal = cut_short(tmp_path)
    rehearsal.send("input_smu", ":OUTP ON", ":SOUR:VOLT:LEV 0.4", ":SOUR:VOLT:LEV 0.8")
    rehearsal.resume()
    assert "input_smu was found on, and is ramped down" in rehearsal.warnings
    assert rehearsal.twin.lapses() == []


def test_resume_refuses_another_vna_setup_or_instrument(tmp_path, monkeypatch):
    rehearsal = cut_short(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Keithley2600, "connect", lambda self: "another unit")
        with pytest.raises(RunError, match=r"the output_smu was .* and is now 'another unit'"):
            rehearsal.resume()
    rehearsal.send("vna", "SENS1:BWID 100")
    with pytest.raises(RunError, match="the VNA's if_bandwidth was"):
        rehearsal.resume()
    assert rehearsal.info()["points_done"] == 2


def test_a_correction_that_was_not_known_before_a_break_does_not_stop_it(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(KeysightPna, "_trace_correction", lambda vna: "unknown")
        rehearsal = cut_short(tmp_path, short_sequence(gate=GATES))
    assert rehearsal.info()["vna"]["correction"] == "unknown"
    assert rehearsal.resume().info()["status"] == "complete"


@pytest.mark.parametrize("recalibrate", [False, True])
def test_an_old_calibration(tmp_path, monkeypatch, recalibrate):
    rehearsal = cut_short(tmp_path)
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 9 * 3600)
    rehearsal.resume(recalibrate=recalibrate)
    assert any("9 h 00 min old" in warning for warning in rehearsal.warnings) != recalibrate
    stored = hdf5.Hdf5Reader(rehearsal.path)
    used = [stored.get("raw", point)["summary"]["calibration"][0] for point in range(4)]
    stored.close()
    assert used == [0, 0, recalibrate, recalibrate]


def test_a_calibration_that_no_longer_holds_is_made_again(tmp_path):
    rehearsal = cut_short(tmp_path, circuit=True)
    rehearsal.twin.inject(Fault("range_change", size=2.0))
    points = rehearsal.resume().points()
    assert any("the thru departs" in warning for warning in rehearsal.warnings)
    assert points["sid"][2] == pytest.approx(9e-22, rel=0.03, abs=0)
    assert not any("receiver" in flags for flags in rehearsal.noise()["flags"])


def test_a_run_is_read_while_it_is_written(tmp_path):
    seen = []

    class Watched(Rehearsal):
        def point_done(self, done, seconds_left):
            seen.append((self.info()["status"], len(self.points()["gm"])))
            assert (
                labctl("export", self.path, "--format", "csv", "--out", tmp_path, "--force").status
                == 0
            )
            assert "still going" in labctl("resume", self.path).err

    sequence = short_sequence(gate=GATES[:2])
    watched = Watched(tmp_path, sequence).run()
    assert seen == [("running", 1), ("running", 2)]
    np.testing.assert_equal(watched.points(), Rehearsal(tmp_path / "b", sequence).run().points())


HOLDER = """
import sys
from runs import bench_of
from labctl.run.lock import bench_lock
with bench_lock(bench_of(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_the_lock_keeps_a_second_run_off_and_frees_itself(tmp_path):
    vna = {"driver": "keysight_pna", "address": f"GPIB{os.getpid()}::1::INSTR"}
    other = f"vna: {vna}"
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, other],
        env=TESTS,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as holder:
        holder.stdout.readline()
        with (
            pytest.raises(InputError, match="another labctl process is using"),
            bench_lock(bench_of(other)),
        ):
            pass
        # A rehearsal touches no instrument, so it needs no lock.
        assert (
            Rehearsal(tmp_path, short_sequence(), changed(BENCH, vna=vna), circuit=False)
            .run()
            .info()["points_done"]
            == 1
        )
        holder.kill()
    with bench_lock(bench_of(other)):
        pass


def test_a_bench_given_to_resume_is_the_runs_from_then_on(tmp_path):
    rehearsal = cut_short(tmp_path, short_sequence(gate=GATES))
    (tmp_path / "b.yaml").write_text(changed(BENCH, retries=5))
    rehearsal.after = 3
    with pytest.raises(KeyboardInterrupt):
        rehearsal.resume(bench=Document.read(tmp_path / "b.yaml"))
    assert prepare(rehearsal.path).bench.file.retries == 5
    assert any(BENCH in event["message"] for event in rehearsal.info()["events"])
