"""Solving a model into an ordinary run file, point by point, so that it can be continued."""

import importlib
import itertools
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from labctl.analysis.passes import ResultWriter
from labctl.analysis.settings import Settings
from labctl.errors import InputError
from labctl.physics.model import Model, Solved, source_columns, terminal_columns
from labctl.physics.spice import SpiceModel
from labctl.point_result import PointResult
from labctl.records import Measurement
from labctl.sequence.document import Document
from labctl.store import codec
from labctl.store.meta import RunMeta
from labctl.store.writer import RunWriter
from labctl.twoport.convert import s_to_y, y_to_s
from labctl.twoport.correlation import ca_to_cy, cy_to_ca
from labctl.twoport.network import TwoPort

# The point, the most that there will be, its result, and the seconds that may be left.
Progress = Callable[[int, int, PointResult, float], None]


def load(solver: str, document: Document) -> Model:
    return importlib.import_module(f"labctl.physics.{solver}").load(document)


def start(
    solver: str,
    document: Document,
    out: Path,
    progress: Progress,
    warn: Callable[[str], None],
    model: Model | None = None,
) -> None:
    model = model or load(solver, document)
    meta: RunMeta = {
        "points_planned": model.points,
        "device": {"kind": model.kind},
        "settings": asdict(Settings()),
        "simulation": {"solver": solver},
        "model": {"text": document.text, "folder": str(document.folder)},
        "units": dict(model.units),
    }
    if isinstance(model, SpiceModel):
        meta["model"]["tuned"] = model.values
        meta["model"]["cards"] = [card.digest for card in model.cards]
    _solve(model, RunWriter(out, meta, warn=warn), progress, warn)


def resume(meta: RunMeta, path: Path, progress: Progress, warn: Callable[[str], None]) -> None:
    document = Document(meta["model"]["text"], f"{path} (model)", Path(meta["model"]["folder"]))
    model: Model
    if (solver := (meta["simulation"] or {})["solver"]) == "spice":
        model = SpiceModel(document, warn)
        model.values = dict(meta["model"]["tuned"])
        for card, digest in zip(model.cards, meta["model"]["cards"], strict=True):
            if card.digest != digest:
                cause = f"it has changed since {path.name} was begun; put it back, or start again"
                raise InputError(cause, file=card.path)
    else:
        model = load(solver, document)
    writer = RunWriter(path, None, warn=warn)
    writer.event("resumed", f"resumed at point {writer.source.count('raw')}")
    _solve(model, writer, progress, warn)


def _solve(
    model: Model, writer: RunWriter, progress: Progress, warn: Callable[[str], None]
) -> None:
    source, status = writer.source, "failed"
    try:
        results, done = ResultWriter(writer, warn), []
        for point in itertools.takewhile(partial(source.has, "raw"), itertools.count()):
            done.append(codec.decode_measurement(source.get("raw", point)).bias)
            if point >= source.meta.get("points_refined", 0):
                results.add(point)
        began = time.monotonic()
        for count, solved in enumerate(model.solve(done), 1):
            record = codec.encode_measurement(
                _measurement(model, solved), action=0, time=time.time()
            )
            point = len(done) + count - 1
            if not source.has("raw", point):  # as those after a point that was lost to damage
                writer.put("raw", point, record)
            left = (time.monotonic() - began) / count * max(model.points - point - 1, 0)
            progress(point, model.points, results.add(point), left)
        results.end_sweep()
        writer.update(points_planned=source.count("raw"))
        status = "complete"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        writer.close(status)


def _measurement(model: Model, solved: Solved) -> Measurement:
    network, tables = solved.network, dict(solved.tables)
    if network:
        cy = ca_to_cy(network.ca, s_to_y(network.s_at(network.noise_frequency)))
        tables["noise"] = terminal_columns(model.kind, cy)
    if solved.frequency is not None and solved.y is not None and solved.cy is not None:
        f, cy = solved.frequency, solved.cy
        network = TwoPort(f, y_to_s(solved.y), f, cy_to_ca(cy, solved.y))
        # Straight from the solver, since far below cut-off S keeps few digits of the input's noise.
        tables["noise"] = {**source_columns(model.kind, cy), **solved.noise}
    values = {**solved.bias, **solved.values}
    return Measurement(
        values, network, None, solved.temperature or model.temperature, solved.flags, tables
    )
