"""What a run is, and what is doubtful about it, in words."""

from collections import Counter, defaultdict
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from labctl import units
from labctl.devices.registry import every_kind
from labctl.errors import first_few
from labctl.flags import FLAGS, merge
from labctl.report.circuit import circuits_of
from labctl.report.digest import Digest
from labctl.report.groups import DeviceGroup, show_trait
from labctl.results.checks import Check, shot_noise, typical_notice
from labctl.results.circuits import show_circuits
from labctl.store.meta import is_all_simulated, simulated
from labctl.store.salvage import DAMAGED
from labctl.store.source import bias_warning

MOST_RANGES = 12
MOST_MESSAGES = 20


def title(digest: Digest, groups: list[DeviceGroup], kind: str | None) -> str:
    """The device, with the geometry that all of its points share."""
    device = digest.meta.get("device") or {}
    kind = device.get("kind") or digest.meta.get("settings", {}).get("device") or kind
    kind = every_kind()[kind].title if kind and kind in every_kind() else kind
    parts = [" ".join(filter(None, (kind, device.get("name"))))]
    for name in ("length", "finger_width", "fingers", "temperature"):
        values = {group.traits.get(name) for group in groups} or {device.get(name)}
        if len(values) == 1 and (value := values.pop()):
            parts.append(show_trait(name, value))
    return ", ".join(filter(None, parts if parts[0] else [digest.name, *parts]))


def facts(digest: Digest) -> list[tuple[str, str]]:
    meta = digest.meta
    settings = meta.get("settings", {})
    # The folders are of no use to whoever is sent the report. This reads either kind of slash.
    inputs = [PureWindowsPath(path).name for path in meta.get("inputs", ())]
    measured = digest.detailed and not meta.get("model")
    started = meta.get("started", "").replace("T", " ").replace("+00:00", " UTC")
    found = {
        "Run file": digest.name,
        "Points": f"{len(digest)} of {meta['points_planned']}, {digest.status}",
        "Extracted" if inputs else "Started": started,
        "Bench time": units.show_duration(meta["bench_time"]) if meta.get("bench_time") else "",
        "Read from": first_few(inputs),
        "De-embedding": (settings.get("method") or "") if measured else "",
        "Equivalent circuit": show_circuits(circuits_of(digest)),
        "Known values": ", ".join(f"{k} = {v:g}" for k, v in settings.get("known", {}).items()),
        "Written by": f"labctl {meta.get('labctl_version', '')}",
    }
    for role, instrument in (meta.get("instruments") or {}).items():
        found[role] = instrument["identity"]
    return [(name, text) for name, text in found.items() if text]


def flags_and_messages(digest: Digest) -> dict[str, Any]:
    """The run's cautions, its flags with the points that carry them, and its events."""
    flagged: dict[str, list[int]] = defaultdict(list)
    whole: set[str] = set()
    for point, row in digest.rows.items():
        whole.update(digest.flags[row])
        for flag in merge(digest.flags[row], digest.noise_flags[row]):
            flagged[flag].append(point)
    flags = [
        {
            "name": flag,
            "meaning": FLAGS.get(flag, "") + ("" if flag in whole else " (at some frequencies)"),
            "count": len(points),
            "points": ranges(points),
        }
        for flag, points in sorted(flagged.items(), key=lambda item: -len(item[1]))
    ]
    said = Counter(f"{event['kind']}: {event['message']}" for event in digest.events)
    said.update(f"analysis failed: {error}" for error in digest.errors.values() if error)
    messages = [f"{text} ({count} times)" if count > 1 else text for text, count in said.items()]
    if (extra := len(messages) - MOST_MESSAGES) > 0:
        messages = [f"{extra} earlier messages are left out.", *messages[extra:]]
    return {"cautions": _cautions(digest), "flags": flags, "messages": messages}


def checks_of(digest: Digest) -> list[Check]:
    return digest.checks + shot_noise(digest.meta, digest.column)


def _cautions(digest: Digest) -> list[str]:
    meta, found = digest.meta, []
    settings = meta.get("settings", {})
    if warning := bias_warning(meta, digest.status):
        # The folders are of no use to whoever is sent the report.
        bench = meta.get("bench_file", "")
        found.append(warning.replace(bench, PureWindowsPath(bench).name))
    found += [event["message"] for event in digest.events if event["kind"] == DAMAGED]
    if digest.status != "complete":
        state = {"running": "is still going", "failed": "failed"}.get(digest.status)
        found.append(
            f"The run {state or 'was interrupted'}: {len(digest)} of {meta['points_planned']} "
            "points are measured, and the last sweep's results may not be refined yet."
        )
    if meta.get("model"):
        found.append("The device is solved from a model file. Nothing here was measured.")
    elif is_all_simulated(meta):
        found.append("The bench and the device are simulated. Nothing here was measured.")
    elif any(simulated(meta).values()):
        found.append("Points are simulated, and not measured; points.csv says which.")
    if notice := typical_notice(meta, digest.checks):
        found.append(notice)
    elif digest.has("ft_sigma") and not any(settings.get("uncertainty", {}).values()):
        held = " and the model's" if "full" in circuits_of(digest) else ""
        found.append(
            f"Error bars hold random errors{held} only: no uncertainty of the bench is stated."
        )
    is_whole = meta.get("model") or digest.has("s21_db")  # a two-port is measured as it is
    if digest.detailed and settings.get("method") == "none" and not is_whole:
        found.append("Nothing is de-embedded: the results include the pads and lines.")
    return found


def ranges(points: list[int]) -> str:
    runs = np.split(points, np.flatnonzero(np.diff(points) != 1) + 1)
    texts = [f"{r[0]}–{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:MOST_RANGES]]
    return ", ".join(texts) + (", …" if len(runs) > MOST_RANGES else "")
