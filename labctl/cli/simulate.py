"""`labctl simulate channel`, `device` and `spice`, and going on with one that was cut short."""

import sys
from argparse import Namespace
from pathlib import Path

from labctl import files, units
from labctl.cli import warn
from labctl.cli.info import summarise
from labctl.cli.table import ResultTable
from labctl.devices import DeviceKind
from labctl.formats.table.writer import CsvWriter
from labctl.physics import job
from labctl.physics.spice import SpiceModel
from labctl.physics.spice.fit import Tuned
from labctl.point_result import PointResult
from labctl.results import agreement
from labctl.results.run import Run, results
from labctl.run.signals import Signals
from labctl.sequence.document import Document
from labctl.store.destination import check_output, check_run_output
from labctl.store.meta import RunMeta


def _progress() -> job.Progress:
    table = ResultTable()

    def show(point: int, planned: int, result: PointResult, left: float) -> None:
        print(table.lines(point, result), flush=True)
        print(
            f"{point + 1}/{planned} points done, {units.show_duration(left)} left", file=sys.stderr
        )

    return show


def simulate(args: Namespace) -> None:
    document = Document.read(args.model)
    check_run_output(args.out, args.force, [args.model])
    with Signals():
        job.start(args.solver, document, args.out, _progress(), warn)
    summarise(args.out)


def spice(args: Namespace) -> None:
    document = Document.read(args.model)
    model = SpiceModel(document, warn)
    inputs, cards = [args.model, *model.inputs], model.tuned_cards(args.out)
    table = args.out.with_name(f"{args.out.stem}_fit.csv")
    check_run_output(args.out, args.force, inputs)
    for path in (*cards, table) if cards else ():
        check_output(path, args.force, inputs)
    with Signals():
        model.check()
        tuned = model.tune(lambda text: print(text, file=sys.stderr)) if cards else []
        for path, card in cards.items():
            with files.written_whole(path) as staged:
                staged.write_bytes(model.tuned_text(card, path))
        if tuned:
            with files.written_whole(table) as staged, CsvWriter(staged, Tuned._fields) as writer:
                for row in tuned:
                    writer.write(row._asdict())
        job.start("spice", document, args.out, _progress(), warn, model)
    summarise(args.out)
    if model.measured:
        with Run(model.inputs[-1]) as measured, Run(args.out) as made:
            print(
                f"  Against {measured.path.name}, rms: {_errors(measured, made, model.file.kind)}"
            )
    for name, start, value, sigma, flags in tuned:
        print(f"  {name} = {value:.5g} +- {sigma:.2g}, from {start:.5g} {flags}".rstrip())
    if tuned:
        print(f"  Written: {', '.join(map(str, (*cards, table)))}")


def _errors(measured: Run, model: Run, kind: DeviceKind) -> str:
    first, second = ((result for _, result in results(run)) for run in (measured, model))
    found = agreement.errors(agreement.matched(first, second, kind), kind)
    return (
        ", ".join(" ".join(agreement.shown(*item)) for item in found.items())
        or "no point in common"
    )


def resume(meta: RunMeta, path: Path) -> None:
    check_run_output(path, force=True)
    with Signals():
        job.resume(meta, path, _progress(), warn)
    summarise(path)
