"""As `scale`, with the circuit fitted at every point."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks import scale
from benchmarks.common import Row, demo_sequence


def _commands(folder: Path, points: int) -> dict[str, Sequence[object]]:
    steps = [{"dummies": ["open", "short"]}, {"sweep": scale.sweep(points), "measure": ["dc", "s"]}]
    s = {"frequencies": {"from": "2 GHz", "to": "40 GHz", "step": "2 GHz"}}
    sequence = demo_sequence(folder / "sequence.yaml", steps=steps, s=s, noise=None)
    run, out = folder / "run.h5", folder / "extracted.h5"
    return {
        "Running {} points with a circuit fit": ("run", sequence, "--sim", "--out", run),
        "Extracting those {} points again": ("extract", run, "--out", out),
        "Exporting those {} fitted points": ("export", out, "--format", "csv", "--out", folder),
    }


def rows(folder: Path, quick: bool) -> list[Row]:
    return scale.rows(folder, quick, _commands)
