"""The uncertainty that a sequence will reach, from a rehearsal of a few of its points."""

import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from labctl.run.engine import Options, execute
from labctl.run.observer import Observer
from labctl.run.simulation import DryRun, simulate
from labctl.sequence.actions import Sweep
from labctl.sequence.bench import Bench
from labctl.sequence.plan import Plan
from labctl.store.reader import Run

POINTS = 3
_RELATIVE = ("ft", "fmax", "gm", "cgs", "cbe", "rb", "rn", "sid", "sig", "sic", "sib")


def forecast(plan: Plan, bench: Bench) -> list[str]:
    """Each main result's range of σ over the first, middle and last point of the main sweep."""
    sweeps = [sweep for sweep in plan.sweeps if "s" in sweep.measure]
    if not sweeps:
        return []
    main = next(
        (sweep for sweep in sweeps if "noise" in sweep.measure),
        sweeps[-1] if not plan.sequence.wafer else sweeps[0],
    )
    picks = np.unique(np.linspace(0, len(main.points) - 1, POINTS).round().astype(int))
    few = replace(
        main,
        first_point=0,
        levels=replace(main.levels, rows=tuple(main.levels.rows[i] for i in picks)),
    )
    before = plan.actions[: next(i for i, action in enumerate(plan.actions) if action is main)]
    short = replace(plan, actions=(*(a for a in before if not isinstance(a, Sweep)), few))
    dry = DryRun(stream=1)  # as for a resumed run, without the bench file's rehearsed faults
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(simulate(bench, short, dry)) as twin,
    ):
        execute(short, bench, Path(folder) / "run.h5", Observer(), Options(dry), twin)
        with Run(Path(folder) / "run.h5") as run:
            columns = run.points() | run.noise()
    lines = []
    for name in ("nfmin_db", *_RELATIVE):
        sigma = columns.get(f"{name}_sigma", np.empty(0))
        sigma = (
            sigma if name == "nfmin_db" or not len(sigma) else 100 * sigma / np.abs(columns[name])
        )
        if len(sigma := sigma[np.isfinite(sigma)]):
            label, unit = ("NFmin", "dB") if name == "nfmin_db" else (name, "%")
            lines.append(f"{label} {sigma.min():.2g} to {sigma.max():.2g} {unit}")
    return lines
