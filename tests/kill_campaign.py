"""Kills runs and their resumptions at seeded random moments: `kill_campaign.py FOLDER KILLS`.

A program of its own, since it forks: a child then starts in a millisecond, so the kills land in
labctl's work and not in Python's start-up. It prints where they landed.
"""

import collections
import contextlib
import os
import random
import signal
import sys
import time
from pathlib import Path

import h5py
import numpy as np

from labctl import open_run
from labctl.cli.display import Display
from labctl.store.writer import RunWriter
from runs import THOROUGH, labctl, short_band_sequence, short_sequence

POINTS = 12 if THOROUGH else 3


def announce(pipe, name, mark):
    real = getattr(RunWriter, name)

    def method(*args, **kwargs):
        os.write(pipe, f"{mark}\n".encode())
        try:
            return real(*args, **kwargs)
        finally:
            os.write(pipe, b"elsewhere\n")

    setattr(RunWriter, name, method)


def killed(arguments, rng):
    """The points that the child reported, and what it was doing when it died."""
    opening = "recovering" if arguments[0] == "resume" else "creating"
    reader, pipe = os.pipe()
    child = os.fork()
    if child == 0:
        announce(pipe, "put", "writing")
        announce(pipe, "close", "closing")
        announce(pipe, "__init__", opening)
        Display.point_done = lambda self, done, left: os.write(pipe, f"{done}\n".encode())
        os._exit(labctl(*arguments).status)
    os.close(pipe)
    aim = rng.choice(["writing", "writing", opening, opening, "closing", None, None])
    skip = rng.randrange(POINTS) if aim == "writing" else 0
    lines = []
    with open(reader) as stream:
        while aim and lines.count(aim) <= skip and (line := stream.readline()):
            lines.append(line.strip())
        time.sleep(rng.uniform(0, {"writing": 0.002, "recovering": 0.06, None: 0.8}.get(aim, 0.01)))
        os.kill(child, signal.SIGKILL)
        lines += stream.read().split()
    status = os.waitpid(child, 0)[1]
    assert os.WIFSIGNALED(status) or os.WEXITSTATUS(status) == 0, (arguments, status)
    marks = [line for line in lines if not line.isdigit()] or ["elsewhere"]
    return [int(line) for line in lines if line.isdigit()], marks[-1] if os.WIFSIGNALED(
        status
    ) else None


def raw_s(path):
    with open_run(path) as run:
        return [run.network(point, deembedded=False).s for point in range(run.points_done)]


def one_run(folder, rng, landed):
    path, held, reported = folder / "run.h5", [], []
    start = [
        "run",
        folder.parent / "sequence.yaml",
        "--sim",
        "--seed",
        rng.randrange(99),
        "--out",
        path,
    ]
    while True:
        exists = labctl("info", path).status == 0
        assert exists or not reported, "a killed run does not open"
        done, where = killed(["resume", path] if exists else start, rng)
        reported += done
        if where is None:
            break
        landed[where] += 1
        if labctl("info", path).status == 0:
            assert labctl("export", path, "--format", "csv", "--out", folder, "--force").status == 0
            assert labctl("extract", path, "--out", folder / "again.h5", "--force").status == 0
            now = raw_s(path)
            assert len(now) >= max(reported, default=0), "a reported point is lost"
            assert all(np.array_equal(a, b) for a, b in zip(held, now[: len(held)], strict=True))
            held = now
    assert len(set(reported)) == len(reported), "a point was measured twice"
    with h5py.File(path) as file:
        assert file.attrs["status"] == "complete"
        for kind in ("raw", "results"):
            assert list(file[f"{kind}/summary/point"]) == list(range(POINTS))
        assert np.isfinite(file["results/summary/gm"][:]).all()
        if "parts" in file:
            of_point = file["parts/summary/of_point"][:][file["parts/powers/part"][:]]
            read = np.c_[of_point, file["parts/powers/state"], file["parts/powers/frequency"]]
            read = read[read[:, 1] > 0]  # home is read again, for the present gain
            assert len(np.unique(read, axis=0)) == len(read), "a reading was taken twice"
    assert not list(folder.glob("run.h5.*"))


def main(folder, kills):
    rng, landed = random.Random(0), collections.Counter()
    gate = [f"{0.7 + n / 10:.1f} V" for n in range(POINTS)]
    sequences = short_band_sequence(gate), short_sequence(gate=gate)
    (folder / "sequence.yaml").write_text(sequences[1])
    assert labctl("run", folder / "sequence.yaml", "--sim", "--out", folder / "warm.h5").status == 0
    runs = 0
    while landed.total() < kills:
        runs += 1
        (folder / "sequence.yaml").write_text(sequences[runs % 2])
        one_run(folder / str(runs), rng, landed)
    print(f"{landed.total()} kills in {runs} runs: {dict(landed)}")


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(Path(sys.argv[1]), int(sys.argv[2]))
