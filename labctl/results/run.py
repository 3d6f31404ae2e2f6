"""A run, opened to read: finished, killed, or still being written."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from labctl.analysis.dc_curves import DcCurves
from labctl.analysis.noise_columns import parameter_columns
from labctl.analysis.pipeline import unanalysed
from labctl.analysis.stored_run import RunAnalysis, stored_settings, with_drift
from labctl.columns import unit_of
from labctl.devices.registry import kind_with
from labctl.errors import InputError
from labctl.flags import join_flags, merge, split_flags
from labctl.formats.history import own_comments
from labctl.point_result import PointResult
from labctl.records import DEVICE
from labctl.results import added, checks, circuits, labelled
from labctl.results.added import Origins
from labctl.store import codec
from labctl.store.journal import Journal
from labctl.store.layout import SUMMARY, RunSource, Table, first_row
from labctl.store.meta import simulated
from labctl.store.source import bias_warning, damage_of, open_source, status_of
from labctl.twoport.network import TwoPort
from labctl.twoport.scikit_rf import to_skrf

if TYPE_CHECKING:
    import skrf
    import xarray

# Flags on a point that cast no doubt on its noise.
_NOT_ABOUT_NOISE = ("ft_undefined", "fmax_undefined", "fmax_noisy", "spot_off_slope")
_NOT_EXPORTED = ("error", "ca", "ca_raw")


class Run:
    """The results of a run file, as they were when it was opened. Close it, or use a `with` block.

    Args:
        path: The run file, which may be finished, cut short or still being written.

    Attributes:
        status: "complete", "running", "interrupted" or "failed".
        points_planned: The number of bias points that the whole run has.
        points_done: The number that are stored.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._source = open_source(self.path)
        live = isinstance(self._source, Journal) and self._source.has_writer()
        if isinstance(self._source, Journal):
            self._source.refresh()  # the writer may have finished in between
        self.status: str = status_of(self._source.meta, live)
        self.points_planned: int = self._source.meta["points_planned"]
        self.points_done: int = len(self._source.keys("raw"))

    def points(self) -> dict[str, NDArray[Any]]:
        """The columns of points.csv by name, each with one value per bias point.

        Example:
            >>> points = run.points()
            >>> print(f"{1e3 * points['gm'][1]:.0f} mS at {points['vgs'][1]:.1f} V")
            28 mS at 1.2 V
        """
        return _columns([point_row(point, result) for point, result in tabled(self)])

    def noise(self) -> dict[str, NDArray[Any]]:
        """The columns of noise.csv by name, each with one value per point and noise frequency.

        Example:
            >>> noise = run.noise()
            >>> noise["point"][noise["frequency"] == 10e9]
            array([0, 1])
        """
        return _columns([row for item in tabled(self) for row in noise_rows(*item)])

    def dc(self) -> dict[str, NDArray[Any]]:
        """The columns of dc.csv by name, each with one value per DC curve of five points or more.

        Example:
            >>> run.dc()
            {}
        """
        return _columns(dc_rows(self))

    def network(self, point: int, deembedded: bool = True) -> "skrf.Network":
        """One point's S-parameters and noise, as a scikit-rf network.

        Args:
            point: Its number, from 0.
            deembedded: True for the bare device, or False for what is seen at the probe tips.

        Example:
            >>> run.network(1).noisy
            True
        """
        if not self._source.has("raw", point):
            raise InputError(f"there is no point {point}", file=self.path)
        result = _result(self._source, point, RunAnalysis(self._source), [])
        network = (
            result.device if deembedded else codec.decode_network(self._source.get("raw", point))
        )
        if network is None:
            raise InputError(f"point {point} has no S-parameters. {result.error}", file=self.path)
        if not deembedded and result.device and result.raw_ca is not None:
            network = TwoPort(
                network.frequency, network.s, result.device.noise_frequency, result.raw_ca
            )
        made, method = to_skrf(network), stored_settings(self._source).method
        is_simulated = any(simulated(self._source.meta).values())
        lines = own_comments(f" point {point}", method if deembedded else "none", is_simulated)
        made.comments = "\n".join(lines)
        return made

    def networks(self, deembedded: bool = True) -> dict[int, "skrf.Network"]:
        """The scikit-rf network of every point that has S-parameters, by the point's number.

        Args:
            deembedded: True for the bare device, or False for what is seen at the probe tips.

        Example:
            >>> list(run.networks(deembedded=False))
            [0, 1]
        """
        return {p: self.network(p, deembedded) for p, result in results(self) if result.device}

    def to_xarray(self) -> "xarray.Dataset":
        """Every result in one dataset, labelled by point and frequency, with its units.

        Example:
            >>> run.to_xarray().nfmin_db.dims
            ('point', 'noise_frequency')
        """
        return labelled.dataset(tabled(self), self.info())

    def _repr_html_(self) -> str:
        return labelled.summary_html(self.path.name, self.info(), self.points())

    def info(self) -> dict[str, Any]:
        """The run's status, settings, instruments, counts of flags and events, as plain data.

        `flags` counts the points that have each flag, themselves or on a noise row. `circuits`
        counts those that have the "basic" equivalent circuit and the "full" one. `checks` lists
        what the run found out about its bench, with `passed` and the `figures`.

        Example:
            >>> run.info()["settings"]["method"]
            'open-short'
        """
        meta, flags = self._source.meta, dict[int, str]()
        for kind in ("raw", "results"):  # a point that is not yet analysed has only its raw flags
            if table := self._source.table(kind, SUMMARY, ["flags"]):
                flags.update(zip(table["point"].tolist(), table["flags"].tolist(), strict=True))
        of_noise = defaultdict[int, tuple[str, ...]](tuple)
        if rows := self._source.table("results", "noise", ["flags"]):
            for point, text in zip(rows["point"].tolist(), rows["flags"].tolist(), strict=True):
                of_noise[point] = merge(of_noise[point], split_flags(text))
        flagged, references = Counter[str](), self._source.keys("references")
        for point, text in flags.items():
            known = PointResult(flags=merge(split_flags(text), of_noise[point]))
            later = references if point >= meta.get("points_refined", 0) else []
            flagged.update(with_drift(self._source, later, point, known).flags)
        events = self._source.keys("events")
        fits = self._source.table("results", SUMMARY, circuits.COLUMNS)
        found = checks.of_bench(self._source)
        found += checks.shot_noise(meta, self._column)
        return {
            "status": self.status,
            "points_planned": self.points_planned,
            "points_done": self.points_done,
            **{k: v for k, v in meta.items() if k not in ("status", "sequence", "bench")},
            "flags": dict(flagged),
            "circuits": circuits.count_circuits(fits),
            "checks": [check._asdict() | {"said": check.said} for check in found],
            "typical_uncertainties": checks.typical_notice(meta, found),
            "bias_warning": bias_warning(meta, self.status),
            "damage": damage_of(self._source),
            "events": [first_row(self._source.get("events", key)[SUMMARY]) for key in events],
        }

    def _column(self, name: str) -> NDArray[np.float64]:
        table = self._source.table("results", SUMMARY, [name])
        return table.get(name, np.full(len(table.get("point", ())), np.nan))

    def close(self) -> None:
        """Let go of the file. Arrays and networks that were taken from it stay valid.

        Example:
            >>> run.close()
        """
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Run {self.path}: {self.status}, {self.points_done} of {self.points_planned} points>"
        )


def source_of(run: Run) -> RunSource:
    """The stored records behind a run, for labctl's own use."""
    return run._source


def results(run: Run) -> Iterator[tuple[int, PointResult]]:
    """Every point's results, computed now for points that a cut run had not yet analysed."""
    source = source_of(run)
    analysis, references = RunAnalysis(source), source.keys("references")
    for point in source.keys("raw"):
        yield point, _result(source, point, analysis, references)


def tabled(run: Run) -> Iterator[tuple[int, PointResult]]:
    """As `results`, with the columns that the tables add."""
    origins = Origins(source_of(run), run.path)
    return ((point, origins.added_to(point, result)) for point, result in results(run))


def dc_rows(run: Run) -> list[dict[str, Any]]:
    """They need only the raw bias, and what is known of the device."""
    source = source_of(run)
    settings, origins = stored_settings(source), Origins(source, run.path)
    table = source.table("raw", SUMMARY)
    kind = kind_with(table, settings.device)
    if kind is None:
        return []
    curves = DcCurves(kind, source.meta, table)

    def bare(row: int) -> PointResult:
        record = {SUMMARY: {name: column[row : row + 1] for name, column in table.items()}}
        return unanalysed(codec.decode_measurement(record), settings)

    rows = {point: row for row, point in enumerate(source.keys("raw"))}
    for point, row in rows.items():
        curves.add(point, origins.action(point), origins.first_wafer(point), bare(row))
    found = []
    for curve in curves.rows():
        values = bare(rows[curve["point"]]).values
        place = {name: values[name] for name in (*DEVICE, "temperature") if name in values}
        found.append(
            {"point": curve["point"], "curve": curve["curve"]}
            | curve
            | place
            | origins.of(curve["point"])
        )
    return found


def _result(
    source: RunSource, point: int, analysis: RunAnalysis, references: list[int]
) -> PointResult:
    stored = source.has("results", point)
    result = codec.decode_result(source.get("results", point)) if stored else analysis.point(point)
    refined = point < source.meta.get("points_refined", 0)  # and so already flagged for drift
    return result if stored and refined else with_drift(source, references, point, result)


def result_columns(run: Run) -> dict[str, list[str]]:
    """The header of each table of results. The main columns are there even if empty."""
    source = source_of(run)
    tables = merge((SUMMARY, "noise"), source.tables("results"))
    found = {table: source.columns("results", table) for table in tables}
    analysis = RunAnalysis(source)
    for point in (point for point in source.keys("raw") if not source.has("results", point)):
        for table, columns in codec.encode_result(analysis.point(point)).items():
            found[table] = list(merge(found.get(table, ()), columns))
    is_transistor = stored_settings(source).is_transistor
    found[SUMMARY] += ["ft", "fmax", "flags"] if is_transistor else ["flags"]
    found[SUMMARY] += [*added.density_names(found[SUMMARY]), *added.ORIGIN]
    origins = Origins(source, run.path)
    if "temperature" in found[SUMMARY] and not all(
        map(origins.knows_temperature, source.keys("raw"))
    ):
        found[SUMMARY].append("temperature_assumed")
    found["noise"] += ["frequency", "flags"]
    if is_transistor or "nfmin_db" in found["noise"]:
        found["noise"] += [*parameter_columns(np.empty((0, 2, 2), complex)), *added.RAW]
    found["noise"] += filter(added.is_repeated, found[SUMMARY])
    return {
        table: [
            "point",
            *sorted((n for n in merge(names) if n not in _NOT_EXPORTED), key=_place(names)),
        ]
        for table, names in found.items()
        if names and table != "s"
    }


def _place(names: list[str]) -> Callable[[str], tuple[bool, int]]:
    """Each σ goes after its value, and the flags last."""
    first = {name: i for i, name in enumerate(merge(names))}
    return lambda name: (name == "flags", first.get(name.removesuffix("_sigma"), first[name]))


def table_rows(point: int, table: Table) -> Iterator[dict[str, Any]]:
    for values in zip(*(column.tolist() for column in table.values()), strict=True):
        yield {"point": point, **dict(zip(table, values, strict=True))}


def point_row(point: int, result: PointResult) -> dict[str, Any]:
    row = {"point": point, **result.values}
    more = added.densities(result.values) | result.origin
    return (
        row
        | {n: x for n, x in more.items() if n not in row}
        | {"flags": join_flags(result.all_flags)}
    )


def noise_rows(point: int, result: PointResult) -> Iterator[dict[str, Any]]:
    """A point's rows of noise.csv, with those of its own flags that bear on its noise."""
    if result.device is None:
        return
    inherited = [flag for flag in result.flags if flag not in _NOT_ABOUT_NOISE]
    columns = {"frequency": result.device.noise_frequency, **result.noise}
    repeated = {name: x for name, x in point_row(point, result).items() if added.is_repeated(name)}
    lists = [column.tolist() for column in columns.values()]
    for flags, *values in zip(result.noise_flags, *lists, strict=False):
        text = join_flags(merge(flags, inherited))
        yield {"point": point, **dict(zip(columns, values, strict=True)), **repeated, "flags": text}


def _columns(rows: list[dict[str, Any]]) -> dict[str, NDArray[Any]]:
    names = sorted(merge(*rows), key=lambda name: name == "flags")
    blank = {name: "" if unit_of(name) == "text" else np.nan for name in names}
    return {name: np.array([row.get(name, blank[name]) for row in rows]) for name in names}
