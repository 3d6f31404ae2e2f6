"""The commands and their options. Imports nothing heavy, so that help is instant."""

import argparse
from pathlib import Path
from typing import Any

DUMMIES = ("open", "short", "thru1", "thru2")


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form rg=5.75")
    return name.strip().lower(), value


class _Version(argparse.Action):
    """The option --version, which looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"labctl {version('labctl')}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument(
        "--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks"
    )
    parser = argparse.ArgumentParser(
        prog="labctl",
        description="On-wafer RF noise characterisation. Start with: labctl demo",
        parents=[common],
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, target: str, text: str, out: str = "", under: Any = commands
    ) -> argparse.ArgumentParser:
        sub = under.add_parser(
            name, help=text, description=text, parents=[common], allow_abbrev=False
        )
        sub.set_defaults(command=target)
        if out:
            required = name not in ("demo", "serve")
            sub.add_argument(
                "--out", type=Path, required=required, metavar=out, help="where to write"
            )
        if out or name == "init":
            sub.add_argument("--force", action="store_true", help="overwrite what exists")
        return sub

    command("demo", "measure.demo", "a simulated run with inline extraction", "DIR")

    sub = command("init", "measure.init", "write example benches and sequences to edit")
    sub.add_argument("folder", type=Path, metavar="DIR")

    sub = command("check", "check.check", "validate a sequence; list its points, bias and time")
    sub.add_argument("sequence", type=Path, metavar="SEQ")
    sub.add_argument("--bench", type=Path, metavar="B", help="also check it against this bench")

    sub = command("run", "measure.run", "run a sequence on a bench, or rehearse it", "RUN.h5")
    sub.add_argument("sequence", type=Path, metavar="SEQ")
    sub.add_argument("--bench", type=Path, metavar="B", help="with --sim, the demo's by default")
    sub.add_argument("--sim", action="store_true", help="use the bench's simulated twin")
    _simulator_options(sub)
    sub.add_argument(
        "--trace", type=Path, nargs="?", const=True, metavar="FILE", help="save all bus traffic"
    )
    sub.add_argument(
        "--replay", type=Path, metavar="FILE", help="play a trace in place of the bench"
    )

    sub = command("resume", "measure.resume", "go on with a run that was cut short")
    sub.add_argument("run", type=Path, metavar="RUN.h5")
    sub.add_argument("--bench", type=Path, metavar="B", help="in place of the run's own")
    sub.add_argument(
        "--recalibrate", action="store_true", help="calibrate the noise receiver again"
    )
    sub.add_argument("--trace", type=Path, metavar="FILE", help="save all bus traffic")

    for name, text in (
        ("doctor", "ask each instrument how it is; switches nothing on"),
        ("off", "ramp the bias down and switch every output off, as after a killed run"),
    ):
        sub = command(name, f"{name}.{name}", text)
        sub.add_argument("--bench", type=Path, required=True, metavar="B")
        sub.add_argument("--sim", action="store_true", help="use the bench's simulated twin")
        if name == "doctor":
            sub.add_argument(
                "--sequence", type=Path, metavar="SEQ", help="judge the bench for this"
            )

    sub = command("extract", "analyse.extract", "analyse run files or other tools' files", "RUN.h5")
    sub.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="files, or a folder")
    sub.add_argument(
        "--dataset", metavar="NAME", help="which S-parameters, where a file has several"
    )
    for dummy in DUMMIES:
        sub.add_argument(
            f"--{dummy}", type=Path, metavar="F", help=f"the {dummy} dummy, or a run that has one"
        )
    sub.add_argument("--exclude", metavar="3,7", help="leave out these points; 10-12 is a range")
    sub.add_argument("--band", metavar="2GHz:20GHz", help="keep only these frequencies")
    sub.add_argument("--swap-ports", action="store_true", help="of the device and its dummies")
    sub.add_argument("--noise", type=Path, metavar="NOISE.csv", help="join the result of fit-noise")
    sub.add_argument(
        "--method",
        metavar="M",
        help="none, open, open-short, cascade, transmission-line or lossy-substrate; "
        "by default it follows from the dummies",
    )
    sub.add_argument(
        "--device",
        metavar="KIND",
        help="as in a sequence, such as mosfet: also fit the circuit and noise sources",
    )
    sub.add_argument("--temperature", metavar="T", help="of the wafer, as 300K or 27C")
    sub.add_argument(
        "--known",
        type=_assignment,
        action="append",
        default=[],
        metavar="rg=5.75",
        help="fix an element, or state a condition such as ic or length",
    )
    sub.add_argument("--spot-frequency", metavar="F", help="for fT and fmax")
    sub.add_argument(
        "--include", action="append", default=[], metavar="cgb", help="fit an optional element"
    )
    sub.add_argument(
        "--circuit",
        metavar="WHICH",
        help="basic (the papers'), full (a real transistor's), or auto (default): by the data",
    )
    sub.add_argument(
        "--series", metavar="HOW", help="rg, rs and rd from the fit (default), or from cold points"
    )
    sub.add_argument(
        "--compare", action="store_true", help="also try every method that the dummies allow"
    )
    sub.add_argument(
        "--tune-pads", action="store_true", help="tune the pads to each sweep's first point"
    )
    sub.add_argument(
        "--bench", type=Path, metavar="B", help="take the stated uncertainties from this bench"
    )
    sub.add_argument(
        "--correct", action="store_true", help="take its ENR, losses and temperatures too"
    )
    sub.add_argument(
        "--noise-fit", metavar="HOW", help="spot: each frequency by itself; band: one model for all"
    )
    sub.add_argument(
        "--monte-carlo", type=int, metavar="N", help="find the uncertainties from N random draws"
    )
    sub.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use (1)")
    sub.add_argument("--scheduler", metavar="ADDRESS", help="analyse on this Dask cluster")

    sub = command(
        "fit-noise", "fit_noise.fit_noise", "noise parameters from a source-pull table", "NOISE.csv"
    )
    sub.add_argument("table", type=Path, metavar="TABLE.csv")

    sub = command("export", "analyse.export", "write a run's results for other tools", "DIR")
    sub.add_argument("run", type=Path, metavar="RUN.h5")
    sub.add_argument("--format", help="csv, touchstone, mdm, mdif or spice")
    sub.add_argument(
        "--raw", action="store_true", help="at the probe tips, with the dummies, powers and states"
    )

    sub = command("report", "report.report", "results and plots in one HTML file", "FILE.html")
    sub.add_argument("runs", type=Path, nargs="+", metavar="RUN.h5")

    sub = command("watch", "report.watch", "follow a run in a browser")
    sub.add_argument("run", type=Path, metavar="RUN.h5")
    sub.add_argument("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 (any free one)")
    sub.add_argument("--no-browser", action="store_true", help="only print the address")

    sub = command("info", "info.info", "say what a run file holds")
    sub.add_argument("run", type=Path, metavar="RUN.h5")
    sub.add_argument("--json", action="store_true", help="for programs")

    simulations = command(
        "simulate", "", "simulate a transistor's noise, or a bench"
    ).add_subparsers(required=True, metavar="WHAT")
    for solver, text in (("channel", "a MOSFET's channel"), ("device", "a 2-D HBT or MOSFET")):
        sub = command(solver, "simulate.simulate", f"the noise of {text}", "RUN.h5", simulations)
        sub.add_argument("model", type=Path, metavar="MODEL.yaml")
        sub.set_defaults(solver=solver)
    sub = command("spice", "simulate.spice", "a model card, in ngspice", "RUN.h5", simulations)
    sub.add_argument("model", type=Path, metavar="MODEL.yaml")
    sub = command(
        "serve",
        "serve.serve",
        "offer a simulated bench on loopback sockets",
        "BENCH.yaml",
        simulations,
    )
    sub.add_argument("--bench", type=Path, metavar="B", help="the bench to imitate (the demo's)")
    sub.add_argument(
        "--sequence", type=Path, metavar="SEQ", help="set the wafer and the VNA up for this"
    )
    _simulator_options(sub)
    return parser


def _simulator_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--seed", type=int, metavar="N", help="of the simulator's scatter (0)")
    sub.add_argument(
        "--time-scale", type=float, metavar="X", help="share of the modelled time to wait (0)"
    )
