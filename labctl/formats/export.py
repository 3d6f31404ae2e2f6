"""A run's results as CSV or Touchstone files."""

from collections.abc import Callable
from pathlib import Path

from labctl.errors import InputError, suggest
from labctl.extract import pipeline
from labctl.formats.table import CsvWriter
from labctl.formats.touchstone import write_touchstone
from labctl.store import codec
from labctl.store.derive import stored_settings
from labctl.store.layout import SUMMARY, unit_of
from labctl.store.reader import Run, noise_rows, point_row, results, source_of


def export(
    run: Run, form: str, folder: Path, force: bool, warn: Callable[[str], None]
) -> list[Path]:
    if form not in _EXPORTS:
        raise InputError(f"'{form}' is not a format; {suggest(form, _EXPORTS)}")
    pattern, write = _EXPORTS[form]
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file; name a folder to export to", file=folder)
    existing = sorted(path for name in pattern for path in folder.glob(name))
    if existing and not force:
        raise InputError("the output file exists; use --force to overwrite it", file=existing[0])
    folder.mkdir(parents=True, exist_ok=True)
    written = write(run, folder, warn)
    # Points left from a longer run would pass for part of this one.
    for stale in set(existing) - set(written):
        stale.unlink()
    return written


def _bias_columns(run: Run) -> list[str]:
    return [c for c in source_of(run).columns("raw", SUMMARY) if c not in codec.CONTEXT]


def _csv(run: Run, folder: Path, warn: Callable[[str], None]) -> list[Path]:
    point_columns, noise_columns = pipeline.columns(stored_settings(source_of(run)))
    paths = [folder / "points.csv", folder / "noise.csv"]
    with (
        CsvWriter(paths[0], ["point", *_bias_columns(run), *point_columns, "flags"]) as points,
        CsvWriter(paths[1], ["point", "frequency", *noise_columns, "flags"]) as noise,
    ):
        for point, result in results(run):
            points.write(point_row(point, result))
            for row in noise_rows(point, result):
                noise.write(row)
    return paths


def _touchstone(run: Run, folder: Path, warn: Callable[[str], None]) -> list[Path]:
    method, names = stored_settings(source_of(run)).method, _bias_columns(run)
    width, paths = max(4, len(str(run.points_planned))), []
    for point, result in results(run):
        if result.device is None:
            continue
        comments = [f"labctl point {point}, de-embedding: {method}"]
        if flags := pipeline.merge(result.flags, *result.noise_flags):
            comments.append(f"flags: {codec.join_flags(flags)}")
        given = codec.known_numbers({n: v for n, v in result.values.items() if n in names})
        bias = {n: v for n, v in given.items() if unit_of(n) in "VA" and "_" not in n}
        comments += [f"{name}: {value:.12g}" for name, value in given.items() if name not in bias]
        paths.append(folder / f"point_{point:0{width}d}.s2p")
        temperature = result.values.get("temperature")
        for warning in write_touchstone(paths[-1], result.device, comments, bias, temperature):
            warn(f"point {point}: {warning}")
    if not paths:
        warn("no point has S-parameters, so nothing was written")
    return paths


_EXPORTS = {
    "csv": (("points.csv", "noise.csv"), _csv),
    "touchstone": (("point_[0-9][0-9][0-9][0-9]*.s2p",), _touchstone),
}
