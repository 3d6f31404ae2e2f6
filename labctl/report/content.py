"""Everything that a page shows, as plain data. docs/report.md describes it."""

from collections.abc import Callable, Sequence
from typing import Any

from labctl.analysis.stored_run import RunAnalysis
from labctl.columns import SHOWN_FREQUENCY, declared, unit_of
from labctl.devices import kinds
from labctl.devices.terminals import OUTPUT
from labctl.files import short_names
from labctl.flags import join_flags
from labctl.report import facts
from labctl.report.agreement import agreements
from labctl.report.circuit import circuit
from labctl.report.curves import ROLES, Curves, bias_names, dc_parameters
from labctl.report.detail import MOST_DETAILS, Detailer, choose
from labctl.report.digest import Digest
from labctl.report.groups import DeviceGroup, devices_of, find_groups, show_trait
from labctl.report.headline import OF_THE_CIRCUIT, Headline
from labctl.report.maps import with_some_maps
from labctl.report.plain import plain_table
from labctl.results.checks import of_bench
from labctl.results.run import Run, results, source_of
from labctl.store import codec
from labctl.store.layout import SUMMARY, RunSource, first_row
from labctl.store.meta import simulated

_LEAST_DETAILS = 4  # of each run, however many there are
_MOST_DC_CURVES = 30
_UNDRAWN = (
    "action",
    "calibration",
    "time",
    "elapsed",
    "vna_power",
    "switched",
    "is_deembedded",
    "is_simulated",
)

Details = Callable[[int, int], dict[str, Any]]  # of a run's index and a point


def read_events(digest: Digest, source: RunSource) -> None:
    new = source.keys("events")[len(digest.events) :]
    digest.events += [first_row(source.get("events", key)[SUMMARY]) for key in new]
    digest.checks = of_bench(source)


def content_of(runs: Sequence[Run]) -> dict[str, Any]:
    digests = []
    for run, name in zip(runs, short_names([run.path for run in runs]), strict=True):
        source = source_of(run)
        digest = Digest(name, source.meta)
        digest.status = run.status
        for point, result in results(run):
            digest.add(point, source.get("raw", point), result)
        read_events(digest, source)
        digests.append(digest)
    helpers = [(source_of(run), RunAnalysis(source_of(run)), Detailer()) for run in runs]

    def details(index: int, point: int) -> dict[str, Any]:
        source, analysis, detailer = helpers[index]
        if source.has("results", point):
            return detailer.detail(source, point, codec.decode_result(source.get("results", point)))
        return detailer.detail(source, point, analysis.point(point))

    return content(digests, details) | {"agreement": list(agreements(runs, digests))}


def content(digests: Sequence[Digest], details: Details) -> dict[str, Any]:
    groups, runs = find_groups(digests), []
    for index, digest in enumerate(digests):
        run = _run(digest, [group for group in groups if group.run == index])
        notable = [item["row"] for group in run["groups"] for item in group["headline"]]
        chosen = choose(digest, notable, max(_LEAST_DETAILS, MOST_DETAILS // len(digests)))
        digest.details = {p: digest.details.get(p) or details(index, p) for p in chosen}
        kept = {digest.rows[point]: found for point, found in digest.details.items()}
        run["details"] = with_some_maps(kept, notable, len(digests))
        runs.append(run)
    names = {name for digest in digests for name in digest.noise_names}
    names |= {name for run in runs for table in (run["points"], *run["dc"]) for name in table}
    for found in (found for run in runs for found in run["details"].values()):
        names.update(found.get("noise", ()), *found["tables"].values())
    units = {name: unit_of(name) for name in sorted(names)}
    for digest in digests:  # a simulation states the units of its own columns
        units |= digest.meta.get("units", {})
    return {"runs": runs, "units": units, "spot": SHOWN_FREQUENCY, **_declarations()}


def _declarations() -> dict[str, Any]:
    """What the page needs to know of the columns and the kinds of device."""
    columns = [
        {key: getattr(column, key) for key in ("name", "symbol", "table", "title")}
        | {"group": column.group.name, "shown": [place.name for place in column.shown]}
        for column in declared()
        if column.symbol
    ]
    described = [
        dict(zip(ROLES, bias_names(kind), strict=True))
        | {"title": kind.title, "bipolar": kind.is_bipolar, "models": dict(kind.models)}
        | {"source": kind.sources[OUTPUT]}
        for kind in kinds().values()
    ]
    return {
        "columns": columns,
        "kinds": dict(zip(kinds(), described, strict=True)),
        "circuit_flags": sorted(OF_THE_CIRCUIT),
    }


def _run(digest: Digest, groups: list[DeviceGroup]) -> dict[str, Any]:
    curves = Curves(digest)
    headline = Headline(digest, curves.terminals)
    described, dc = [], dc_parameters(digest)
    for group in groups:
        devices = devices_of(digest, group)
        described.append(
            {
                "label": group.label,
                "traits": group.traits,
                "said": {name: show_trait(name, value) for name, value in group.traits.items()},
                "devices": [rows.tolist() for rows in devices],
                "curves": [curve for rows in devices for curve in curves.of(rows)],
                "headline": headline.of(devices),
            }
        )
    columns = {name: column for name, column in digest.columns().items() if name not in _UNDRAWN}
    return {
        "name": digest.name,
        "title": facts.title(digest, groups, curves.terminals.get("kind")),
        "status": digest.status,
        "simulated": any(simulated(digest.meta).values()),
        "done": len(digest),
        "planned": digest.meta["points_planned"],
        "facts": facts.facts(digest),
        "circuit": circuit(digest),
        "dc": dc[:_MOST_DC_CURVES],
        "dc_curves": len(dc),
        "checks": [(check.name, check.passed, check.text) for check in facts.checks_of(digest)],
        "sequence": digest.meta.get("sequence", ""),
        "model": digest.meta["model"]["text"] if "model" in digest.meta else "",
        **facts.flags_and_messages(digest),
        "terminals": curves.terminals,
        "bias": list(digest.bias_names),
        "groups": described,
        "points": plain_table(columns) | {"flags": list(map(join_flags, digest.flags))},
        "noise": plain_table(digest.noise_table()),
        "thinned": digest.thinned,
        "detailed": len(digest.detailed),
    }
