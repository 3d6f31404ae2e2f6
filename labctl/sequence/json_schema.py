"""JSON Schemas of sequences and benches, for completion in editors. `check` has the last word."""

from typing import Any

from labctl.devices.registry import every_kind
from labctl.sequence.bench import ROLES, options_model
from labctl.sequence.bench_schema import BenchFile
from labctl.sequence.schema import Limits, NoiseTarget, Sequence
from labctl_drivers import driver_class, drivers_for

Schema = dict[str, Any]

_QUANTITY: Schema = {"type": "string", "description": "A number with its unit"}
_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def _keys(required: list[str], **properties: Any) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _tidy(schema: Any) -> Any:
    """Without defaults, which are in SI and have no unit; a lone word may stand for a list."""
    if isinstance(schema, list):
        return [_tidy(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    tidy = {key: _tidy(value) for key, value in schema.items() if key not in ("default", "title")}
    if tidy.get("type") == "array" and tidy.get("items", {}).get("type") == "string":
        return {"anyOf": [tidy, tidy["items"]]}
    return tidy


def sequence_schema() -> Schema:
    schema = _tidy(Sequence.model_json_schema())
    parts, series = schema["$defs"], {"$ref": "#/$defs/Series"}
    ends = {"from": _QUANTITY, "to": _QUANTITY, "step": _QUANTITY}
    span = _keys(
        ["from", "to"], **ends, points={"type": "integer"}, spacing={"enum": ["linear", "log"]}
    )
    parts["Series"] = {"anyOf": [_QUANTITY, span, {"type": "array", "items": series}]}
    parts["Device"]["properties"]["kind"] = {"enum": list(every_kind())}
    for model in (Limits, NoiseTarget):
        own = parts[model.__name__]
        own["properties"] |= dict.fromkeys(model.further_keys(), own["additionalProperties"])
        own["additionalProperties"] = False
    names = Limits.further_keys()
    follow = _keys(["follow"], follow={"enum": names}, ratio={"type": "number"}, offset=_QUANTITY)
    source = {"anyOf": [series, follow, _keys(["target"], target=series, within=series)]}
    parts["SweepStep"]["properties"]["sweep"] = _keys([], **dict.fromkeys(names, source))
    for section, key in (
        ("Noise", "frequencies"),
        ("SParameters", "frequencies"),
        ("Chuck", "temperatures"),
    ):
        parts[section]["properties"][key] = series
    count = {"type": "integer"}
    dies = parts["Wafer"]["properties"]["dies"]
    parts["Wafer"]["properties"]["dies"] = {
        "anyOf": [dies, _keys(["columns", "rows"], columns=count, rows=count)]
    }
    parts["Extract"]["properties"]["known"] = {"type": "object"}
    return _DIALECT | schema


def bench_schema() -> Schema:
    schema = _tidy(BenchFile.model_json_schema())
    for role, kind in ROLES.items():
        common = schema["$defs"].get(kind.title(), schema["$defs"]["Instrument"])["properties"]
        choices = []
        for name in drivers_for(kind):
            options = _tidy(options_model(driver_class(name)).model_json_schema())
            keys = common | options["properties"] | {"driver": {"const": name}}
            choices.append(_keys(["driver", *options.get("required", ())], **keys))
        schema["properties"][role] = {"anyOf": choices}
    return _DIALECT | schema
