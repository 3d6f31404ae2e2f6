"""What a run that was cut short needs in order to go on."""

from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError
from labctl.results.run import Run, source_of
from labctl.run.engine import RunOptions
from labctl.run.simulation import DryRun
from labctl.sequence.bench import Bench, load_bench
from labctl.sequence.document import Document
from labctl.sequence.plan import Plan, make_plan
from labctl.store.journal import journal_path


class Resumption(NamedTuple):
    """The arguments with which `execute` goes on with a run."""

    plan: Plan
    bench: Bench
    options: RunOptions


def prepare(
    path: Path, bench: Document | None = None, recalibrate: bool = False, trace: Path | None = None
) -> Resumption | None:
    """What it takes to resume a run; None if it is complete.

    `bench` replaces the stored one, as when an address changed.
    """
    with Run(path) as run:
        meta, status, done = source_of(run).meta.copy(), run.status, run.points_done
        whole = done == run.points_planned
    if status == "running":
        raise InputError("this run is still going", file=path)
    own = "sequence" in meta and "extracted_from" not in meta
    unrefined = own and meta.get("points_refined", 0) < done
    if status == "complete" and not (unrefined or journal_path(path).exists()):
        return None
    simulation = meta.get("simulation") or {}
    measured = (status == "complete" or meta.get("measured", False)) and whole
    if own and meta.get("scripted"):
        cause = "a script chose its points, so it cannot be resumed; `labctl extract` finishes it"
        raise InputError(cause, file=path)
    if not own or ("replay" in simulation and not measured):
        raise InputError(
            "this file was not measured by labctl run, so it cannot be resumed", file=path
        )
    plan = make_plan(Document(meta["sequence"], f"{path} (sequence)"), resumed=True)
    stored = Document(meta["bench"], f"{path} (bench)", Path(meta["bench_folder"]))
    dry = None
    if "seed" in simulation:  # the same wafer, but not the same scatter over again
        dry = DryRun(simulation["seed"], simulation["time_scale"], done + 1, "device" in simulation)
    options = RunOptions(dry, trace=trace, earlier=meta, recalibrate=recalibrate, measured=measured)
    return Resumption(plan, load_bench(bench or stored), options)
