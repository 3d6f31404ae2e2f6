"""The commands that work on data already measured."""

from argparse import Namespace
from dataclasses import fields

from labctl.cli import warn
from labctl.cli.parser import DUMMIES
from labctl.errors import InputError, RunError


def extract(args: Namespace) -> None:
    from labctl.analysis import importing
    from labctl.analysis.settings import Settings
    from labctl.arguments import request_of
    from labctl.cli.info import summarise
    from labctl.run.signals import Signals

    if len(dict(args.known)) < len(args.known):
        raise InputError("--known gives an element twice")
    dummies = {name: path for name in DUMMIES if (path := getattr(args, name))}
    options = {own.name: getattr(args, own.name, None) for own in fields(Settings)}
    options |= {"known": dict(args.known)}
    others = {name: getattr(args, name) for name in ("dataset", "correct", "swap_ports", "noise")}
    others |= {"dummies": dummies, "exclude": args.exclude, "band": args.band}
    request = request_of(options, warn, bench=args.bench, **others)
    with Signals():  # so that any request to stop removes the partial output
        left_out = importing.extract(
            args.inputs, args.out, request, args.force, warn, args.jobs, args.scheduler
        )
    summarise(args.out, table=True)
    if left_out:
        raise RunError(
            f"{len(left_out)} of the inputs could not be used; {args.out} holds the rest"
        )


def export(args: Namespace) -> None:
    from labctl.results.export import export
    from labctl.results.run import Run
    from labctl.run.signals import Signals

    if not (args.format or args.raw):
        raise InputError("choose from csv, touchstone, mdm, mdif and spice", key="--format")
    with Signals(), Run(args.run) as run:
        paths = export(run, args.format or "touchstone", args.out, args.force, warn, args.raw)
    print("\n".join(map(str, paths)) if len(paths) <= 6 else f"{len(paths)} files in {args.out}")
