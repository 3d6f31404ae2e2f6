"""The example sequences and benches that ship with labctl."""

import json
from importlib.resources import files
from pathlib import Path

from labctl.errors import InputError
from labctl.files import staging

DEMO_SEQUENCE = "mosfet_noise.yaml"
DEMO_BENCH = "bench.yaml"


def folder() -> Path:
    # An editable install holds only a copy, made when it was installed.
    checkout = Path(__file__).resolve().parent.parent / "sequences"
    if (checkout / DEMO_SEQUENCE).is_file():
        return checkout
    return Path(str(files("labctl_sequences") / DEMO_SEQUENCE)).parent


def copy_to(target: Path, force: bool) -> list[Path]:
    """The examples, and the schemas that their first lines name for editors."""
    from labctl.sequence import json_schema
    from labctl.store.destination import publish

    schemas = {"sequence": json_schema.sequence_schema(), "bench": json_schema.bench_schema()}
    texts = {
        f"{kind}.schema.json": json.dumps(schema, indent=1) for kind, schema in schemas.items()
    }
    for source in sorted([*folder().glob("*.yaml"), *folder().glob("*.lib")]):
        text = source.read_text(encoding="utf-8")
        kind = "sequence" if "\nsteps:" in text else "bench" if "driver:" in text else None
        line = f"# yaml-language-server: $schema={kind}.schema.json\n" if kind else ""
        texts[source.name] = line + text
    if target.exists() and not target.is_dir():
        raise InputError("this is a file; name a folder", file=target)
    with staging(target) as stage:
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8")
        return publish([stage / name for name in texts], target, force)
