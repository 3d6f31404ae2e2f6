"""The commands that set up and run sequences."""

import contextlib
import itertools
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from labctl import examples
from labctl.cli.parser import make_parser
from labctl.errors import InputError, RunError
from labctl.files import quoted

if TYPE_CHECKING:
    from labctl.run.engine import RunOptions
    from labctl.sequence.bench import Bench
    from labctl.sequence.plan import Plan
    from labctl_drivers.trace import Replay


def init(args: Namespace) -> None:
    for path in examples.copy_to(args.folder, args.force):
        print(path)
    sequence = quoted(args.folder / examples.DEMO_SEQUENCE)
    print(f"Rehearse one with: labctl run {sequence} --sim --out run.h5")


def demo(args: Namespace) -> None:
    names = itertools.chain(["labctl-demo"], (f"labctl-demo-{n}" for n in itertools.count(2)))
    folder = args.out or next(Path(name) for name in names if not Path(name).exists())
    sequence, out = examples.folder() / examples.DEMO_SEQUENCE, folder / "run.h5"
    force = ["--force"] if args.force else []
    run(make_parser().parse_args(["run", str(sequence), "--sim", f"--out={out}", *force]))
    print(f"\nNext: labctl report {quoted(out)} --out {quoted(folder / 'report.html')}")
    print("      labctl init my-sequences")


def run(args: Namespace) -> None:
    from labctl.arguments import choose_bench
    from labctl.run.engine import RunOptions
    from labctl.run.simulation import DryRun
    from labctl.sequence.document import Document
    from labctl.sequence.plan import make_plan

    if not args.sim and (args.seed is not None or args.time_scale is not None):
        raise InputError("--seed and --time-scale need --sim")
    if args.sim and args.replay:
        raise InputError("choose one of --sim and --replay")
    plan = make_plan(Document.read(args.sequence))
    bench = choose_bench(args.bench, args.sim)
    dry = DryRun(args.seed or 0, args.time_scale or 0.0) if args.sim else None
    trace = args.out.with_suffix(".trace.jsonl") if args.trace is True else args.trace
    replayed = (args.replay,) if args.replay else ()
    options = RunOptions(dry, args.force, trace, _replay(args.replay), inputs=replayed)
    _carry_out(plan, bench, args.out, options)


def resume(args: Namespace) -> None:
    from labctl.results.run import Run, source_of
    from labctl.run.resume import prepare
    from labctl.sequence.document import Document
    from labctl.store.journal import journal_path

    with Run(args.run) as stored:
        meta, cut_short = source_of(stored).meta, stored.status in ("interrupted", "failed")
        cut_short |= stored.status == "complete" and journal_path(args.run).exists()
    if cut_short and "model" in meta and "extracted_from" not in meta:
        from labctl.cli import simulate

        simulate.resume(meta, args.run)
    elif job := prepare(
        args.run, args.bench and Document.read(args.bench), args.recalibrate, args.trace
    ):
        _carry_out(job.plan, job.bench, args.run, job.options)
    else:
        print(f"{args.run} is already complete")


def _replay(path: Path | None) -> "Replay | None":
    from labctl_drivers.trace import Replay

    try:
        return Replay(path) if path else None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be replayed: {error}", file=path) from None


def _carry_out(plan: "Plan", bench: "Bench", out: Path, options: "RunOptions") -> None:
    from labctl.cli.display import Display
    from labctl.cli.info import summarise
    from labctl.run.engine import execute
    from labctl.store.hdf5 import stored_id

    before = stored_id(out)
    try:
        with Display(plan) as display:
            execute(plan, bench, out, display, options)
    except (RunError, KeyboardInterrupt):
        if stored_id(out) != before or options.earlier:
            with contextlib.suppress(OSError):
                advice = f"To go on: labctl resume {quoted(out)}"
                print(f"The points so far are kept. {advice}", file=sys.stderr)
        raise
    summarise(out)
