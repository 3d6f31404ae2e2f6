"""`labctl simulate serve`: a simulated bench on loopback sockets."""

import contextlib
import copy
from argparse import Namespace
from typing import Any

import yaml

from labctl import files
from labctl.arguments import choose_bench
from labctl.run.simulation import DryRun, simulate
from labctl.sequence.bench import Bench
from labctl.sequence.document import Document
from labctl.sequence.plan import make_plan
from labctl.store.destination import check_output
from labctl_sim.server import Server


def serve(args: Namespace) -> None:
    bench = choose_bench(args.bench, sim=True)
    plan = make_plan(Document.read(args.sequence)) if args.sequence else None
    if args.out:
        check_output(args.out, args.force, filter(None, (args.bench, args.sequence)))
    twin = simulate(bench, plan, DryRun(args.seed or 0, args.time_scale or 0.0))
    with contextlib.closing(twin), contextlib.closing(Server(twin)) as server:
        text = served_bench(bench, server)
        if args.out:
            with files.written_whole(args.out) as path:
                path.write_text(text, encoding="utf-8")
        print(
            f"{text}# Serving until Ctrl-C. Give this as the bench to labctl run, without --sim.",
            flush=True,
        )
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()


def served_bench(bench: Bench, server: Server) -> str:
    """The bench file with the server's addresses."""
    data = _with_absolute_paths(copy.deepcopy(bench.document.data), bench)
    for role, address in server.addresses.items():
        data[role]["address"] = address
    data |= {"visa_library": "@py", "simulation": {"server": server.control}}
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True)


def _with_absolute_paths(value: Any, bench: Bench) -> Any:
    if isinstance(value, dict):
        return {key: _with_absolute_paths(item, bench) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_absolute_paths(item, bench) for item in value]
    path = bench.document.folder / value
    return str(path) if path.suffix and path.is_file() else value
