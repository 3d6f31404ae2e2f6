"""The commands that set up and run sequences."""

import itertools
from argparse import Namespace
from pathlib import Path

from labctl import examples
from labctl.errors import InputError


def init(args: Namespace) -> None:
    for path in examples.copy_to(args.folder, args.force):
        print(path)
    print(
        f"Rehearse one with: labctl run {args.folder / examples.DEMO_SEQUENCE} --sim --out run.h5"
    )


def demo(args: Namespace) -> None:
    names = itertools.chain(["labctl-demo"], (f"labctl-demo-{n}" for n in itertools.count(2)))
    folder = args.out or next(Path(name) for name in names if not Path(name).exists())
    sequence, out = examples.folder() / examples.DEMO_SEQUENCE, folder / "run.h5"
    run(
        Namespace(
            sequence=sequence,
            bench=None,
            sim=True,
            seed=None,
            time_scale=None,
            out=out,
            force=args.force,
        )
    )
    print(f"\nNext: labctl export {out} --format csv --out {folder / 'csv'}")
    print("      labctl init my-sequences")


def run(args: Namespace) -> None:
    from labctl.api import choose_bench
    from labctl.cli.display import Display
    from labctl.cli.info import summarise
    from labctl.run.engine import execute
    from labctl.run.simulation import DryRun
    from labctl.sequence.document import Document
    from labctl.sequence.plan import make_plan

    if not args.sim and (args.seed is not None or args.time_scale is not None):
        raise InputError("--seed and --time-scale need --sim")
    plan = make_plan(Document.read(args.sequence))
    bench = choose_bench(args.bench, args.sim)
    dry = DryRun(args.seed or 0, args.time_scale or 0.0) if args.sim else None
    with Display(plan) as display:
        execute(plan, bench, args.out, display, dry, args.force)
    summarise(args.out)
