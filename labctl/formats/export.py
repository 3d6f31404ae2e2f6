"""A run's results as files for other tools."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from labctl.errors import AnalysisError, InputError, suggest
from labctl.extract.families import Families
from labctl.extract.laws import Law
from labctl.extract.result import PointResult, merge
from labctl.formats.spice import subcircuit
from labctl.formats.table import CsvWriter
from labctl.formats.touchstone import write_touchstone
from labctl.store import codec
from labctl.store.derive import stored_settings
from labctl.store.layout import SUMMARY, unit_of
from labctl.store.reader import (
    Run,
    noise_rows,
    point_row,
    result_columns,
    results,
    source_of,
    table_rows,
)

Warn = Callable[[str], None]


def export(run: Run, form: str, folder: Path, force: bool, warn: Warn) -> list[Path]:
    if form not in _EXPORTS:
        raise InputError(f"'{form}' is not a format; {suggest(form, _EXPORTS)}")
    pattern, write = _EXPORTS[form]
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file; name a folder to export to", file=folder)
    existing = sorted(path for name in pattern for path in folder.glob(name))
    if existing and not force:
        raise InputError("the output file exists; use --force to overwrite it", file=existing[0])
    if form == "spice" and not stored_settings(source_of(run)).device:
        raise InputError(
            "the run has no equivalent circuit; extract it with --device", file=run.path
        )
    folder.mkdir(parents=True, exist_ok=True)
    written = write(run, folder, warn)
    # Points left from a longer run would pass for part of this one.
    for stale in set(existing) - set(written):
        stale.unlink()
    return written


def _csv(run: Run, folder: Path, warn: Warn) -> list[Path]:
    columns = result_columns(run)
    families = Families(stored_settings(source_of(run)).device)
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


def described(
    run: Run, suffix: str
) -> Iterator[tuple[str, PointResult, dict[str, float], list[str]]]:
    """For each point with S: a file name that sorts, its result, its bias, and comment lines."""
    source, width = source_of(run), max(4, len(str(run.points_planned)))
    names = [name for name in source.columns("raw", SUMMARY) if name not in codec.CONTEXT]
    method = stored_settings(source).method
    for point, result in results(run):
        if result.device is None:
            continue
        comments = [f"labctl point {point}, de-embedding: {method}"]
        if flags := merge(result.flags, *result.noise_flags):
            comments.append(f"flags: {codec.join_flags(flags)}")
        given = codec.known_numbers({n: v for n, v in result.values.items() if n in names})
        bias = {n: v for n, v in given.items() if unit_of(n) in ("V", "A") and "_" not in n}
        comments += [f"{name}: {value:.12g}" for name, value in given.items() if name not in bias]
        yield f"point_{point:0{width}d}{suffix}", result, bias, comments


def _touchstone(run: Run, folder: Path, warn: Warn) -> list[Path]:
    paths = []
    for name, result, bias, comments in described(run, ".s2p"):
        assert result.device is not None
        paths.append(folder / name)
        for warning in write_touchstone(
            paths[-1], result.device, comments, bias, result.values["temperature"]
        ):
            warn(f"{name}: {warning}")
    if not paths:
        warn("no point has S-parameters, so nothing was written")
    return paths


def _spice(run: Run, folder: Path, warn: Warn) -> list[Path]:
    kind, paths = str(stored_settings(source_of(run)).device), []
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


_POINT = "point_[0-9][0-9][0-9][0-9]*"
_EXPORTS = {
    "csv": (
        ("points.csv", "noise.csv", "budget.csv", "outliers.csv", "methods.csv", "laws.csv"),
        _csv,
    ),
    "touchstone": ((f"{_POINT}.s2p",), _touchstone),
    "spice": ((f"{_POINT}.cir",), _spice),
}
