"""What a bench file states or names in other files: ENR, losses, tuner and VNA calibrations."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from labctl.deembed.vna import STANDARDS
from labctl.errors import AnalysisError, InputError
from labctl.formats import read_measurements
from labctl.formats.enr import Enr, read_enr
from labctl.formats.tuners.read import read_tuner
from labctl.noise.path import path_gain, path_loss
from labctl.noise.tuner_table import TunerTable
from labctl.records import SourceStates
from labctl.sequence.bench_schema import BenchFile, Curve
from labctl.sequence.document import Document
from labctl.store import codec
from labctl.store.layout import Record, last
from labctl.store.source import is_run_file, open_source
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import db


@dataclass
class BenchData:
    """The tables and networks that a bench file states or names."""

    enr: Curve | None = None
    enr_file: Enr | None = None
    path_loss: Curve | None = None
    path_measured: bool = False  # whether that is a run's path calibration
    path_simulated: bool = False  # and that run a rehearsal
    tuner: TunerTable | SourceStates | None = None
    before: list[TwoPort] = field(default_factory=list)
    after: list[TwoPort] = field(default_factory=list)
    standards: dict[str, TwoPort] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)  # all that the above were read from


def load_data(document: Document, file: BenchFile) -> BenchData:
    data = BenchData()

    @contextlib.contextmanager
    def under(*key: str) -> Iterator[None]:
        try:
            yield
        except (InputError, AnalysisError) as error:
            raise document.error(key, str(error)) from None

    def named(name: str) -> Path:
        data.files.append(document.folder / name)
        return data.files[-1]

    if source := file.noise_source:
        with under("noise_source", "enr"):
            if isinstance(source.enr, Curve):
                data.enr = source.enr
            else:
                data.enr_file = table = _enr([*map(named, source.enr)])
                data.enr = _curve(table.frequency, table.enr_db)
        with under("noise_source", "path_loss"):
            if isinstance(source.path_loss, list):
                paths = [*map(named, source.path_loss)]
                data.path_measured = len(paths) == 1 and is_run_file(paths[0])
                if data.path_measured:
                    data.path_loss, data.path_simulated = _saved_loss(paths[0])
                else:
                    data.path_loss = _path_loss(paths)
            else:
                data.path_loss = source.path_loss
    if tuner := file.tuner_calibration:
        with under("tuner_calibration"):
            path = named(tuner.file)
            if is_run_file(path):
                data.tuner = _saved_states(path)
            else:
                data.tuner = read_tuner(path, device_port=tuner.device_port)
            data.before = [_network(named(name)) for name in tuner.before]
            data.after = [_network(named(name)) for name in tuner.after]
            if isinstance(data.tuner, SourceStates) and (data.before or data.after):
                raise InputError(
                    "a run file's states include the whole path; drop before and after"
                )
    if (correction := file.vna_correction) and correction.standards:
        with under("vna_correction", "standards"):
            needs = STANDARDS[correction.method]
            if set(correction.standards) != set(needs):
                raise InputError(f"{correction.method} needs a file for each of {', '.join(needs)}")
            data.standards = {name: _network(named(correction.standards[name])) for name in needs}
    return data


def _network(path: Path) -> TwoPort:
    networks = [m.network for m in read_measurements(path).measurements if m.network]
    if len(networks) != 1:
        raise InputError(f"expected one set of S-parameters, not {len(networks)}", file=path)
    return networks[0]


def _curve(frequency: Real, decibels: Real) -> Curve:
    return Curve(tuple(zip(frequency.tolist(), decibels.tolist(), strict=True)))


def _enr(paths: list[Path]) -> Enr:
    if len(paths) > 1:
        raise InputError("expected one .enr file")
    return read_enr(paths[0])


def measured_loss(record: Record) -> Curve:
    """Of a stored path calibration."""
    frequency, loss = path_loss(codec.decode_path(record))
    return _curve(frequency, loss)


def _saved_loss(path: Path) -> tuple[Curve, bool]:
    """And whether the run was simulated."""
    with contextlib.closing(open_source(path)) as source:
        if record := last(source, "paths"):
            return measured_loss(record), bool(source.meta.get("simulation"))
    raise InputError("this run holds no path calibration", file=path)


def _path_loss(paths: list[Path]) -> Curve:
    parts = [_network(path) for path in paths]
    frequency = np.unique(np.concatenate([part.frequency for part in parts]))
    common = np.all([covered(part.frequency, frequency) for part in parts], axis=0)
    frequency = frequency[common & (frequency > 0)]
    if not len(frequency):
        raise InputError("the files have no frequencies in common")
    loss = -db(path_gain(parts, frequency))
    if not np.all(loss > -0.1):
        raise InputError("the path has gain; its parts must be passive")
    return _curve(frequency, loss)


def _saved_states(path: Path) -> SourceStates:
    with contextlib.closing(open_source(path)) as source:
        if record := last(source, "tuners") or last(source, "calibrations"):
            return codec.decode_states(record)
    raise InputError("this run holds no tuner characterisation", file=path)
