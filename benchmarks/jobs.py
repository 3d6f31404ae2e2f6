"""The extraction of a lot on two cores, against one."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import Row, demo_sequence, noise_steps, python, require, show, side_by_side
from labctl import open_run, run_sequence


def rows(folder: Path, quick: bool) -> list[Row]:
    wafers, points = (2, 1) if quick else (25, 13)
    keys = {"noise": {"frequencies": "10 GHz", "states": 6}} if quick else {}
    sequence = demo_sequence(folder / "sequence.yaml", steps=noise_steps(points), **keys)
    lot = [folder / f"wafer{n}.h5" for n in range(wafers)]
    for n, path in enumerate(lot):
        if n < (1 if quick else 2):
            run_sequence(sequence, path, sim=True, seed=n).close()
        else:  # nothing is kept from one wafer for the next, so a copy is as much work
            shutil.copy(lot[n % 2 if not quick else 0], path)
    outputs = {jobs: folder / f"lot{jobs}.h5" for jobs in (1, 2)}
    one, two = side_by_side(
        1,
        *(
            partial(python, "-m", "labctl", "extract", *lot, "--jobs", jobs, "--out", out)
            for jobs, out in outputs.items()
        ),
    )
    with open_run(outputs[1]) as first, open_run(outputs[2]) as second:
        require(np.isfinite(first.points()["sid"]).all(), "every point is extracted")
        np.testing.assert_equal(first.points(), second.points())
        np.testing.assert_equal(first.noise(), second.noise())
    return [
        (
            f"Extraction of a lot ({wafers} runs × {points} points with noise) with `--jobs 2`",
            "`--jobs 1`",
            "1.7× faster, same results",
            f"{one / two:.2f}× faster ({show(two)} against {show(one)}), identical results",
        )
    ]
