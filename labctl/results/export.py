"""A run's results as files for other tools."""

import contextlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labctl import files
from labctl.analysis.families import Families
from labctl.analysis.noise_columns import SPOT
from labctl.analysis.settings import DEFAULT_TEMPERATURE
from labctl.analysis.stored_run import stored_settings
from labctl.columns import declare, plain, unit_of
from labctl.devices import kinds
from labctl.errors import AnalysisError, InputError, Repeated, suggest
from labctl.flags import join_flags, merge
from labctl.formats import tabulate
from labctl.formats.bias import has_current
from labctl.formats.history import DEEMBEDDED, QUOTED, SIMULATED
from labctl.formats.mdif.write import mdif_shape, write_mdif
from labctl.formats.mdm.write import mdm_shape, write_mdm
from labctl.formats.sweeps import ExportPoint, ExportSweep, Filled, plain_names, sweeps
from labctl.formats.table.writer import CsvWriter
from labctl.formats.touchstone.write import printable, write_touchstone
from labctl.point_result import PointResult
from labctl.results import added
from labctl.results.added import Origins
from labctl.results.raw import BESIDE, at_the_tips, write_beside
from labctl.results.run import (
    Run,
    dc_rows,
    noise_rows,
    point_row,
    result_columns,
    source_of,
    table_rows,
    tabled,
)
from labctl.results.subcircuit import subcircuit
from labctl.store import codec
from labctl.store.destination import check_output, publish
from labctl.store.layout import SUMMARY, Table
from labctl.store.meta import is_all_simulated
from labctl.store.source import damage_of
from labctl.twoport.matrix import Real

Warn = Callable[[str], None]

_S_COLUMNS = ["frequency", *(f"s{ij}_{part}" for ij in (11, 12, 21, 22) for part in ("re", "im"))]
declare(plain("1", " ".join(_S_COLUMNS[1:]), "s"))
_ORIGIN = {"device_name": f"{QUOTED} device ", "file": f"{QUOTED} file "}
_OPTIONAL_TABLES = (
    "dc",
    "laws",
    "budget",
    "outliers",
    "methods",
    "profile",
    "map",
    "regions",
    "hypotheses",
    "hypothesis_biases",
)


class _Job(NamedTuple):
    """An export that is being written."""

    run: Run
    folder: Path
    warn: Warn
    raw: bool
    said: Repeated  # the warnings of single points

    @property
    def method(self) -> str:
        return "none" if self.raw else stored_settings(source_of(self.run)).method

    def points(self) -> Iterator[tuple[int, PointResult]]:
        return at_the_tips(self.run) if self.raw else tabled(self.run)


def export(
    run: Run, form: str, folder: Path, force: bool, warn: Warn, raw: bool = False
) -> list[Path]:
    """Write all the files or none. Only files that an earlier export provably left are removed."""
    if form not in _EXPORTS:
        raise InputError(f"'{form}' is not a format; {suggest(form, _EXPORTS)}")
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file; name a folder to export to", file=folder)
    if form == "spice" and raw:
        raise InputError("a subcircuit is of the bare device; choose another format", key="--raw")
    if form == "spice" and not stored_settings(source_of(run)).kind:
        raise InputError(
            "the run has no equivalent circuit; a transistor gets one with `extract --device`",
            file=run.path,
        )
    for report in damage_of(source_of(run)):
        warn(report)
    suffix, write = _EXPORTS[form]
    earlier = [path for path in sorted(folder.glob(f"*{suffix}")) if _is_exported(path)]
    for path in earlier:
        check_output(path, force)
    with files.staging(folder) as stage:
        job = _Job(run, stage, warn, raw, Repeated())
        staged = write(job)
        for sentence in job.said.sentences():
            warn(sentence)
        if not staged and form == "spice":
            raise InputError("no point has a circuit, so nothing is written", file=run.path)
        staged += write_beside(source_of(run), stage) if raw else []
        written = publish(staged, folder, force)
    # Points left from a longer run would pass for part of this one.
    if stale := sorted(set(earlier) - set(written)):
        for path in stale:
            files.remove(path)
        warn(f"removed what an earlier export left: {', '.join(path.name for path in stale)}")
    others = [folder / f"{name}.csv" for name in _OPTIONAL_TABLES if form == "csv"]
    for path in others + sorted(p for p in folder.glob("*") if BESIDE.fullmatch(p.name)):
        if path not in written and path.exists():  # a table does not show who wrote it
            warn(f"{path} is not of this export, and is left as it is")
    return written


def _is_exported(path: Path) -> bool:
    """Whether labctl wrote this file under this name, by its name and its opening comment."""
    name = re.fullmatch(r"(point|sweep)_(\d{4,})\.(s2p|cir|mdm|mdif)", path.name)
    if not name or path.is_symlink() or not path.is_file():
        return False
    own = f"labctl point {int(name[2])}" if name[1] == "point" else "labctl"
    with path.open("rb") as file:
        return f" {own}, de-embedding: ".encode() in file.read(200)


def _csv(job: _Job) -> list[Path]:
    run, source = job.run, source_of(job.run)
    columns, origins = (
        _raw_columns(run) if job.raw else result_columns(run),
        Origins(source, run.path),
    )
    families = Families(None if job.raw else kinds().get(stored_settings(source).device or ""))
    names = {table: "points" if table == SUMMARY else table for table in columns}
    with contextlib.ExitStack() as stack:
        writers = {
            table: stack.enter_context(CsvWriter(job.folder / f"{name}.csv", columns[table]))
            for table, name in names.items()
        }
        for point, result in job.points():
            writers[SUMMARY].write(point_row(point, result))
            for row in noise_rows(point, result):
                writers["noise"].write(row)
            for name, table in (_s_table(result) if job.raw else result.tables).items():
                for row in table_rows(point, table):
                    writers[name].write(row)
            families.add(point, origins.first_wafer(point), result)
    headers = {names[table]: own for table, own in columns.items()}
    laws = [{"point": first, **law._asdict()} for first, law in families.laws()]
    for name, rows in (("laws", laws), ("dc", [] if job.raw else dc_rows(run))):
        if rows:
            headers[name] = sorted(merge(*rows), key=lambda column: column == "flags")
            _write_rows(job.folder / f"{name}.csv", headers[name], rows)
    stated = source.meta.get("units", {})
    rows = [
        {"table": f"{name}.csv", "column": column, "unit": stated.get(column) or unit_of(column)}
        for name, own in headers.items()
        for column in own
    ]
    _write_rows(job.folder / "units.csv", list(rows[0]), rows)
    return [job.folder / f"{name}.csv" for name in (*headers, "units")]


def _write_rows(path: Path, columns: list[str], rows: list[dict[str, Any]]) -> None:
    blank = {name: "" for name in columns if unit_of(name) == "text"}
    with CsvWriter(path, columns) as writer:
        for row in rows:
            writer.write(blank | row)


def _raw_columns(run: Run) -> dict[str, list[str]]:
    measured = {
        "point",
        *source_of(run).columns("raw", SUMMARY),
        *added.ORIGIN,
        "temperature_assumed",
    }
    points = [name for name in result_columns(run)[SUMMARY] if name in measured]
    noise = [name.removesuffix("_raw") for name in added.RAW] + [*filter(added.is_repeated, points)]
    return {
        SUMMARY: points,
        "noise": ["point", "frequency", *noise, "flags"],
        "s": ["point", *_S_COLUMNS],
    }


def _s_table(result: PointResult) -> dict[str, Table]:
    if result.device is None:
        return {}
    rows = tabulate.s_rows(result.device, [])
    return {"s": dict(zip(_S_COLUMNS, rows.T, strict=True))}


def _width(run: Run) -> int:
    return max(4, len(str(run.points_planned)))


def _remarks(result: PointResult) -> list[str]:
    """Where a point came from, and what is doubtful about it."""
    origin, flags = result.origin, join_flags(result.all_flags)
    remarks = [SIMULATED] * (origin["simulated"] == 1) + [f"flags: {flags}"] * bool(flags)
    if origin.get("temperature_assumed"):
        remarks.append(f"no temperature was given; {DEFAULT_TEMPERATURE:g} K was assumed")
    return remarks + [f"{_ORIGIN[key]}{origin[key]}" for key in _ORIGIN if origin[key]]


def _temperature(result: PointResult) -> float | None:
    known = codec.known_numbers(result.values).get("temperature")
    return None if result.origin.get("temperature_assumed") else known


def _described(
    job: _Job, suffix: str
) -> Iterator[tuple[Path, PointResult, dict[str, float], list[str]]]:
    """For each point with S: a file name that sorts, its result, its variables, and comments."""
    source, width = source_of(job.run), _width(job.run)
    method = job.method
    for point, result in job.points():
        if result.device is not None and np.isfinite(result.device.s).any():
            comments = [f"labctl point {point}, de-embedding: {method}", *_remarks(result)]
            raw = codec.decode_measurement(source.get("raw", point))
            if raw.is_deembedded:
                comments.append(DEEMBEDDED)
            yield job.folder / f"point_{point:0{width}d}{suffix}", result, dict(raw.bias), comments


def _touchstone(job: _Job) -> list[Path]:
    paths = []
    for path, result, bias, comments in _described(job, ".s2p"):
        assert result.device is not None
        if f"nfmin_db{SPOT}" in result.noise and "no_band_fit" not in result.all_flags:
            comments.append("the noise is that of one model, fitted over the band")
        paths.append(path)
        for warning in write_touchstone(path, result.device, comments, bias, _temperature(result)):
            job.said.add(path.name, warning.removeprefix(f"{path}: "))
    if not paths:
        job.warn("no point has S-parameters, so nothing was written")
    return paths


def _spice(job: _Job) -> list[Path]:
    kind, paths = stored_settings(source_of(job.run)).kind, []
    assert kind is not None
    for path, result, bias, comments in _described(job, ".cir"):
        comments += [f"{name} = {value:.6g}" for name, value in bias.items()]
        try:
            if result.model_s is None:
                raise AnalysisError(result.error or "no circuit was fitted")
            path.write_text(subcircuit(path.stem, kind, result.values, comments), encoding="utf-8")
        except AnalysisError as error:
            job.said.add(path.name, f"it is not written: {error}")
        else:
            paths.append(path)
            known = codec.known_numbers(result.values)
            if result.noise and not known.keys() >= set(kind.band_sources):
                job.said.add(
                    path.name, "its noise sources are not known, so only its resistors have noise"
                )
    return paths


def _filled(job: _Job, with_noise: bool) -> Iterator[Filled]:
    """Every point that has S or DC data, with what was measured as its variables."""
    source, noise_lost = source_of(job.run), False
    for number, result in job.points():
        variables = plain_names(codec.decode_measurement(source.get("raw", number)).bias)
        rows, noise, omissions = np.empty((0, 9)), np.empty((0, 5)), list[str]()
        if result.device is not None:
            rows = tabulate.s_rows(result.device, omissions)
            if with_noise and len(rows):
                noise = tabulate.noise_rows(result.device, omissions)
            noise_lost |= result.device.has_noise and not with_noise
        elif result.error:
            omissions.append(f"it has no de-embedded S-parameters: {result.error}")
        if not (usable := len(rows) or has_current(variables)):
            omissions.append("it has neither S-parameters nor DC data, and is left out")
        for omission in omissions:
            job.said.add(f"point {number}", omission)
        remark = printable(", ".join([f"point {number}", *_remarks(result)]))
        if usable:
            point = ExportPoint(
                number, variables, _temperature(result), remark, len(rows), len(noise)
            )
            yield point, rows, noise
    if noise_lost:
        job.warn("MDM has no noise block, so the noise is left out; MDIF and Touchstone keep it")


def _sweeps(
    suffix: str,
    shape: Callable[[ExportPoint, Real], object],
    write: Callable[[Path, ExportSweep], None],
    job: _Job,
) -> list[Path]:
    title, paths = f"labctl, de-embedding: {job.method}", []
    title += f"; {SIMULATED}" if is_all_simulated(source_of(job.run).meta) else ""
    marks = source_of(job.run).table("raw", SUMMARY, ["is_deembedded"]).get("is_deembedded", ())
    title += f"; {DEEMBEDDED}" if 1 in marks else ""
    for sweep in sweeps(_filled(job, with_noise=suffix == ".mdif"), shape, title):
        paths.append(job.folder / f"sweep_{sweep.points[0].number:0{_width(job.run)}d}{suffix}")
        write(paths[-1], sweep)
    return paths


_EXPORTS: dict[str, tuple[str, Callable[[_Job], list[Path]]]] = {
    "csv": (".csv", _csv),
    "touchstone": (".s2p", _touchstone),
    "mdm": (".mdm", partial(_sweeps, ".mdm", mdm_shape, write_mdm)),
    "mdif": (".mdif", partial(_sweeps, ".mdif", mdif_shape, write_mdif)),
    "spice": (".cir", _spice),
}
