"""The commands that work on data already measured."""

from argparse import Namespace

from labctl.cli import warn
from labctl.cli.parser import DUMMIES
from labctl.errors import InputError


def extract(args: Namespace) -> None:
    from labctl.cli.info import summarise
    from labctl.formats import importing

    if len(dict(args.known)) < len(args.known):
        raise InputError("--known gives an element twice")
    dummies = {name: path for name in DUMMIES if (path := getattr(args, name))}
    request = importing.Request(
        dummies,
        args.method,
        args.device,
        args.temperature,
        dict(args.known),
        args.spot_frequency,
        args.include,
        args.series,
        args.compare,
    )
    importing.extract(args.inputs, args.out, request, args.force, warn)
    summarise(args.out, table=True)


def fit_noise(args: Namespace) -> None:
    import numpy as np

    from labctl import units
    from labctl.extract.noise_columns import parameter_columns
    from labctl.formats.table import CsvWriter, read_source_pull
    from labctl.noise.fit import fit_noise_figures
    from labctl.store.codec import join_flags
    from labctl.store.writer import check_output

    check_output(args.out, args.force)
    if args.out.resolve() == args.table.resolve():
        raise InputError("the output would replace the input; choose another name", file=args.out)
    fit = fit_noise_figures(*read_source_pull(args.table))
    if not np.isfinite(fit.ca).any():
        cause = "the source states cannot determine four noise parameters at any frequency"
        raise InputError(
            f"{cause}: it takes four or more, not all on one circle or line", file=args.table
        )
    columns = {"frequency": fit.frequency, **parameter_columns(fit.ca)}
    args.out.parent.mkdir(parents=True, exist_ok=True)
    with CsvWriter(args.out, [*columns, "flags"]) as writer:
        for i, flags in enumerate(fit.flags):
            writer.write(
                {name: float(c[i]) for name, c in columns.items()} | {"flags": join_flags(flags)}
            )
            if flags:
                warn(f"{units.show(fit.frequency[i], 'Hz')} is flagged {', '.join(flags)}")
    print(f"{args.out}: noise parameters at {len(fit.frequency)} frequencies")


def export(args: Namespace) -> None:
    from labctl.formats.export import export
    from labctl.store.reader import Run

    with Run(args.run) as run:
        paths = export(run, args.format, args.out, args.force, warn)
    print("\n".join(map(str, paths)) if len(paths) <= 4 else f"{len(paths)} files in {args.out}")
