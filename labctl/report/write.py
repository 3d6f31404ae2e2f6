"""A report as a file."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from labctl import files
from labctl.errors import InputError
from labctl.report.content import content_of
from labctl.report.page import report_page
from labctl.results.run import Run, source_of
from labctl.store.destination import check_output
from labctl.store.source import damage_of, is_run_file

_OTHER_KINDS = (".pdf", ".png", ".jpg", ".svg", ".docx", ".pptx", ".xlsx", ".csv")


def write_report(
    paths: Sequence[Path],
    out: Path,
    force: bool = False,
    warn: Callable[[str], None] = warnings.warn,
) -> None:
    if out.is_dir():
        raise InputError("this is a folder; name a file such as report.html", file=out)
    if is_run_file(out):
        raise InputError("this names a run file; name a file such as report.html", file=out)
    if out.suffix.lower() in _OTHER_KINDS:
        cause = f"a report is HTML; name it {out.stem}.html, and a browser can print it"
        raise InputError(cause, file=out)
    check_output(out, force)
    with contextlib.ExitStack() as stack:
        distinct = {path.resolve(): path for path in paths}.values()
        runs = [stack.enter_context(Run(path)) for path in distinct]
        for run in runs:
            for report in damage_of(source_of(run)):
                warn(report)
        page = report_page(content_of(runs))
    try:
        with files.written_whole(out) as path:
            path.write_bytes(page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write the report: {error.strerror}", file=out) from None
