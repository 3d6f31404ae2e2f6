"""`labctl fit-noise`: noise parameters from a source-pull table."""

from argparse import Namespace
from typing import Any

import numpy as np

from labctl import files, units
from labctl.analysis.source_pull import fitted_columns, undetermined
from labctl.cli import warn
from labctl.errors import InputError, Repeated
from labctl.flags import join_flags, with_flags
from labctl.formats.table.source_pull import read_source_pull
from labctl.formats.table.writer import CsvWriter
from labctl.noise.fit import NoiseFit, fit_noise_figures, table_rows
from labctl.store.destination import check_output
from labctl.twoport.parameters import db

_SHOWN = {
    "frequency": ("f/GHz", 1e-9, 3),
    "nfmin_db": ("NFmin/dB", 1, 3),
    "nfmin_db_sigma": ("    +-", 1, 3),
    "rn": ("Rn/ohm", 1, 1),
    "rn_sigma": ("    +-", 1, 1),
    "gamma_opt_mag": ("|Gopt|", 1, 3),
    "gamma_opt_deg": ("   deg", 1, 1),
}


def fit_noise(args: Namespace) -> None:
    check_output(args.out, args.force, [args.table])
    pulls = read_source_pull(args.table, warn)
    fits = [fit_noise_figures(pull.frequency, pull.gamma, pull.factor) for pull in pulls]
    if not any(np.isfinite(fit.ca).any() for fit in fits):
        cause = "the source states cannot determine four noise parameters at any frequency"
        apart = f", with the rows of each {' and '.join(pulls[0].bias)} apart" if pulls[1:] else ""
        raise InputError(
            f"{cause}{apart}: it takes four or more, not all on one circle or line", file=args.table
        )
    tables = [_rows(fit) for fit in fits]
    names = [name for name in tables[0][0] if name != "flags"] + [*pulls[0].bias, "flags"]
    with files.written_whole(args.out) as path, CsvWriter(path, names) as writer:
        for pull, rows in zip(pulls, tables, strict=True):
            for row in rows:
                writer.write(row | pull.bias)
    flagged = Repeated()
    for pull, fit, rows in zip(pulls, fits, tables, strict=True):
        bias = ", ".join(
            f"{name} {x if isinstance(x, str) else f'{x:g}'}" for name, x in pull.bias.items()
        )
        if bias:
            print(bias)
        _print(rows)
        for row in filter(lambda row: row["flags"], rows):
            place = units.show(row["frequency"], "Hz") + (f" at {bias}" if pulls[1:] else "")
            flagged.add(place, f"flagged {row['flags'].replace(';', ', ')}")
        for i in np.sort(table_rows(pull.frequency)[1][fit.outliers]):
            print(
                f"left out as an outlier: {units.show(pull.frequency[i], 'Hz')}, reflection "
                f"{abs(pull.gamma[i]):.3f} at {np.degrees(np.angle(pull.gamma[i])):.1f} deg, "
                f"NF {db(pull.factor[i]):.3f} dB"
            )
    for sentence in flagged.sentences():
        warn(sentence.replace(": flagged", " is flagged", 1))
    counts = units.counted(len({f for fit in fits for f in fit.frequency}), "frequency")
    print(
        f"{args.out}: noise parameters at {counts}"
        + (f" and {len(pulls)} biases" * (len(pulls) > 1))
    )


def _rows(fit: NoiseFit) -> list[dict[str, Any]]:
    columns = fitted_columns(fit)
    return [
        {name: column[i].item() for name, column in columns.items()}
        | {"flags": join_flags(with_flags(flags, noise_undetermined=doubtful))}
        for i, (flags, doubtful) in enumerate(zip(fit.flags, undetermined(columns), strict=True))
    ]


def _print(rows: list[dict[str, Any]]) -> None:
    print("  " + " ".join(heading for heading, _, _ in _SHOWN.values()))
    for row in rows:
        cells = (
            f"{row[name] * scale:{len(heading) + 2 * (name == 'frequency')}.{decimals}f}"
            for name, (heading, scale, decimals) in _SHOWN.items()
        )
        print(" ".join([*cells, row["flags"]]).replace("nan", "  -").rstrip())
