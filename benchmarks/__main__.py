"""Measure labctl against its baselines, and print the table of docs/performance.md."""

import argparse
import os
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.runner import NAMES, ON_REQUEST, measure_all

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
BEGIN, END = "<!-- table: begin -->", "<!-- table: end -->"


def table(rows: Sequence[Sequence[str]]) -> str:
    lines = [("Work", "Baseline", "Target", "Measured"), ("---",) * 4, *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.processor() or platform.machine())
    libraries = ", ".join(f"{n} {version(n)}" for n in ("numpy", "scipy", "h5py", "scikit-rf"))
    return (
        f"Measured on {processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"with Python {platform.python_version()}, {libraries}."
    )


def replace_table(page: Path, text: str) -> None:
    before, rest = page.read_text("utf-8").split(BEGIN)
    page.write_text(f"{before}{BEGIN}\n{text}\n{END}{rest.split(END)[1]}", "utf-8", newline="\n")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python dev.py bench", description=__doc__)
    known = NAMES + ON_REQUEST
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that all works")
    parser.add_argument("--write", action="store_true", help="put the table in the manual")
    args = parser.parse_args(arguments)
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(known)}")
    if args.write and (args.quick or args.names):
        parser.error("the manual holds the whole table, so --write goes alone")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
    rows = measure_all(args.names or NAMES, args.quick)
    text = f"{table(rows)}\n\n{hardware()}"
    print(text)
    if args.write:
        replace_table(PAGE, text)


if __name__ == "__main__":
    main()
