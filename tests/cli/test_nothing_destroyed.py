"""No command destroys what it did not write, or leaves anything half written."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import pytest

from labctl import files, locks, open_run
from labctl.formats.table.writer import CsvWriter
from labctl.store import hdf5
from labctl.store.journal import Journal, journal_path
from labctl.store.writer import RunWriter
from runs import BENCH, Rehearsal, dc_sequence, killed_run, labctl, read_csv, short_sequence
from support import REFERENCE

DC = dc_sequence({"gate": ["0.8 V", "1 V", "1.2 V"], "drain": "1 V"})
S2P = REFERENCE / "mos_open_short" / "dut.s2p"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Of three points and of one."""
    sequences = short_sequence(gate=["0.8 V", "1 V", "1.2 V"]), short_sequence()
    return [Rehearsal(tmp_path_factory.mktemp("run"), text).run().path for text in sequences]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder="."):
    return {str(p): p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


@pytest.mark.parametrize("form", ["csv", "touchstone", "mdm", "mdif", "spice"])
def test_an_export_leaves_the_users_own_files(runs, form):
    for name in (
        "sweep_20240115_wafer3.mdm",
        "sweep_20240115.mdif",
        "point_0007_measured.s2p",
        "point_0007.s2p",
        "point_0008.cir",
        "map.csv",
    ):
        Path(name).write_text("the user's own")
    own = contents()
    assert labctl("export", runs[0], "--format", form, "--out", ".", "--force").status == 0
    assert contents().items() > own.items()


def test_an_export_removes_and_lists_the_points_that_an_earlier_one_left(runs):
    export = ["--format", "touchstone", "--out", "."]
    assert labctl("export", runs[0], *export).status == 0
    shutil.copy("point_0002.s2p", "point_0042.s2p")  # labctl wrote the text, but not this file
    before = contents()
    assert (labctl("export", runs[1], *export).status, contents()) == (2, before)
    outcome = labctl("export", runs[1], *export, "--force")
    assert "removed what an earlier export left: point_0001.s2p, point_0002.s2p" in outcome.err
    assert sorted(contents()) == ["point_0000.s2p", "point_0042.s2p"]


@pytest.mark.parametrize("folder", ["old", "new/deeper"])
def test_a_failed_export_changes_nothing(runs, monkeypatch, folder):
    assert labctl("export", runs[1], "--format", "csv", "--out", "old").status == 0
    before, write = contents(), CsvWriter.write

    def filling(writer, row):
        if row["point"] == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(writer, row)

    monkeypatch.setattr(CsvWriter, "write", filling)
    outcome = labctl("export", runs[0], "--format", "csv", "--out", folder, "--force")
    assert (outcome.status, "No space left" in outcome.err, contents()) == (1, True, before)


def writers(run):
    """Every command that writes a file, up to the file's name."""
    assert labctl("init", "examples").status == 0
    Path("s.yaml").write_text(DC)
    Path("pull.csv").write_text("frequency,gamma_mag,gamma_deg,nf_db\n")
    return [
        ["extract", run, "--force", "--out"],
        ["extract", S2P, "--force", "--out"],
        ["run", "s.yaml", "--sim", "--force", "--out"],
        ["run", "s.yaml", "--sim", "--force", "--out", "other.h5", "--trace"],
        ["simulate", "channel", "examples/long_channel.yaml", "--force", "--out"],
        ["report", run, "--force", "--out"],
        ["fit-noise", "pull.csv", "--force", "--out"],
    ]


def test_no_command_replaces_a_run_that_is_being_written(runs):
    commands, outcomes = writers(runs[1]), []

    class Disturbed(Rehearsal):
        def point_done(self, done, seconds_left):
            for name in ("run.h5", "run.h5.journal") if done == 2 else ():
                outcomes.extend(labctl(*command, name) for command in commands)

    assert Disturbed(".", DC).run().info()["points_done"] == 3
    assert [outcome.status for outcome in outcomes] == [2] * 14
    assert all("another labctl process" in outcome.err for outcome in outcomes[:3])


def test_an_extraction_gives_way_to_a_run_that_began_meanwhile(runs, monkeypatch):
    close, rivals = RunWriter.close, []

    def closing(writer, status):
        monkeypatch.setattr(RunWriter, "close", close)
        rivals.append(RunWriter(Path("out.h5"), {"points_planned": 7}))
        close(writer, status)

    monkeypatch.setattr(RunWriter, "close", closing)
    outcome = labctl("extract", runs[1], "--out", "out.h5", "--force")
    rivals[0].close("complete")
    assert (outcome.status, "The result is out.new.h5" in outcome.err) == (1, True)
    with open_run("out.h5") as rival, open_run("out.new.h5") as result:
        assert (rival.points_planned, result.points_done) == (7, 1)


def test_a_killed_run_that_has_only_its_journal_is_not_overwritten(tmp_path):
    killed_run(tmp_path, DC, 2).unlink()
    Path("s.yaml").write_text(DC)
    before = contents()
    assert (labctl("run", "s.yaml", "--sim", "--out", "run.h5").status, contents()) == (2, before)


@pytest.mark.parametrize(
    "command",
    [
        "run s.yaml --sim --out s.yaml",
        "run s.yaml --sim --bench b.yaml --out b.yaml",
        "run s.yaml --sim --out a.h5 --trace s.yaml",
        "run s.yaml --sim --out a.h5 --trace a.h5",
        "extract dut.s2p --out dut.s2p",
        "report run.h5 --out run.h5",
    ],
)
def test_not_even_force_replaces_an_input(runs, command):
    Path("s.yaml").write_text(DC)
    Path("b.yaml").write_text(BENCH)
    shutil.copy(S2P, ".")
    shutil.copy(runs[1], ".")
    before = contents()
    assert (labctl(*command.split(), "--force").status, contents()) == (2, before)


def test_a_forced_run_starts_a_new_trace():
    run = ["run", "s.yaml", "--bench", "b.yaml", "--force", "--out", "run.h5"]
    Path("b.yaml").write_text(BENCH)
    for gate in ("0.8 V", "1.2 V"):
        Path("s.yaml").write_text(dc_sequence({"gate": gate, "drain": "1 V"}))
        assert labctl(*run, "--sim", "--trace", "t.jsonl").status == 0
    assert labctl(*run, "--replay", "t.jsonl").status == 0
    with open_run("run.h5") as replayed:
        assert replayed.points()["vgs"] == pytest.approx([1.2], abs=1e-3)


def test_a_resumed_run_keeps_an_earlier_trace(tmp_path):
    Path("t.jsonl").write_text("earlier")
    outcome = labctl("resume", killed_run(tmp_path, DC, 2), "--trace", "t.jsonl")
    assert (outcome.status, "name a new file" in outcome.err) == (2, True)


@pytest.mark.skipif(os.name != "posix", reason="a symbolic link needs a privilege on Windows")
def test_resume_follows_a_symbolic_link(tmp_path):
    real = killed_run(tmp_path / "data", DC, 2)
    Path("latest.h5").symlink_to(real)
    assert labctl("resume", "latest.h5").status == 0
    assert Path("latest.h5").is_symlink()
    assert sorted(contents()) == ["data", "data/run.h5", "latest.h5"]
    with open_run(real) as run:
        assert (run.status, run.points_done) == ("complete", 3)


def test_a_run_opens_while_the_process_has_it_open_in_h5py(runs):
    with h5py.File(runs[0]) as file:
        assert labctl("export", runs[0], "--format", "csv", "--out", ".").status == 0
        assert read_csv("points.csv")["gm"] == pytest.approx(file["results/summary/gm"][:])


def test_a_refused_write_to_the_hdf5_file_costs_nothing(monkeypatch):
    """As on Windows, where a reader's lock is enforced."""

    class Locked(Rehearsal):
        def point_done(self, done, seconds_left):
            refusal = PermissionError(errno.EACCES, "Permission denied") if done == 1 else None
            monkeypatch.setattr(hdf5._QuietFile, "failure", refusal)

    rehearsal = Locked(".", DC).run()
    assert any("the journal takes all data" in warning for warning in rehearsal.warnings)
    assert sorted(contents()) == ["run.h5"]
    with h5py.File("run.h5") as file:
        assert file.attrs["status"] == "complete"
        assert list(file["raw/summary/point"]) == list(file["results/summary/point"]) == [0, 1, 2]


@pytest.fixture
def pinned(monkeypatch):
    """Windows' rule: the files named in this list are open, and cannot be replaced or removed.

    Each refusal takes one entry away, as a program that lets go after a while.
    """
    names = []

    def refusing(real):
        def step(*paths, **options):
            for path in map(Path, paths):
                if path.name in names and path.absolute().parent == Path.cwd():
                    names.remove(path.name)
                    raise PermissionError(errno.EACCES, "Access is denied")
            return real(*paths, **options)

        return step

    monkeypatch.setattr(os, "replace", refusing(os.replace))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink))
    monkeypatch.setattr(files, "OPEN_FILES_ARE_PINNED", True)
    monkeypatch.setattr(files, "PATIENCE", 0.15)
    return names


def test_a_file_that_stays_open_is_refused_before_any_work(tmp_path, runs, pinned):
    killed_run(tmp_path, DC, 2)
    Path("s.yaml").write_text(DC)
    before = contents()
    pinned += ["run.h5"] * 1000
    for command in (
        ["resume", "run.h5"],
        ["run", "s.yaml", "--sim", "--force", "--out", "run.h5"],
        ["extract", runs[1], "--force", "--out", "run.h5"],
    ):
        outcome = labctl(*command)
        assert (outcome.status, "another program has it open" in outcome.err) == (2, True)
        assert contents() == before


def test_a_file_that_is_open_for_a_moment_is_waited_for(tmp_path, pinned, monkeypatch):
    killed_run(tmp_path, DC, 2)
    monkeypatch.setattr(files, "PATIENCE", 60.0)
    pinned += ["run.h5"] * 2
    assert (labctl("resume", "run.h5").status, pinned) == (0, [])


def test_an_extraction_keeps_its_result_if_the_file_was_opened_meanwhile(runs, pinned, monkeypatch):
    shutil.copy(runs[0], "out.h5")
    close = RunWriter.close
    monkeypatch.setattr(
        RunWriter, "close", lambda *given: (close(*given), pinned.extend(["out.h5"] * 1000))
    )
    outcome = labctl("extract", runs[1], "--force", "--out", "out.h5")
    assert (outcome.status, "another program has it open" in outcome.err) == (1, True)
    with open_run("out.h5") as old, open_run("out.new.h5") as new:
        assert (old.points_done, new.points_done) == (3, 1)


@pytest.mark.skipif(os.name != "posix", reason="Windows removes no open file")
def test_the_lock_of_a_journal_that_was_removed_meanwhile_does_not_count(monkeypatch):
    """Its last holder removes it just as the next one has opened it."""
    path, acquire = journal_path(Path("run.h5")), locks.acquire

    def late(fd):
        monkeypatch.setattr(locks, "acquire", acquire)
        path.unlink()
        return acquire(fd)

    monkeypatch.setattr(locks, "acquire", late)
    journal = Journal(path, write=True)
    journal.update({"run_id": "a"})
    journal.close()
    assert path.exists()
