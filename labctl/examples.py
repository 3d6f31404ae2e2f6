"""The example sequences and benches that ship with labctl."""

from importlib.resources import files
from pathlib import Path

from labctl.errors import InputError

DEMO_SEQUENCE = "mosfet_noise.yaml"
DEMO_BENCH = "bench.yaml"


def folder() -> Path:
    # An editable install holds only a copy, made when it was installed.
    checkout = Path(__file__).resolve().parent.parent / "sequences"
    return (
        checkout
        if (checkout / DEMO_SEQUENCE).is_file()
        else Path(str(files("labctl_sequences") / DEMO_SEQUENCE)).parent
    )


def copy_to(target: Path, force: bool, names: tuple[str, ...] = ()) -> list[Path]:
    sources = [folder() / name for name in names] or sorted(folder().glob("*.yaml"))
    copies = [target / source.name for source in sources]
    if target.exists() and not target.is_dir():
        raise InputError("this is a file; name a folder", file=target)
    for copy in copies:
        if copy.exists() and not force:
            raise InputError("the file exists; use --force to overwrite it", file=copy)
    target.mkdir(parents=True, exist_ok=True)
    for source, copy in zip(sources, copies, strict=True):
        copy.write_bytes(source.read_bytes())
    return copies
