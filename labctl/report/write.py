"""A report as a file."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from labctl.errors import InputError
from labctl.report.content import content_of
from labctl.report.page import report_page
from labctl.store.reader import Run, is_run_file


def write_report(paths: Sequence[Path], out: Path, force: bool = False) -> None:
    if out.is_dir():
        raise InputError("this is a folder; name a file such as report.html", file=out)
    if is_run_file(out) or out.suffix == ".journal":
        raise InputError("this names a run file; name a file such as report.html", file=out)
    if out.exists() and not force:
        raise InputError("the output file exists; use --force to overwrite it", file=out)
    with contextlib.ExitStack() as stack:
        distinct = {path.resolve(): path for path in paths}.values()
        page = report_page(content_of([stack.enter_context(Run(path)) for path in distinct]))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write the report: {error.strerror}", file=out) from None
