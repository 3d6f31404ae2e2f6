"""A run in real time, against the time that its instruments take."""

import time
from pathlib import Path

import numpy as np

from benchmarks.common import Row, demo_sequence, noise_steps, require, show
from labctl import run_sequence


def rows(folder: Path, quick: bool) -> list[Row]:
    # Few frequencies and states, so that there is less waiting to hide the analysis in.
    noise = {"frequencies": ["6 GHz", "10 GHz"], "states": 4}
    steps = noise_steps(1 if quick else 3)
    sequence = demo_sequence(folder / "sequence.yaml", steps=steps, noise=noise)
    scale = 0.002 if quick else 1.0
    start = time.perf_counter()
    with run_sequence(sequence, folder / "run.h5", sim=True, time_scale=scale) as run:
        taken = time.perf_counter() - start
        require(np.isfinite(run.points()["sid"]).all(), "every point is extracted")
        waited = run.info()["bench_time"] * scale
    return [
        (
            f"A run with inline extraction at time scale {scale:g}",
            "the simulator's instrument time",
            "at most 1.05×",
            f"{taken / waited:.3f}× ({show(taken)} against {show(waited)})",
        )
    ]
