"""`labctl fit-noise`: noise parameters from a source-pull table."""

from argparse import Namespace

import numpy as np

from labctl import units
from labctl.cli import warn
from labctl.errors import InputError
from labctl.extract.noise_columns import parameter_columns
from labctl.formats.table import CsvWriter, read_source_pull
from labctl.noise.fit import fit_noise_figures
from labctl.store.codec import join_flags
from labctl.store.writer import check_output


def fit_noise(args: Namespace) -> None:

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
