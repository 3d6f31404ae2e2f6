"""`labctl info`, and the summary that ends a run or an extraction."""

import itertools
import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from labctl import units
from labctl.cli.table import ResultTable, comparison
from labctl.flags import FLAGS
from labctl.results.circuits import show_circuits
from labctl.results.run import Run, results, tabled

TABLE_ROWS = 40
EVENT_ROWS = 20
_NOTES = ("corrected", "merged", "harm")


def info(args: Namespace) -> None:
    with Run(args.run) as run:
        facts = run.info()
    if args.json:
        print(json.dumps(facts, indent=1))
        return
    summarise(args.run)
    print(
        f"started {facts['started']} by labctl {facts['labctl_version']}, "
        f"format {facts['format_version']}"
    )
    settings = facts["settings"]
    for name, measured in (item for check in facts["checks"] for item in check["figures"].items()):
        if name in settings.get("typical", ()):
            settings["uncertainty"][name] = round(measured, 4)
            settings["typical"] = [other for other in settings["typical"] if other != name]
    for name in ("device", "settings", "vna"):
        if stated := {k: v for k, v in facts.get(name, {}).items() if v not in (None, "", {})}:
            print(f"{name}: " + _in_words(stated))
    for role, instrument in facts.get("instruments", {}).items():
        print(f"{role}: {instrument['identity']} at {instrument['address']}")
    if len(facts["events"]) > EVENT_ROWS:
        print(f"the last {EVENT_ROWS} of {len(facts['events'])} events (--json has all):")
    for event in facts["events"][-EVENT_ROWS:]:
        print(f"{event['kind']}: {event['message']}")


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        parts = ((k, _in_words(v), isinstance(v, dict | list)) for k, v in value.items())
        return ", ".join(
            f"{k} ({text})" if many else f"{k} {text}" for k, text, many in parts if text
        )
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def summarise(path: Path, table: bool = False) -> None:
    with Run(path) as run:
        facts = run.info()
        if table:
            first = list(itertools.islice(tabled(run), TABLE_ROWS))
            kelvins = {
                f"{result.values.get('temperature', math.nan):.0f}" for _, result in first
            } - {"nan"}
            rows = ResultTable(with_temperature=len(kelvins) > 1)
            for point, result in first:
                print(rows.lines(point, result, result.origin["device_name"]))
            if run.points_done > TABLE_ROWS:
                print("    ...")
            if facts["settings"]["compare"]:
                print(comparison(*next(results(run))))
    planned = units.counted(facts["points_planned"], "point")
    line = f"{path}: {facts['status']}, {facts['points_done']} of {planned}"
    if "bench_time" in facts:
        kind = "simulated bench" if facts["simulation"] else "bench"
        line += f", {units.show_duration(facts['bench_time'])} of {kind} time"
    elif facts.get("simulation"):
        line += ", simulated"
    print(line)
    if facts["circuits"]:
        print(f"  Equivalent circuit: {show_circuits(facts['circuits'])}.")
    found = [check["said"] for check in facts["checks"]]
    found += [event["message"] for event in facts["events"] if event["kind"] in _NOTES]
    if "device" in (facts.get("simulation") or {}) and "extracted_from" not in facts:
        harmed = any(event["kind"] == "harm" for event in facts["events"])
        found.insert(0, facts["simulation"]["device"] + ("" if harmed else " No harm came to it."))
    notices = (facts["typical_uncertainties"], facts["bias_warning"], *facts["damage"])
    for text in filter(None, (*found, *notices)):
        print(f"  {text}")
    for flag, count in facts["flags"].items():
        print(f"  {flag} on {count} of {facts['points_done']}: {FLAGS.get(flag, '')}")
