"""A run's results as files for other tools."""

import contextlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from labctl import files
from labctl.analysis.families import Families
from labctl.analysis.noise_columns import SPOT
from labctl.analysis.stored_run import stored_settings
from labctl.devices import kinds
from labctl.devices.laws import Law
from labctl.errors import AnalysisError, InputError, suggest
from labctl.flags import join_flags
from labctl.formats import tabulate
from labctl.formats.bias import has_current
from labctl.formats.mdif.write import mdif_shape, write_mdif
from labctl.formats.mdm.write import mdm_shape, write_mdm
from labctl.formats.sweeps import ExportPoint, ExportSweep, Filled, plain_names, sweeps
from labctl.formats.table.writer import CsvWriter
from labctl.formats.touchstone.write import write_touchstone
from labctl.point_result import PointResult
from labctl.results.run import (
    Run,
    noise_rows,
    point_row,
    result_columns,
    results,
    source_of,
    table_rows,
)
from labctl.results.subcircuit import subcircuit
from labctl.store import codec
from labctl.store.destination import check_output, publish
from labctl.store.layout import SUMMARY
from labctl.store.source import damage_of
from labctl.twoport.matrix import Real

Warn = Callable[[str], None]

_OPTIONAL_TABLES = (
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


def export(run: Run, form: str, folder: Path, force: bool, warn: Warn) -> list[Path]:
    """Write all the files or none. Only files that an earlier export provably left are removed."""
    if form not in _EXPORTS:
        raise InputError(f"'{form}' is not a format; {suggest(form, _EXPORTS)}")
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file; name a folder to export to", file=folder)
    if form == "spice" and not stored_settings(source_of(run)).device:
        raise InputError(
            "the run has no equivalent circuit; extract it with --device", file=run.path
        )
    for report in damage_of(source_of(run)):
        warn(report)
    suffix, write = _EXPORTS[form]
    earlier = [path for path in sorted(folder.glob(f"*{suffix}")) if _is_exported(path)]
    for path in earlier:
        check_output(path, force)
    with files.staging(folder) as stage:
        written = publish(write(run, stage, warn), folder, force)
    # Points left from a longer run would pass for part of this one.
    if stale := sorted(set(earlier) - set(written)):
        for path in stale:
            files.remove(path)
        warn(f"removed what an earlier export left: {', '.join(path.name for path in stale)}")
    for path in (folder / f"{name}.csv" for name in _OPTIONAL_TABLES if form == "csv"):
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


def _csv(run: Run, folder: Path, warn: Warn) -> list[Path]:
    columns = result_columns(run)
    families = Families(kinds().get(stored_settings(source_of(run)).device or ""))
    paths = {name: folder / f"{'points' if name == SUMMARY else name}.csv" for name in columns}
    with contextlib.ExitStack() as stack:
        writers = {
            name: stack.enter_context(CsvWriter(paths[name], columns[name])) for name in columns
        }
        for point, result in results(run):
            writers[SUMMARY].write(point_row(point, result))
            for row in noise_rows(point, result):
                writers["noise"].write(row)
            for name, table in result.tables.items():
                for row in table_rows(point, table):
                    writers[name].write(row)
            families.add(point, result)
    if laws := families.laws():
        paths["laws"] = folder / "laws.csv"
        with CsvWriter(paths["laws"], ["point", *Law._fields]) as writer:
            for first, law in laws:
                writer.write({"point": first, **law._asdict()})
    return list(paths.values())


def _width(run: Run) -> int:
    return max(4, len(str(run.points_planned)))


def described(
    run: Run, suffix: str
) -> Iterator[tuple[str, PointResult, dict[str, float], list[str]]]:
    """For each point with S: a file name that sorts, its result, its variables, and comments."""
    source, width = source_of(run), _width(run)
    method = stored_settings(source).method
    for point, result in results(run):
        if result.device is None:
            continue
        comments = [f"labctl point {point}, de-embedding: {method}"]
        if flags := result.all_flags:
            comments.append(f"flags: {join_flags(flags)}")
        bias = dict(codec.decode_measurement(source.get("raw", point)).bias)
        yield f"point_{point:0{width}d}{suffix}", result, bias, comments


def _touchstone(run: Run, folder: Path, warn: Warn) -> list[Path]:
    paths = []
    for name, result, bias, comments in described(run, ".s2p"):
        assert result.device is not None
        if f"nfmin_db{SPOT}" in result.noise and "no_band_fit" not in result.flags:
            comments.append("the noise is that of one model, fitted over the band")
        paths.append(folder / name)
        for warning in write_touchstone(
            paths[-1], result.device, comments, bias, result.values["temperature"]
        ):
            warn(f"{name}: {warning}")
    if not paths:
        warn("no point has S-parameters, so nothing was written")
    return paths


def _spice(run: Run, folder: Path, warn: Warn) -> list[Path]:
    kind, paths = stored_settings(source_of(run)).kind, []
    assert kind is not None
    for name, result, bias, comments in described(run, ".cir"):
        path = folder / name
        comments += [f"{name} = {value:.6g}" for name, value in bias.items()]
        try:
            if result.model_s is None:
                raise AnalysisError(result.error or "no circuit was fitted")
            path.write_text(subcircuit(path.stem, kind, result.values, comments), encoding="utf-8")
        except AnalysisError as error:
            warn(f"{name} is not written: {error}")
        else:
            paths.append(path)
    return paths


def _filled(run: Run, warn: Warn, with_noise: bool) -> Iterator[Filled]:
    """Every point that has S or DC data, with what was measured as its variables."""
    source, noise_lost = source_of(run), False
    for number, result in results(run):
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
            warn(f"point {number}: {omission}")
        flags = join_flags(result.all_flags)
        remark = f"point {number}" + (f", flags: {flags}" if flags else "")
        temperature = codec.known_numbers(result.values).get("temperature")
        if usable:
            yield (
                ExportPoint(number, variables, temperature, remark, len(rows), len(noise)),
                rows,
                noise,
            )
    if noise_lost:
        warn("MDM has no noise block, so the noise is left out; MDIF and Touchstone keep it")


def _sweeps(
    suffix: str,
    shape: Callable[[ExportPoint, Real], object],
    write: Callable[[Path, ExportSweep], None],
    run: Run,
    folder: Path,
    warn: Warn,
) -> list[Path]:
    title, paths = f"labctl, de-embedding: {stored_settings(source_of(run)).method}", []
    for sweep in sweeps(_filled(run, warn, with_noise=suffix == ".mdif"), shape, title):
        paths.append(folder / f"sweep_{sweep.points[0].number:0{_width(run)}d}{suffix}")
        write(paths[-1], sweep)
    return paths


_EXPORTS: dict[str, tuple[str, Callable[[Run, Path, Warn], list[Path]]]] = {
    "csv": (".csv", _csv),
    "touchstone": (".s2p", _touchstone),
    "mdm": (".mdm", partial(_sweeps, ".mdm", mdm_shape, write_mdm)),
    "mdif": (".mdif", partial(_sweeps, ".mdif", mdif_shape, write_mdif)),
    "spice": (".cir", _spice),
}
