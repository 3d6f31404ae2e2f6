"""Extraction from files: earlier runs, or another tool's measurements, into a new run file."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from labctl.analysis.importing.dummies import read_dummy
from labctl.analysis.importing.files import import_files
from labctl.analysis.importing.output import Output, Warn
from labctl.analysis.importing.request import Request
from labctl.analysis.importing.runs import import_runs
from labctl.analysis.passes import ResultWriter
from labctl.analysis.pools.cluster import Cluster
from labctl.analysis.pools.pool import Pool
from labctl.analysis.pools.processes import Processes
from labctl.analysis.stored_run import stored_settings
from labctl.errors import InputError, Repeated
from labctl.formats.folder import files_in
from labctl.store.destination import check_run_output
from labctl.store.source import is_run_file

__all__ = ["Request", "extract"]


def extract(
    inputs: Sequence[Path],
    out: Path,
    request: Request,
    force: bool,
    warn: Warn,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Path]:
    """Returns the inputs that were left out as unusable. Raises InputError if all are."""
    if not inputs:
        raise InputError("no input was given")
    if jobs < 1:
        raise InputError("the number of jobs must be 1 or more")
    notes: list[str] = []
    try:
        inputs, folders = _with_folders_opened(inputs, request, notes.append)
    except InputError:
        for note in notes:
            warn(note)
        raise
    check_run_output(
        out, force, [*inputs, *request.dummies.values(), *filter(None, [request.noise])]
    )
    runs = [path for path in inputs if is_run_file(path)]
    if 0 < len(runs) < len(inputs):
        raise InputError("run files and other tools' files must be extracted apart", file=runs[0])
    if request.correct and not (request.bench and runs):
        raise InputError(
            "this needs run files, and the bench file to take the values of", key="correct"
        )
    if runs and request.dataset and not request.dummies:
        raise InputError("a run file holds one data set, so there is none to choose", file=runs[0])
    said = Repeated()
    dummies = {
        name: request.repairs.dummy(read_dummy(path, name, said, request.dataset))
        for name, path in request.dummies.items()
    }
    for sentence in said.sentences():
        warn(sentence)
    with contextlib.ExitStack() as stack:
        here = workers = stack.enter_context(contextlib.closing(_local_pool(jobs)))
        if scheduler is not None:
            workers = stack.enter_context(contextlib.closing(Cluster(scheduler, warn)))
        output = stack.enter_context(Output(out, inputs, force, warn))
        for note in notes:
            output.warn(note)
        if runs:
            import_runs(runs, output, request, dummies)
        else:
            import_files(inputs, folders, output, request, dummies, here)
        for doubt in stored_settings(output.writer.source).doubts():
            output.writer.event("warning", doubt)
            warn(doubt)
        ResultWriter(output.writer, warn, workers).derive_all()
    return output.left_out


def _with_folders_opened(
    inputs: Sequence[Path], request: Request, warn: Warn
) -> tuple[list[Path], list[Path | None]]:
    """The files, and the folder that each was found in. None for one that was named itself."""
    files: list[Path] = []
    folders: list[Path | None] = []
    for path in inputs:
        # Unlike Path.is_dir, this does not raise for a name that is too long.
        found = files_in(path, list(request.dummies.values()), warn) if os.path.isdir(path) else []
        files += found or [path]
        folders += [path] * len(found) or [None]
    return files, folders


def _local_pool(jobs: int) -> Pool:
    # More processes than cores would only take memory.
    return Pool() if jobs == 1 else Processes(min(jobs, os.cpu_count() or jobs))
